// A shard's groups. When there are too many, the idlest give way to the rest and leave a summary;
// when memory is short, so do the summaries, lowest id first.

#ifndef QTREE_CHECK_GROUPS_H_
#define QTREE_CHECK_GROUPS_H_

#include <absl/container/flat_hash_map.h>

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <utility>
#include <vector>

#include "check/facts.h"
#include "check/group.h"
#include "check/meter.h"

namespace qtree::internal {

template <typename Trees>
class Groups {
 public:
  using Entry = std::pair<const std::uint64_t, Owned<Group<Trees>>>;
  static constexpr std::size_t kGroupBytes = sizeof(Group<Trees>) + 3 * sizeof(Entry);

  Groups(const Rules& rules, Tally& tally, ShardMeter& meter, std::size_t max_live)
      : rules_(rules),
        tally_(tally),
        meter_(meter),
        max_live_(max_live),
        live_(Metered<Entry>(meter)),
        summary_meter_(&meter),
        summaries_(summary_meter_) {}

  // Null unless the group is live.
  Group<Trees>* Find(std::uint64_t id) const {
    const auto entry = live_.find(id);
    return entry == live_.end() ? nullptr : entry->second.get();
  }
  void PrefetchEntry(std::uint64_t id) const { live_.prefetch(id); }
  void Hear(Group<Trees>& group) { group.set_last_heard(++clock_); }

  // For a group that is not live. It may destroy others.
  Group<Trees>& Admit(std::uint64_t id) {
    if (live_.size() == max_live_) RetireIdlest();
    if (live_.size() * 4 >= live_.capacity() * 3) Grow();
    Group<Trees>& group = Create(id);
    if (const auto* summary = summaries_.Find(id)) {
      group.Resume(**summary);
      summaries_.erase(id);
    } else if (highest_forgotten_id_ >= id) {
      group.NoteUnchecked();  // It may have a past.
    }
    return group;
  }

  Group<Trees>& Reset(Group<Trees>& old) {
    const Summary summary = old.Reset();
    Group<Trees>& group = Create(old.id());
    group.Resume(summary);
    return group;
  }

  // Takes from the largest only, so that a noisy group does not blind the others. The summaries
  // count as one.
  void Free(std::size_t bytes) {
    std::vector<std::size_t> sizes = {summary_meter_.bytes()};
    sizes.reserve(live_.size() + 1);
    for (const auto& [id, group] : live_) sizes.push_back(group->bytes());
    const std::size_t level = WaterLevel(std::move(sizes), bytes);
    meter_.set_level(level);
    for (const auto& [id, group] : live_) group->ShrinkTo(level);
    while (summary_meter_.bytes() > level) {
      NoteForgotten(summaries_.begin()->first, 1);
      summaries_.erase(summaries_.begin());
    }
    recyclable_bytes_ = meter_.bytes();
  }

  // A group that has grown past the last level pays for that itself, which needs no pass over the
  // others. The level holds until a whole budget has gone that way.
  void Recycle(Group<Trees>& group, std::size_t bytes) {
    if (recyclable_bytes_ == 0) return;
    const std::size_t before = group.bytes();
    group.ShrinkTo(std::max(meter_.level(), before - std::min(before, bytes)));
    recyclable_bytes_ -= std::min(recyclable_bytes_, before - std::min(before, group.bytes()));
  }

  void Clear() {
    recalled_idle_ = nullptr;
    live_.clear();
    summaries_.clear();
  }

  // The idlest first, so that they are the ones to give way in a smaller budget.
  void Recite(Recital& recital) const {
    ShardMeter uncounted(0);
    for (const auto& [id, summary] : summaries_) {
      Group<Trees> group(rules_, tally_, uncounted, id);
      group.Resume(*summary);
      group.Recite(recital, /*idle=*/true);
    }
    std::vector<std::pair<std::uint64_t, const Group<Trees>*>> by_heard;
    by_heard.reserve(live_.size());
    for (const auto& [id, group] : live_) by_heard.emplace_back(group->last_heard(), group.get());
    std::ranges::sort(by_heard);
    for (const auto& [heard, group] : by_heard) group->Recite(recital, /*idle=*/false);
    if (!highest_forgotten_id_) return;
    recital.Begin(*highest_forgotten_id_);
    recital.State(Fact::Kind::kGroupHorizon, Event());
  }

  // The group that a fact is about. One that was idle is made only to leave its summary again.
  Group<Trees>& ForRecall(std::uint64_t id, bool idle) {
    if (recalled_idle_ != nullptr && recalled_idle_->id() == id) return *recalled_idle_;
    RetireRecalled();
    if (Group<Trees>* const group = Find(id)) return *group;
    if (!idle || summaries_.contains(id)) return Admit(id);
    recalled_idle_ = MakeOwned<Group<Trees>>(meter_, rules_, tally_, meter_, id);
    return *recalled_idle_;
  }
  void FinishRecall() {
    RetireRecalled();
    for (const auto& [id, group] : live_) group->FinishRecall();
  }
  void NoteForgotten(std::optional<std::uint64_t> highest_id, std::uint64_t count) {
    highest_forgotten_id_ = std::max(highest_forgotten_id_, highest_id);
    forgotten_ += count;
  }

  const auto& live() const { return live_; }
  const auto& summaries() const { return summaries_; }
  std::uint64_t forgotten() const { return forgotten_; }
  std::size_t max_live() const { return max_live_; }

 private:
  using Summary = typename Group<Trees>::Summary;
  using Live = absl::flat_hash_map<std::uint64_t, Owned<Group<Trees>>, absl::Hash<std::uint64_t>,
                                   std::equal_to<>, Metered<Entry>>;

  // The highest size to which the largest of `sizes` can be cut so that `excess` is freed.
  static std::size_t WaterLevel(std::vector<std::size_t> sizes, std::size_t excess) {
    std::ranges::sort(sizes, std::greater());
    std::size_t sum = 0;
    for (std::size_t count = 1; count <= sizes.size(); ++count) {
      sum += sizes[count - 1];
      const std::size_t next = count < sizes.size() ? sizes[count] : 0;
      if (sum - next * count >= excess) return (sum - excess) / count;
    }
    return 0;
  }

  Group<Trees>& Create(std::uint64_t id) {
    auto group = MakeOwned<Group<Trees>>(meter_, rules_, tally_, meter_, id);
    Hear(*group);
    return *live_.insert_or_assign(id, std::move(group)).first->second;
  }

  void Retire(Owned<Group<Trees>> group) {
    summaries_.emplace(group->id(), MakeOwned<Summary>(summary_meter_, group->Retire()));
  }
  void RetireRecalled() {
    if (recalled_idle_ != nullptr) Retire(std::move(recalled_idle_));
  }

  // An eighth at a time, which pays for the pass.
  void RetireIdlest() {
    std::vector<std::uint64_t> heard;
    heard.reserve(live_.size());
    for (const auto& [id, group] : live_) heard.push_back(group->last_heard());
    const auto cut = heard.begin() + std::ssize(heard) / 8;
    std::ranges::nth_element(heard, cut);
    Live kept(live_.capacity(), live_.get_allocator());
    for (auto& [id, group] : live_) {
      if (group->last_heard() <= *cut) Retire(std::move(group));
    }
    MoveLiveTo(kept);
  }

  void Grow() {
    Live larger(live_.capacity() * 2 + 1, live_.get_allocator());
    MoveLiveTo(larger);
  }

  // A flat_hash_map that fails to grow by itself cannot even be destroyed. So it is never left to
  // grow, nor to fill with the marks of erased entries.
  void MoveLiveTo(Live& fresh) {
    for (auto& [id, group] : live_) {
      if (group != nullptr) fresh.emplace(id, std::move(group));
    }
    live_.swap(fresh);
  }

  const Rules& rules_;
  Tally& tally_;
  ShardMeter& meter_;
  const std::size_t max_live_;
  Live live_;
  std::uint64_t clock_ = 0;
  std::size_t recyclable_bytes_ = 0;
  Meter summary_meter_;
  Map<std::uint64_t, Owned<Summary>> summaries_;
  Owned<Group<Trees>> recalled_idle_;
  std::optional<std::uint64_t> highest_forgotten_id_;
  std::uint64_t forgotten_ = 0;
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_GROUPS_H_
