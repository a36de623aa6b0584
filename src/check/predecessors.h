// What the shards before a restart had forgotten. A decree group is spread over them, so one may
// have forgotten its part while another kept the rest, and the rest must not pass for the whole.

#ifndef QTREE_CHECK_PREDECESSORS_H_
#define QTREE_CHECK_PREDECESSORS_H_

#include <algorithm>
#include <cstdint>
#include <utility>
#include <vector>

#include "check/account/horizon.h"

namespace qtree::internal {

// It takes eight bytes for each group, until the recall is over.
class Predecessors {
 public:
  // Takes every fact, in order. Those of each shard start with its totals.
  void Note(const Fact& fact) {
    if (fact.kind == Fact::Kind::kTotals || shards_.empty()) shards_.emplace_back();
    OldShard& shard = shards_.back();
    if (fact.kind == Fact::Kind::kGroup) shard.groups.push_back(fact.event.group);
    if (fact.kind != Fact::Kind::kGroupHorizon) return;
    shard.horizon.Raise({fact.event.group});
    std::ranges::sort(shard.groups);
  }

  // With as many shards as before, each carries on for just one.
  void KeepThoseOf(const Settings& settings) {
    if (shards_.size() == settings.sharding.count) shards_ = {std::move(shards_[settings.shard])};
  }

  Horizon horizon() const {
    Horizon highest;
    for (const OldShard& shard : shards_) highest.Raise(shard.horizon);
    return highest;
  }
  bool MayHaveForgotten(std::uint64_t group) const {
    return std::ranges::any_of(shards_, [&](const OldShard& shard) {
      return shard.horizon.Covers({group}) && !std::ranges::binary_search(shard.groups, group);
    });
  }

 private:
  struct OldShard {
    std::vector<std::uint64_t> groups;
    Horizon horizon;
  };

  std::vector<OldShard> shards_;
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_PREDECESSORS_H_
