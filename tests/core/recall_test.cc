// Shards that take up what others recited carry on as those would have.

#include <memory>
#include <random>
#include <variant>
#include <vector>

#include "base/model.h"
#include "check/shard.h"
#include "core/harness.h"
#include "core/histories.h"
#include "report/collector.h"

namespace qtree::test {
namespace {

using internal::Fact;
using internal::Shard;

struct Notes final : internal::FactSink {
  void Accept(std::span<const Event> events) override {
    all.emplace_back(std::vector(events.begin(), events.end()));
  }
  void Note(const Fact& fact) override { all.emplace_back(fact); }

  std::vector<std::variant<Fact, std::vector<Event>>> all;
};

// A run whose shards can be replaced, under one report.
class Relay {
 public:
  explicit Relay(const Options& options) : options_(options), collector_(options) {}

  void Restart(std::uint64_t count, std::size_t bytes) {
    Notes notes;
    for (const auto& shard : shards_) shard->Recite(notes);
    shards_.clear();
    sharding_ = {static_cast<std::uint32_t>(count),
                 internal::ModelOf(options_.protocol) == internal::Model::kLog};
    for (std::uint32_t index = 0; index < count; ++index) {
      Shard& shard = *shards_.emplace_back(Shard::Create(
          {.protocol = options_.protocol,
           .strict = options_.strict,
           .sharding = sharding_,
           .index = index,
           .memory_bytes = bytes,
           .on_finding = [this](const internal::Finding& finding) { collector_.Add(finding); }}));
      for (const auto& note : notes.all) {
        if (const Fact* fact = std::get_if<Fact>(&note)) {
          EXPECT_TRUE(shard.Recall(*fact)) << static_cast<int>(fact->kind);
        } else {
          shard.Recall(std::get<std::vector<Event>>(note));
        }
      }
      for (const auto& listed : collector_.findings().listed) shard.Recall(listed.finding);
      shard.FinishRecall();
      EXPECT_LE(shard.counters().memory_bytes, bytes);
      EXPECT_EQ(shard.BrokenInvariant(), "");
    }
  }

  void Check(const Event& event) {
    for (std::uint32_t index = 0; index < shards_.size(); ++index) {
      if (sharding_.GoesToAll(event) ||
          sharding_.Owner(event.op, event.group, event.instance) == index) {
        shards_[index]->Check({&event, 1});
      }
    }
  }

  Report Finish() {
    const auto counters = [this] {
      std::vector<internal::ShardCounters> all(shards_.size());
      std::ranges::transform(shards_, all.begin(), &Shard::counters);
      return all;
    };
    const bool complete = collector_.IsComplete(collector_.Count(counters()));
    internal::Survey survey;
    for (const auto& shard : shards_) {
      if (complete) shard->ReportAbsences();
      shard->AddTo(survey);
    }
    return collector_.MakeReport(counters(), survey);
  }

 private:
  Options options_;
  internal::Collector collector_;
  internal::Sharding sharding_;
  std::vector<std::unique_ptr<Shard>> shards_;
};

constexpr std::size_t kPlenty = 64 << 20;

// Restarts about three times, on up to three shards, with at least half of `bytes`.
Report CheckWithRestarts(std::span<const Event> events, const Options& options, std::uint64_t seed,
                         std::size_t bytes) {
  std::mt19937_64 random(seed);
  Relay relay(options);
  relay.Restart(1 + random() % 3, bytes);
  for (const Event& event : events) {
    relay.Check(event);
    if (random() % events.size() < 3)
      relay.Restart(1 + random() % 3, bytes - random() % (bytes / 2));
  }
  return relay.Finish();
}

TEST(Recall, RemembersWhatAZabLeaderInherited) {
  Relay relay({.protocol = Protocol::kZab});
  relay.Restart(1, kPlenty);
  for (const Event& event : {Event::Lead({3}), Event::Base({1, 2}), Event::Base({2, 1}),
                             Event::Add({2, 1}, {1, 1}, {}), Event::Commit({2, 1})}) {
    relay.Check(event.From(2));
  }
  relay.Restart(2, kPlenty);
  relay.Check(Event::Apply({1, 2}).From(3));
  EXPECT_TRUE(relay.Finish().incidents.at(0).culprits.empty());
}

TEST(Recall, RemembersWhetherTwoReplicasHaveMet) {
  for (const Protocol protocol : {Protocol::kRaft, Protocol::kMultiPaxos}) {
    for (const std::uint64_t group : {0, 1}) {
      Relay relay({.protocol = protocol});
      // Both replicas only repeat what is known, so no recited event names them.
      for (const Event& event :
           {SteadyAdd(protocol, 1), SteadyCommit(protocol, 1), SteadyCommit(protocol, 1).From(1),
            SteadyCommit(protocol, 1).From(2).InGroup(group)}) {
        relay.Restart(1 + event.source, kPlenty);
        relay.Check(event);
      }
      relay.Restart(2, kPlenty);
      EXPECT_EQ(std::ranges::count(relay.Finish().notices, "one-source", &Notice::kind), group);
    }
  }
}

// One shard has forgotten source 1's later votes, and the other holds its earlier ones.
TEST(Recall, AVoteThatAnotherShardHadForgottenIsUnchecked) {
  constexpr std::uint64_t kBlock = internal::Sharding::kBlockInstances;
  const auto vote = [](std::uint64_t height, SourceId source, std::uint64_t block = 1) {
    return Event::Vote({1, 1}, block).InInstance(height).From(source);
  };
  Relay relay({.protocol = Protocol::kTendermint});
  relay.Restart(2, 1 << 17);
  for (std::uint64_t height = 1; height <= 200; ++height) relay.Check(vote(height, 1));
  relay.Check(vote(kBlock, 1));
  for (std::uint64_t height = kBlock; height < 2 * kBlock; ++height) {
    for (const SourceId source : {2, 3}) relay.Check(vote(height, source));
  }
  relay.Check(vote(2 * kBlock, 2));
  relay.Restart(1, kPlenty);
  relay.Check(vote(kBlock, 1, /*block=*/2));
  EXPECT_EQ(relay.Finish().counters.unchecked, 1);
}

TEST(Recall, RemembersEveryVoteOfABusyGroup) {
  constexpr std::uint64_t kVotes = 600;
  Relay relay({.protocol = Protocol::kPbft});
  for (const std::uint64_t block : {1, 2}) {
    relay.Restart(1, kPlenty);
    for (SourceId count = 0; count < kVotes; ++count)
      relay.Check(Event::Vote({1, count % 2}, block).InInstance(count / 6).From(1 + count % 3));
  }
  EXPECT_EQ(relay.Finish().counters.violations_by_rule.at(Rule::kDoubleVote), kVotes);
}

// Decree instances on both sides of the border between two shards.
std::vector<Event> AcrossShards(Protocol protocol, std::vector<Event> events) {
  if (internal::ModelOf(protocol) == internal::Model::kLog) return events;
  for (Event& event : events) {
    if (event.instance < 4096) event.instance += internal::Sharding::kBlockInstances - 8;
  }
  return events;
}

TEST(Recall, NothingIsLostInARestart) {
  for (const Protocol protocol : kRuleSets) {
    for (std::uint64_t seed = 0; seed < Scaled(3000); ++seed) {
      const std::vector<Event> events =
          AcrossShards(protocol, seed % 4 == 0 ? DenseHistory(protocol, seed, 3 + seed / 4 % 12)
                                               : RandomHistory(protocol, seed, 3 + seed % 200));
      const Options options = {
          .protocol = protocol, .complete = seed % 3 != 0, .max_violations = 0};
      const Report report = CheckWithRestarts(events, options, seed, kPlenty);
      ASSERT_TRUE(AgreesWithReference(report, events, options)) << "\nseed " << seed;
      const Report unbroken = CheckAll(events, options);
      ASSERT_EQ(report.coverage.events_by_kind, unbroken.coverage.events_by_kind);
      ASSERT_EQ(report.coverage.groups, unbroken.coverage.groups);
      ASSERT_EQ(report.coverage.sources, unbroken.coverage.sources);
      if (unbroken.counters.violations == 0) {
        ASSERT_EQ(report.counters.unresolved, unbroken.counters.unresolved) << seed;
      }
    }
  }
}

TEST(Recall, WhatWasForgottenStaysUnchecked) {
  for (const Protocol protocol : kRuleSets) {
    std::uint64_t blinded = 0;
    const std::uint64_t seeds = Scaled(1000);
    for (std::uint64_t seed = 0; seed < seeds; ++seed) {
      const bool is_long = internal::ModelOf(protocol) != internal::Model::kLog && seed % 8 == 1;
      const std::vector<Event> events =
          AcrossShards(protocol, RandomHistory(protocol, seed, is_long ? 2500 : 40 + seed % 300));
      const Options options = {
          .protocol = protocol, .complete = seed % 3 != 0, .max_violations = 0};
      const Report report =
          CheckWithRestarts(events, options, seed, 4000 + seed * 37 % (is_long ? 40000 : 9000));
      ASSERT_TRUE(AgreesWithReference(report, events, options, Room::kShort)) << "\nseed " << seed;
      blinded += report.counters.unchecked > 0 ? 1 : 0;
    }
    EXPECT_GT(blinded, seeds / 10) << Name(protocol);
  }
}

TEST(Recall, ADoubtOutlastsWhatRaisedIt) {
  for (const Protocol protocol : kRuleSets) {
    for (std::uint64_t seed = 0; seed < Scaled(1000); ++seed) {
      const std::vector<Event> events = BuriedHistory(protocol, seed, 80);
      const Options options = {.protocol = protocol, .max_violations = 0};
      const Report report = CheckWithRestarts(events, options, seed, 6000);
      ASSERT_TRUE(AgreesWithReference(report, events, options, Room::kShort)) << "\nseed " << seed;
    }
  }
}

TEST(Recall, RepliesAreComparedAcrossShardsAndRestarts) {
  for (const Protocol protocol : kModels) {
    std::uint64_t blinded = 0;
    for (std::uint64_t seed = 0; seed < Scaled(800); ++seed) {
      const std::vector<Event> events = ReplyHistory(protocol, seed, 3 + seed % 90);
      const Options options = {.protocol = protocol, .complete = true, .max_violations = 0};
      ASSERT_TRUE(
          AgreesWithReference(CheckWithRestarts(events, options, seed, kPlenty), events, options))
          << "\nseed " << seed;
      const Report starved = CheckWithRestarts(events, options, seed, 4000 + seed * 37 % 9000);
      ASSERT_TRUE(AgreesWithReference(starved, events, options, Room::kShort)) << "\nseed " << seed;
      blinded += starved.counters.unchecked > 0 ? 1 : 0;
    }
    EXPECT_GT(blinded, 0) << Name(protocol);
  }
}

// Group 0 has an instance in each of two shards. One stays busy, and the other is forgotten.
Report AfterForgettingHalfAGroup(std::uint64_t shards_after, std::span<const Event> late) {
  constexpr Protocol kPaxos = Protocol::kMultiPaxos;
  constexpr std::uint64_t kBusy = internal::Sharding::kBlockInstances;
  Relay relay({.protocol = kPaxos, .complete = true});
  const auto decide = [&](std::uint64_t group, std::uint64_t instance) {
    relay.Check(SteadyAdd(kPaxos, instance).InGroup(group));
    relay.Check(SteadyCommit(kPaxos, instance).InGroup(group));
  };
  relay.Restart(2, 64 << 10);
  decide(0, 5);
  for (std::uint64_t group = 1; group < 2000; ++group) {
    decide(group, 1);
    decide(0, kBusy);
  }
  relay.Restart(shards_after, 64 << 10);
  for (const Event& event : late) relay.Check(event);
  return relay.Finish();
}

TEST(Recall, AGroupThatOneShardForgotIsNeverSafeNorBlamed) {
  const Event fork[] = {Event::Add({3}, kRoot, 666).InInstance(5),
                        Event::Commit({3}).InInstance(5)};
  const Event lawful[] = {SteadyApply(Protocol::kMultiPaxos, 5)};
  for (const std::uint64_t shards : {1, 2, 3}) {
    EXPECT_EQ(AfterForgettingHalfAGroup(shards, fork).verdict, Verdict::kInconclusive) << shards;
    EXPECT_EQ(AfterForgettingHalfAGroup(shards, lawful).verdict, Verdict::kInconclusive) << shards;
  }
}

// Groups that span shards go idle, come back and are forgotten, between restarts.
TEST(Recall, ChurnAcrossShardsOnlyEverMakesAVerdictInconclusive) {
  for (const Protocol protocol : kModels) {
    for (std::uint64_t seed = 0; seed < Scaled(600); ++seed) {
      std::mt19937_64 random(seed);
      std::vector<Event> events;
      for (std::uint64_t step = 0; step < 60 + seed % 200; ++step) {
        const bool is_old = random() % 4 == 0;
        const std::uint64_t group = is_old ? random() % 3 : step + 3;
        const std::uint64_t index = internal::IsLog(protocol) ? 1 : 1 + random() % 2 * 4096;
        if (is_old && step > 20 && index == 1) continue;
        events.push_back(SteadyAdd(protocol, index).InGroup(group));
        events.push_back(SteadyCommit(protocol, index).InGroup(group));
      }
      Event late = SteadyApply(protocol, 1).InGroup(random() % 3);
      late.value += seed % 2;
      events.push_back(late);
      const Options options = {.protocol = protocol, .complete = true, .max_violations = 0};
      const Report report = CheckWithRestarts(events, options, seed, 12'000 + seed * 37 % 30'000);
      ASSERT_TRUE(AgreesWithReference(report, events, options, Room::kShort)) << "\nseed " << seed;
    }
  }
}

TEST(Recall, ALongRunAtItsBudgetStaysSafeAndStillShowsAnOldFork) {
  constexpr std::uint64_t kEntries = 60'000;
  for (const Protocol protocol : {Protocol::kRaft, Protocol::kMultiPaxos}) {
    for (const bool forks : {false, true}) {
      Relay relay({.protocol = protocol, .complete = true});
      for (std::uint64_t index = 1; index <= kEntries; ++index) {
        if (index % 10'000 == 1) relay.Restart(1 + index / 10'000 % 3, 256 << 10);
        relay.Check(SteadyAdd(protocol, index));
        relay.Check(SteadyApply(protocol, index));
        relay.Check(SteadyCommit(protocol, index));
      }
      if (forks) {
        relay.Check(Event::Add({3, 1}, kRoot, 1).InInstance(protocol == Protocol::kRaft ? 0 : 1));
      }
      EXPECT_EQ(relay.Finish().verdict, forks ? Verdict::kViolated : Verdict::kSafe)
          << Name(protocol);
    }
  }
}

TEST(Recall, IdleGroupsStayIdleAndKeepTheirSummaries) {
  constexpr std::uint64_t kGroups = 1000;
  for (const bool forks : {false, true}) {
    Relay relay({.protocol = Protocol::kRaft, .complete = true});
    relay.Restart(1, 1 << 20);
    for (std::uint64_t index = 1; index <= 2; ++index) {
      for (std::uint64_t group = 0; group < kGroups; ++group) {
        relay.Check(SteadyAdd(Protocol::kRaft, index).InGroup(group));
        relay.Check(SteadyCommit(Protocol::kRaft, index).InGroup(group));
      }
      relay.Restart(2, 1 << 19);
    }
    if (forks) relay.Check(Event::Add({3, 1}, kRoot, 1));
    const Report report = relay.Finish();
    EXPECT_EQ(report.verdict, forks ? Verdict::kViolated : Verdict::kSafe);
    EXPECT_EQ(report.coverage.groups, kGroups);
  }
}

TEST(Recall, AFactOfALaterReleaseIsRefused) {
  for (const Protocol protocol : kModels) {
    const auto shard = Shard::Create({.protocol = protocol, .memory_bytes = kPlenty});
    EXPECT_FALSE(shard->Recall(Fact{.kind = static_cast<Fact::Kind>(200)}));
    EXPECT_FALSE(shard->Recall(Fact{}));
  }
}

}  // namespace
}  // namespace qtree::test
