// Reports Fast Paxos. Use it with Protocol::kFastPaxos.
//
//   qtree::FastPaxosAdapter paxos(producer);
//   paxos.FastChosen(slot, fast_ballot, digest);  // Or, after a collision:
//   paxos.Recovered(slot, next_ballot, digest);
//   paxos.Chosen(slot, next_ballot, digest);
//
// Classic ballots use the calls of PaxosAdapter. Report neither the "any" message that opens a fast
// ballot nor the votes in it: they may differ without harm.

#ifndef QTREE_ADAPTERS_FAST_PAXOS_H_
#define QTREE_ADAPTERS_FAST_PAXOS_H_

#include <cstdint>

#include "qtree/adapters/paxos.h"
#include "qtree/event.h"

namespace qtree {

template <Emitter E>
class FastPaxosAdapter : public PaxosAdapter<E> {
 public:
  explicit constexpr FastPaxosAdapter(E& emitter, std::uint64_t group = 0) noexcept
      : PaxosAdapter<E>(emitter, group) {}

  // This replica counted a fast quorum of votes for one value.
  void FastChosen(std::uint64_t slot, Ballot ballot, std::uint64_t digest) {
    this->Proposed(slot, ballot, digest);  // Only now does the ballot have a single value.
    this->Chosen(slot, ballot, digest);
  }

  // Replaces Proposed when the highest votes in the promises are from a fast ballot.
  void Recovered(std::uint64_t slot, Ballot ballot, std::uint64_t digest) {
    this->Proposed(slot, ballot, digest);  // The fast ballot may never be added, so cite the root.
  }
};

}  // namespace qtree

#endif  // QTREE_ADAPTERS_FAST_PAXOS_H_
