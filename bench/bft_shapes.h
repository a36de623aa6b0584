// Byzantine protocols whose replicas follow the manual, and report their votes as well.

#ifndef QTREE_BENCH_BFT_SHAPES_H_
#define QTREE_BENCH_BFT_SHAPES_H_

#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>

#include "qtree/adapters.h"
#include "shapes.h"

namespace qtree::bench {

// As Cluster, but the replicas play one entry together, an event each in turn.
template <typename Script>
class Lockstep {
 public:
  static constexpr Protocol kProtocol = Script::kProtocol;

  explicit Lockstep(std::uint64_t group = 0) : group_(group) {}

  void Next(Batch& batch, Dice& /*dice*/) {
    ++entry_;
    std::size_t left = 0;
    for (SourceId replica = 0; replica < Script::kReplicas; ++replica) {
      reports_[replica].clear();
      Turn turn = {reports_[replica], group_, replica, entry_, entry_, false};
      Script::Play(turn);
      left += reports_[replica].size();
    }
    for (std::size_t index = 0; left > 0; ++index) {
      for (const Batch& report : reports_) {
        if (index >= report.size()) continue;
        batch.push_back(report[index]);
        --left;
      }
    }
  }
  static void Level(Batch& /*batch*/) {}

 private:
  std::uint64_t group_;
  std::uint64_t entry_ = 0;
  std::array<Batch, Script::kReplicas> reports_;
};

struct BftHabits {
  SourceId replicas = 4;
  bool quorums_and_replies = false;
};

// What a VoteTeller emits.
template <BftHabits kHabits>
void TellQuorum(Turn& turn, QuorumFor step, std::uint64_t instance, Round round) {
  if (!kHabits.quorums_and_replies) return;
  const QuorumCount count = {.voters = kHabits.replicas, .heard = kHabits.replicas * 2 / 3 + 1};
  turn.Emit(Event::Quorum(step, round, count).InGroup(turn.group).InInstance(instance));
}

// One replica answers each entry's client, with times.
template <BftHabits kHabits>
void Answer(const Turn& turn, std::uint64_t entry, auto& adapter, auto position) {
  if (kHabits.quorums_and_replies && entry % kHabits.replicas == turn.replica)
    adapter.Replied(position, 10 * entry, 10 * entry + 25);
}

// One height in ten fails its first round. Mostly all prevote nil, but one such round in five has a
// polka, and one in fifty has it for a block that loses.
template <BftHabits kHabits = BftHabits{}>
struct VotingTendermint {
  static constexpr Protocol kProtocol = Protocol::kTendermint;
  static constexpr SourceId kReplicas = kHabits.replicas;

  static void Play(Turn& turn) {
    TendermintAdapter tendermint(turn, turn.group);
    for (std::uint64_t height = turn.first; height <= turn.last; ++height) {
      const auto play = [&](std::uint64_t round, Event::Value prevote, Event::Value precommit) {
        tendermint.Prevoted(height, round, prevote);
        TellQuorum<kHabits>(turn, QuorumFor::kAdd, height, {round + 1});
        tendermint.PrevoteQuorum(height, round, prevote);
        tendermint.Precommitted(height, round, precommit);
        TellQuorum<kHabits>(turn, QuorumFor::kCommit, height, {round + 1});
        tendermint.PrecommitQuorum(height, round, precommit);
      };
      const std::uint64_t block = ValueAt(height);
      const bool fails = block % 10 == 0;
      const std::uint64_t proposal = block % 500 == 0 ? ~block : block;
      if (fails) play(0, block % 50 == 0 ? Event::Value(proposal) : std::nullopt, std::nullopt);
      play(fails ? 1 : 0, block, block);
      tendermint.Finalized(height, block);
      tendermint.StateHashed(height, StateAt(height));
      Answer<kHabits>(turn, height, tendermint, height);
    }
  }
};

template <BftHabits kHabits = BftHabits{}>
struct VotingPbft {
  static constexpr Protocol kProtocol = Protocol::kPbft;
  static constexpr SourceId kReplicas = kHabits.replicas;

  static void Play(Turn& turn) {
    PbftAdapter pbft(turn, turn.group);
    const auto view = [](std::uint64_t sequence) { return sequence / 1000; };
    turn.Run(
        [&](std::uint64_t sequence) {
          pbft.SentPrepare(sequence, view(sequence), ValueAt(sequence));
        },
        [&](std::uint64_t sequence) {
          pbft.Prepared(sequence, view(sequence), ValueAt(sequence));
          pbft.SentCommit(sequence, view(sequence), ValueAt(sequence));
        },
        [&](std::uint64_t sequence) {
          pbft.Committed(sequence, view(sequence), ValueAt(sequence));
          pbft.Executed(sequence, ValueAt(sequence));
        });
  }
};

// ChainedHotStuff, with a vote for each block that is proposed.
template <BftHabits kHabits = BftHabits{}, bool kForks = false, bool kBlocks = false>
struct VotingHotStuff {
  using Chain = ChainedHotStuff<kForks, kBlocks>;
  static constexpr Protocol kProtocol = Chain::kProtocol;
  static constexpr SourceId kReplicas = kHabits.replicas;

  static void Play(Turn& turn) {
    HotStuffAdapter views(turn, turn.group);
    HotStuffBlockAdapter blocks(turn, turn.group);
    for (std::uint64_t view = turn.first; view <= turn.last; ++view) {
      if (Chain::Kept(view) || Noise(view) % 50 == 0) {
        kBlocks ? blocks.Voted(Chain::BlockOf(view)) : views.Voted(view, ValueAt(view));
        TellQuorum<kHabits>(turn, QuorumFor::kAdd, 0, {view + 1});
      }
      Turn step = {turn.batch, turn.group, turn.replica, view, view, false};
      Chain::Play(step);
      if (view <= 2 || !Chain::Decided(view - 2)) continue;
      kBlocks ? Answer<kHabits>(turn, view, blocks, Chain::BlockOf(view - 2))
              : Answer<kHabits>(turn, view, views, view - 2);
    }
  }
};

}  // namespace qtree::bench

#endif  // QTREE_BENCH_BFT_SHAPES_H_
