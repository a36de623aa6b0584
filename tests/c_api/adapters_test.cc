// The C adapters and tellers against the C++ ones, on the same random calls.

#include "qtree/adapters.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <array>
#include <cstdint>
#include <filesystem>
#include <fstream>
#include <functional>
#include <optional>
#include <random>
#include <set>
#include <span>
#include <string>
#include <string_view>
#include <tuple>
#include <utility>
#include <vector>

#include "c_api/event.h"
#include "c_api/support.h"
#include "qtree/adapters_c.h"
#include "qtree/tellers.h"

namespace qtree::test {
namespace {

// A producer for either language.
struct Keeps final : qtree_producer {
  void Emit(const Event& event) { events.push_back(event); }
  bool Emit(std::span<const Event> more) noexcept override {
    events.insert(events.end(), more.begin(), more.end());
    return true;
  }
  bool EmitRange(const internal::Range& range) noexcept override {
    in_ranges += range.size();
    range.Spell([this](std::span<const Event> more) { Emit(more); });
    return true;
  }
  SourceId Source(std::string_view /*name*/) override { return 0; }
  void NoteLost(std::uint64_t count) noexcept override { lost += count; }
  void MarkPartial() noexcept override {}

  std::vector<Event> events;
  std::size_t in_ranges = 0;
  std::uint64_t lost = 0;
};

}  // namespace
}  // namespace qtree::test

template <>
inline constexpr bool qtree::internal::kIsOurs<qtree::test::Keeps> = true;

namespace qtree::test {
namespace {

using testing::HasSubstr;

// One argument, as each language has it.
template <typename C, typename Cxx>
struct Both {
  C c;
  Cxx cxx;
};

class CAdaptersTest : public testing::Test {
 protected:
  static constexpr std::uint64_t kGroup = 9;
  static constexpr std::array<std::uint64_t, 4> kIds = {0, 1, 2, 3};

  // Few values, so that calls meet.
  std::uint64_t Small() { return random_() % 4; }

  Both<std::uint64_t, std::uint64_t> Draw(std::uint64_t /*type*/) {
    const std::uint64_t number = Small();
    return {number, number};
  }
  Both<qtree_optional, Event::Value> Draw(qtree_optional /*type*/) {
    const std::uint64_t number = Small();
    if (Small() == 0) return {qtree_none(), std::nullopt};
    return {qtree_some(number), number};
  }
  Both<qtree_ballot, Ballot> Draw(qtree_ballot /*type*/) {
    const Ballot ballot = {Small(), Small()};
    return {{ballot.number, ballot.node}, ballot};
  }
  Both<const qtree_ballot*, std::optional<Ballot>> Draw(const qtree_ballot* /*type*/) {
    if (Small() == 0) return {nullptr, std::nullopt};
    ballot_ = {Small(), Small()};
    return {&ballot_, Ballot{ballot_.number, ballot_.node}};
  }
  Both<qtree_block_id, BlockId> Draw(qtree_block_id /*type*/) {
    const BlockId block = {Small(), Small()};
    return {{block.height, block.digest}, block};
  }
  Both<qtree_voter_sets, VoterSets> Draw(qtree_voter_sets /*type*/) {
    const VoterSets sets = {std::span(kIds).first(Small() + 1), std::span(kIds).last(Small())};
    return {{sets.voters.data(), sets.voters.size(), sets.outgoing.data(), sets.outgoing.size()},
            sets};
  }
  Both<qtree_poll, Poll> Draw(qtree_poll /*type*/) {
    const auto step = static_cast<int>(Small());
    const auto cxx_step = static_cast<QuorumFor>(step);
    const std::array<std::uint64_t, 4> n = {Small() / 2, Small() / 2, Small() / 2, Small() / 2};
    if (Small() == 0) return {qtree_poll_of_block({n[0], n[1]}), Poll::OfBlock({n[0], n[1]})};
    if (Small() == 0) return {qtree_poll_of_zxid(step, n[0]), Poll::OfZxid(cxx_step, n[0])};
    if (Small() < 2) {
      return {qtree_poll_of_view(step, n[0], n[1], n[2], n[3]),
              Poll::OfView(cxx_step, n[0], n[1], n[2], n[3])};
    }
    return {qtree_poll_of_ballot(step, n[0], {n[1], n[2]}, n[3]),
            Poll::OfBallot(cxx_step, n[0], {n[1], n[2]}, n[3])};
  }

  template <typename Handle, typename... Arguments, typename Method>
  void Pair(void (*function)(Handle, Arguments...), Handle handle, std::string name,
            Method method) {
    calls_.emplace_back(std::move(name), [=, this] {
      static_cast<void>(this);  // A call with no arguments draws none.
      const auto call = [&](const auto&... drawn) {
        function(handle, drawn.c...);
        method(drawn.cxx...);
      };
      std::apply(call, std::tuple{Draw(Arguments{})...});
    });
  }

  // C has a pointer and a count where C++ has a span. `single` makes the same events one by one.
  template <std::size_t kNumbers>
  void PairBatch(auto function, std::string name, auto method, auto single) {
    calls_.emplace_back(std::move(name), [=, this] {
      std::array<std::uint64_t, kNumbers> numbers;
      for (std::uint64_t& number : numbers) number = Small() << 32 | Small();
      std::vector<std::uint64_t> digests(Small() * Small() * 9);
      for (std::uint64_t& digest : digests) digest = random_();
      const auto call = [&](auto... drawn) {
        for (std::size_t index = 0; index < digests.size(); ++index)
          single(index, digests[index], drawn...);
        const std::vector<Event> singles = std::exchange(from_cxx_.events, {});
        function(adapter_, drawn..., digests.data(), digests.size());
        method(drawn..., digests);
        EXPECT_EQ(from_cxx_.events, singles);
      };
      std::apply(call, numbers);
    });
  }

  // Makes the calls in random order, and returns how many events they agreed on.
  std::size_t Compare(int calls) {
    std::size_t events = 0;
    for (; calls > 0; --calls) {
      const auto& [name, call] = calls_[random_() % calls_.size()];
      call();
      if (from_c_.events != from_cxx_.events) {
        ADD_FAILURE() << name << " differs";
        break;
      }
      events += std::exchange(from_c_.events, {}).size();
      from_cxx_.events.clear();
    }
    return events;
  }

  // So that a new call in C++ gets one in C.
  void ExpectEveryCallOf(const std::vector<std::filesystem::path>& headers) const {
    std::multiset<std::string> declared;
    for (const std::filesystem::path& header : headers) {
      std::ifstream file(header);
      for (std::string line; std::getline(file, line) && line != " private:";) {
        if (line.starts_with("  void ")) declared.insert(line.substr(7, line.find('(') - 7));
      }
    }
    for (const auto& [name, call] : calls_) {
      ASSERT_TRUE(declared.extract(name.substr(name.find('.') + 1))) << name;
    }
    EXPECT_THAT(declared, testing::IsEmpty());
  }

  const std::filesystem::path headers_ = QTREE_SOURCE_DIR "/include/qtree";
  Keeps from_c_;
  Keeps from_cxx_;
  const qtree_adapter adapter_ = {&from_c_, kGroup};
  std::vector<std::pair<std::string, std::function<void()>>> calls_;

 private:
  std::mt19937_64 random_{1};
  qtree_ballot ballot_ = {};
};

#define QTREE_PAIR(function, handle, method) \
  Pair(function, handle, #method, [&](auto... arguments) { method(arguments...); })

#define QTREE_PAIR_BATCH(numbers, function, method, ...) \
  PairBatch<numbers>(                                    \
      function, #method, [&](const auto&... arguments) { method(arguments...); }, __VA_ARGS__)

TEST_F(CAdaptersTest, ABatchWithNoDigestsIsLost) {
  qtree_raft_applied_batch(adapter_, 1, 1, nullptr, 5);
  EXPECT_EQ(from_c_.lost, 5);
  EXPECT_THAT(from_c_.events, testing::IsEmpty());
}

TEST_F(CAdaptersTest, EventsThatMakeARangeTravelAsOne) {
  std::vector<qtree_event> events;
  for (std::uint64_t index = 2; index < 3000; ++index) {
    const std::array kinds = {
        Event::Add({2, index}, {2, index - 1}, index), Event::Apply({2, index}, index),
        Event::ApplyAfter({2, index}, {2, index - 1}, index), Event::Commit({2, index}, index)};
    qtree_event& event = events.emplace_back(c::ToC(kinds[index / 200 % 4], Protocol::kRaft));
    if (index % 20 != 0) continue;
    const std::array fields = {&event.group,       &event.instance,     &event.round.major,
                               &event.round.minor, &event.parent.major, &event.parent.minor};
    const std::size_t change = index / 20 % 9;
    if (change < fields.size()) ++*fields[change];
    if (change == 6) event.has_value = false;
    if (change == 7) event.op |= QTREE_INDEXED;
    if (change == 8) event.source = 1;
  }
  EXPECT_TRUE(qtree_emit_batch(&from_c_, events.data(), events.size()));
  for (const qtree_event& event : events) qtree_emit(&from_cxx_, &event);
  EXPECT_EQ(from_c_.events, from_cxx_.events);
  EXPECT_TRUE(
      std::ranges::equal(from_c_.events, from_cxx_.events, {}, &Event::indexed, &Event::indexed));
  EXPECT_GT(from_c_.in_ranges, events.size() / 2);
}

TEST_F(CAdaptersTest, EveryAdaptersCallsAgree) {
  RaftAdapter raft(from_cxx_, kGroup);
  PaxosAdapter paxos(from_cxx_, kGroup);
  FastPaxosAdapter fast_paxos(from_cxx_, kGroup);
  ZabAdapter zab(from_cxx_, kGroup);
  PbftAdapter pbft(from_cxx_, kGroup);
  TendermintAdapter tendermint(from_cxx_, kGroup);
  HotStuffAdapter hotstuff(from_cxx_, kGroup);
  HotStuffBlockAdapter blocks(from_cxx_, kGroup);

  QTREE_PAIR(qtree_raft_started_after, adapter_, raft.StartedAfter);
  QTREE_PAIR(qtree_raft_elected, adapter_, raft.Elected);
  QTREE_PAIR(qtree_raft_appended, adapter_, raft.Appended);
  QTREE_PAIR(qtree_raft_committed, adapter_, raft.Committed);
  QTREE_PAIR(qtree_raft_follower_committed, adapter_, raft.FollowerCommitted);
  QTREE_PAIR(qtree_raft_applied, adapter_, raft.Applied);
  QTREE_PAIR(qtree_raft_state_hashed, adapter_, raft.StateHashed);
  QTREE_PAIR(qtree_raft_applied_after, adapter_, raft.AppliedAfter);
  QTREE_PAIR(qtree_raft_installed_snapshot, adapter_, raft.InstalledSnapshot);
  QTREE_PAIR(qtree_raft_voted, adapter_, raft.Voted);
  QTREE_PAIR(qtree_raft_voted_last, adapter_, raft.Voted);
  QTREE_PAIR(qtree_raft_acknowledged, adapter_, raft.Acknowledged);
  QTREE_PAIR(qtree_raft_restarted, adapter_, raft.Restarted);
  QTREE_PAIR(qtree_raft_truncated, adapter_, raft.Truncated);
  QTREE_PAIR(qtree_raft_replied, adapter_, raft.Replied);
  QTREE_PAIR(qtree_raft_replied_timed, adapter_, raft.Replied);
  QTREE_PAIR(qtree_raft_reset, adapter_, raft.Reset);
  QTREE_PAIR_BATCH(3, qtree_raft_appended_batch, raft.AppendedBatch,
                   [&](auto step, auto digest, auto term, auto index, auto previous) {
                     raft.Appended(term, index + step, step == 0 ? previous : term, digest);
                   });
  QTREE_PAIR_BATCH(2, qtree_raft_applied_batch, raft.AppliedBatch,
                   [&](auto step, auto digest, auto term, auto index) {
                     raft.Applied(term, index + step, digest);
                   });
  QTREE_PAIR_BATCH(
      4, qtree_raft_applied_batch_after, raft.AppliedBatchAfter,
      [&](auto step, auto digest, auto term, auto index, auto after_term, auto after_index) {
        raft.AppliedAfter(term, index + step, step == 0 ? after_term : term,
                          step == 0 ? after_index : index + step - 1, digest);
      });

  QTREE_PAIR(qtree_paxos_started_after, adapter_, paxos.StartedAfter);
  QTREE_PAIR(qtree_paxos_elected, adapter_, paxos.Elected);
  QTREE_PAIR(qtree_paxos_proposed, adapter_, paxos.Proposed);
  QTREE_PAIR(qtree_paxos_chosen, adapter_, paxos.Chosen);
  QTREE_PAIR(qtree_paxos_learned, adapter_, paxos.Learned);
  QTREE_PAIR(qtree_paxos_state_hashed, adapter_, paxos.StateHashed);
  QTREE_PAIR(qtree_paxos_saw_proposal, adapter_, paxos.SawProposal);
  QTREE_PAIR(qtree_paxos_installed_snapshot, adapter_, paxos.InstalledSnapshot);
  QTREE_PAIR(qtree_paxos_replied, adapter_, paxos.Replied);
  QTREE_PAIR(qtree_paxos_replied_timed, adapter_, paxos.Replied);
  QTREE_PAIR(qtree_paxos_reset, adapter_, paxos.Reset);

  QTREE_PAIR(qtree_fast_paxos_fast_chosen, adapter_, fast_paxos.FastChosen);
  QTREE_PAIR(qtree_fast_paxos_recovered, adapter_, fast_paxos.Recovered);

  QTREE_PAIR(qtree_zab_started_after, adapter_, zab.StartedAfter);
  QTREE_PAIR(qtree_zab_established, adapter_, zab.Established);
  QTREE_PAIR(qtree_zab_proposed, adapter_, zab.Proposed);
  QTREE_PAIR(qtree_zab_committed, adapter_, zab.Committed);
  QTREE_PAIR(qtree_zab_delivered, adapter_, zab.Delivered);
  QTREE_PAIR(qtree_zab_delivered_after, adapter_, zab.DeliveredAfter);
  QTREE_PAIR(qtree_zab_state_hashed, adapter_, zab.StateHashed);
  QTREE_PAIR(qtree_zab_installed_snapshot, adapter_, zab.InstalledSnapshot);
  QTREE_PAIR(qtree_zab_replied, adapter_, zab.Replied);
  QTREE_PAIR(qtree_zab_replied_timed, adapter_, zab.Replied);
  QTREE_PAIR(qtree_zab_reset, adapter_, zab.Reset);
  QTREE_PAIR_BATCH(2, qtree_zab_proposed_batch, zab.ProposedBatch,
                   [&](auto step, auto digest, auto zxid, auto previous) {
                     zab.Proposed(zxid + step, step == 0 ? previous : zxid + step - 1, digest);
                   });
  QTREE_PAIR_BATCH(1, qtree_zab_delivered_batch, zab.DeliveredBatch,
                   [&](auto step, auto digest, auto zxid) { zab.Delivered(zxid + step, digest); });
  QTREE_PAIR_BATCH(2, qtree_zab_delivered_batch_after, zab.DeliveredBatchAfter,
                   [&](auto step, auto digest, auto zxid, auto after) {
                     zab.DeliveredAfter(zxid + step, step == 0 ? after : zxid + step - 1, digest);
                   });

  QTREE_PAIR(qtree_pbft_started_after, adapter_, pbft.StartedAfter);
  QTREE_PAIR(qtree_pbft_prepared, adapter_, pbft.Prepared);
  QTREE_PAIR(qtree_pbft_committed, adapter_, pbft.Committed);
  QTREE_PAIR(qtree_pbft_executed, adapter_, pbft.Executed);
  QTREE_PAIR(qtree_pbft_state_hashed, adapter_, pbft.StateHashed);
  QTREE_PAIR(qtree_pbft_sent_prepare, adapter_, pbft.SentPrepare);
  QTREE_PAIR(qtree_pbft_sent_commit, adapter_, pbft.SentCommit);
  QTREE_PAIR(qtree_pbft_installed_snapshot, adapter_, pbft.InstalledSnapshot);
  QTREE_PAIR(qtree_pbft_replied, adapter_, pbft.Replied);
  QTREE_PAIR(qtree_pbft_replied_timed, adapter_, pbft.Replied);
  QTREE_PAIR(qtree_pbft_reset, adapter_, pbft.Reset);

  QTREE_PAIR(qtree_tendermint_started_after, adapter_, tendermint.StartedAfter);
  QTREE_PAIR(qtree_tendermint_prevote_quorum, adapter_, tendermint.PrevoteQuorum);
  QTREE_PAIR(qtree_tendermint_precommit_quorum, adapter_, tendermint.PrecommitQuorum);
  QTREE_PAIR(qtree_tendermint_finalized, adapter_, tendermint.Finalized);
  QTREE_PAIR(qtree_tendermint_state_hashed, adapter_, tendermint.StateHashed);
  QTREE_PAIR(qtree_tendermint_prevoted, adapter_, tendermint.Prevoted);
  QTREE_PAIR(qtree_tendermint_precommitted, adapter_, tendermint.Precommitted);
  QTREE_PAIR(qtree_tendermint_installed_snapshot, adapter_, tendermint.InstalledSnapshot);
  QTREE_PAIR(qtree_tendermint_replied, adapter_, tendermint.Replied);
  QTREE_PAIR(qtree_tendermint_replied_timed, adapter_, tendermint.Replied);
  QTREE_PAIR(qtree_tendermint_reset, adapter_, tendermint.Reset);

  QTREE_PAIR(qtree_hotstuff_started_after, adapter_, hotstuff.StartedAfter);
  QTREE_PAIR(qtree_hotstuff_certified, adapter_, hotstuff.Certified);
  QTREE_PAIR(qtree_hotstuff_committed, adapter_, hotstuff.Committed);
  QTREE_PAIR(qtree_hotstuff_executed, adapter_, hotstuff.Executed);
  QTREE_PAIR(qtree_hotstuff_state_hashed, adapter_, hotstuff.StateHashed);
  QTREE_PAIR(qtree_hotstuff_executed_after, adapter_, hotstuff.ExecutedAfter);
  QTREE_PAIR(qtree_hotstuff_voted, adapter_, hotstuff.Voted);
  QTREE_PAIR(qtree_hotstuff_installed_snapshot, adapter_, hotstuff.InstalledSnapshot);
  QTREE_PAIR(qtree_hotstuff_replied, adapter_, hotstuff.Replied);
  QTREE_PAIR(qtree_hotstuff_replied_timed, adapter_, hotstuff.Replied);
  QTREE_PAIR(qtree_hotstuff_reset, adapter_, hotstuff.Reset);

  QTREE_PAIR(qtree_hotstuff_block_started_after, adapter_, blocks.StartedAfter);
  QTREE_PAIR(qtree_hotstuff_block_certified, adapter_, blocks.Certified);
  QTREE_PAIR(qtree_hotstuff_block_committed, adapter_, blocks.Committed);
  QTREE_PAIR(qtree_hotstuff_block_executed, adapter_, blocks.Executed);
  QTREE_PAIR(qtree_hotstuff_block_executed_after, adapter_, blocks.ExecutedAfter);
  QTREE_PAIR(qtree_hotstuff_block_state_hashed, adapter_, blocks.StateHashed);
  QTREE_PAIR(qtree_hotstuff_block_voted, adapter_, blocks.Voted);
  QTREE_PAIR(qtree_hotstuff_block_installed_snapshot, adapter_, blocks.InstalledSnapshot);
  QTREE_PAIR(qtree_hotstuff_block_replied, adapter_, blocks.Replied);
  QTREE_PAIR(qtree_hotstuff_block_replied_timed, adapter_, blocks.Replied);
  QTREE_PAIR(qtree_hotstuff_block_reset, adapter_, blocks.Reset);

  EXPECT_GT(Compare(5000), 4000);
  std::vector<std::filesystem::path> headers;
  for (const auto& entry : std::filesystem::directory_iterator(headers_ / "adapters")) {
    if (entry.is_regular_file()) headers.push_back(entry);
  }
  ExpectEveryCallOf(headers);
}

TEST_F(CAdaptersTest, TheRaftTellersCallsAgree) {
  std::size_t events = 0;
  // A teller soon reaches the last of so few terms.
  for (int run = 0; run < 500 && !HasFailure(); ++run) {
    RaftTeller raft(from_cxx_, 1, kGroup);
    qtree_raft_teller* in_c = qtree_raft_teller_create(adapter_, 1, nullptr);
    calls_.clear();
    QTREE_PAIR(qtree_raft_teller_applied, in_c, raft.Applied);
    QTREE_PAIR(qtree_raft_teller_truncated, in_c, raft.Truncated);
    QTREE_PAIR(qtree_raft_teller_granted, in_c, raft.Granted);
    QTREE_PAIR(qtree_raft_teller_acknowledged, in_c, raft.Acknowledged);
    QTREE_PAIR(qtree_raft_teller_stored, in_c, raft.Stored);
    QTREE_PAIR(qtree_raft_teller_confirmed, in_c, raft.Confirmed);
    QTREE_PAIR(qtree_raft_teller_campaigned, in_c, raft.Campaigned);
    QTREE_PAIR(qtree_raft_teller_elected, in_c, raft.Elected);
    QTREE_PAIR(qtree_raft_teller_committed, in_c, raft.Committed);
    QTREE_PAIR(qtree_raft_teller_read, in_c, raft.Read);
    QTREE_PAIR(qtree_raft_teller_excuse, in_c, raft.Excuse);
    calls_.emplace_back("raft.Configured", [&] {
      const auto [c, cxx] = Draw(qtree_voter_sets{});
      const std::uint64_t index = Small();
      const qtree_quorum_sizes sizes = {c.voter_count, 1, 0};
      const bool usual = Small() < 2;
      EXPECT_TRUE(qtree_raft_teller_configured(in_c, index, c, usual ? nullptr : &sizes, nullptr));
      raft.Configured(index, cxx, usual ? QuorumSizes{} : QuorumSizes{c.voter_count, 1});
    });
    calls_.emplace_back("raft.Changed", [&] {
      const auto [c, cxx] = Draw(qtree_voter_sets{});
      const std::array n = {Small(), Small(), Small(), Small()};
      const qtree_last_change last = {{n[2], 1}, {n[3], 2}};
      EXPECT_TRUE(qtree_raft_teller_changed(in_c, n[0], n[1], c, &last, nullptr));
      raft.Changed(n[0], n[1], cxx, LastChange{{n[2], 1}, {n[3], 2}});
    });
    events += Compare(60);
    qtree_raft_teller_destroy(in_c);
  }
  EXPECT_GT(events, 1000);
  ExpectEveryCallOf({headers_ / "tellers/raft.h"});
}

TEST_F(CAdaptersTest, TheVoteTellersCallsAgree) {
  std::size_t events = 0;
  for (int run = 0; run < 100 && !HasFailure(); ++run) {
    VoteTeller votes(from_cxx_, Protocol::kFastPaxos, kGroup, {1, 5});
    const qtree_poll_limits limits = {1, 5};
    qtree_vote_teller* in_c = qtree_vote_teller_create(adapter_, "fast-paxos", &limits, nullptr);
    calls_.clear();
    QTREE_PAIR(qtree_vote_teller_began, in_c, votes.Began);
    QTREE_PAIR(qtree_vote_teller_heard, in_c, votes.Heard);
    QTREE_PAIR(qtree_vote_teller_decided, in_c, votes.Decided);
    QTREE_PAIR(qtree_vote_teller_decided_fast, in_c, votes.DecidedFast);
    const std::array<qtree_voter, 2> voters = {{{1, 4}, {2, 5}}};
    const qtree_quorum_sizes sizes = {7, 3, 8};
    EXPECT_TRUE(qtree_vote_teller_set_voters(in_c, voters.data(), 2, &sizes, nullptr));
    votes.SetVoters(std::array{Voter{1, 4}, Voter{2, 5}}, {7, 3, 8});
    events += Compare(200);
    qtree_vote_teller_destroy(in_c);
  }
  EXPECT_GT(events, 1000);
  calls_.emplace_back("votes.SetVoters", nullptr);
  ExpectEveryCallOf({headers_ / "tellers/votes.h"});
}

TEST_F(CAdaptersTest, ARaftTellerThatRefusesVotersDoesNotCountByTheOldOnes) {
  const qtree_voter_sets three = {kIds.data(), 3, nullptr, 0};
  const qtree_quorum_sizes disjoint = {2, 1, 0};
  qtree_error error;
  qtree_raft_teller* teller = qtree_raft_teller_create(adapter_, 1, nullptr);
  qtree_raft_teller_configured(teller, 0, three, nullptr, nullptr);
  qtree_raft_teller_elected(teller, 1, 0, 0);

  EXPECT_FALSE(qtree_raft_teller_configured(teller, 1, three, &disjoint, &error));
  EXPECT_THAT(error.message, HasSubstr("need not share a correct voter"));
  qtree_raft_teller_committed(teller, 1, 1, 1);
  qtree_raft_teller_truncated(teller, 1);
  EXPECT_FALSE(qtree_raft_teller_changed(teller, 1, 2, {nullptr, 1, nullptr, 0}, nullptr, &error));
  EXPECT_STREQ(error.message, "voters must not be NULL");
  qtree_raft_teller_committed(teller, 1, 1, 2);
  EXPECT_EQ(from_c_.events.size(), 0);

  qtree_raft_teller_configured(teller, 3, three, nullptr, nullptr);
  qtree_raft_teller_applied(teller, 3);
  qtree_raft_teller_committed(teller, 1, 1, 4);
  EXPECT_EQ(from_c_.events.size(), 1);
  qtree_raft_teller_destroy(teller);
}

TEST_F(CAdaptersTest, NorDoesAVoteTeller) {
  const std::array<qtree_voter, 2> twice = {{{1, 1}, {1, 1}}};
  qtree_error error;
  qtree_vote_teller* teller = qtree_vote_teller_create(adapter_, "zab", nullptr, nullptr);
  qtree_vote_teller_set_voters(teller, twice.data(), 1, nullptr, nullptr);
  qtree_vote_teller_began(teller, {});
  qtree_vote_teller_decided(teller, qtree_poll_of_zxid(QTREE_FOR_COMMIT, 1));
  EXPECT_EQ(from_c_.events.size(), 1);

  EXPECT_FALSE(qtree_vote_teller_set_voters(teller, twice.data(), 2, nullptr, &error));
  EXPECT_STREQ(error.message, "a voter is listed twice");
  qtree_vote_teller_decided(teller, qtree_poll_of_zxid(QTREE_FOR_COMMIT, 2));
  qtree_vote_teller_decided_fast(teller, qtree_poll_of_zxid(QTREE_FOR_COMMIT, 2));
  EXPECT_EQ(from_c_.events.size(), 1);
  qtree_vote_teller_destroy(teller);
}

TEST_F(CAdaptersTest, BadArgumentsAreRefused) {
  qtree_error error;
  EXPECT_EQ(qtree_raft_teller_create({}, 1, &error), nullptr);
  EXPECT_STREQ(error.message, "producer must not be NULL");
  const qtree_poll_limits too_many = {0, 1 << 20};
  EXPECT_EQ(qtree_vote_teller_create(adapter_, "pbft", &too_many, &error), nullptr);
  EXPECT_THAT(error.message, HasSubstr("from 1 to 65,536"));
  EXPECT_FALSE(qtree_raft_teller_configured(nullptr, 0, {}, nullptr, nullptr));
  EXPECT_FALSE(qtree_vote_teller_set_voters(nullptr, nullptr, 0, nullptr, &error));
  EXPECT_STREQ(error.message, "teller must not be NULL");

  qtree_vote_teller* teller = qtree_vote_teller_create(adapter_, "zab", nullptr, nullptr);
  qtree_vote_teller_decided(teller, qtree_poll_of_zxid(QTREE_QUORUM_COMMIT, 1));
  ASSERT_EQ(from_c_.events.size(), 1);
  EXPECT_EQ(from_c_.events[0].kind(), Kind::kUnknown);
  qtree_vote_teller_destroy(teller);
}

}  // namespace
}  // namespace qtree::test
