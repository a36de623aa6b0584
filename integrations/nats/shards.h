// How events are dealt to shards, and shards to checkers and to subjects. All of it is part of the
// format: publishers of any release must agree, or a fork's halves would never meet.

#ifndef QTREE_NATS_SHARDS_H_
#define QTREE_NATS_SHARDS_H_

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "base/model.h"
#include "qtree/event.h"

namespace qtree::nats {

inline constexpr std::uint8_t kShards = 64;
inline constexpr std::uint8_t kEveryShard = kShards;

constexpr std::uint8_t HomeShardOf(const Event& event, internal::Model model) {
  const bool by_instance = model != internal::Model::kLog && event.op != Op::kLead;
  const std::uint64_t block = by_instance ? event.instance / 4096 : 0;
  return static_cast<std::uint8_t>((((event.group * 0x9E3779B97F4A7C15) >> 58) + block) % kShards);
}

// What bears on every instance of a group goes to every shard. So does any order, whose sender need
// not know the protocol.
constexpr std::uint8_t ShardOf(const Event& event, internal::Model model) {
  const bool spans = model != internal::Model::kLog && internal::SpansInstances(event);
  return spans || internal::IsOrder(event) ? kEveryShard : HomeShardOf(event, model);
}

// What follows "qtree.NAME." in the subject of a shard's messages: "all", or else its remainders by
// 64, 32, 16, 8, 4, 2, 3, 5 and 7, so that one filter selects a share. Version 1 has the shard
// alone, and reaches every checker.
const std::string& TopicOf(std::uint8_t shard);

// One checker's share of the shards.
struct Partition {
  // From "K/N". Throws std::invalid_argument.
  static Partition Parse(std::string_view text);

  [[nodiscard]] bool whole() const { return count == 1; }
  [[nodiscard]] bool Covers(std::uint8_t shard) const {
    return shard == kEveryShard || shard % count == index;
  }
  // Its part in an event that was sent to every shard, if it has one.
  [[nodiscard]] std::optional<Event> ShareOf(const Event& event, internal::Model model) const;
  // Together they match each topic that it covers, once, and as few others as they can.
  [[nodiscard]] std::vector<std::string> Filters() const;

  unsigned index = 0;
  unsigned count = 1;
};

}  // namespace qtree::nats

#endif  // QTREE_NATS_SHARDS_H_
