package adapter

import "qtree/event"

// HotStuff reports "hotstuff" and "chained-hotstuff", from correct replicas only. A block goes by the
// view in which it was proposed. Never report a proposal. Reports show a view plus 1. A block's
// parent must be the block that its certificate names: otherwise use HotStuffBlock.
type HotStuff struct{ group }

// NewHotStuff reports one group to the emitter.
func NewHotStuff(emitter event.Emitter, id uint64) *HotStuff {
	return &HotStuff{group{emitter: emitter, id: id}}
}

// StartedAfter says that blocks up to this view will not be reported.
func (h *HotStuff) StartedAfter(view uint64) { h.emit(event.Base, 0, roundOfView(view)) }

// Certified says that this replica formed or checked a quorum certificate for the block. parentView
// is that of the certified block that it extends, or NoView.
func (h *HotStuff) Certified(view, parentView, digest uint64) {
	h.emitPair(event.Add, 0, roundOfView(view), roundOfView(parentView), digest)
}

// Committed says that the commit rule landed on this block. Its ancestors go to Executed alone.
func (h *HotStuff) Committed(view uint64, digest ...uint64) {
	h.emit(event.Commit, 0, roundOfView(view), digest...)
}

// Executed says that this replica executed the block. Leave out dummy blocks.
func (h *HotStuff) Executed(view uint64, digest ...uint64) {
	h.emit(event.Apply, 0, roundOfView(view), digest...)
}

// ExecutedAfter also says at which block the state machine stood, or NoView.
func (h *HotStuff) ExecutedAfter(view, afterView uint64, digest ...uint64) {
	h.emitPair(event.ApplyAfter, 0, roundOfView(view), roundOfView(afterView), digest...)
}

// StateHashed gives the digest of the state machine after this block.
func (h *HotStuff) StateHashed(view, digest uint64) {
	h.emit(event.State, 0, roundOfView(view), digest)
}

// Voted says that this replica signed its own vote. Chained HotStuff has phase 0 alone.
func (h *HotStuff) Voted(view, digest, phase uint64) {
	h.emit(event.Vote, 0, roundOfVote(view, phase), digest)
}

// InstalledSnapshot says that this replica took over another's state, as it stood after this block.
func (h *HotStuff) InstalledSnapshot(view uint64, stateDigest ...uint64) {
	h.emit(event.Snapshot, 0, roundOfView(view), stateDigest...)
}

// Replied says that this replica answered a client. The block is a write's own, or the newest that a
// read reflects.
func (h *HotStuff) Replied(view uint64) {
	h.emit(event.Reply, 0, roundOfView(view))
}

// RepliedBetween is the same, for an answer that must not be stale.
func (h *HotStuff) RepliedBetween(view, began, ended uint64) {
	h.emitPair(event.ReplyTimed, 0, roundOfView(view), round(began, ended))
}
