// Votes and quorums in runs that are long enough for the steady loops to take them.

#include <algorithm>
#include <map>
#include <random>
#include <vector>

#include "base/model.h"
#include "core/harness.h"
#include "qtree/adapters.h"

namespace qtree::test {
namespace {

struct Validator {
  void Emit(const Event& event) { events.push_back(event.From(source)); }

  std::vector<Event>& events;
  SourceId source;
};

// All that one replica reports of a height or a view, whose block is its number.
void PlayHeight(Protocol protocol, Validator voter, std::uint64_t height) {
  const Event quorum = Event::Quorum(QuorumFor::kAdd, {height}, {.voters = 4, .heard = 3});
  if (protocol == Protocol::kChainedHotStuff) {
    HotStuffAdapter hotstuff(voter);
    hotstuff.Voted(height - 1, height);
    voter.Emit(quorum);
    hotstuff.Certified(height - 1, height - 2, height);
    hotstuff.Committed(height - 1);
    return hotstuff.Replied(height - 1, 10 * height, 10 * height + 25);
  }
  TendermintAdapter tendermint(voter);
  const std::uint64_t last = height % 7 == 0 ? 1 : 0;
  for (std::uint64_t round = 0; round <= last; ++round) {
    tendermint.Prevoted(height, round, height);
    voter.Emit(quorum.InInstance(height));
    tendermint.PrevoteQuorum(height, round, height);
    tendermint.Precommitted(height, round, round == last ? Event::Value(height) : std::nullopt);
  }
  tendermint.PrecommitQuorum(height, last, height);
  tendermint.StateHashed(height, height);
  height % 2 == 0 ? tendermint.Replied(height)
                  : tendermint.Replied(height, 10 * height, 10 * height + 25);
}

std::vector<Event> VotingRun(Protocol protocol, std::uint64_t heights, SourceId replicas,
                             std::uint64_t burst = 1) {
  std::vector<Event> events;
  for (std::uint64_t first = 1; first <= heights; first += burst) {
    for (SourceId source = 1; source <= replicas; ++source) {
      for (std::uint64_t height = first; height < first + burst && height <= heights; ++height)
        PlayHeight(protocol, {events, source}, height);
    }
  }
  return events;
}

void NumberLines(std::vector<Event>& events) {
  for (std::size_t index = 0; index < events.size(); ++index)
    events[index] = events[index].At(index + 1);
}

constexpr Protocol kVoting[] = {Protocol::kTendermint, Protocol::kChainedHotStuff};

TEST(Votes, LateRepeatedAndDoubleOnesAgreeWithTheReference) {
  for (const Protocol protocol : kVoting) {
    for (std::uint64_t seed = 0; seed < Scaled(100); ++seed) {
      std::mt19937_64 random(seed);
      std::vector<Event> events = VotingRun(protocol, 80, 2, 1 + seed % 5);
      const auto anywhere = [&] {
        return events.begin() + static_cast<std::ptrdiff_t>(random() % events.size());
      };
      for (int strays = 0; strays < 12; ++strays) {
        auto vote = anywhere();
        while (vote->kind() != Kind::kVote) vote = anywhere();
        Event stray = *vote;
        if (strays % 2 == 1) events.erase(vote);
        if (strays == 0 || strays == 10) stray.value += seed % 3;
        events.insert(anywhere(), stray);
      }
      NumberLines(events);
      const Options options = {.protocol = protocol, .complete = true};
      const Report report = CheckAll(events, options);
      ASSERT_TRUE(AgreesWithReference(report, events, options)) << "\nseed " << seed;
      std::map<Kind, std::uint64_t> kinds;
      for (const Event& event : events) ++kinds[event.kind()];
      for (const auto& [kind, count] : kinds)
        ASSERT_EQ(report.coverage.events_by_kind.at(kind), count) << Name(kind);
    }
  }
}

TEST(Votes, EveryOneThatIsCastTwiceIsCaughtWithTheLineOfTheFirst) {
  for (const Protocol protocol : kVoting) {
    std::vector<Event> events = VotingRun(protocol, 150, 3, 4);
    NumberLines(events);
    std::vector<Event> firsts = events;
    std::erase_if(firsts, [](const Event& event) { return event.kind() != Kind::kVote; });
    for (Event vote : firsts) {
      ++vote.value;
      events.push_back(internal::IsLog(protocol) ? vote.Indexed() : vote);
    }
    std::vector<Event> witnesses;
    for (const Violation& found : CheckAll(events, {.protocol = protocol}).violations)
      witnesses.push_back(found.witnesses[0].event);
    EXPECT_EQ(witnesses, firsts) << Name(protocol);
  }
}

TEST(Votes, TheOneThatBreaksALockIsCaughtWhenItComesLast) {
  std::vector<Event> events = VotingRun(Protocol::kTendermint, 200, 2);
  Validator voter = {events, 2};
  TendermintAdapter tendermint(voter);
  tendermint.PrevoteQuorum(200, 1, 9);
  tendermint.Prevoted(200, 1, 9);
  const Report report = CheckAll(events, {.protocol = Protocol::kTendermint});
  EXPECT_TRUE(report.counters.violations_by_rule.contains(Rule::kBrokeLock));
}

TEST(Votes, AFaultyVoteOrQuorumStandsOutFromASteadyRun) {
  for (const Protocol protocol : kVoting) {
    const auto check_with = [&](const Event& stray) {
      std::vector<Event> events = VotingRun(protocol, 200, 2);
      events.push_back(stray.InInstance(stray.instance + (internal::IsLog(protocol) ? 0 : 200)));
      return CheckAll(events, {.protocol = protocol}).counters;
    };
    const auto quorum = [](QuorumCount count) {
      return Event::Quorum(QuorumFor::kAdd, {200}, count).From(1);
    };
    const auto without_value = [](Event event) {
      event.has_value = false;
      return event;
    };
    const Event vote = Event::Vote({201, internal::IsLog(protocol) ? 0U : 1U}, 1).From(1);
    EXPECT_TRUE(check_with(quorum({4, 2})).violations_by_rule.contains(Rule::kShortQuorum));
    for (const Event& invalid :
         {quorum({4, 5}), quorum({0, 0}), quorum({4, 3}).From(0), without_value(quorum({4, 3})),
          without_value(vote), vote.From(0)}) {
      EXPECT_EQ(check_with(invalid).invalid, 1) << Name(protocol);
    }
    for (const Event& event : {vote, quorum({4, 3})})
      EXPECT_EQ(check_with(event.InInstance(1)).invalid, internal::IsLog(protocol) ? 1 : 0);
  }
}

TEST(Votes, AReplyAmongThemIsStillJudged) {
  const auto check_with = [](const Event& reply) {
    std::vector<Event> events = VotingRun(Protocol::kTendermint, 200, 2);
    events.push_back(reply.From(1));
    return CheckAll(events, {.protocol = Protocol::kTendermint}).counters;
  };
  EXPECT_TRUE(check_with(Event::Reply(kRoot, 3000, 3001).InInstance(190))
                  .violations_by_rule.contains(Rule::kStaleReply));
  EXPECT_EQ(check_with(Event::Reply(kRoot, 3001, 3000).InInstance(200)).invalid, 1);
  EXPECT_EQ(check_with(Event::Reply(kRoot, 3000, 3001).InInstance(201)).unresolved, 1);
  EXPECT_EQ(check_with(Event::Reply(kRoot).InInstance(201)).unresolved, 1);
}

TEST(Votes, AHealthyClusterIsCheckedInFullHoweverLongItRuns) {
  for (const Protocol protocol : kVoting) {
    for (const SourceId replicas : {4, 40}) {
      const std::vector<Event> events = VotingRun(protocol, 80'000 / replicas, replicas, 16);
      Checker checker({.protocol = protocol, .complete = true, .memory_bytes = 1 << 20});
      checker.Check(events);
      EXPECT_LE(checker.counters().memory_bytes, 1 << 20);
      EXPECT_EQ(checker.Current().verdict, Verdict::kSafe) << Name(protocol) << " " << replicas;

      Event forgotten = events.front();
      ++forgotten.value;
      checker.Check(forgotten);
      EXPECT_EQ(checker.Finish().verdict, Verdict::kInconclusive);
    }
  }
}

TEST(Votes, AFewTakeLittleRoom) {
  Checker checker({.protocol = Protocol::kRaft});
  checker.Check(Event::Base({1, 1}));
  const std::size_t before = checker.counters().memory_bytes;
  for (const SourceId source : {1, 2, 3}) checker.Check(Event::Vote({2}, 1).From(source));
  EXPECT_LT(checker.counters().memory_bytes - before, 512);
}

}  // namespace
}  // namespace qtree::test
