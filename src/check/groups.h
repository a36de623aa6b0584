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

#include "check/group.h"
#include "check/meter.h"

namespace qtree::internal {

template <typename Trees>
class Groups {
 public:
  using Entry = std::pair<const std::uint64_t, Owned<Group<Trees>>>;
  static constexpr std::size_t kGroupBytes = sizeof(Group<Trees>) + 3 * sizeof(Entry);

  Groups(const Rules& rules, Tally& tally, Meter& meter, std::size_t max_live)
      : rules_(rules),
        tally_(tally),
        meter_(meter),
        max_live_(max_live),
        live_(Metered<Entry>(meter)),
        summary_meter_(&meter),
        summaries_(summary_meter_) {}

  // Null unless the group is live. It counts as heard from.
  Group<Trees>* Find(std::uint64_t id) {
    const auto entry = live_.find(id);
    if (entry == live_.end()) return nullptr;
    entry->second->last_heard = ++clock_;
    return entry->second.get();
  }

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
    for (const auto& [id, group] : live_) group->ShrinkTo(level);
    while (summary_meter_.bytes() > level) {
      highest_forgotten_id_ =
          std::max(highest_forgotten_id_.value_or(0), summaries_.begin()->first);
      summaries_.erase(summaries_.begin());
      ++forgotten_;
    }
  }

  void Clear() {
    live_.clear();
    summaries_.clear();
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
    group->last_heard = ++clock_;
    return *live_.insert_or_assign(id, std::move(group)).first->second;
  }

  // An eighth at a time, which pays for the pass.
  void RetireIdlest() {
    std::vector<std::uint64_t> heard;
    heard.reserve(live_.size());
    for (const auto& [id, group] : live_) heard.push_back(group->last_heard);
    const auto cut = heard.begin() + std::ssize(heard) / 8;
    std::ranges::nth_element(heard, cut);
    Live kept(live_.capacity(), live_.get_allocator());
    for (auto& [id, group] : live_) {
      if (group->last_heard > *cut) continue;
      summaries_.emplace(id, MakeOwned<Summary>(summary_meter_, group->Retire()));
      group = nullptr;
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
  Meter& meter_;
  const std::size_t max_live_;
  Live live_;
  std::uint64_t clock_ = 0;
  Meter summary_meter_;
  Map<std::uint64_t, Owned<Summary>> summaries_;
  std::optional<std::uint64_t> highest_forgotten_id_;
  std::uint64_t forgotten_ = 0;
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_GROUPS_H_
