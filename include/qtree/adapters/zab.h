// Reports ZooKeeper's atomic broadcast. Use it with Protocol::kZab.
//
//   qtree::ZabAdapter zab(producer);
//   zab.Proposed(zxid, previous_zxid, qtree::Digest(transaction));
//   zab.Committed(zxid);
//
// A zxid has the epoch in its high 32 bits and a counter in the low ones. 0 is an empty history.
// Counters start at 1: ZooKeeper shows a counter of 0 between an election and the next transaction.

#ifndef QTREE_ADAPTERS_ZAB_H_
#define QTREE_ADAPTERS_ZAB_H_

#include <cstdint>
#include <span>

#include "qtree/adapters/internal/group_emitter.h"
#include "qtree/event.h"

namespace qtree {

template <Emitter E>
class ZabAdapter {
 public:
  explicit constexpr ZabAdapter(E& emitter, std::uint64_t group = 0) noexcept
      : out_(emitter, group) {}

  // Proposals up to this one predate the monitor.
  void StartedAfter(std::uint64_t zxid) { out_.Emit(Event::Base(RoundOf(zxid))); }

  // A quorum acknowledged this replica as the leader of `epoch`, with a history that ends at the
  // transaction `last_zxid`. The emitter must name its source.
  void Established(std::uint64_t epoch, std::uint64_t last_zxid) {
    out_.Emit(Event::Lead({epoch, 0}));
    // That history is delivered now, yet no commit covers it until the epoch has one of its own.
    out_.Emit(Event::Base(RoundOf(last_zxid)));
  }

  // A proposal went into the history, right after the transaction `previous_zxid`. A leader must
  // report it and followers may.
  void Proposed(std::uint64_t zxid, std::uint64_t previous_zxid, Event::Value digest = {}) {
    out_.Emit(Event::Add(RoundOf(zxid), RoundOf(previous_zxid), digest));
  }

  // A quorum acknowledged this proposal in its own epoch. One inherited from an earlier epoch goes
  // to Delivered alone, since an epoch in between may lawfully have lacked it.
  void Committed(std::uint64_t zxid, Event::Value digest = {}) {
    if (!OpensEpoch(zxid)) out_.Emit(Event::Commit(RoundOf(zxid), digest));
  }

  // This replica executed the transaction.
  void Delivered(std::uint64_t zxid, Event::Value digest = {}) {
    out_.Emit(Event::Apply(RoundOf(zxid), digest));
  }

  // Delivered, by a state machine that stood at `after_zxid`.
  void DeliveredAfter(std::uint64_t zxid, std::uint64_t after_zxid, Event::Value digest = {}) {
    if (OpensEpoch(after_zxid)) return Delivered(zxid, digest);
    out_.Emit(Event::ApplyAfter(RoundOf(zxid), RoundOf(after_zxid), digest));
  }

  // Proposed, Delivered and DeliveredAfter for transactions of one epoch, one for each digest,
  // whose zxids count up from `first_zxid`. The other argument is that of the first transaction.
  void ProposedBatch(std::uint64_t first_zxid, std::uint64_t previous_zxid,
                     std::span<const std::uint64_t> digests) {
    out_.EmitBatch(Event::Add(RoundOf(first_zxid), RoundOf(previous_zxid), {}), digests);
  }
  void DeliveredBatch(std::uint64_t first_zxid, std::span<const std::uint64_t> digests) {
    out_.EmitBatch(Event::Apply(RoundOf(first_zxid)), digests);
  }
  void DeliveredBatchAfter(std::uint64_t first_zxid, std::uint64_t after_zxid,
                           std::span<const std::uint64_t> digests) {
    while (!digests.empty() && (OpensEpoch(after_zxid) || OpensEpoch(first_zxid))) {
      DeliveredAfter(first_zxid, after_zxid, digests.front());
      after_zxid = first_zxid++;
      digests = digests.subspan(1);
    }
    out_.EmitBatch(Event::ApplyAfter(RoundOf(first_zxid), RoundOf(after_zxid)), digests);
  }

  // The digest of the state machine after this transaction.
  void StateHashed(std::uint64_t zxid, std::uint64_t digest) {
    out_.Emit(Event::State(RoundOf(zxid), digest));
  }

  // This replica took over the leader's committed state, which ends at this transaction.
  void InstalledSnapshot(std::uint64_t zxid, Event::Value state_digest = {}) {
    if (OpensEpoch(zxid)) return StartedAfter(zxid);
    out_.Emit(Event::Snapshot(RoundOf(zxid), state_digest));
  }

  // This replica answered a client. The zxid is a write's own, or the newest that a read reflects.
  void Replied(std::uint64_t zxid) {
    if (!OpensEpoch(zxid)) out_.Emit(Event::Reply(RoundOf(zxid)));
  }
  // The same, for an answer that must not be stale. Event::Reply says what the times are.
  void Replied(std::uint64_t zxid, std::uint64_t began, std::uint64_t ended) {
    if (!OpensEpoch(zxid)) out_.Emit(Event::Reply(RoundOf(zxid), began, ended));
  }

  // An operator replaced the history, as by a restore. Call it once for the whole group, after the
  // old replicas have stopped and before the new ones start.
  void Reset() { out_.Emit(Event::Reset()); }

 private:
  static constexpr Round RoundOf(std::uint64_t zxid) { return {zxid >> 32, zxid & UINT32_MAX}; }
  // Such a zxid is in no history.
  static constexpr bool OpensEpoch(std::uint64_t zxid) {
    return zxid != 0 && RoundOf(zxid).minor == 0;
  }

  internal::GroupEmitter<E> out_;
};

}  // namespace qtree

#endif  // QTREE_ADAPTERS_ZAB_H_
