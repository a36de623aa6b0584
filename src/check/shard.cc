#include "check/shard.h"

#include <algorithm>
#include <array>
#include <bit>
#include <new>
#include <optional>
#include <tuple>
#include <utility>

#include "check/groups.h"
#include "check/predecessors.h"
#include "check/storage/decree_forest.h"
#include "check/storage/log_tree.h"
#include "check/suspects.h"
#include "check/turns.h"

namespace qtree::internal {
namespace {

void AddWait(const Survey::Wait& wait, bool is_excused, Survey& survey) {
  is_excused |= survey.excused_position >= std::uint64_t{wait.event.position};
  if (!is_excused && wait.age_seconds < survey.excused_age_seconds &&
      (!survey.oldest_unexcused || wait.age_seconds > survey.oldest_unexcused->age_seconds)) {
    survey.oldest_unexcused = wait;
  }
  std::vector<Survey::Wait>& oldest = survey.waiting;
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
      : settings_{options.protocol, ModelOf(options.protocol), options.strict, options.sharding,
                  options.index},
        limit_bytes_(options.memory_bytes),
        meter_(options.memory_bytes),
        on_finding_(std::move(options.on_finding)),
        tally_(meter_, [this](const Finding& finding) { Report(finding); }),
        suspects_(meter_, options.memory_bytes),
        accused_(meter_, options.memory_bytes),
        groups_(settings_, tally_, meter_,
                std::max<std::size_t>(1, options.memory_bytes / 5 * 2 / kGroupBytes)) {}

  void Check(std::span<const Event> events) noexcept override {
    counters_.events += events.size();
    Guarded(events.size(), [&] {
      const Event* const end = events.data() + events.size();
      for (const Event* event = events.data(); event != end;) {
        const Event* const stop = event + std::min(end - event, kSteadyEvents);
        const bool scattered =
            stop[-1].group != event->group || event[(stop - event) / 2].group != event->group;
        event = scattered ? CheckScattered(event, stop) : CheckOneGroup(event, stop);
      }
      if (counters_.events % kEventsPerReview < events.size()) ReviewAccused(/*at_end=*/false);
    });
    attendance_.Flush();
  }

  // An event that the window does not take opens the way for the next, as it would among others.
  void Check(const Range& range) noexcept override {
    for (std::size_t done = 0; done < range.size(); ++done) {
      if constexpr (Trees::kIsLog) Guarded(1, [&] { CheckSteady(range.Without(done), done); });
      if (done == range.size()) return;
      const Event next = range[done];
      Check({&next, 1});
    }
  }

  void ReportAbsences() noexcept override {
    if (ran_out_of_memory_) return;
    Guarded(1, [&] {
      suspects_.Review([&](const Finding& finding) { return Amend(finding, /*at_end=*/true); });
      ReviewAccused(/*at_end=*/true);
      if (tally_.open() == 0) return;
      // In order, so that a run's report is the same every time.
      std::vector<std::uint64_t> ids;
      ids.reserve(groups_.live().size());
      for (const auto& [id, group] : groups_.live()) ids.push_back(id);
      std::ranges::sort(ids);
      for (const std::uint64_t id : ids) groups_.Find(id)->ReportAbsences();
    });
  }

  void AddTo(Survey& survey) const override {
    survey.now = std::max(survey.now, tally_.now());
    if (survey.only_group) return AddGroupTo(*survey.only_group, survey);
    ReviewAccused(/*at_end=*/false);  // A report follows.
    survey.census.Add(census_);
    survey.forgotten_groups += groups_.forgotten();
    if (const auto rival = tally_.rivals().FirstKeyFrom(0))
      survey.rival_group = std::min(*rival, survey.rival_group.value_or(*rival));
    for (const auto& [id, idle] : groups_.idle()) AddPastTo(id, idle.past, survey);
    for (const auto& [id, group] : groups_.live()) AddLiveTo(*group, survey);
  }

  void Recite(FactSink& sink) const override {
    ReviewAccused(/*at_end=*/false);  // Only those that a report lists are recalled.
    const Recital recital = {sink};
    recital.State(Fact::Kind::kTotals, Event(),
                  {counters_.events, counters_.invalid, tally_.unchecked(), groups_.forgotten()});
    if (ran_out_of_memory_) recital.State(Fact::Kind::kRanOutOfMemory, Event());
    census_.Recite(recital);
    retirements_.Recite(sink);
    groups_.Recite(sink);
  }

  void Recall(std::span<const Event> events) noexcept override {
    const auto is_ours = [this](const Event& event) {
      return settings_.sharding.GoesToAll(event) || Owns(event);
    };
    const ShardCounters counted = counters_;
    Census census = std::exchange(census_, {});
    Listener* const listener = attendance_.ReportTo(nullptr);
    tally_.set_recalling(true);
    for (auto begin = events.begin(); begin != events.end();) {
      const auto end = std::find_if_not(begin, events.end(), is_ours);
      Check({begin, end});
      begin = std::find_if(end, events.end(), is_ours);
    }
    tally_.set_recalling(false);
    attendance_.ReportTo(listener);
    census_ = std::move(census);
    counters_ = counted;
  }

  bool Recall(const Fact& fact) noexcept override {
    bool understood = true;
    tally_.set_recalling(true);
    Guarded(1, [&] {
      recent_group_ = nullptr;
      predecessors_.Note(fact);
      understood = RecallShare(fact);
      KeepToBudget(nullptr);
    });
    tally_.set_recalling(false);
    return understood;
  }

  void Recall(const Finding& finding) noexcept override {
    if (groups_.Find(finding.group) != nullptr) Guarded(1, [&] { Accuse(finding); });
  }

  void FinishRecall() noexcept override {
    Guarded(1, [&] {
      predecessors_.KeepThoseOf(settings_);
      groups_.FinishRecall(predecessors_.horizon(), [&](std::uint64_t id) {
        return !Trees::kIsLog && predecessors_.MayHaveForgotten(id);
      });
    });
    predecessors_ = {};
    SetMemoryLimit(limit_bytes_);
  }

  void SetMemoryLimit(std::size_t bytes) noexcept override {
    // Reclaiming must leave room to work in, or it would run for every event.
    limit_bytes_ = std::max(bytes, groups_.max_live() * kGroupBytes * 5 / 4);
    Guarded(1, [&] { KeepToBudget(nullptr); });
  }

  void SetTime(std::uint32_t seconds) noexcept override {
    Guarded(1, [&] { tally_.SetTime(seconds); });
    attendance_.SetTime(seconds);
  }

  void ReportTo(Listener& listener) noexcept override { attendance_.ReportTo(&listener); }

  const Informant* Consult(std::uint64_t id) noexcept override {
    Group<Trees>* const group = groups_.Find(id);
    if (group != nullptr) Guarded(1, [&] { group->trees().PrepareToTell(); });
    // With its groups, it has lost its counts of their resets.
    return group == nullptr || ran_out_of_memory_ ? nullptr : &informant_.emplace(*group);
  }

  void KeepEveryGroupsSums() override { sums_are_wanted_ = true; }

  bool MayHaveHad(std::uint64_t id) const override {
    return ran_out_of_memory_ || groups_.MayHaveHad(id);
  }

  void ListGroups(std::vector<std::pair<std::uint64_t, std::uint64_t>>& groups) const override {
    for (const auto& [id, group] : groups_.live())
      groups.emplace_back(id, group->last_heard() + retirements_.total());
  }

  const Retirements& retirements() const override { return retirements_; }

  Tick now() const override { return tally_.now(); }

  ShardCounters counters() const noexcept override {
    ShardCounters counters = counters_;
    counters.unchecked = tally_.unchecked();
    counters.unresolved = tally_.open();
    counters.oldest_unresolved_seconds = tally_.oldest_open_age();
    counters.memory_bytes = meter_.bytes();
    return counters;
  }

  std::string_view BrokenInvariant() const override {
    std::uint64_t open = 0;
    for (const auto& [id, group] : groups_.live()) {
      if (groups_.idle().contains(id)) return "a group is both live and idle";
      group->ForEachObligation([&](const Obligation&) { ++open; });
      if constexpr (Trees::kIsLog) {
        if (const auto broken = group->trees().BrokenInvariant(); !broken.empty()) return broken;
      }
    }
    return open == tally_.open() ? "" : "the rules and the tally differ on the open obligations";
  }

 private:
  static constexpr std::size_t kGroupBytes = Groups<Trees>::kGroupBytes;

  static constexpr std::size_t kGroupsInCache = 8192;  // Their table, that is.
  // A steady path may take memory for this many events before the budget is looked at.
  static constexpr std::ptrdiff_t kSteadyEvents = 2048;
  static constexpr std::uint64_t kSearchedEvents = 65'536;  // See LookForPeers.
  // Beyond these, sums of values would cost too much for a host that may never want a bulletin.
  static constexpr std::size_t kSummedGroups = 64;
  static constexpr std::size_t kSummedGroupBytes = 32 << 10;
  static constexpr std::uint64_t kEventsPerReview = 65'536;

  bool Owns(const Event& event) const {
    return settings_.sharding.Owner(event.op, event.group, event.instance) == settings_.shard;
  }

  bool are_groups_in_cache() const { return groups_.live().size() <= kGroupsInCache; }

  bool IsHomeOf(const Event& event) const { return Owns(Event().InGroup(event.group)); }

  void AddPastTo(std::uint64_t id, const Past& past, Survey& survey) const {
    survey.groups.push_back(id);
    if (past.unchecked_at) survey.blemishes.push_back({id, tally_.now() - *past.unchecked_at});
  }

  void AddLiveTo(const Group<Trees>& group, Survey& survey) const {
    AddPastTo(group.id(), group.past(), survey);
    if (tally_.open() == 0) return;
    const std::optional<Tick> unchecked_at = group.past().unchecked_at;
    group.ForEachObligation([&](const Obligation& obligation) {
      const Event& event =
          obligation.second_witness != nullptr ? *obligation.second_witness : obligation.witness;
      AddWait({obligation.rule,
               event.InGroup(group.id()).InInstance(Trees::kIsLog ? 0 : obligation.place.instance),
               tally_.now() - obligation.since},
              unchecked_at && obligation.since <= *unchecked_at + survey.settle_seconds, survey);
    });
  }

  void AddGroupTo(std::uint64_t id, Survey& survey) const {
    std::optional<Place>& last = survey.last_commit;
    if (const Group<Trees>* const group = groups_.Find(id)) {
      AddLiveTo(*group, survey);
      last = std::max(last, group->trees().LastCommit());
    } else if (const auto* const idle = groups_.idle().Find(id)) {
      AddPastTo(id, idle->past, survey);
      idle->facts.ForEach([&](const Fact& fact) {  // Only a log keeps one.
        if (fact.kind == Fact::Kind::kCommit) last = Place{0, fact.event.round};
      });
    }
  }

  // Adds what its group knows of the witnesses.
  void Report(Finding finding) {
    const Group<Trees>* const group = groups_.Find(finding.group);
    if (group == nullptr) return on_finding_(finding);  // It is going idle.
    for (std::size_t index = 0; index < finding.witnesses.count; ++index) {
      const Event& witness = finding.witnesses.events[index];
      if (witness.op == Op::kCommit && group->IsFollowers(witness))
        finding.followers |= 1U << index;
    }
    const bool is_settled =
        group->Convict(finding, false, [&](SourceId culprit) { finding.culprit = culprit; });
    if (MayGetAlibi(finding))
      finding.alibis = group->AlibisOf(finding, /*input_is_complete=*/false);
    on_finding_(finding);
    if (!is_settled) suspects_.Add(finding);
    Accuse(finding);
  }

  void Accuse(const Finding& finding) {
    if (MayGetAlibi(finding))
      accused_.Add(finding, [&](const Finding& oldest) { Review(oldest, /*at_end=*/false); });
  }

  // Looking only now and then keeps this off the path of each event.
  void ReviewAccused(bool at_end) const {
    accused_.ForEach([&](const Finding& finding) { Review(finding, at_end); });
  }
  void Review(Finding finding, bool at_end) const {
    const Group<Trees>* const group = groups_.Find(finding.group);
    if (group == nullptr || group->past().resets != finding.resets) return;
    finding.is_amendment = true;
    const Alibis known = std::exchange(finding.alibis, group->AlibisOf(finding, at_end));
    if (finding.alibis != known) on_finding_(finding);
  }

  // True if nothing more can be learnt of the finding's culprits.
  bool Amend(Finding finding, bool at_end) {
    const Group<Trees>* const group = groups_.Find(finding.group);
    finding.is_amendment = true;
    return group == nullptr || group->Convict(finding, at_end, [&](SourceId culprit) {
      finding.culprit = culprit;
      on_finding_(finding);
    });
  }

  // Both return the first event that they left alone.
  [[gnu::noinline]] const Event* CheckOneGroup(const Event* event, const Event* end) {
    const std::uint64_t id = event->group;
    if (recent_group_ == nullptr || recent_group_->id() != id) recent_group_ = groups_.Find(id);
    if (recent_group_ != nullptr) groups_.Hear(*recent_group_);
    while (event != end && event->group == id) {
      if (recent_group_ != nullptr) event = CheckSteady(*recent_group_, event, end);
      if (event == end || event->group != id) break;
      if (!MakeRoomFor(*event)) recent_group_ = CheckInFull(*event++, recent_group_);
    }
    return event;
  }

  [[gnu::noinline]] const Event* CheckScattered(const Event* begin, const Event* end) {
    // More at once overlap more misses, but their lines then crowd the first-level cache.
    const Turns turns(begin, end, are_groups_in_cache() ? Turns::kMost / 4 : Turns::kMost);
    std::array<Group<Trees>*, Turns::kMost> groups;
    std::array<typename Trees::Front*, Turns::kMost> fronts;
    const std::size_t found = Fetch(turns, groups, fronts);
    if (found == 0) return CheckOneGroup(begin, end);
    end = turns.start(found);

    for (std::size_t turn = 0; turn < found; ++turn) {
      begin = turns.start(turn);
      Stretch stretch;
      const Event* const stop =
          Trees::CheckSteady(std::span(fronts).subspan(turn, found - turn), begin, end, stretch);
      census_.Count(stretch, {begin, stop});
      const bool has_grown = meter_.TakeGrowth();
      if (stop == end && !has_grown && SkipSources(stop - begin)) break;
      for (;; ++turn) {
        NoteSources({turns.start(turn), std::min(stop, turns.start(turn + 1))}, *groups[turn]);
        if (has_grown) Reclaim(groups[turn]);
        if (stop <= turns.start(turn + 1)) break;
      }
      if (stop == turns.start(turn + 1)) continue;
      recent_group_ = groups[turn];
      MakeRoomFor(*stop);  // Or CheckOneGroup would first offer it again.
      CheckOneGroup(stop, turns.start(turn + 1));
      if (recent_group_ != groups[turn]) return turns.start(turn + 1);  // A reset has replaced it.
    }
    return end;
  }

  // Finding a group, the group and then its storage are each a miss in the cache. Each has a tight
  // pass of its own over all the turns, so that its misses overlap. Returns how many it found.
  [[gnu::always_inline]] std::size_t Fetch(const Turns& turns, std::span<Group<Trees>*> groups,
                                           std::span<typename Trees::Front*> fronts) {
    if (!are_groups_in_cache()) {
      for (std::size_t turn = 0; turn < turns.size(); ++turn)
        groups_.PrefetchEntry(turns.start(turn)->group);
    }
    std::size_t found = 0;
    // Admitting a group may destroy others, so the turns stop short of a new one.
    while (found < turns.size() &&
           (groups[found] = groups_.Find(turns.start(found)->group)) != nullptr) {
      ++found;
    }
    for (const Group<Trees>* group : groups.first(found)) group->Prefetch();
    std::uint64_t growing = 0;  // A bit for each turn.
    for (std::size_t turn = 0; turn < found; ++turn) {
      Group<Trees>& group = *groups[turn];
      fronts[turn] = group.trees().front();
      if (group.PrefetchStorage(turns.start(turn)->instance, turns[turn].size()))
        growing |= std::uint64_t{1} << turn;
      groups_.Hear(group);
    }
    if constexpr (Trees::kIsLog) {
      for (; growing != 0; growing &= growing - 1)
        groups[std::countr_zero(growing)]->trees().PrefetchForGrowth();
    }
    return found;
  }

  const Event* CheckSteady(Group<Trees>& group, const Event* begin, const Event* end) {
    Stretch stretch;
    const Event* const stop =
        Trees::CheckSteady(std::array{group.trees().front()}, begin, end, stretch);
    if (stop == begin) return stop;
    census_.Count(stretch, {begin, stop});
    NoteSources({begin, stop}, group);
    KeepToBudget(&group);
    return stop;
  }

  // Most of what a log's steady path refuses needs no more than this. False for any other event.
  bool MakeRoomFor(const Event& event) {
    if constexpr (Trees::kIsLog) {
      if (recent_group_ == nullptr || !recent_group_->trees().LacksRoomFor(event)) return false;
      // Below Reclaim's mark, or it would take back at once what a group has just been given.
      groups_.MakeRoom(*recent_group_, event, limit_bytes_ - StepBytes() * 3 / 2);
      KeepToBudget(recent_group_);
    }
    return Trees::kIsLog;
  }

  // Adds what it takes to `done` before memory can run out, so that no event counts twice.
  void CheckSteady(const Range& range, std::size_t& done) {
    const Event first = range[0];
    if (recent_group_ == nullptr || recent_group_->id() != first.group) {
      recent_group_ = groups_.Find(first.group);
      if (recent_group_ == nullptr) return;
      recent_group_->Prefetch();
      recent_group_->PrefetchStorage(0, std::min<std::size_t>(range.size(), 32));
    }
    const std::size_t taken = recent_group_->trees().CheckSteady(range);
    if (taken == 0) return;
    done += taken;
    counters_.events += taken;
    groups_.Hear(*recent_group_);
    census_.Count(first, taken);
    attendance_.Note(first, recent_group_->present());
    attendance_.Flush();
    LookForPeer(first, *recent_group_);
    KeepToBudget(recent_group_);
    if (counters_.events % kEventsPerReview < taken) ReviewAccused(/*at_end=*/false);
  }

  void NoteSources(std::span<const Event> events, Group<Trees>& group) {
    attendance_.Note(events, group.present());
    events_until_search_ -= std::ssize(events);
    if (events_until_search_ < 0) [[unlikely]]
      LookForPeers(events, group);
  }

  // Does the same for events of any groups, if that needs no look at them.
  bool SkipSources(std::ptrdiff_t events) {
    if (attendance_.is_on() || events_until_search_ < events) return false;
    events_until_search_ -= events;
    return true;
  }

  // A run that has no peers would pay for this with every event, so in time it only takes samples.
  [[gnu::noinline]] void LookForPeers(std::span<const Event> events, Group<Trees>& group) {
    const bool samples = census_.has_peers() || events_searched_ > kSearchedEvents;
    if (samples) events = events.last(1);
    for (const Event& event : events) LookForPeer(event, group);
    events_searched_ += events.size();
    // Unevenly, so as not to fall in step with the sources.
    events_until_search_ = samples ? static_cast<std::ptrdiff_t>(128 + events_searched_ % 128) : 0;
  }

  // Bases, leads and votes hold no history, and others may report them.
  void LookForPeer(const Event& event, Group<Trees>& group) {
    if (event.op == Op::kBase || event.op == Op::kLead || event.kind() == Kind::kVote) return;
    if (group.MeetsPeer(event.source)) census_.NotePeers();
  }

  // Returns the event's group, which it may have created.
  [[gnu::noinline]] Group<Trees>* CheckInFull(const Event& event, Group<Trees>* group) {
    // Of the shards that get an event, one counts it.
    const bool is_copy = settings_.sharding.GoesToAll(event) && !Owns(event);
    if (is_copy) --counters_.events;

    if (const std::string_view why = WhyInvalid(event, settings_.protocol, settings_.strict);
        !why.empty()) {
      if (!is_copy && counters_.invalid++ == 0) counters_.first_invalid = why;
      return group;
    }
    if (!is_copy) census_.Count(event);
    if (is_copy && event.kind() == Kind::kReply && !IsHomeOf(event)) return group;
    if (IsOrder(event)) attendance_.NoteOrder(event);
    if (event.kind() == Kind::kRetire) {
      Retire(event, group);
      return group;
    }
    if (group == nullptr) group = &groups_.Admit(event.group);
    if (!IsReset(event)) attendance_.Note(event, group->present());
    if (event.kind() == Kind::kReset) {
      ReviewAccused(/*at_end=*/false);
      group = &groups_.Reset(*group);
    } else if (is_copy && event.kind() == Kind::kSnapshot) {
      group->Check(Event::Base().InInstance(event.instance));
    } else if (!Trees::kIsLog && event.kind() == Kind::kReply) {
      group->Check(ShareOfReply(event, !is_copy, IsHomeOf(event)));
    } else {
      group->Check(event);
      LookForPeer(event, *group);
    }
    if (!suspects_.empty()) {
      suspects_.Review(event.group, Trees::kIsLog ? 0 : event.instance,
                       [&](const Finding& finding) { return Amend(finding, /*at_end=*/false); });
    }
    KeepToBudget(group);
    return group;
  }

  // A group that is not live has given up its promises already.
  void Retire(const Event& retire, Group<Trees>* its_group) {
    ReviewAccused(/*at_end=*/false);  // Its votes may clear another.
    retirements_.Count(retire);
    if (!retire.in_every_group()) {
      if (its_group != nullptr) its_group->Check(retire);
      return;
    }
    for (const auto& [id, group] : groups_.live()) group->Check(retire);
  }

  // A shard that needs no fact of a group does not spend memory on it.
  bool RecallShare(const Fact& fact) {
    const Event& event = fact.event;
    bool is_ours = false;
    switch (AudienceOf(fact.kind)) {
      case Audience::kUnknown:
        return false;
      case Audience::kOneShard:
        return settings_.shard != 0 || RecallTotal(fact);
      case Audience::kAllShards:
        ran_out_of_memory_ |= fact.kind == Fact::Kind::kRanOutOfMemory;
        if (fact.kind == Fact::Kind::kRetirements) retirements_.Recall(fact);
        return true;
      case Audience::kHome:
        is_ours = IsHomeOf(event);
        break;
      case Audience::kOwner:
        is_ours = Owns(event);
        break;
      case Audience::kOwners:
        is_ours = settings_.sharding.OwnsAnyThrough(settings_.shard, event.group,
                                                    std::max(event.instance, fact.numbers[0]));
    }
    if (fact.kind == Fact::Kind::kGroup) {
      recalling_idle_ = fact.numbers[3] != 0 && !groups_.idle().contains(event.group);
      is_ours |= !Trees::kIsLog && fact.numbers[1] == 0;  // Then no part of it is exact.
    }
    return !is_ours || groups_.Recall(fact, recalling_idle_);
  }

  bool RecallTotal(const Fact& fact) {
    if (fact.kind != Fact::Kind::kTotals) return census_.Recall(fact);
    counters_.events += fact.numbers[0];
    counters_.invalid += fact.numbers[1];
    if (counters_.invalid != 0) counters_.first_invalid = "it came before the last restart";
    tally_.NoteUnchecked(fact.numbers[2]);
    groups_.CountForgotten(fact.numbers[3]);
    return true;
  }

  // `grown` is the group that may have taken memory, if it is known.
  void KeepToBudget(Group<Trees>* grown) {
    if (grown == nullptr || meter_.TakeGrowth()) Reclaim(grown);
  }
  [[gnu::noinline]] void Reclaim(Group<Trees>* grown) {
    settings_.keeps_sums =
        sums_are_wanted_ ||
        groups_.live().size() <= std::min(kSummedGroups, limit_bytes_ / kSummedGroupBytes);
    const std::size_t mark = limit_bytes_ - StepBytes();
    const auto excess = [&] { return meter_.held_bytes() - mark; };
    if (grown != nullptr && meter_.held_bytes() > mark) groups_.Recycle(*grown, excess());
    if (meter_.held_bytes() > limit_bytes_) groups_.Free(excess());
    meter_.TrimTo(limit_bytes_);
  }

  // Steps pay for a pass over the groups, and are otherwise small, to keep pauses short.
  std::size_t StepBytes() const {
    return std::min(limit_bytes_ / 32, (std::size_t{256} << 10) + groups_.live().size() * 256);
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
      tally_.AbandonAll();
      tally_.NoteUnchecked(events);
      ran_out_of_memory_ = true;
    }
  }

  Settings settings_;
  std::size_t limit_bytes_;
  ShardCounters counters_;
  bool ran_out_of_memory_ = false;
  bool recalling_idle_ = false;
  bool sums_are_wanted_ = false;
  Predecessors predecessors_;
  std::uint64_t events_searched_ = 0;  // For peers.
  std::ptrdiff_t events_until_search_ = 0;

  Census census_;
  Retirements retirements_;
  ShardMeter meter_;
  const std::function<void(const Finding&)> on_finding_;
  Tally tally_;
  Suspects suspects_;
  Accused accused_;
  Groups<Trees> groups_;
  Group<Trees>* recent_group_ = nullptr;
  std::optional<InformantOf<Group<Trees>>> informant_;
  Attendance attendance_;
};

}  // namespace

std::unique_ptr<Shard> Shard::Create(ShardOptions options) {
  if (IsLog(options.protocol)) {
    return std::make_unique<ShardOf<LogTree>>(std::move(options));
  }
  return std::make_unique<ShardOf<DecreeForest>>(std::move(options));
}

}  // namespace qtree::internal
