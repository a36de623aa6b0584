// Reports Tendermint, from correct validators only. Use it with Protocol::kTendermint.
//
//   qtree::TendermintAdapter tendermint(producer);
//   tendermint.PrevoteQuorum(height, round, block_digest);  // std::nullopt for nil.
//   tendermint.PrecommitQuorum(height, round, block_digest);
//
// Never report a proposal: a faulty proposer may send several. Rounds start at 0, so reports show
// the round plus 1.

#ifndef QTREE_ADAPTERS_TENDERMINT_H_
#define QTREE_ADAPTERS_TENDERMINT_H_

#include <cstdint>
#include <optional>

#include "qtree/adapters/internal/group_emitter.h"
#include "qtree/event.h"

namespace qtree {

template <Emitter E>
class TendermintAdapter {
 public:
  explicit constexpr TendermintAdapter(E& emitter, std::uint64_t group = 0) noexcept
      : out_(emitter, group) {}

  // Heights up to this one began before the monitor.
  void StartedAfter(std::uint64_t height) { out_.Emit(Event::Base(), height); }

  // More than two thirds prevoted for `block` (a polka). A quorum for nil reports nothing.
  void PrevoteQuorum(std::uint64_t height, std::uint64_t round,
                     std::optional<std::uint64_t> block) {
    // Prevotes do not cover the proposal's valid round, so validators may disagree on it. Citing
    // the root loses nothing: after a commit, any polka for another block is still caught.
    if (block) out_.Emit(Event::Add(internal::RoundOfView(round), kRoot, block), height);
  }

  // More than two thirds precommitted `block`. A quorum for nil reports nothing.
  void PrecommitQuorum(std::uint64_t height, std::uint64_t round,
                       std::optional<std::uint64_t> block) {
    if (block) out_.Emit(Event::Commit(internal::RoundOfView(round), block), height);
  }

  // This validator executed the block, whether it saw the votes or got it by block sync.
  void Finalized(std::uint64_t height, std::uint64_t block) {
    out_.Emit(Event::Apply(kRoot, block), height);
  }

  // The application's hash after this height.
  void StateHashed(std::uint64_t height, std::uint64_t digest) {
    out_.Emit(Event::State(kRoot, digest), height);
  }

  // This validator signed its own prevote, or its own precommit. Pass std::nullopt for nil.
  void Prevoted(std::uint64_t height, std::uint64_t round, std::optional<std::uint64_t> block) {
    out_.Emit(Event::Vote(internal::RoundOfVote(round, 1), block.value_or(kNil)), height);
  }
  void Precommitted(std::uint64_t height, std::uint64_t round, std::optional<std::uint64_t> block) {
    out_.Emit(Event::Vote(internal::RoundOfVote(round, 2), block.value_or(kNil)), height);
  }

  // This replica took over another's state, as it stood after this height.
  void InstalledSnapshot(std::uint64_t height, Event::Value state_digest = {}) {
    out_.Emit(Event::Snapshot(kRoot, state_digest), height);
  }

  // This replica answered a client. The height is a write's own, or the newest that a read
  // reflects.
  void Replied(std::uint64_t height) { out_.Emit(Event::Reply(kRoot), height); }
  // The same, for an answer that must not be stale. Event::Reply says what the times are.
  void Replied(std::uint64_t height, std::uint64_t began, std::uint64_t ended) {
    out_.Emit(Event::Reply(kRoot, began, ended), height);
  }

  // An operator replaced the history, as by a restore. Call it once for the whole group, after the
  // old replicas have stopped and before the new ones start.
  void Reset() { out_.Emit(Event::Reset()); }

 private:
  static constexpr std::uint64_t kNil = UINT64_MAX;

  internal::GroupEmitter<E> out_;
};

}  // namespace qtree

#endif  // QTREE_ADAPTERS_TENDERMINT_H_
