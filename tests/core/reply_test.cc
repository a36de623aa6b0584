// `stale-reply`.

#include <algorithm>
#include <cstdint>
#include <random>
#include <set>
#include <string>
#include <vector>

#include "core/harness.h"
#include "core/histories.h"
#include "core/reference.h"

namespace qtree::test {

namespace {

// Tries every order. In a linearization, positions never fall, and real time is kept.
bool HasLinearization(std::vector<Event> replies) {
  const auto by_line = [](const Event& a, const Event& b) { return a.position < b.position; };
  do {
    bool fits = std::ranges::is_sorted(
        replies, {}, [](const Event& reply) { return std::pair(reply.instance, reply.round); });
    std::uint64_t now = 0;
    for (const Event& reply : replies) {
      now = std::max(now, reply.began());  // The moment at which it takes effect.
      fits &= now <= reply.ended();
    }
    if (fits) return true;
  } while (std::next_permutation(replies.begin(), replies.end(), by_line));
  return false;
}

TEST(StaleReply, IsRaisedExactlyIfThereIsNoLinearization) {
  for (const Protocol protocol : {Protocol::kRaft, Protocol::kMultiPaxos}) {
    const bool is_log = protocol == Protocol::kRaft;
    std::uint64_t stale = 0;
    const std::uint64_t seeds = Scaled(1500);
    for (std::uint64_t seed = 0; seed < seeds; ++seed) {
      std::mt19937_64 random(seed);
      std::vector<Event> replies;
      while (replies.size() < 2 + seed % 4) {
        const std::uint64_t position = 1 + random() % 3;
        const std::uint64_t began = random() % 8;
        const Event reply =
            Event::Reply(is_log ? Round{1, position} : kRoot, began, began + random() % 6);
        replies.push_back(reply.InInstance(is_log ? 0 : position).At(replies.size() + 1));
      }
      const bool raised = CheckAll(replies, {.protocol = protocol})
                              .counters.violations_by_rule.contains(Rule::kStaleReply);
      ASSERT_NE(raised, HasLinearization(replies)) << Name(protocol) << " " << seed;
      stale += raised ? 1 : 0;
    }
    EXPECT_GT(stale, seeds / 10);
    EXPECT_LT(stale, seeds - seeds / 10);
  }
}

TEST(StaleReply, ConvictsEverySourceOfOneInAnyOrder) {
  for (const Protocol protocol : kModels) {
    for (std::uint64_t seed = 0; seed < Scaled(1000); seed += 2) {
      const std::vector<Event> events = ReplyHistory(protocol, seed, 3 + seed % 40);
      const Options options = {.protocol = protocol};
      std::set<std::string> expected;
      Judgement judgement = Judge(events, options);
      for (const auto& [rule, source] : judgement.charges[0])
        expected.insert(std::to_string(source));
      std::set<std::string> named;
      for (const Incident& incident : CheckAll(events, options).incidents)
        named.insert(incident.culprits.begin(), incident.culprits.end());
      ASSERT_EQ(named, expected) << Name(protocol) << " " << seed;
    }
  }
}

TEST(StaleReply, IsStillCaughtWhenTheEarlierReplyIsLongForgotten) {
  Checker checker({.protocol = Protocol::kRaft, .memory_bytes = 256 << 10});
  const Event first[] = {SteadyAdd(Protocol::kRaft, 1), SteadyAdd(Protocol::kRaft, 2),
                         SteadyCommit(Protocol::kRaft, 2), Event::Reply({2, 2}, 1, 2)};
  checker.Check(first);
  for (std::uint64_t group = 1; group < 200; ++group)
    checker.Check(Event::Lead({1}).From(1).InGroup(group));
  checker.Check(Event::Reply({2, 1}, 3, 4).From(2));
  const Report report = checker.Finish();
  ASSERT_EQ(report.violations.size(), 1);
  EXPECT_EQ(report.violations[0].at_fault, "2");
}

TEST(StaleReply, ADecreesRepliesMeetWhateverWorkerHasTheirInstances) {
  for (std::uint64_t seed = 0; seed < Scaled(60); ++seed) {
    const std::vector<Event> events = ReplyHistory(Protocol::kMultiPaxos, seed, 40);
    const Options options = {.complete = true, .max_violations = 0, .workers = 3};
    Monitor monitor(options);
    Producer producer = monitor.NewProducer();
    for (const Event& event : events) producer.Emit(event);
    ASSERT_TRUE(AgreesWithReference(monitor.Finish(), events, options)) << "\nseed " << seed;
  }
}

}  // namespace

}  // namespace qtree::test
