package adapter

import (
	"math"

	"qtree/event"
)

// BlockID names a block of chained HotStuff.
type BlockID struct {
	// The number at which a replica votes only once: the block's view or round if it has one, and
	// otherwise its height. It is above the parent's. 0 is genesis, whatever the digest.
	Height uint64
	// Any 64 bits of the block's hash. Reports show the highest 32.
	Digest uint64
}

// Siblings get rounds of their own, since an ancestor may share its height with a certified block.
func (b BlockID) round() event.Round {
	if b.Height == 0 {
		return root
	}
	return round(b.Height, b.Digest)
}

// Stands for all the blocks of a height.
func roundOfHeight(height uint64) event.Round { return round(height, math.MaxUint64) }

// HotStuffBlock reports "chained-hotstuff", with commits on three-chains or on two, from correct
// replicas only. A block's parent need not be the block that its certificate names. Never report a
// mere proposal. A group uses this adapter or HotStuff, not both.
type HotStuffBlock struct{ group }

// NewHotStuffBlock reports one group to the emitter.
func NewHotStuffBlock(emitter event.Emitter, id uint64) *HotStuffBlock {
	return &HotStuffBlock{group{emitter: emitter, id: id}}
}

// StartedAfter says that blocks up to this height may not be reported.
func (h *HotStuffBlock) StartedAfter(height uint64) { h.emit(event.Base, 0, roundOfHeight(height)) }

// Certified says that this replica formed or checked a quorum certificate for the block, or for a
// descendant. So call it for each ancestor too, back to one that has been reported, or to genesis.
func (h *HotStuffBlock) Certified(block, parent BlockID) {
	h.emitPair(event.Add, 0, block.round(), parent.round(), block.Digest)
}

// Committed says that the commit rule landed on this block. Its ancestors go to Executed alone.
func (h *HotStuffBlock) Committed(block BlockID) {
	if block.Height != 0 {
		h.emit(event.Commit, 0, block.round(), block.Digest)
	}
}

// Executed says that this replica executed the block, which need have no certificate of its own.
func (h *HotStuffBlock) Executed(block BlockID) { h.emit(event.Apply, 0, block.round(), block.Digest) }

// ExecutedAfter also says at which block the state machine stood.
func (h *HotStuffBlock) ExecutedAfter(block, after BlockID) {
	h.emitPair(event.ApplyAfter, 0, block.round(), after.round(), block.Digest)
}

// StateHashed gives the digest of the state machine after this block.
func (h *HotStuffBlock) StateHashed(block BlockID, stateDigest uint64) {
	h.emit(event.State, 0, block.round(), stateDigest)
}

// Voted says that this replica signed its one vote at this height. A timeout is no vote.
func (h *HotStuffBlock) Voted(block BlockID) {
	h.emit(event.Vote, 0, roundOfHeight(block.Height), block.Digest)
}

// InstalledSnapshot says that this replica took over another's state, as it stood after this block.
func (h *HotStuffBlock) InstalledSnapshot(block BlockID, stateDigest ...uint64) {
	h.emit(event.Snapshot, 0, block.round(), stateDigest...)
}

// Replied says that this replica answered a client. The block is a write's own, or the newest that a
// read reflects.
func (h *HotStuffBlock) Replied(block BlockID) { h.emit(event.Reply, 0, block.round()) }

// RepliedBetween is the same, for an answer that must not be stale.
func (h *HotStuffBlock) RepliedBetween(block BlockID, began, ended uint64) {
	h.emitPair(event.ReplyTimed, 0, block.round(), round(began, ended))
}
