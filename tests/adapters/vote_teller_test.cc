#include <gtest/gtest.h>

#include <cstdint>
#include <map>
#include <random>
#include <set>
#include <stdexcept>
#include <string>
#include <vector>

#include "adapters/told.h"
#include "qtree/tellers.h"

namespace qtree::test {
namespace {

std::vector<Voter> EqualVoters(std::uint64_t count) {
  std::vector<Voter> voters;
  for (std::uint64_t id = 1; id <= count; ++id) voters.push_back({id});
  return voters;
}

constexpr Poll Accepts(std::uint64_t slot, std::uint64_t ballot = 1) {
  return Poll::OfBallot(QuorumFor::kCommit, slot, {ballot, 1}, kX);
}

TEST(VoteTeller, WeighsEachVoterOnceAndOnlyForItsOwnChoice) {
  Told told;
  VoteTeller teller(told, Protocol::kTendermint, 7);
  teller.SetVoters(std::vector<Voter>{{30, 4}, {10, 2}, {20, 3}});
  teller.Began({});
  const Poll poll = Poll::OfView(QuorumFor::kCommit, 9, 0, kX);
  for (const std::uint64_t member : {10, 30, 30, 25}) teller.Heard(poll, member);
  teller.Heard(Poll::OfView(QuorumFor::kCommit, 9, 0, kY), 20);
  teller.Heard(Poll::OfView(QuorumFor::kAdd, 9, 0, kX), 20);
  teller.Heard(Poll::OfView(QuorumFor::kCommit, 9, 0, kX, 1), 20);
  teller.Decided(poll);
  const Event expected = Event::Quorum(QuorumFor::kCommit, {1, 0}, {9, 6});
  EXPECT_EQ(told.recorder.events, std::vector{expected.InGroup(7).InInstance(9).From(1)});
  EXPECT_EQ(told.recorder.Outcome(Protocol::kTendermint), "short-quorum");
}

TEST(VoteTeller, SaysNothingOfABallotThatItDidNotSeeBegin) {
  Told told;
  VoteTeller teller(told, Protocol::kMultiPaxos);
  teller.SetVoters(EqualVoters(3));
  teller.Decided(Accepts(9, 2));
  teller.Began(Poll::OfBallot(QuorumFor::kLead, 0, {2, 1}));
  teller.Decided(Accepts(9, 1));
  EXPECT_EQ(told.Take(), "");
  teller.Began(Poll::OfBallot(QuorumFor::kLead, 0, {3, 1}));
  teller.Decided(Accepts(4, 2));
  EXPECT_EQ(told.Take(), "commit 0/3");
}

TEST(VoteTeller, NewVotersDecideOnlyThePollsThatBeginUnderThem) {
  Told told;
  VoteTeller teller(told, Protocol::kMultiPaxos);
  teller.SetVoters(EqualVoters(3));
  teller.Began({});
  teller.Heard(Accepts(11), 4);  // It came early, from a voter to be.
  teller.SetVoters(EqualVoters(4));
  teller.Decided(Accepts(12));
  teller.Began(Accepts(10));
  teller.Decided(Accepts(9, 2));
  teller.Decided(Accepts(11));
  EXPECT_EQ(told.Take(), "");
  teller.Heard(Accepts(10), 4);
  teller.Decided(Accepts(10));
  teller.Decided(Poll::OfBallot(QuorumFor::kLead, 0, {2, 1}));
  EXPECT_EQ(told.Take(), "commit 1/4, lead 0/4");
}

TEST(VoteTeller, EachStepHasItsSize) {
  Told told;
  VoteTeller teller(told, Protocol::kFastPaxos);
  teller.SetVoters(EqualVoters(5), {.prepare = 4, .commit = 2});
  teller.Began({});
  using enum QuorumFor;
  for (const QuorumFor step : {kLead, kAdd, kCommit, kRead}) {
    teller.Decided(Poll::OfBallot(step, 0, {}));
  }
  teller.DecidedFast(Accepts(0));
  EXPECT_EQ(told.Take(),
            "lead 0/5 needs 4, add 0/5 needs 4, commit 0/5 needs 2, read 0/5 needs 2, "
            "commit 0/5 needs 4");
}

std::string Refusal(Protocol protocol, const std::vector<Voter>& voters, QuorumSizes sizes = {}) {
  Told told;
  try {
    VoteTeller(told, protocol).SetVoters(voters, sizes);
    return "";
  } catch (const std::invalid_argument& error) {
    return error.what();
  }
}

TEST(VoteTeller, RefusesBadVotersAndLimits) {
  using enum Protocol;
  EXPECT_EQ(Refusal(kPaxos, {}), "there are no voters, or none with any weight");
  EXPECT_EQ(Refusal(kPaxos, {{1}, {2}, {1}}), "a voter is listed twice");
  EXPECT_EQ(Refusal(kPbft, {{1, UINT64_MAX}}), "");
  EXPECT_EQ(Refusal(kPaxos, {{1, UINT64_MAX}, {2, 1}}),
            "the voters' weights add up to more than 64 bits hold");
  EXPECT_EQ(Refusal(kPaxos, {{1}}, {2, 1}), "a quorum needs more weight than its voters have");
  Told told;
  EXPECT_THROW(VoteTeller(told, kPaxos, 0, {.slots = 0}), std::invalid_argument);
}

TEST(VoteTeller, RefusesExactlyTheSizesThatNeedNotOverlap) {
  using enum Protocol;
  for (std::uint64_t n = 1; n <= 10; ++n) {
    const std::vector<Voter> voters = EqualVoters(n);
    const std::uint64_t f = (n - 1) / 3;
    for (std::uint64_t a = 1; a <= n; ++a) {
      for (std::uint64_t b = 1; b <= n; ++b) {
        SCOPED_TRACE(testing::Message() << a << " and " << b << " of " << n);
        EXPECT_EQ(Refusal(kFlexiblePaxos, voters, {a, b}).empty(), a + b > n);
        EXPECT_EQ(Refusal(kZab, voters, {a, b}).empty(), a + b > n && 2 * a > n);
        EXPECT_EQ(Refusal(kPbft, voters, {a, b}).empty(), a + b > n + f && 2 * a > n + f);
        EXPECT_EQ(Refusal(kFastPaxos, voters, {a, n, b}).empty(), a + 2 * b > 2 * n);
      }
    }
  }
}

TEST(VoteTeller, KeepsAsManySlotsInFlightAsItsLimitSays) {
  for (const Protocol protocol : {Protocol::kMultiPaxos, Protocol::kZab, Protocol::kHotStuff}) {
    const auto poll = [&](std::uint64_t slot) {
      if (protocol == Protocol::kMultiPaxos) return Accepts(slot);
      return protocol == Protocol::kZab ? Poll::OfZxid(QuorumFor::kCommit, (1ULL << 32) + slot)
                                        : Poll::OfView(QuorumFor::kCommit, 0, slot);
    };
    Told told;
    VoteTeller teller(told, protocol, 0, {.slots = 4, .polls = 1});
    teller.SetVoters(EqualVoters(3));
    teller.Began({});
    for (std::uint64_t slot = 1; slot <= 100; ++slot) teller.Heard(poll(slot), 1);
    for (std::uint64_t slot = 1; slot <= 100; ++slot) teller.Decided(poll(slot));
    teller.Decided(Poll::OfZxid(QuorumFor::kLead, 1ULL << 32));  // Slots crowd out no election.
    EXPECT_EQ(told.Take(), "commit 1/3, commit 1/3, commit 1/3, commit 1/3, lead 0/3");
  }
}

TEST(VoteTeller, PastItsLimitsItIsExactOrSilent) {
  std::uint64_t decisions = 0;
  std::uint64_t reports = 0;
  for (unsigned seed = 0; seed < 50; ++seed) {
    std::mt19937_64 random(seed);
    Recorder out;
    VoteTeller teller(out, Protocol::kPbft, 0, {1 + random() % 4, 1 + random() % 8});
    teller.SetVoters(EqualVoters(4));
    teller.Began({});
    std::map<Poll, std::set<std::uint64_t>> votes;
    for (std::uint64_t step = 0; step < 1000; ++step) {
      const Poll poll = {
          step / 100 + random() % 3, {1 + random() % 2, 0}, static_cast<QuorumFor>(random() % 4)};
      if (random() % 4 != 0) {
        teller.Heard(poll, *votes[poll].insert(1 + random() % 4).first);
        continue;
      }
      out.events.clear();
      teller.Decided(poll);
      ++decisions;
      reports += out.events.size();
      for (const Event& event : out.events) {
        ASSERT_EQ(event.count().heard, votes[poll].size()) << "seed " << seed;
      }
    }
  }
  EXPECT_GT(reports, decisions / 4);
  EXPECT_LT(reports, decisions);
}

}  // namespace
}  // namespace qtree::test
