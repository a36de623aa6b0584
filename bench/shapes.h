// Correct executions without end, as production reports them: replicas take random turns, and each
// turn is a burst. They are seeded, and use the public API alone.
//
//   Cluster<Raft<>> shape;
//   shape.Next(batch, dice);  // As often as wanted.
//   shape.Level(batch);       // Brings all to the same entry, so that nothing is absent.

#ifndef QTREE_BENCH_SHAPES_H_
#define QTREE_BENCH_SHAPES_H_

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "qtree/adapters.h"
#include "qtree/event.h"

namespace qtree::bench {

using Batch = std::vector<Event>;

// Looks random, and is the same for every replica that asks.
constexpr std::uint64_t Noise(std::uint64_t number) {
  number = (number ^ number >> 31) * 0xD6E8FEB86659FD93;
  number = (number ^ number >> 29) * 0x9E3779B97F4A7C15;
  return number ^ number >> 32;
}
constexpr std::uint64_t ValueAt(std::uint64_t entry) { return Noise(entry); }
constexpr std::uint64_t StateAt(std::uint64_t entry) { return Noise(~entry); }

class Dice {
 public:
  explicit Dice(std::uint64_t seed = 0x5eed'0000'0000) : state_(seed) {}
  std::uint64_t Below(std::uint64_t limit) { return Noise(++state_) % limit; }

 private:
  std::uint64_t state_;
};

// One replica's burst, and the emitter for its adapter. Entries count from 1.
struct Turn {
  void Emit(const Event& event) { batch.push_back(event.From(replica + 1)); }

  // Runs each stage over the whole burst, or else each entry through all the stages.
  template <typename... Stages>
  void Run(Stages... stages) const {
    const std::uint64_t size = batched ? last - first + 1 : 1;
    for (std::uint64_t start = first; start <= last; start += size) {
      const auto run = [&](auto& stage) {
        for (std::uint64_t entry = start; entry < start + size; ++entry) stage(entry);
      };
      (run(stages), ...);
    }
  }

  Batch& batch;
  std::uint64_t group;
  SourceId replica;
  std::uint64_t first;
  std::uint64_t last;
  bool batched;
};

struct Pace {
  std::uint64_t max_burst = 256;
  std::uint64_t max_lead = 2000;    // Of any replica, leader or not, over the slowest.
  std::uint64_t straggler_lag = 0;  // The last replica stays this much further behind.
};

// The replicas of one group. `Script` has kProtocol, kReplicas and Play(Turn&).
template <typename Script, Pace kPace = Pace{}>
class Cluster {
 public:
  static constexpr Protocol kProtocol = Script::kProtocol;

  explicit Cluster(std::uint64_t group = 0) : group_(group) {}

  void Next(Batch& batch, Dice& dice) {
    const auto replica = static_cast<SourceId>(dice.Below(Script::kReplicas));
    const std::uint64_t goal = std::min(progress_[replica] + 1 + dice.Below(kPace.max_burst),
                                        std::ranges::min(progress_) + kPace.max_lead);
    const std::uint64_t lag = LagOf(replica);
    Play({batch, group_, replica, Reported(replica) + 1, goal - std::min(goal, lag),
          dice.Below(2) == 0});
    progress_[replica] = goal;
  }

  // Ends the run.
  void Level(Batch& batch) {
    for (SourceId replica = 0; replica < Script::kReplicas; ++replica) {
      Play({batch, group_, replica, Reported(replica) + 1, std::ranges::max(progress_), false});
    }
  }

  // The highest entry so far.
  std::uint64_t entries() const { return std::ranges::max(progress_); }

 private:
  static std::uint64_t LagOf(SourceId replica) {
    return replica + 1 == Script::kReplicas ? kPace.straggler_lag : 0;
  }
  std::uint64_t Reported(SourceId replica) const {
    return progress_[replica] - std::min(progress_[replica], LagOf(replica));
  }
  static void Play(Turn turn) {
    if (turn.first <= turn.last) Script::Play(turn);
  }

  std::uint64_t group_;
  std::array<std::uint64_t, Script::kReplicas> progress_ = {};
};

// Groups with scattered ids, in random order.
template <typename Group, std::size_t kGroups>
class Fleet {
 public:
  static constexpr Protocol kProtocol = Group::kProtocol;

  Fleet() {
    for (std::uint64_t number = 1; number <= kGroups; ++number) groups_.emplace_back(Noise(number));
  }
  void Next(Batch& batch, Dice& dice) { groups_[dice.Below(kGroups)].Next(batch, dice); }
  void Level(Batch& batch) {
    for (Group& group : groups_) group.Level(batch);
  }

 private:
  std::vector<Group> groups_;
};

// The leader alone, who adds and commits each entry.
struct RaftLeader {
  static constexpr Protocol kProtocol = Protocol::kRaft;
  static constexpr SourceId kReplicas = 1;

  static void Play(Turn& turn) {
    RaftAdapter raft(turn, turn.group);
    for (std::uint64_t index = turn.first; index <= turn.last; ++index) {
      raft.Appended(2, index, index == 1 ? 0 : 2, ValueAt(index));
      raft.Committed(2, index);
    }
  }
};

struct RaftHabits {
  SourceId replicas = 3;
  bool state_digests = false;
  bool byte_offsets = false;
};

// A stable leader. Every replica stores and applies every entry.
template <RaftHabits kHabits = RaftHabits{}>
struct Raft {
  static constexpr Protocol kProtocol = Protocol::kRaft;
  static constexpr SourceId kReplicas = kHabits.replicas;

  static Round RoundOf(std::uint64_t entry) {
    if (entry == 0) return kRoot;
    return {2, kHabits.byte_offsets ? entry * 512 + Noise(entry) % 480 : entry};
  }

  static void Play(Turn& turn) {
    RaftAdapter raft(turn, turn.group);
    turn.Run(
        [&](std::uint64_t entry) {  // The adapter takes the parent to be one index back.
          const Event add = Event::Add(RoundOf(entry), RoundOf(entry - 1), ValueAt(entry));
          turn.Emit(add.InGroup(turn.group).Indexed());
        },
        [&](std::uint64_t entry) {
          if (turn.replica != 0 || (turn.batched && entry != turn.last)) return;
          raft.Committed(2, RoundOf(entry).minor);
        },
        [&](std::uint64_t entry) {
          raft.Applied(2, RoundOf(entry).minor, ValueAt(entry));
          if (kHabits.state_digests) raft.StateHashed(2, RoundOf(entry).minor, StateAt(entry));
        });
  }
};

// All that Raft can report: elections with votes, a deposed leader's dead entry, acks, applies with
// `after`, and followers that catch up by snapshot.
template <std::uint64_t kTermEntries>
struct EventfulRaft {
  static constexpr Protocol kProtocol = Protocol::kRaft;
  static constexpr SourceId kReplicas = 3;

  static std::uint64_t TermOf(std::uint64_t index) {
    return (index + kTermEntries - 1) / kTermEntries;
  }
  static SourceId LeaderOf(std::uint64_t term) { return static_cast<SourceId>(term % kReplicas); }

  static void Play(Turn& turn) {
    RaftAdapter raft(turn, turn.group);
    const std::uint64_t last_term = TermOf(turn.last);
    if (TermOf(turn.first - 1) == last_term && turn.replica != LeaderOf(last_term) &&
        Noise(turn.first) % 100 == 0) {
      return raft.InstalledSnapshot(last_term, turn.last, StateAt(turn.last));
    }
    turn.Run(
        [&](std::uint64_t index) {
          if (TermOf(index) != TermOf(index - 1)) HoldElection(raft, turn.replica, index);
          raft.Appended(TermOf(index), index, TermOf(index - 1), ValueAt(index));
        },
        [&](std::uint64_t index) {
          const std::uint64_t term = TermOf(index);
          if (turn.batched && index != turn.last && TermOf(index + 1) == term) return;
          raft.Acknowledged(term, term, index, /*life=*/1);
          if (turn.replica == LeaderOf(term)) raft.Committed(term, index);
        },
        [&](std::uint64_t index) {
          raft.AppliedAfter(TermOf(index), index, TermOf(index - 1), index - 1, ValueAt(index));
        });
  }

  // For the term that starts at `index`.
  static void HoldElection(RaftAdapter<Turn>& raft, SourceId replica, std::uint64_t index) {
    const std::uint64_t term = TermOf(index);
    if (term > 1 && replica == LeaderOf(term - 1)) {
      raft.Appended(term - 1, index, term - 1, 0);
      return raft.Truncated(term - 1, index);
    }
    raft.Voted(term, LeaderOf(term), term - 1, index - 1);
    if (replica == LeaderOf(term)) raft.Elected(term);
  }
};

enum class Ballots : std::uint8_t {
  kStable,
  kRotating,   // Each replica owns every third slot.
  kEverRising  // The same, with a new ballot for every slot.
};

struct PaxosHabits {
  SourceId replicas = 3;
  Ballots ballots = Ballots::kStable;
  bool state_digests = false;
  bool learners = true;
};

// A slot's proposer reports it as proposed and chosen, and every replica learns it.
template <PaxosHabits kHabits = PaxosHabits{}>
struct MultiPaxos {
  static constexpr Protocol kProtocol = Protocol::kMultiPaxos;
  static constexpr SourceId kReplicas = kHabits.replicas;

  static Ballot BallotOf(std::uint64_t slot) {
    return {kHabits.ballots == Ballots::kEverRising ? slot : 1,
            kHabits.ballots == Ballots::kStable ? 0 : slot % 3};
  }

  static void Play(Turn& turn) {
    PaxosAdapter paxos(turn, turn.group);
    const auto owns = [&](std::uint64_t slot) {
      return BallotOf(slot).node % kReplicas == turn.replica;
    };
    turn.Run(
        [&](std::uint64_t slot) {
          if (owns(slot)) paxos.Proposed(slot, BallotOf(slot), ValueAt(slot));
        },
        [&](std::uint64_t slot) {
          if (owns(slot)) paxos.Chosen(slot, BallotOf(slot), ValueAt(slot));
        },
        [&](std::uint64_t slot) {
          if (kHabits.learners) paxos.Learned(slot, ValueAt(slot));
          if (kHabits.state_digests) paxos.StateHashed(slot, StateAt(slot));
        });
  }
};

// Every replica reports everything. One request in a thousand is carried into the next view.
struct Pbft {
  static constexpr Protocol kProtocol = Protocol::kPbft;
  static constexpr SourceId kReplicas = 4;

  static void Play(Turn& turn) {
    PbftAdapter pbft(turn, turn.group);
    turn.Run(
        [&](std::uint64_t sequence) {
          const std::uint64_t view = (sequence - 1) / 1000;
          pbft.Prepared(sequence, view, ValueAt(sequence));
          if (sequence % 1000 == 0) pbft.Prepared(sequence, view + 1, ValueAt(sequence), view);
        },
        [&](std::uint64_t sequence) {
          pbft.Committed(sequence, sequence / 1000, ValueAt(sequence));
        },
        [&](std::uint64_t sequence) { pbft.Executed(sequence, ValueAt(sequence)); });
  }
};

// Every validator reports everything. One height in ten takes a second round, and one in five of
// those had a polka in the first as well.
struct Tendermint {
  static constexpr Protocol kProtocol = Protocol::kTendermint;
  static constexpr SourceId kReplicas = 4;

  static void Play(Turn& turn) {
    TendermintAdapter tendermint(turn, turn.group);
    for (std::uint64_t height = turn.first; height <= turn.last; ++height) {
      const std::uint64_t block = ValueAt(height);
      const std::uint64_t round = block % 10 == 0 ? 1 : 0;
      if (block % 50 == 0) tendermint.PrevoteQuorum(height, 0, block);
      tendermint.PrevoteQuorum(height, round, block);
      tendermint.PrecommitQuorum(height, round, block);
      tendermint.Finalized(height, block);
      tendermint.StateHashed(height, StateAt(height));
    }
  }
};

// Every replica reports everything, and one view in ten times out. With `kForks`, one in five of
// those leaves a certified block that nothing extends. With `kBlocks`, rounds have digests.
template <bool kForks = false, bool kBlocks = false>
struct ChainedHotStuff {
  static constexpr Protocol kProtocol = Protocol::kChainedHotStuff;
  static constexpr SourceId kReplicas = 4;

  static bool Kept(std::uint64_t view) { return view != 0 && Noise(view) % 10 != 0; }
  // It heads a three-chain.
  static bool Decided(std::uint64_t view) { return Kept(view) && Kept(view + 1) && Kept(view + 2); }
  static std::optional<std::uint64_t> ParentOf(std::uint64_t view) {
    while (--view != 0) {
      if (Kept(view)) return view;
    }
    return std::nullopt;
  }

  static BlockId BlockOf(std::uint64_t view) { return {view, ValueAt(view)}; }

  static void Play(Turn& turn) {
    HotStuffAdapter views(turn, turn.group);
    HotStuffBlockAdapter blocks(turn, turn.group);
    for (std::uint64_t view = turn.first; view <= turn.last; ++view) {
      if (Kept(view) || (kForks && Noise(view) % 50 == 0)) {
        kBlocks ? blocks.Certified(BlockOf(view), BlockOf(ParentOf(view).value_or(0)))
                : views.Certified(view, ParentOf(view), ValueAt(view));
      }
      if (view <= 2 || !Decided(view - 2)) continue;
      kBlocks ? blocks.Committed(BlockOf(view - 2)) : views.Committed(view - 2, ValueAt(view - 2));
      std::uint64_t block = view - 2;
      while (block > 1 && !Decided(block - 1)) --block;
      for (; block <= view - 2; ++block) {
        if (!Kept(block)) continue;
        kBlocks ? blocks.Executed(BlockOf(block)) : views.Executed(block, ValueAt(block));
      }
    }
  }
};

}  // namespace qtree::bench

#endif  // QTREE_BENCH_SHAPES_H_
