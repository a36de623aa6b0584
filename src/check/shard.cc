#include "check/shard.h"

#include <algorithm>
#include <new>
#include <tuple>
#include <utility>
#include <vector>

#include "check/decree_forest.h"
#include "check/groups.h"
#include "check/log_tree.h"

namespace qtree::internal {
namespace {

void KeepIfAmongOldest(const Survey::Wait& wait, std::vector<Survey::Wait>& oldest) {
  const auto rank = [](const Survey::Wait& each) {
    const Event& event = each.event;
    return std::tuple(~each.age_seconds, std::uint64_t{event.position}, event.group, event.instance,
                      event.round);
  };
  if (oldest.size() == Survey::kMaxWaiting) {
    if (rank(wait) >= rank(oldest.back())) return;
    oldest.pop_back();
  }
  oldest.insert(std::ranges::upper_bound(oldest, rank(wait), {}, rank), wait);
}

template <typename Trees>
class ShardOf final : public Shard {
 public:
  explicit ShardOf(ShardOptions options)
      : rules_{options.protocol, ModelOf(options.protocol), options.strict, options.sharding,
               options.index},
        index_(options.index),
        limit_bytes_(options.memory_bytes),
        tally_(meter_, std::move(options.on_finding)),
        groups_(rules_, tally_, meter_,
                std::max<std::size_t>(1, options.memory_bytes / 3 / kGroupBytes)) {}

  void Check(std::span<const Event> events) noexcept override {
    counters_.events += events.size();
    Guarded(events.size(), [&] {
      const Event* const end = events.data() + events.size();
      for (const Event* event = events.data(); event != end;) {
        const std::uint64_t id = event->group;
        if (recent_group_ == nullptr || recent_group_->id() != id) recent_group_ = groups_.Find(id);
        if (recent_group_ != nullptr) event = CheckSteady(*recent_group_, event, end);
        if (event != end && event->group == id)
          recent_group_ = CheckInFull(*event++, recent_group_);
      }
    });
  }

  void ReportAbsences() noexcept override {
    if (tally_.open() == 0 || ran_out_of_memory_) return;
    Guarded(1, [&] {
      // In order, so that a run's report is the same every time.
      std::vector<std::uint64_t> ids;
      ids.reserve(groups_.live().size());
      for (const auto& [id, group] : groups_.live()) ids.push_back(id);
      std::ranges::sort(ids);
      for (const std::uint64_t id : ids) groups_.Find(id)->ReportAbsences();
    });
  }

  void AddTo(Survey& survey) const override {
    survey.census.Add(census_);
    survey.forgotten_groups += groups_.forgotten();
    for (const auto& [id, summary] : groups_.summaries()) survey.groups.push_back(id);
    for (const auto& [id, group] : groups_.live()) {
      survey.groups.push_back(id);
      if (group->HasRivalHistories())
        survey.rival_group = std::min(id, survey.rival_group.value_or(id));
      if (tally_.open() == 0) continue;
      group->ForEachObligation([&, group_id = id](const Obligation& obligation) {
        const Event& event =
            obligation.second_witness != nullptr ? *obligation.second_witness : obligation.witness;
        KeepIfAmongOldest(
            {obligation.rule,
             event.InGroup(group_id).InInstance(Trees::kIsLog ? 0 : obligation.place.instance),
             tally_.now() - obligation.since},
            survey.waiting);
      });
    }
  }

  void SetMemoryLimit(std::size_t bytes) noexcept override {
    // Reclaiming must leave room to work in, or it would run for every event.
    limit_bytes_ = std::max(bytes, groups_.max_live() * (kGroupBytes * 9 / 8 + sizeof(Answers)));
    if (meter_.bytes() > limit_bytes_) Guarded(1, [&] { Reclaim(); });
  }

  void SetTime(std::uint32_t seconds) noexcept override {
    Guarded(1, [&] { tally_.SetTime(seconds); });
  }

  ShardCounters counters() const noexcept override {
    ShardCounters counters = counters_;
    counters.unchecked = tally_.unchecked();
    counters.unresolved = tally_.open();
    counters.oldest_unresolved_seconds = tally_.oldest_open_age();
    counters.memory_bytes = meter_.bytes();
    return counters;
  }

 private:
  static constexpr std::size_t kGroupBytes = Groups<Trees>::kGroupBytes;

  // Kept apart, so that its loop has the registers to itself.
  [[gnu::noinline, gnu::flatten]] const Event* CheckSteady(Group<Trees>& group, const Event* event,
                                                           const Event* end) {
    Stretch stretch;
    const Event* const stop = group.CheckSteady(event, end, stretch);
    census_.Count(stretch, {event, stop});
    return stop;
  }

  // Returns the event's group, which it may have created.
  [[gnu::noinline]] Group<Trees>* CheckInFull(const Event& event, Group<Trees>* group) {
    // Of the shards that get an event, one counts it.
    const bool is_copy = rules_.sharding.GoesToAll(event) &&
                         rules_.sharding.Owner(event.op, event.group, event.instance) != index_;
    if (is_copy) --counters_.events;

    if (const std::string_view why = WhyInvalid(event, rules_.protocol, rules_.strict);
        !why.empty()) {
      if (!is_copy && counters_.invalid++ == 0) counters_.first_invalid = why;
      return group;
    }
    if (!is_copy) census_.Count(event);
    if (group == nullptr) group = &groups_.Admit(event.group);
    if (event.kind() == Kind::kReset) {
      group = &groups_.Reset(*group);
    } else if (is_copy && event.kind() == Kind::kSnapshot) {
      group->Check(Event::Base().InInstance(event.instance));
    } else {
      group->Check(event);
    }
    if (meter_.bytes() > limit_bytes_) Reclaim();
    return group;
  }

  void Reclaim() {
    // The step pays for the pass over the groups, and is otherwise small, to keep pauses short.
    const std::size_t step =
        std::min(limit_bytes_ / 32, (std::size_t{256} << 10) + groups_.live().size() * 256);
    groups_.Free(meter_.bytes() - limit_bytes_ + step);
  }

  // If the host itself is out of memory, a tree may be half updated. Start again from nothing:
  // later events can still prove violations, but no absence means anything.
  template <typename Work>
  void Guarded(std::uint64_t events, Work work) noexcept {
    try {
      work();
    } catch (const std::bad_alloc&) {
      recent_group_ = nullptr;
      groups_.Clear();
      tally_.CloseAll();
      tally_.NoteUnchecked(events);
      ran_out_of_memory_ = true;
    }
  }

  const Rules rules_;
  const std::uint32_t index_;
  std::size_t limit_bytes_;
  ShardCounters counters_;
  bool ran_out_of_memory_ = false;

  Census census_;
  Meter meter_;
  Tally tally_;
  Groups<Trees> groups_;
  Group<Trees>* recent_group_ = nullptr;
};

}  // namespace

std::unique_ptr<Shard> Shard::Create(ShardOptions options) {
  if (ModelOf(options.protocol) == Model::kLog) {
    return std::make_unique<ShardOf<LogTree>>(std::move(options));
  }
  return std::make_unique<ShardOf<DecreeForest>>(std::move(options));
}

}  // namespace qtree::internal
