// The budget holds, and running out of it costs certainty but never correctness.

#include <algorithm>
#include <functional>
#include <random>
#include <vector>

#include "check/shard.h"
#include "core/harness.h"
#include "core/histories.h"
#include "report/collector.h"

namespace qtree::test {
namespace {

constexpr std::size_t kMebibyte = std::size_t{1} << 20;
constexpr Protocol kSteadyProtocols[] = {Protocol::kRaft, Protocol::kMultiPaxos};

// A bare shard, since a Checker does not go this low.
Report CheckStarved(std::span<const Event> events, Options options, std::size_t bytes) {
  options.max_violations = 0;
  internal::Collector collector(options);
  const auto shard = internal::Shard::Create(
      {.protocol = options.protocol,
       .strict = options.strict,
       .memory_bytes = bytes,
       .on_finding = [&](const internal::Finding& finding) { collector.Add(finding); }});
  shard->Check(events);
  if (options.complete) shard->ReportAbsences();
  const internal::ShardCounters counters = shard->counters();
  EXPECT_LE(counters.memory_bytes, bytes);
  internal::Survey survey;
  shard->AddTo(survey);
  return collector.MakeReport({&counters, 1}, survey);
}

// There a base excuses only what follows it, which the reference does not model.
bool FitsStrictMode(const Event& event) {
  return event.kind() != Kind::kBase && event.kind() != Kind::kSnapshot &&
         event.parent != kUnknownParent;
}

TEST(Memory, ATinyBudgetOnlyEverMakesAVerdictInconclusive) {
  for (const Protocol protocol : kRuleSets) {
    std::uint64_t blinded = 0;
    std::uint64_t safe = 0;
    const std::uint64_t seeds = Scaled(1500);
    for (std::uint64_t seed = 0; seed < seeds; ++seed) {
      const bool is_long = internal::ModelOf(protocol) != internal::Model::kLog && seed % 4 == 1;
      const std::vector<Event> events =
          RandomHistory(protocol, seed, is_long ? 2500 : 40 + seed % 300);
      const Options options = {
          .protocol = protocol, .complete = seed % 3 != 0, .strict = seed % 11 == 0};
      if (options.strict && !std::ranges::all_of(events, FitsStrictMode)) continue;
      const Report report =
          CheckStarved(events, options, 2000 + seed * 37 % (is_long ? 40000 : 9000));
      ASSERT_TRUE(AgreesWithReference(report, events, options, Room::kShort)) << "\nseed " << seed;
      blinded += report.counters.unchecked > 0 ? 1 : 0;
      safe += report.verdict == Verdict::kSafe ? 1 : 0;
    }
    EXPECT_GT(blinded, seeds / 10) << Name(protocol);
    EXPECT_GE(safe, seeds / 100) << Name(protocol);
  }
}

TEST(Memory, ForgettingWhatRaisedADoubtLeavesTheDoubt) {
  for (const Protocol protocol : kRuleSets) {
    std::uint64_t silent_doubts = 0;
    for (std::uint64_t seed = 0; seed < Scaled(1500); ++seed) {
      const std::vector<Event> events = BuriedHistory(protocol, seed, 80);
      const Options options = {.protocol = protocol, .complete = seed % 2 == 0};
      const Report report = CheckStarved(events, options, 2500 + seed * 37 % 2000);
      ASSERT_TRUE(AgreesWithReference(report, events, options, Room::kShort)) << "\nseed " << seed;
      silent_doubts += report.verdict == Verdict::kInconclusive &&
                       report.counters.unchecked + report.counters.unresolved == 0;
    }
    if (internal::IsLog(protocol) && Scaled(100) >= 100) {
      EXPECT_GT(silent_doubts, 10) << Name(protocol);
    }
  }
}

TEST(Memory, TheInvariantsHoldAfterEveryEvent) {
  for (const Protocol protocol : kRuleSets) {
    for (std::uint64_t seed = 0; seed < Scaled(1000); ++seed) {
      const std::vector<Event> events = RandomHistory(protocol, seed, 20 + seed % 300);
      const auto shard = internal::Shard::Create(
          {.protocol = protocol,
           .strict = seed % 11 == 0,
           .memory_bytes = seed % 2 == 0 ? kMebibyte : 3000 + seed * 37 % 9000,
           .on_finding = [](const internal::Finding&) {}});
      // Longer steps take the paths for runs.
      const std::size_t step = seed % 3 == 0 ? 40 : 1;
      for (std::size_t done = 0; done < events.size(); done += step) {
        shard->Check(std::span(events).subspan(done, std::min(step, events.size() - done)));
        ASSERT_EQ(shard->BrokenInvariant(), "") << Name(protocol) << " " << seed << " " << done;
      }
    }
  }
}

TEST(Memory, TheInvariantsHoldWhileSegmentsSlide) {
  constexpr std::uint64_t kGroups = 20;
  const auto shard = internal::Shard::Create({.protocol = Protocol::kRaft,
                                              .memory_bytes = kGroups * 5000,
                                              .on_finding = [](const internal::Finding&) {}});
  for (std::uint64_t step = 0; step < kGroups * 400; ++step) {
    const Event pair[] = {
        SteadyAdd(Protocol::kRaft, step / kGroups + 1).InGroup(step % kGroups),
        SteadyCommit(Protocol::kRaft, step / kGroups + 1).InGroup(step % kGroups)};
    shard->Check(pair);
    ASSERT_EQ(shard->BrokenInvariant(), "") << step;
  }
}

// Each group has room for hundreds of entries, wherever its segments and pages happen to end.
TEST(Memory, AFollowerJustBehindIsCheckedAtAnyBudget) {
  constexpr std::uint64_t kGroups = 24;
  constexpr std::uint64_t kBehind = 20;
  for (const Protocol protocol : kSteadyProtocols) {
    for (std::size_t each = 20 << 10; each < 100 << 10; each += 400'000 / Scaled(100)) {
      Checker checker({.protocol = protocol, .complete = true, .memory_bytes = kGroups * each});
      for (std::uint64_t index = 1; index <= 3500; ++index) {
        const Event turn[] = {SteadyAdd(protocol, index), SteadyCommit(protocol, index),
                              SteadyApply(protocol, index - std::min(index - 1, kBehind))};
        for (std::uint64_t group = 0; group < kGroups; ++group) {
          for (const Event& event : turn) checker.Check(event.InGroup(group));
        }
      }
      ASSERT_EQ(checker.Finish().verdict, Verdict::kSafe) << Name(protocol) << " " << each;
    }
  }
}

Checker AfterStableLeader(Protocol protocol, std::uint64_t entries) {
  Checker checker({.protocol = protocol, .complete = true, .memory_bytes = kMebibyte / 4});
  for (std::uint64_t index = 1; index <= entries; ++index) {
    const Event events[] = {SteadyAdd(protocol, index), SteadyCommit(protocol, index),
                            SteadyApply(protocol, index)};
    checker.Check(events);
  }
  EXPECT_LE(checker.counters().memory_bytes, kMebibyte / 4);
  return checker;
}

TEST(Memory, AStableLeaderStaysSafe) {
  for (const Protocol protocol : kSteadyProtocols) {
    EXPECT_EQ(AfterStableLeader(protocol, 200'000).Finish().verdict, Verdict::kSafe);
  }
}

TEST(Memory, SkippingAFoldedCommitIsStillCaught) {
  for (const Protocol protocol : kSteadyProtocols) {
    for (const std::uint64_t index : {1, 2, 1000}) {
      Checker checker = AfterStableLeader(protocol, 100'000);
      checker.Check(protocol == Protocol::kRaft
                        ? Event::Add({3, index}, SteadyAdd(protocol, index).parent, 1)
                        : Event::Add({3, 1}, kRoot, 1).InInstance(index));
      const Report report = checker.Finish();
      ASSERT_EQ(report.violations.size(), 1);
      EXPECT_EQ(report.violations[0].rule, Rule::kSkippedCommit);
      EXPECT_EQ(report.counters.unchecked, 0);
    }
  }
}

TEST(Memory, OnlyAFoldedValueIsUnchecked) {
  for (const Protocol protocol : kSteadyProtocols) {
    Checker checker = AfterStableLeader(protocol, 100'000);
    checker.Check(SteadyCommit(protocol, 1000));
    EXPECT_EQ(checker.counters().unchecked, 0);
    checker.Check(SteadyApply(protocol, 1000));
    const Report report = checker.Finish();
    EXPECT_EQ(report.counters.unchecked, 1);
    EXPECT_EQ(report.verdict, Verdict::kInconclusive);
  }
}

struct BadDay {
  const char* name;
  Protocol protocol;
  Verdict verdict;
  std::function<std::vector<Event>(std::uint64_t step)> events;
};

std::vector<Event> Decided(Round round, Round parent, std::uint64_t group, std::uint64_t instance) {
  return {Event::Add(round, parent, 1).InGroup(group).InInstance(instance),
          Event::Commit(round).InGroup(group).InInstance(instance)};
}

std::vector<BadDay> BadDays() {
  using Step = std::uint64_t;
  using Events = std::vector<Event>;
  constexpr Step kScatter = 0x9E3779B97F4A7C15;
  return {
      {"endless terms", Protocol::kRaft, Verdict::kSafe,
       [](Step n) {
         Events events = Decided({n, n}, {n - 1, n - 1}, 0, 0);
         events.push_back(Event::Lead({n}).From(1));
         events.push_back(Event::State({n, n}, n));
         return events;
       }},
      {"endless ballots", Protocol::kMultiPaxos, Verdict::kSafe,
       [](Step n) { return Decided({n}, kRoot, 0, n); }},
      {"endless ballots in one instance", Protocol::kPaxos, Verdict::kInconclusive,
       [](Step n) { return Decided({n}, {n - 1}, 0, 0); }},
      {"a round per block", Protocol::kHotStuff, Verdict::kSafe,
       [](Step n) { return Decided({n}, {n - 1}, 0, 0); }},
      {"endless groups", Protocol::kRaft, Verdict::kSafe,
       [](Step n) {
         return Decided({1, 1}, kRoot, n, 0);
       }},
      {"random instances", Protocol::kMultiPaxos, Verdict::kInconclusive,
       [](Step n) { return Decided({1}, kRoot, 0, n * kScatter); }},
      {"one instance in each page", Protocol::kMultiPaxos, Verdict::kSafe,
       [](Step n) { return Decided({1}, kRoot, 0, n < 10 ? n : (n - 9) * 256); }},
      {"log obligations", Protocol::kRaft, Verdict::kInconclusive,
       [](Step n) {
         return Events{Event::Commit({1, 2 * n}), Event::Apply({1, 2 * n + 1}, n)};
       }},
      {"decree obligations", Protocol::kPbft, Verdict::kInconclusive,
       [](Step n) { return Events{Event::Commit({1}).InInstance(n)}; }},
      {"a replica far behind", Protocol::kRaft, Verdict::kInconclusive,
       [](Step n) {
         return Events{SteadyAdd(Protocol::kRaft, n), SteadyCommit(Protocol::kRaft, n),
                       SteadyApply(Protocol::kRaft, 1 + n / 100)};
       }},
      {"endless votes", Protocol::kTendermint, Verdict::kSafe,
       [](Step n) {
         return Events{Event::Vote({1, 1}, n).From(1 + n % 4).InInstance(n / 4)};
       }},
      {"endless replies", Protocol::kRaft, Verdict::kSafe,
       [](Step n) {
         return Events{SteadyAdd(Protocol::kRaft, n), SteadyCommit(Protocol::kRaft, n),
                       Event::Reply({2, n}, 10 * n, 10 * n + 25)};
       }},
      {"endless restarts", Protocol::kRaft, Verdict::kSafe,
       [](Step n) {
         return Events{SteadyAdd(Protocol::kRaft, n), Event::Ack({2, n}, n).From(1),
                       SteadyCommit(Protocol::kRaft, n), Event::Restart({2, n}, n + 1).From(1)};
       }},
      {"endless tails that never commit", Protocol::kRaft, Verdict::kSafe,
       [](Step n) {
         return Events{Event::Ack({n, 1}, 1).From(1), Event::Truncate({n, 1}).From(1)};
       }},
      {"endless replicas", Protocol::kRaft, Verdict::kInconclusive,
       [](Step n) { return Events{Event::Restart(kRoot, 1).From(static_cast<SourceId>(n))}; }},
      {"applies without adds", Protocol::kZab, Verdict::kInconclusive,
       [](Step n) {
         return Events{Event::ApplyAfter({1, 2 * n}, {1, 2 * n - 1})};
       }},
      {"endless unknown parents", Protocol::kMultiPaxos, Verdict::kSafe,
       [](Step n) { return Decided({1}, kUnknownParent, 0, n); }},
      {"a violation on every event", Protocol::kMultiPaxos, Verdict::kViolated,
       [](Step n) { return Events{Event::Add({1}, {2}, n).InInstance(n)}; }},
  };
}

TEST(Memory, TheBudgetHoldsOnBadDays) {
  constexpr std::size_t kBudget = kMebibyte / 4;
  for (const BadDay& day : BadDays()) {
    Checker checker(
        {.protocol = day.protocol, .complete = true, .memory_bytes = kBudget, .max_violations = 0});
    std::size_t peak = 0;
    for (std::uint64_t step = 1; step <= 20'000; ++step) {
      checker.Check(day.events(step));
      peak = std::max(peak, checker.counters().memory_bytes);
    }
    EXPECT_LE(peak, kBudget) << day.name;
    EXPECT_GT(peak, kBudget / 4) << day.name;
    EXPECT_EQ(checker.Finish().verdict, day.verdict) << day.name;
  }
}

TEST(Memory, ALongLawfulRunStaysSafeInAModestBudget) {
  for (const Protocol protocol : kRuleSets) {
    for (std::uint64_t seed = 0; seed < Scaled(5); ++seed) {
      const Report report =
          CheckAll(LawfulHistory(protocol, seed, 100'000),
                   {.protocol = protocol, .complete = true, .memory_bytes = kMebibyte});
      EXPECT_EQ(report.verdict, Verdict::kSafe) << Name(protocol) << " seed " << seed;
      EXPECT_LE(report.counters.memory_bytes, kMebibyte);
    }
  }
}

TEST(Memory, AHundredThousandGroupsFitTheDefaultBudget) {
  for (const Protocol protocol : kSteadyProtocols) {
    Checker checker({.protocol = protocol, .complete = true});
    for (std::uint64_t group = 0; group < 100'000; ++group) {
      checker.Check(Decided({1, 1}, kRoot, group, 0));
    }
    EXPECT_EQ(checker.Finish().verdict, Verdict::kSafe);
  }
}

// Each has what the default budget leaves for one of 50,000.
TEST(Memory, ACrowdedFleetThatReportsEverythingIsFullyChecked) {
  constexpr std::uint64_t kGroups = 500;
  constexpr std::uint64_t kBatch = 8;
  Checker checker({.protocol = Protocol::kRaft,
                   .complete = true,
                   .memory_bytes = Options().memory_bytes / 100});
  for (std::uint64_t first = 1; first < 20 * kBatch; first += kBatch) {
    for (std::uint64_t group = 0; group < kGroups; ++group) {
      // One group in four elects a second leader.
      const auto at = [&](std::uint64_t index) {
        return index == 0 ? kRoot : Round{group % 4 == 0 && index > 10 * kBatch ? 2U : 1U, index};
      };
      const Round last = at(first + kBatch - 1);
      const auto from_each = [&](auto make, std::uint64_t count = 1) {
        for (SourceId source = 1; source <= 3; ++source) {
          for (std::uint64_t index = first; index < first + count; ++index)
            checker.Check(make(index).InGroup(group).From(source).Indexed());
        }
      };
      if (last.major != at(first - 1).major)
        from_each([&](std::uint64_t) { return Event::Vote({last.major}, 1, at(first - 1)); });
      from_each([&](std::uint64_t index) { return Event::Add(at(index), at(index - 1), index); },
                kBatch);
      from_each([&](std::uint64_t) { return Event::Ack(last, 1); });
      from_each([&](std::uint64_t) { return Event::Commit(last); });
      from_each(
          [&](std::uint64_t index) { return Event::ApplyAfter(at(index), at(index - 1), index); },
          kBatch);
    }
  }
  EXPECT_GT(checker.counters().memory_bytes, Options().memory_bytes / 100 / 4 * 3);
  const Report report = checker.Finish();
  EXPECT_EQ(report.counters.unchecked, 0);
  EXPECT_EQ(report.verdict, Verdict::kSafe);
}

// Each group has room for about 700 entries, and a term may end with its segment all but empty.
TEST(Memory, ElectionsDoNotPushOutWhatAFollowerHasYetToApply) {
  constexpr std::uint64_t kLag = 120;
  Checker checker({.protocol = Protocol::kRaft, .memory_bytes = kMebibyte});
  std::mt19937_64 random(1);
  std::vector<std::vector<Round>> logs(40, {kRoot});
  for (std::uint64_t index = 1; index <= 10'000; ++index) {
    for (std::uint64_t group = 0; group < logs.size(); ++group) {
      std::vector<Round>& log = logs[group];
      log.push_back({log.back().major + (random() % 500 == 0 ? 1 : 0), index});
      checker.Check(Event::Add(log[index], log[index - 1], index).InGroup(group));
      checker.Check(Event::Commit(log[index]).InGroup(group));
      if (index > kLag) checker.Check(Event::Apply(log[index - kLag], index - kLag).InGroup(group));
    }
  }
  EXPECT_GT(checker.counters().memory_bytes, kMebibyte / 2);
  EXPECT_EQ(checker.Finish().verdict, Verdict::kSafe);
}

// Each group has one small segment, which slides. Its last commit may be the last round to go.
TEST(Memory, ACommitThatSlidesOutOfTheWindowIsStillKnown) {
  constexpr std::uint64_t kGroups = 200;
  constexpr std::uint64_t kFirstStall = 600;
  Checker checker({.protocol = Protocol::kRaft, .memory_bytes = kMebibyte, .max_violations = 0});
  for (std::uint64_t index = 1; index <= kFirstStall + kGroups + 100; ++index) {
    for (std::uint64_t group = 0; group < kGroups; ++group) {
      checker.Check(SteadyAdd(Protocol::kRaft, index).InGroup(group).Indexed());
      if (index <= kFirstStall + group)
        checker.Check(SteadyCommit(Protocol::kRaft, index).InGroup(group));
    }
  }
  ASSERT_GT(checker.counters().memory_bytes, kMebibyte / 4 * 3);
  for (std::uint64_t group = 0; group < kGroups; ++group)
    checker.Check(Event::State({9, kFirstStall + group}, 7).InGroup(group));
  EXPECT_EQ(checker.Finish().counters.violations_by_rule[Rule::kLogDiverged], kGroups);
}

// Wherever its last entry lies in its segments, as newer groups take the room that it had.
TEST(Memory, AQuietGroupKeepsWhatItHasInFlight) {
  constexpr std::uint64_t kGroups = 300;
  const auto last_of = [](std::uint64_t group) { return 100 + group; };
  Checker checker({.protocol = Protocol::kRaft, .memory_bytes = kMebibyte});
  for (std::uint64_t group = 0; group < kGroups; ++group) {
    for (std::uint64_t index = 1; index <= last_of(group); ++index) {
      checker.Check(SteadyAdd(Protocol::kRaft, index).InGroup(group));
      checker.Check(SteadyCommit(Protocol::kRaft, index).InGroup(group));
    }
  }
  for (std::uint64_t group = 0; group < kGroups; ++group)
    checker.Check(SteadyApply(Protocol::kRaft, last_of(group) - 15).InGroup(group));
  EXPECT_EQ(checker.Finish().verdict, Verdict::kSafe);
}

// Two hash tables order the same groups differently.
TEST(Memory, TheSameGroupsGiveWayInEveryRun) {
  constexpr std::uint64_t kGroups = 200;
  const auto unchecked_by_group = [](Checker& checker) {
    for (std::uint64_t step = 0; step < kGroups * 140; ++step) {
      checker.Check(SteadyAdd(Protocol::kRaft, step / kGroups + 1).InGroup(step % kGroups));
      checker.Check(SteadyCommit(Protocol::kRaft, step / kGroups + 1).InGroup(step % kGroups));
    }
    std::vector<std::uint64_t> unchecked;
    for (std::uint64_t group = 0; group < kGroups; ++group) {
      for (std::uint64_t index = 1; index <= 140; ++index)
        checker.Check(SteadyApply(Protocol::kRaft, index).InGroup(group));
      unchecked.push_back(checker.counters().unchecked);
    }
    return unchecked;
  };
  Checker first({.protocol = Protocol::kRaft, .memory_bytes = kMebibyte});
  Checker second({.protocol = Protocol::kRaft, .memory_bytes = kMebibyte});
  EXPECT_EQ(unchecked_by_group(first), unchecked_by_group(second));
  EXPECT_GT(first.counters().unchecked, 0);
}

TEST(Memory, AnInvalidAddIsGivenNoRoom) {
  Checker checker({.protocol = Protocol::kChainedHotStuff});
  for (std::uint64_t view = 2; view < 100; view += 2) {
    checker.Check(Event::Add({view}, {view - 2}, view));
    const std::size_t before = checker.counters().memory_bytes;
    checker.Check(Event::Add({view + 1000}, {view}, view).InInstance(7));
    ASSERT_EQ(checker.counters().memory_bytes, before) << view;
  }
}

TEST(Memory, ANoisyGroupDoesNotBlindTheOthers) {
  for (const Protocol protocol : kSteadyProtocols) {
    Checker checker({.protocol = protocol, .memory_bytes = kMebibyte});
    for (std::uint64_t index = 1; index <= 1000; ++index) {
      checker.Check(SteadyAdd(protocol, index).InGroup(1));
      checker.Check(SteadyCommit(protocol, index).InGroup(1));
    }
    for (std::uint64_t index = 1; index <= 100'000; ++index) {
      checker.Check(SteadyCommit(protocol, index * 1000).InGroup(2));
    }
    ASSERT_GT(checker.counters().unchecked, 0);

    Event apply = SteadyApply(protocol, 100).InGroup(1);
    ++apply.value;
    checker.Check(apply);
    const Report report = checker.Finish();
    ASSERT_EQ(report.violations.size(), 1);
    EXPECT_EQ(report.violations[0].rule, Rule::kWrongValue);
  }
}

}  // namespace
}  // namespace qtree::test
