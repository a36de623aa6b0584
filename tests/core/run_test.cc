// Runs and pairs: that they change no result.

#include <algorithm>
#include <array>
#include <bit>
#include <map>
#include <random>
#include <tuple>
#include <utility>
#include <vector>

#include "core/harness.h"
#include "core/histories.h"

namespace qtree::test {
namespace {

// Replicas that each report in a way of their own, in long turns, and then a few faults.
class LongTurns {
 public:
  explicit LongTurns(std::uint64_t seed) : random_(seed) {
    offset_ = Below(4) == 0 ? (1 << 24) - Below(kEntries) : 0;
    second_term_from_ = 2 + Below(2 * kEntries);
    indexed_ = Below(2) == 0;
    std::array<Habits, 3> habits;
    for (Habits& each : habits)
      each = {Below(1 << kKinds), Below(4) != 0 ? ~0U : Below(1 << kKinds), Below(2) * Below(5),
              Below(2) == 0};
    if (Below(4) != 0) habits[0].kinds |= 1 << kAdd | 1 << kCommit;
    std::array<std::uint64_t, 3> done = {};
    while (std::ranges::min(done) < kEntries + kKinds * 4) {
      const std::size_t replica = Below(done.size());
      const std::uint64_t first = done[replica] + 1;
      Turn(static_cast<SourceId>(replica + 1), habits[replica], first,
           done[replica] += 1 + Below(48));
    }
    for (std::uint64_t faults = Below(3); faults > 0 && !events_.empty(); --faults) Fault();
    for (std::size_t place = 0; place < events_.size(); ++place) {
      events_[place] = events_[place].At(place + 1).Indexed(indexed_);
    }
  }

  const std::vector<Event>& events() const { return events_; }

 private:
  static constexpr std::uint64_t kEntries = 64;
  enum : std::uint8_t { kAdd, kAck, kCommit, kApply, kAfter, kState, kKinds };

  struct Habits {
    std::uint64_t kinds;  // These two have a bit for each.
    std::uint64_t valued;
    std::uint64_t lag;  // Of each kind behind the one before.
    bool batched;
  };

  std::uint64_t Below(std::uint64_t limit) { return random_() % limit; }
  Round RoundOf(std::uint64_t entry) const {
    return entry == 0 ? kRoot : Round{entry < second_term_from_ ? 1U : 3U, offset_ + entry};
  }

  Event Make(std::uint64_t kind, std::uint64_t entry, bool valued) const {
    const Round round = RoundOf(entry);
    const Event::Value value = valued ? Event::Value(entry % 3) : std::nullopt;
    const Event events[] = {Event::Add(round, RoundOf(entry - 1), value),
                            Event::Ack(round, 1),
                            Event::Commit(round, value),
                            Event::Apply(round, value),
                            Event::ApplyAfter(round, RoundOf(entry - 1), value),
                            Event::State(round, entry % 2)};
    return events[kind];
  }

  void Turn(SourceId source, const Habits& habits, std::uint64_t first, std::uint64_t last) {
    const std::uint64_t batch = habits.batched ? last - first + 1 : 1;
    for (std::uint64_t start = first; start <= last; start += batch) {
      for (std::uint64_t kind = 0; kind < kKinds; ++kind) {
        for (std::uint64_t step = start; step < start + batch; ++step) {
          const std::uint64_t entry = step - kind * habits.lag;
          if ((habits.kinds >> kind & 1) == 0 || entry - 1 >= kEntries) continue;
          events_.push_back(Make(kind, entry, (habits.valued >> kind & 1) != 0).From(source));
        }
      }
    }
  }

  // Either a wrong value, or an event that lies in wait for a run.
  void Fault() {
    const auto place = events_.begin() + static_cast<std::ptrdiff_t>(Below(events_.size()));
    if (Below(3) == 0) {
      place->value += place->has_value ? 1 : 0;
      return;
    }
    const std::uint64_t entry = 1 + Below(kEntries);
    const Round round = RoundOf(entry);
    const Round rival = {Below(2) * 2 + Below(2) * 2, round.minor};
    const Event strays[] = {Event::Add({round.major + 1, round.minor}, RoundOf(Below(entry)), 0),
                            Event::Add(round, RoundOf(Below(entry)), {}),
                            Event::Commit(round),
                            Event::Commit(rival),
                            Event::Apply(rival),
                            Event::State(rival, 0),
                            Event::Truncate(round),
                            Event::Restart(round, 2),
                            Event::Snapshot(round),
                            Event::Base(round),
                            Event::Reset()};
    events_.insert(Below(2) == 0 ? events_.begin() : place,
                   strays[Below(std::size(strays))].From(1));
  }

  std::mt19937_64 random_;
  std::uint64_t offset_;
  std::uint64_t second_term_from_;
  bool indexed_;
  std::vector<Event> events_;
};

// One event alone is never a run.
Report CheckSingly(std::span<const Event> events, Options options) {
  options.max_violations = 0;
  Checker checker(std::move(options));
  for (const Event& event : events) checker.Check(event);
  return checker.Finish();
}

void ExpectSameAsSingly(const Report& report, std::span<const Event> events,
                        const Options& options) {
  ExpectSameVerdictAndCounts(report, CheckSingly(events, options));
}

void ExpectEveryBitToCount(const std::vector<Event>& sound, const std::vector<std::size_t>& places,
                           Protocol protocol) {
  using Words = std::array<std::uint64_t, 8>;
  const Options options = {.protocol = protocol, .complete = true};
  ASSERT_EQ(CheckAll(sound, options).verdict, Verdict::kSafe);
  for (const std::size_t place : places) {
    for (std::size_t bit = 0; bit < 7 * 64 + 8 && !testing::Test::HasFailure(); ++bit) {
      SCOPED_TRACE(testing::Message() << place << " " << bit);
      std::vector<Event> events = sound;
      auto words = std::bit_cast<Words>(events[place]);
      words[bit / 64] ^= std::uint64_t{1} << bit % 64;
      events[place] = std::bit_cast<Event>(words);
      ExpectSameAsSingly(CheckAll(events, options), events, options);
    }
  }
}

TEST(Run, HidesNoBitOfAnyEvent) {
  std::vector<Event> sound = {Event::Base({2, 1}), Event::Add({2, 2}, {2, 1}, 2)};
  std::vector<std::size_t> middles;
  const auto add_run = [&](SourceId source, auto make) {
    middles.push_back(sound.size() + 2);
    for (std::uint64_t index = 3; index < 7; ++index) sound.push_back(make(index).From(source));
  };
  const auto add = [](std::uint64_t index) {
    return Event::Add({2, index}, {2, index - 1}, index);
  };
  add_run(1, add);
  add_run(2, add);
  sound.push_back(Event::Commit({2, 6}));
  sound.push_back(Event::Apply({2, 2}));
  add_run(1, [](std::uint64_t index) { return Event::Apply({2, index}, index); });
  add_run(2, [](std::uint64_t index) {
    return Event::ApplyAfter({2, index}, {2, index - 1}, index);
  });
  ExpectEveryBitToCount(sound, middles, Protocol::kRaft);
}

// After `events`, a leader adds and commits each entry in turn.
std::vector<Event> WithPairs(std::vector<Event> events, Protocol protocol, std::uint64_t entries,
                             bool commits_have_values = false) {
  for (std::uint64_t entry = 1; entry <= entries; ++entry) {
    const bool is_log = protocol == Protocol::kRaft;
    const Round round = {2, is_log ? entry : 0};
    const Round parent = is_log && entry > 1 ? Round{2, entry - 1} : kRoot;
    const Event::Value value = commits_have_values ? Event::Value(entry) : std::nullopt;
    for (const Event& event : {Event::Add(round, parent, entry), Event::Commit(round, value)})
      events.push_back(event.InInstance(is_log ? 0 : entry).From(1).Indexed(is_log));
  }
  return events;
}

TEST(Pairs, HideNoBitOfAnyEvent) {
  for (const Protocol protocol : {Protocol::kRaft, Protocol::kMultiPaxos}) {
    for (const bool commits_have_values : {false, true})
      ExpectEveryBitToCount(WithPairs({}, protocol, 16, commits_have_values), {26, 27}, protocol);
  }
}

// The first pair of a turn has no model to be compared with.
TEST(Pairs, OfGroupsThatTakeTurnsHideNoBitOfAnyEvent) {
  const std::vector<Event> one = WithPairs({}, Protocol::kRaft, 8);
  std::vector<Event> events;
  for (std::size_t pair = 0; pair < one.size(); pair += 2) {
    for (const std::uint64_t group : {0, 1, 2}) {
      for (const Event& event : {one[pair], one[pair + 1]}) events.push_back(event.InGroup(group));
    }
  }
  ExpectEveryBitToCount(events, {events.size() - 6, events.size() - 5}, Protocol::kRaft);
}

TEST(Pairs, AreWhereAGroupMayFirstSayThatItIsIndexed) {
  std::vector<Event> events = WithPairs({Event::State({1, 2}, 7)}, Protocol::kRaft, 3);
  for (Event& event : events) event = event.Indexed(false);
  events.push_back(Event::Add({2, 4}, {2, 3}, 4).From(1));
  events.push_back(Event::Commit({2, 4}).From(1));
  ASSERT_NE(CheckAll(events, {.protocol = Protocol::kRaft}).verdict, Verdict::kViolated);
  events.back() = events.back().Indexed();
  EXPECT_EQ(CheckAll(events, {.protocol = Protocol::kRaft}).verdict, Verdict::kViolated);
}

TEST(Pairs, StopAtWhatLiesInWait) {
  // Past the ends of several segments, and of a page.
  for (std::uint64_t entry = 2; entry < 300 && !HasFailure(); ++entry) {
    const std::tuple<Protocol, Event, Rule> cases[] = {
        {Protocol::kRaft, Event::Truncate({2, entry}), Rule::kTruncatedCommit},
        {Protocol::kRaft, Event::State({3, entry}, 7).Indexed(), Rule::kLogDiverged},
        {Protocol::kRaft, Event::Add({3, entry}, {2, entry - 1}, 7), Rule::kSkippedCommit},
        {Protocol::kRaft, Event::Apply({2, entry}, 0), Rule::kWrongValue},
        {Protocol::kMultiPaxos, Event::Apply(kRoot, 0).InInstance(entry), Rule::kWrongValue},
    };
    for (const auto& [protocol, trap, rule] : cases) {
      for (const std::uint64_t before : {std::uint64_t{0}, entry / 2 * 2 - 2}) {
        SCOPED_TRACE(testing::Message() << Name(rule) << " " << entry << " " << before);
        std::vector<Event> events = WithPairs({}, protocol, entry + entry % 2 * 3);
        events.insert(events.begin() + static_cast<std::ptrdiff_t>(before), trap.From(2));
        const Options options = {.protocol = protocol, .complete = true};
        const Report report = CheckAll(events, options);
        EXPECT_TRUE(report.counters.violations_by_rule.contains(rule));
        ExpectSameAsSingly(report, events, options);
      }
    }
  }
}

TEST(Run, LongTurnsAgreeWithTheReference) {
  std::map<Verdict, std::uint64_t> verdicts;
  for (std::uint64_t seed = 0; seed < Scaled(6000) && !HasFailure(); ++seed) {
    SCOPED_TRACE(seed);
    const LongTurns turns(seed);
    const Options options = {.protocol = Protocol::kRaft, .complete = seed % 2 == 0};
    const Report report = CheckAll(turns.events(), options);
    if (seed % 15 == 0) {  // The reference is slow on so many events.
      EXPECT_TRUE(AgreesWithReference(report, turns.events(), options));
    }
    ExpectSameAsSingly(report, turns.events(), options);
    ++verdicts[report.verdict];
  }
  EXPECT_EQ(verdicts.size(), 3);
}

// In each, only the last events of a run can show the fault.
void ExpectEveryEventToCount(std::uint64_t size) {
  const auto each = [size](std::vector<Event> events, auto make, std::vector<Event> last = {}) {
    for (std::uint64_t index = 1; index <= size; ++index) events.push_back(make(index));
    events.insert(events.end(), last.begin(), last.end());
    return events;
  };
  const auto before = [](std::uint64_t index) { return index == 1 ? kRoot : Round{1, index - 1}; };
  const auto add = [&](std::uint64_t index) { return Event::Add({1, index}, before(index), 7); };
  const auto apply = [](std::uint64_t index) { return Event::Apply({1, index}, 7); };
  const auto state = [](std::uint64_t index) { return Event::State({1, index}, 7); };
  const auto after = [&](std::uint64_t index) {
    return Event::ApplyAfter({1, index}, before(index), 7);
  };
  const auto leap = [](std::uint64_t index) {
    return Event::Add({1, index + 4}, {1, index + 2}, 7);
  };
  const Round next = {3, size + 1};
  const std::vector<Event> decided_in_next_term =
      each({}, add, {Event::Add(next, {1, size}, 7), Event::Commit(next)});
  const Event rival = Event::State({2, size}, 7);

  const std::pair<std::vector<Event>, Rule> cases[] = {
      {each(decided_in_next_term, apply, {rival}), Rule::kLogDiverged},
      {each(each(decided_in_next_term,
                 [&](std::uint64_t index) { return apply(std::min(index, size - 8)); }),
            state, {rival}),
       Rule::kLogDiverged},
      {each(each({add(1)}, apply), after, {Event::Add({1, size}, {1, 1}, 7)}), Rule::kApplyGap},
      {each({add(1), Event::Add({1, 3}, {1, 1}, 7)}, leap), Rule::kBadParent},
  };
  for (auto [events, rule] : cases) {
    for (Event& event : events) event = event.From(1).Indexed();
    const Options options = {.protocol = Protocol::kRaft, .complete = true};
    const Report report = CheckAll(events, options);
    EXPECT_TRUE(report.counters.violations_by_rule.contains(rule)) << Name(rule) << " " << size;
    ExpectSameAsSingly(report, events, options);
  }
}

TEST(Run, EveryEventCounts) {
  for (std::uint64_t size = 20; size < 20 + Scaled(400) && !HasFailure(); ++size)
    ExpectEveryEventToCount(size);
}

TEST(Run, LongHistoriesEndAsTheyDoSingly) {
  for (const Protocol protocol : {Protocol::kRaft, Protocol::kZab}) {
    for (std::uint64_t seed = 0; seed < Scaled(600) && !HasFailure(); ++seed) {
      SCOPED_TRACE(seed);
      const std::vector<Event> events = RandomHistory(protocol, seed, 1500);
      const Options options = {.protocol = protocol, .complete = seed % 2 == 0};
      ExpectSameAsSingly(CheckAll(events, options), events, options);
    }
  }
}

TEST(Run, GroupsThatTakeShortTurnsEndAsTheyDoSingly) {
  constexpr std::uint64_t kGroups = 6;
  for (const Protocol protocol : kRuleSets) {
    for (std::uint64_t seed = 0; seed < Scaled(100) && !HasFailure(); ++seed) {
      SCOPED_TRACE(testing::Message() << Name(protocol) << " " << seed);
      std::array<std::vector<Event>, kGroups> left;
      for (std::uint64_t group = 0; group < kGroups; ++group) {
        left[group] = RandomHistory(protocol, seed * kGroups + group, 300);
        std::ranges::reverse(left[group]);
      }
      std::mt19937_64 random(seed);
      std::vector<Event> events;
      while (!std::ranges::all_of(left, &std::vector<Event>::empty)) {
        const std::uint64_t group = random() % kGroups;
        for (auto turn = random() % 5; turn > 0 && !left[group].empty(); --turn) {
          events.push_back(left[group].back().InGroup(group));
          left[group].pop_back();
        }
      }
      const Options options = {.protocol = protocol, .complete = seed % 2 == 0};
      ExpectSameAsSingly(CheckAll(events, options), events, options);
    }
  }
}

}  // namespace
}  // namespace qtree::test
