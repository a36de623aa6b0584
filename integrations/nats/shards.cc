#include "nats/shards.h"

#include <array>
#include <stdexcept>

#include "io/text.h"
#include "nats/link.h"

namespace qtree::nats {
namespace {

// A topic gives its shard's remainder by each of these. So one filter selects a share, though
// publishers do not know how many shares there are.
constexpr std::array<unsigned, 9> kTopicModuli = {64, 32, 16, 8, 4, 2, 3, 5, 7};

// A wildcard stands for each remainder that the shards of `share` need not have in common.
std::string PatternOf(Partition share) {
  std::string pattern;
  for (const unsigned modulus : kTopicModuli) {
    if (!pattern.empty()) pattern += '.';
    pattern += share.count % modulus == 0 ? std::to_string(share.index % modulus) : "*";
  }
  return pattern;
}

}  // namespace

const std::string& TopicOf(std::uint8_t shard) {
  static const auto topics = [] {
    constexpr unsigned kCommonMultiple = 64 * 3 * 5 * 7;
    std::array<std::string, kShards + 1> all;
    for (unsigned each = 0; each < kShards; ++each) all[each] = PatternOf({each, kCommonMultiple});
    all[kEveryShard] = "all";
    return all;
  }();
  return topics[shard];
}

Partition Partition::Parse(std::string_view text) {
  const std::size_t slash = text.find('/');
  const std::uint64_t index = NumberIn(text.substr(0, slash)).value_or(kShards);
  const std::uint64_t count = NumberIn(text.substr(slash + 1)).value_or(0);
  if (slash == std::string_view::npos || index >= count || count > kShards) {
    throw std::invalid_argument("--partition: " + io::Quoted(text) +
                                " is not K/N, with K from 0 to N - 1 and N from 1 to 64");
  }
  return {static_cast<unsigned>(index), static_cast<unsigned>(count)};
}

std::optional<Event> Partition::ShareOf(const Event& event, internal::Model model) const {
  const bool is_home = Covers(HomeShardOf(event, model));
  if (event.kind() == Kind::kReply) {
    const bool orders_replies = Covers(HomeShardOf(event.InInstance(0), model));
    if (is_home || orders_replies) return internal::ShareOfReply(event, is_home, orders_replies);
    return std::nullopt;
  }
  if (is_home || internal::IsOfEveryGroup(event)) return event;
  if (model == internal::Model::kLog) return std::nullopt;
  // One partition checks a snapshot's digest. To the others it is only a base.
  if (event.kind() != Kind::kSnapshot) return event;
  return Event::Base().InGroup(event.group).InInstance(event.instance);
}

std::vector<std::string> Partition::Filters() const {
  if (whole()) return {""};
  // The topics of version 1 are single words too.
  return {"*", PatternOf(*this)};
}

}  // namespace qtree::nats
