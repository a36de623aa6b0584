package adapter

import (
	"math"

	"qtree/event"
)

// Zab reports "zab". A zxid has the epoch in its high 32 bits and a counter, from 1, in the low ones.
// 0 is an empty history.
type Zab struct{ group }

// NewZab reports one group to the emitter.
func NewZab(emitter event.Emitter, id uint64) *Zab { return &Zab{group{emitter: emitter, id: id}} }

// StartedAfter says that proposals up to this one predate the monitor.
func (z *Zab) StartedAfter(zxid uint64) { z.emit(event.Base, 0, roundOfZxid(zxid)) }

// Established says that a quorum acknowledged this replica as the leader of the epoch, with a history
// that ends at lastZxid.
func (z *Zab) Established(epoch, lastZxid uint64) {
	z.emit(event.Lead, 0, round(epoch, 0))
	z.StartedAfter(lastZxid) // That history is delivered before any commit covers it.
}

// Proposed says that a proposal went into the history, right after previousZxid. A leader must report
// it and followers may.
func (z *Zab) Proposed(zxid, previousZxid uint64, digest ...uint64) {
	z.emitPair(event.Add, 0, roundOfZxid(zxid), roundOfZxid(previousZxid), digest...)
}

// Committed says that a quorum acknowledged this proposal in its own epoch. One inherited from an
// earlier epoch goes to Delivered alone.
func (z *Zab) Committed(zxid uint64, digest ...uint64) {
	if !opensEpoch(zxid) {
		z.emit(event.Commit, 0, roundOfZxid(zxid), digest...)
	}
}

// Delivered says that this replica executed the transaction.
func (z *Zab) Delivered(zxid uint64, digest ...uint64) {
	z.emit(event.Apply, 0, roundOfZxid(zxid), digest...)
}

// DeliveredAfter also says at which transaction the state machine stood.
func (z *Zab) DeliveredAfter(zxid, afterZxid uint64, digest ...uint64) {
	if opensEpoch(afterZxid) {
		z.Delivered(zxid, digest...)
	} else {
		z.emitPair(event.ApplyAfter, 0, roundOfZxid(zxid), roundOfZxid(afterZxid), digest...)
	}
}

// ProposedBatch is Proposed for transactions of one epoch, one for each digest, whose zxids count up
// from firstZxid.
func (z *Zab) ProposedBatch(firstZxid, previousZxid uint64, digests []uint64) {
	z.emitBatch(event.Add, roundOfZxid(firstZxid), roundOfZxid(previousZxid), digests)
}

// DeliveredBatch is Delivered for such transactions.
func (z *Zab) DeliveredBatch(firstZxid uint64, digests []uint64) {
	z.emitBatch(event.Apply, roundOfZxid(firstZxid), root, digests)
}

// DeliveredBatchAfter also says at which transaction the state machine stood before the first.
func (z *Zab) DeliveredBatchAfter(firstZxid, afterZxid uint64, digests []uint64) {
	for len(digests) != 0 && (opensEpoch(afterZxid) || opensEpoch(firstZxid)) {
		z.DeliveredAfter(firstZxid, afterZxid, digests[0])
		firstZxid, afterZxid, digests = firstZxid+1, firstZxid, digests[1:]
	}
	z.emitBatch(event.ApplyAfter, roundOfZxid(firstZxid), roundOfZxid(afterZxid), digests)
}

// StateHashed gives the digest of the state machine after this transaction.
func (z *Zab) StateHashed(zxid, digest uint64) { z.emit(event.State, 0, roundOfZxid(zxid), digest) }

// InstalledSnapshot says that this replica took over the leader's committed state, which ends at this
// transaction.
func (z *Zab) InstalledSnapshot(zxid uint64, stateDigest ...uint64) {
	if opensEpoch(zxid) {
		z.StartedAfter(zxid)
	} else {
		z.emit(event.Snapshot, 0, roundOfZxid(zxid), stateDigest...)
	}
}

// Replied says that this replica answered a client. The zxid is a write's own, or the newest that a
// read reflects.
func (z *Zab) Replied(zxid uint64) {
	if !opensEpoch(zxid) {
		z.emit(event.Reply, 0, roundOfZxid(zxid))
	}
}

// RepliedBetween is the same, for an answer that must not be stale.
func (z *Zab) RepliedBetween(zxid, began, ended uint64) {
	if !opensEpoch(zxid) {
		z.emitPair(event.ReplyTimed, 0, roundOfZxid(zxid), round(began, ended))
	}
}

func roundOfZxid(zxid uint64) event.Round { return round(zxid>>32, zxid&math.MaxUint32) }

// Such a zxid is in no history.
func opensEpoch(zxid uint64) bool { return zxid != 0 && zxid&math.MaxUint32 == 0 }
