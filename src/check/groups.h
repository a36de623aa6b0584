// A shard's groups. When there are too many, the idlest shed all that they can, and leave only
// the facts that they then recite. When memory is short those go too, lowest id first.

#ifndef QTREE_CHECK_GROUPS_H_
#define QTREE_CHECK_GROUPS_H_

#include <absl/container/flat_hash_map.h>

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <utility>
#include <vector>

#include "check/account/horizon.h"
#include "check/account/packed_facts.h"
#include "check/group.h"

namespace qtree::internal {

template <typename Trees>
class Groups {
 public:
  using Entry = std::pair<const std::uint64_t, Owned<Group<Trees>>>;
  static constexpr std::size_t kGroupBytes = sizeof(Group<Trees>) + 3 * sizeof(Entry);

  Groups(const Settings& settings, Tally& tally, ShardMeter& meter, std::size_t max_live)
      : settings_(settings),
        tally_(tally),
        meter_(meter),
        max_live_(max_live),
        live_(Metered<Entry>(meter)),
        idle_meter_(&meter),
        idle_(idle_meter_) {}

  // Null unless the group is live.
  [[gnu::always_inline]] Group<Trees>* Find(std::uint64_t id) const {
    const auto entry = live_.find(id);
    return entry == live_.end() ? nullptr : entry->second.get();
  }
  // Whether a group that is not live may have had events.
  bool MayHaveHad(std::uint64_t id) const { return idle_.contains(id) || horizon_.Covers({id}); }
  void PrefetchEntry(std::uint64_t id) const { live_.prefetch(id); }
  void Hear(Group<Trees>& group) { group.set_last_heard(++clock_); }

  // For a group that is not live. It may destroy others.
  Group<Trees>& Admit(std::uint64_t id) {
    if (live_.size() == max_live_) RetireIdlest();
    if (live_.size() * 4 >= live_.capacity() * 3) MoveLiveTo(NewTable(live_.capacity() * 2 + 1));
    const Idle* const idle = idle_.Find(id);
    Group<Trees>& group =
        Create(id, idle != nullptr ? idle->past : Past{.has_lost_resets = horizon_.Covers({id})});
    if (idle == nullptr) {
      if (horizon_.Covers({id})) group.NoteUnchecked();  // It may have a past.
      return group;
    }
    idle->facts.ForEach([&](const Fact& fact) {
      if (!group.Recall(fact)) group.NoteUnchecked();
    });
    if (!tally_.recalling()) group.trees().FinishRecall();
    idle_.erase(id);
    return group;
  }

  // Leaves a group that knows nothing, and in which an absence proves nothing.
  Group<Trees>& Reset(Group<Trees>& old) {
    old.Abandon();
    return Create(old.id(), {old.past().unchecked_at, old.past().resets + 1, /*exact=*/false,
                             old.past().has_lost_resets});
  }

  // Takes from the largest only, so that a noisy group does not blind the others. The idle groups
  // count as one. No group gives up what it has in flight while another can spare more than that.
  void Free(std::size_t bytes) {
    constexpr int kGentlePasses = 3;
    const std::size_t goal = meter_.bytes() - std::min(meter_.bytes(), bytes);
    std::vector<Group<Trees>*> groups = IdlestFirst();
    for (int pass = 0; pass < kGentlePasses && meter_.bytes() > goal + bytes / 4; ++pass) {
      CutToLevel(groups, goal, Keeping::kWhatIsInFlight);
      std::erase_if(groups,
                    [&](const Group<Trees>* group) { return group->bytes() > meter_.level(); });
    }
    if (meter_.bytes() > goal + bytes / 4) CutToLevel(IdlestFirst(), goal, Keeping::kNothing);
    recyclable_bytes_ = meter_.bytes();
  }

  // A group that has grown past the last level pays for that itself, which needs no pass over the
  // others. The level holds until a whole budget has gone that way.
  void Recycle(Group<Trees>& group, std::size_t bytes) {
    if (recyclable_bytes_ == 0) return;
    const std::size_t before = group.bytes();
    bytes += std::min<std::size_t>(before / 256, 32 << 10);  // Or it would pay at each allocation.
    group.ShrinkTo(std::max(meter_.level(), before - std::min(before, bytes)),
                   Keeping::kWhatIsInFlight);
    NoteRecycled(before - std::min(before, group.bytes()));
  }
  // The same for a log that lacks room for an add. It pays first, and so may need no allocation.
  void MakeRoom(Group<Trees>& group, const Event& add,
                std::size_t mark_bytes) requires Trees::kIsLog {
    const std::size_t bytes = group.trees().GrowthBytes();
    if (recyclable_bytes_ != 0 && group.bytes() + bytes > meter_.level() &&
        meter_.held_bytes() + bytes > mark_bytes) {
      NoteRecycled(group.trees().FoldSpareRounds());
    }
    group.trees().MakeRoomFor(add);
  }

  void Clear() {
    live_.clear();
    idle_.clear();
  }

  // The idlest first, so that they are the ones to give way in a smaller budget.
  void Recite(FactSink& sink) const {
    for (const auto& [id, idle] : idle_) {
      idle.past.Recite({sink, id}, /*idle=*/true);
      idle.facts.ForEach([&](const Fact& fact) { sink.Note(fact); });
    }
    for (const Group<Trees>* group : IdlestFirst()) {
      group->past().Recite({sink, group->id()}, /*idle=*/false);
      group->Recite({sink, group->id()});
    }
    if (!horizon_.empty()) Recital{sink, horizon_.last().instance}.State(Fact::Kind::kGroupHorizon);
  }

  // False for a fact that makes no sense. A group that is not live yet may stay idle.
  bool Recall(const Fact& fact, bool stays_idle) {
    const std::uint64_t id = fact.event.group;
    if (Group<Trees>* const group = Find(id)) return group->Recall(fact);
    if (!stays_idle) return Admit(id).Recall(fact);
    // Once a part of it has been forgotten, so is the rest.
    if (horizon_.Covers({id}) && !idle_.contains(id)) return true;
    Idle& idle = idle_.try_emplace(id, idle_meter_).first->second;
    fact.kind == Fact::Kind::kGroup ? idle.past.Recall(fact, tally_.now()) : idle.facts.Note(fact);
    return true;
  }
  // Predecessors have forgotten groups up to `horizon`, and a part of each that `is_partial`.
  template <typename IsPartial>
  void FinishRecall(const Horizon& horizon, IsPartial is_partial) {
    horizon_.Raise(horizon);
    idle_.EraseIf([&](const auto& entry) { return is_partial(entry.first); });
    for (const auto& [id, group] : live_) {
      group->trees().FinishRecall();
      if (is_partial(id)) group->NoteUnchecked();
    }
  }
  void CountForgotten(std::uint64_t count) { forgotten_ += count; }

  const auto& live() const { return live_; }
  const auto& idle() const { return idle_; }
  std::uint64_t forgotten() const { return forgotten_; }
  std::size_t max_live() const { return max_live_; }

 private:
  struct Idle {
    explicit Idle(Meter& meter) : facts(meter) {}

    Past past;
    PackedFacts facts;
  };
  using Live = absl::flat_hash_map<std::uint64_t, Owned<Group<Trees>>, absl::Hash<std::uint64_t>,
                                   std::equal_to<>, Metered<Entry>>;

  using Keeping = typename Group<Trees>::Keeping;

  void NoteRecycled(std::size_t bytes) { recyclable_bytes_ -= std::min(recyclable_bytes_, bytes); }

  // The table's order differs from run to run, and would show.
  std::vector<Group<Trees>*> IdlestFirst() const {
    std::vector<std::pair<std::uint64_t, Group<Trees>*>> by_heard;
    by_heard.reserve(live_.size());
    for (const auto& [id, group] : live_) by_heard.emplace_back(group->last_heard(), group.get());
    std::ranges::sort(by_heard);
    std::vector<Group<Trees>*> groups;
    groups.reserve(live_.size());
    for (const auto& [heard, group] : by_heard) groups.push_back(group);
    return groups;
  }

  void CutToLevel(const std::vector<Group<Trees>*>& groups, std::size_t goal_bytes,
                  Keeping keeping) {
    std::vector<std::size_t> sizes = {idle_meter_.bytes()};
    sizes.reserve(groups.size() + 1);
    for (const Group<Trees>* group : groups) sizes.push_back(group->bytes());
    const std::size_t level = WaterLevel(std::move(sizes), meter_.bytes() - goal_bytes);
    meter_.set_level(level);
    for (Group<Trees>* group : groups) {
      // Groups give way in steps, so those just above the level may not all be needed.
      if (meter_.bytes() > goal_bytes || group->bytes() > level + level / 2)
        group->ShrinkTo(level, keeping);
    }
    for (; idle_meter_.bytes() > level; ++forgotten_) {
      horizon_.Raise({idle_.begin()->first});
      idle_.erase(idle_.begin());
    }
  }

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

  Group<Trees>& Create(std::uint64_t id, const Past& past) {
    auto group = MakeOwned<Group<Trees>>(meter_, settings_, tally_, meter_, id, past);
    Hear(*group);
    return *live_.insert_or_assign(id, std::move(group)).first->second;
  }

  void Retire(Owned<Group<Trees>> group) {
    group->trees().FinishRecall();
    group->ShrinkTo(0, Keeping::kNothing);
    group->Abandon();
    Idle& idle = idle_.try_emplace(group->id(), idle_meter_).first->second;
    idle.past = group->past();
    group->Recite({idle.facts, group->id()});
  }

  // An eighth at a time, which pays for the pass.
  void RetireIdlest() {
    const std::vector<Group<Trees>*> groups = IdlestFirst();
    Live kept = NewTable(live_.capacity());
    for (const Group<Trees>* group : std::span(groups).first(groups.size() / 8 + 1))
      Retire(std::move(live_.find(group->id())->second));
    MoveLiveTo(std::move(kept));
  }

  // A flat_hash_map that fails to grow by itself cannot even be destroyed. So it is never left to
  // grow, nor to fill with the marks of erased entries.
  Live NewTable(std::size_t capacity) const { return Live(capacity, live_.get_allocator()); }
  void MoveLiveTo(Live&& fresh) {
    for (auto& [id, group] : live_) {
      if (group != nullptr) fresh.emplace(id, std::move(group));
    }
    live_.swap(fresh);
  }

  const Settings& settings_;
  Tally& tally_;
  ShardMeter& meter_;
  const std::size_t max_live_;
  Live live_;
  std::uint64_t clock_ = 0;
  std::size_t recyclable_bytes_ = 0;
  Meter idle_meter_;
  Map<std::uint64_t, Idle> idle_;
  Horizon horizon_;  // Over ids.
  std::uint64_t forgotten_ = 0;
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_GROUPS_H_
