// `short-quorum` and `unsafe-change`.

#include <gmock/gmock.h>

#include <bit>
#include <cstdint>
#include <random>
#include <vector>

#include "core/harness.h"

namespace qtree::test {

namespace {

using Flaw = VoterChange::Flaw;

Report CheckCount(Protocol protocol, QuorumCount count) {
  const Event quorum = Event::Quorum(QuorumFor::kCommit, {2, 9}, count).From(1);
  return CheckAll({&quorum, 1}, {.protocol = protocol});
}

TEST(Quorum, NeedsOverHalfOrOverTwoThirdsAtAnySize) {
  for (const std::uint64_t voters :
       {std::uint64_t{1}, std::uint64_t{2}, std::uint64_t{3}, std::uint64_t{4}, std::uint64_t{5},
        std::uint64_t{90}, UINT64_MAX - 1, UINT64_MAX}) {
    const auto two_thirds = static_cast<std::uint64_t>(__uint128_t{voters} * 2 / 3);
    for (const auto& [protocol, too_few] : {std::pair(Protocol::kRaft, voters / 2),
                                            {Protocol::kPaxos, voters / 2},
                                            {Protocol::kPbft, two_thirds},
                                            {Protocol::kTendermint, two_thirds},
                                            {Protocol::kChainedHotStuff, two_thirds}}) {
      EXPECT_EQ(CheckCount(protocol, {voters, too_few}).verdict, Verdict::kViolated) << voters;
      EXPECT_EQ(CheckCount(protocol, {voters, too_few + 1}).verdict, Verdict::kSafe) << voters;
    }
  }
}

TEST(Quorum, NeedsOfItsOwnOverrideThat) {
  constexpr std::uint64_t kHuge = std::uint64_t{1} << 60;
  EXPECT_EQ(CheckCount(Protocol::kFlexiblePaxos, {5, 2, 2}).verdict, Verdict::kSafe);
  EXPECT_EQ(CheckCount(Protocol::kFlexiblePaxos, {5, 3, 4}).verdict, Verdict::kViolated);
  EXPECT_EQ(CheckCount(Protocol::kPbft, {3 * kHuge, kHuge, kHuge}).verdict, Verdict::kSafe);
  EXPECT_EQ(CheckCount(Protocol::kPbft, {3 * kHuge, kHuge, kHuge + 1}).verdict, Verdict::kViolated);
}

TEST(Quorum, AShortOneNamesItsSourceAndNoFork) {
  const Report report = CheckCount(Protocol::kRaft, {.voters = 3, .heard = 1, .outgoing = true});
  ASSERT_EQ(report.incidents.size(), 1);
  EXPECT_THAT(report.incidents[0].culprits, testing::ElementsAre("1"));
  EXPECT_FALSE(report.incidents[0].forked);
  EXPECT_EQ(report.incidents[0].first.message,
            "1 decided to commit term 2 index 9 with 1 of the 2 votes that it needs from the "
            "outgoing voters, out of 3");
}

TEST(Quorum, ImpossibleNumbersAreInvalidAndAccuseNobody) {
  const std::pair<Event, const char*> cases[] = {
      {Event::Quorum(QuorumFor::kLead, {1}, {0, 0}), "no voters"},
      {Event::Quorum(QuorumFor::kLead, {1}, {3, 4}), "heard more"},
      {Event::Quorum(QuorumFor::kLead, {1}, {3, 3, 4}), "needs more"},
      {Event::Members({1, 1}, JudgeChange({1, 1}, {}, {})), "from 1 to 128"},
      {Event::Reply({1, 1}, 9, 8), "ended before"}};
  for (const auto& [event, cause] : cases) {
    const Event named = event.From(1);
    const Report report = CheckAll({&named, 1}, {.protocol = Protocol::kRaft});
    EXPECT_EQ(report.verdict, Verdict::kInconclusive);
    EXPECT_THAT(report.first_invalid, testing::HasSubstr(cause));
  }
}

std::vector<std::uint64_t> MembersOf(unsigned bits) {
  std::vector<std::uint64_t> members;
  for (; bits != 0; bits &= bits - 1) members.push_back(std::countr_zero(bits));
  return members;
}

TEST(Change, QuorumsAreDisjointExactlyIfAPlainSearchFindsTwo) {
  constexpr unsigned kEveryone = (1 << 7) - 1;
  std::mt19937_64 random(1);
  std::uint64_t disjoint = 0;
  const std::uint64_t seeds = Scaled(4000);
  for (std::uint64_t seed = 0; seed < seeds; ++seed) {
    // Voters and outgoing, before and after. Dense sets are the ones that may always meet.
    unsigned sets[4];
    for (unsigned& set : sets)
      set = static_cast<unsigned>(1 + random() % kEveryone) |
            static_cast<unsigned>(random() & kEveryone);
    if (seed % 2 == 0) sets[1] = 0;
    if (seed % 3 == 0) sets[3] = 0;
    const auto carries = [](unsigned camp, unsigned set) {
      return set == 0 || 2 * std::popcount(camp & set) > std::popcount(set);
    };
    bool found = false;
    for (unsigned camp = 0; camp <= kEveryone; ++camp) {
      found |= carries(camp, sets[0]) && carries(camp, sets[1]) && carries(~camp, sets[2]) &&
               carries(~camp, sets[3]);
    }
    const Flaw flaw = JudgeChange({1, 1}, {MembersOf(sets[0]), MembersOf(sets[1])},
                                  {MembersOf(sets[2]), MembersOf(sets[3])})
                          .flaw;
    ASSERT_EQ(flaw, found ? Flaw::kQuorumsDisjoint : Flaw::kNone) << seed;
    disjoint += found ? 1 : 0;
  }
  EXPECT_GT(disjoint, seeds / 20);
  EXPECT_LT(disjoint, seeds - seeds / 20);
}

TEST(Change, MustWaitForTheLastOneAndWithEvenVotersForACommitOfItsTerm) {
  const auto flaw = [](unsigned from, unsigned to, unsigned outgoing, LastChange last) {
    return JudgeChange({3, 9}, {MembersOf(from)}, {MembersOf(to), MembersOf(outgoing)}, last).flaw;
  };
  EXPECT_EQ(flaw(0b111, 0b1111, 0, {{3, 7}, {3, 7}}), Flaw::kNone);
  EXPECT_EQ(flaw(0b111, 0b1111, 0, {{3, 8}, {3, 7}}), Flaw::kPreviousUncommitted);
  EXPECT_EQ(flaw(0b111, 0b111, 0, {{3, 8}, {3, 7}}), Flaw::kNone) << "nothing changes";
  EXPECT_EQ(flaw(0b1111, 0b111, 0, {{1, 1}, {2, 7}}), Flaw::kBeforeFirstCommit);
  EXPECT_EQ(flaw(0b1111, 0b111, 0, {{1, 1}, {3, 8}}), Flaw::kNone);
  EXPECT_EQ(flaw(0b111, 0b1111, 0, {{1, 1}, {2, 7}}), Flaw::kNone) << "an odd number";
  EXPECT_EQ(flaw(0b1111, 0b111, 0b1111, {{1, 1}, {2, 7}}), Flaw::kNone) << "a joint one";
}

}  // namespace

}  // namespace qtree::test
