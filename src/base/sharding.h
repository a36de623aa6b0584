// Which shard checks which tree. Instances are dealt in blocks, so that runs survive sharding.

#ifndef QTREE_BASE_SHARDING_H_
#define QTREE_BASE_SHARDING_H_

#include <cstdint>

#include "base/model.h"
#include "qtree/event.h"

namespace qtree::internal {

struct Sharding {
  static constexpr std::uint64_t kBlockInstances = 4096;

  // What bears on every instance of a group goes to every shard, and so does any retire.
  bool GoesToAll(const Event& event) const {
    if (one_tree) return IsRetire(event);
    return (event.op == Op::kBase || event.op == kTaggedOp) && SpansInstances(event);
  }

  std::uint32_t Owner(Op op, std::uint64_t group, std::uint64_t instance) const {
    const std::uint64_t block = one_tree || op == Op::kLead ? 0 : instance / kBlockInstances;
    // Group ids often share their low bits; the high bits of this product do not.
    const std::uint64_t offset = (group * 0x9E3779B97F4A7C15) >> 40;
    return static_cast<std::uint32_t>(Remainder(offset + block));
  }

  bool OwnsAnyThrough(std::uint32_t shard, std::uint64_t group, std::uint64_t instance) const {
    const std::uint32_t blocks_before = (shard + count - Owner(Op::kAdd, group, 0)) % count;
    return blocks_before <= (one_tree ? 0 : instance / kBlockInstances);
  }

  // The instances after and before this one in the same shard. Both wrap around.
  std::uint64_t Next(std::uint64_t instance) const {
    return instance + 1 + ((instance + 1) % kBlockInstances == 0 ? Stride() : 0);
  }
  std::uint64_t Previous(std::uint64_t instance) const {
    return instance - 1 - (instance % kBlockInstances == 0 ? Stride() : 0);
  }

  // A 64-bit division costs more than the rest of an emit.
  std::uint64_t Remainder(std::uint64_t number) const {
    return number <= UINT32_MAX ? static_cast<std::uint32_t>(number) % count : number % count;
  }
  std::uint64_t Stride() const { return (count - 1) * kBlockInstances; }

  std::uint32_t count = 1;
  bool one_tree = false;  // A log, whose events use `instance` for other things.
};

}  // namespace qtree::internal

#endif  // QTREE_BASE_SHARDING_H_
