// Three Raft replicas that follow the manual, and report everything. They keep in step: a turn is
// one batch, from the leader's append to the last apply.

#ifndef QTREE_BENCH_REPORTING_RAFT_H_
#define QTREE_BENCH_REPORTING_RAFT_H_

#include <cstdint>
#include <utility>

#include "qtree/adapters.h"
#include "shapes.h"

namespace qtree::bench {

struct RaftLoad {
  std::uint64_t max_batch = 64;
  std::uint64_t term_entries = 100'000;  // On average.
  bool quorums_and_replies = false;
};

template <RaftLoad kLoad>
class ReportingRaft {
 public:
  static constexpr Protocol kProtocol = Protocol::kRaft;

  explicit ReportingRaft(std::uint64_t group = 0) : group_(group) {}

  void Next(Batch& batch, Dice& dice) {
    const std::uint64_t entries = 1 + dice.Below(kLoad.max_batch);
    if (term_ == 0 || dice.Below(kLoad.term_entries) < entries) Elect(batch, dice);
    const Round last = {term_, last_.minor + entries};
    const auto each_entry = [&](auto report) {
      for (Round before = last_; before != last; before = {term_, before.minor + 1})
        report(before.minor + 1, before.major);
    };

    for (SourceId rank = 0; rank < kReplicas; ++rank) {
      Replica replica(batch, group_, leader_ + rank);
      each_entry([&](std::uint64_t index, std::uint64_t previous_term) {
        replica.raft.Appended(term_, index, previous_term, ValueAt(index));
      });
      replica.raft.Acknowledged(term_, term_, last.minor, /*life=*/1);
    }
    for (SourceId rank = 0; rank < kReplicas; ++rank) {
      Replica replica(batch, group_, leader_ + rank);
      if (rank == 0) replica.Count(QuorumFor::kCommit, last);
      replica.raft.FollowerCommitted(term_, term_, last.minor);
      each_entry([&](std::uint64_t index, std::uint64_t previous_term) {
        replica.raft.AppliedAfter(term_, index, previous_term, index - 1, ValueAt(index));
      });
      if (rank != 0 || !kLoad.quorums_and_replies) continue;
      each_entry([&](std::uint64_t index, std::uint64_t /*previous_term*/) {
        // Clients overlap, so requests are not answered in the order that they began.
        replica.raft.Replied(term_, index, 10 * index + dice.Below(30), 10 * index + 100);
      });
    }
    last_ = last;
  }
  static void Level(Batch& /*batch*/) {}
  std::uint64_t entries() const { return last_.minor; }

 private:
  static constexpr SourceId kReplicas = 3;

  struct Replica {
    Replica(Batch& batch, std::uint64_t group, SourceId number)
        : turn{batch, group, number % kReplicas, 0, 0, false}, raft(turn, group) {}

    void Count(QuorumFor step, Round round) {
      if (!kLoad.quorums_and_replies) return;
      turn.Emit(Event::Quorum(step, round, {.voters = kReplicas, .heard = 2}).InGroup(turn.group));
    }

    Turn turn;
    RaftAdapter<Turn> raft;
  };

  // Half the time, the old leader has an entry that nobody else got.
  void Elect(Batch& batch, Dice& dice) {
    const bool has_dead_entry = term_ != 0 && dice.Below(2) == 0;
    Replica deposed(batch, group_, leader_);
    if (has_dead_entry) {
      deposed.raft.Appended(term_, last_.minor + 1, term_, 0);
      deposed.raft.Acknowledged(term_, term_, last_.minor + 1, /*life=*/1);
    }
    const SourceId old_leader = std::exchange(leader_, (leader_ + 1 + dice.Below(2)) % kReplicas);
    ++term_;
    for (SourceId rank = 0; rank < kReplicas; ++rank) {
      if (has_dead_entry && (leader_ + rank) % kReplicas == old_leader) continue;
      Replica(batch, group_, leader_ + rank).raft.Voted(term_, leader_, last_.major, last_.minor);
    }
    Replica elected(batch, group_, leader_);
    elected.Count(QuorumFor::kLead, {term_});
    elected.raft.Elected(term_);
    if (has_dead_entry) deposed.raft.Truncated(term_ - 1, last_.minor + 1);
  }

  std::uint64_t group_;
  std::uint64_t term_ = 0;
  Round last_ = kRoot;
  SourceId leader_ = 0;
};

}  // namespace qtree::bench

#endif  // QTREE_BENCH_REPORTING_RAFT_H_
