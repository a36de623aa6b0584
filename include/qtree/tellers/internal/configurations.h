// The configurations that a Raft server may lawfully be counting by. Not part of the API.

#ifndef QTREE_TELLERS_INTERNAL_CONFIGURATIONS_H_
#define QTREE_TELLERS_INTERNAL_CONFIGURATIONS_H_

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <span>

#include "qtree/event.h"
#include "qtree/tellers/sizes.h"
#include "qtree/voters.h"

namespace qtree::internal {

class VoterList {
 public:
  static constexpr std::size_t kCapacity = 32;

  // Keeps each voter once. False if they do not fit.
  bool Assign(std::span<const std::uint64_t> voters) {
    size_ = 0;
    for (const std::uint64_t id : voters) {
      if (std::ranges::count(ids(), id) != 0) continue;
      if (size_ == kCapacity) return false;
      ids_[size_++] = id;
    }
    return true;
  }

  [[nodiscard]] std::span<const std::uint64_t> ids() const { return {ids_.data(), size_}; }

 private:
  std::array<std::uint64_t, kCapacity> ids_ = {};
  std::size_t size_ = 0;
};

struct RaftConfiguration {
  [[nodiscard]] bool IsCountable() const { return fits && !voters.ids().empty(); }
  [[nodiscard]] VoterSets sets() const { return {voters.ids(), outgoing.ids()}; }

  std::uint64_t index = 0;
  VoterList voters = {};
  VoterList outgoing = {};
  QuorumSizes sizes = {};
  bool fits = false;
};

// The one that was applied last and those appended since, oldest first.
class RaftConfigurations {
 public:
  static constexpr std::size_t kCapacity = 4;

  void Append(std::uint64_t index, VoterSets sets, QuorumSizes sizes) {
    RaftConfiguration added = {.index = index, .sizes = sizes};
    added.fits = added.voters.Assign(sets.voters) && added.outgoing.Assign(sets.outgoing);
    if (added.IsCountable()) SafeSizes(Protocol::kRaft, added.voters.ids().size(), sizes);
    Truncate(index);
    if (size_ == kCapacity) {
      DropOldest();
      lacks_older_ = true;
    }
    items_[size_++] = added;
  }

  void Truncate(std::uint64_t index) {
    while (size_ != 0 && items_[size_ - 1].index >= index) --size_;
  }

  void Apply(std::uint64_t index) {
    while (size_ > 1 && items_[1].index <= index) DropOldest();
    if (size_ != 0 && items_[0].index <= index) lacks_older_ = false;
  }

  [[nodiscard]] bool AreKnown() const {
    return !lacks_older_ && std::ranges::all_of(all(), &RaftConfiguration::IsCountable);
  }
  [[nodiscard]] std::span<const RaftConfiguration> all() const { return {items_.data(), size_}; }

 private:
  void DropOldest() {
    std::shift_left(items_.begin(), items_.end(), 1);
    --size_;
  }

  std::array<RaftConfiguration, kCapacity> items_ = {};
  std::size_t size_ = 0;
  bool lacks_older_ = false;  // One that may still be in use was dropped for room.
};

}  // namespace qtree::internal

#endif  // QTREE_TELLERS_INTERNAL_CONFIGURATIONS_H_
