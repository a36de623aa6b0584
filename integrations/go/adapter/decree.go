package adapter

import (
	"math"

	"qtree/event"
)

// decree is what the protocols with a tree for each slot, sequence number or height share.
type decree struct{ group }

// StartedAfter says that instances up to this one were in use before the monitor.
func (d *decree) StartedAfter(instance uint64) { d.emit(event.Base, instance, event.LastRound) }

// StateHashed gives the digest of the state machine after this instance.
func (d *decree) StateHashed(instance, digest uint64) { d.emit(event.State, instance, root, digest) }

// InstalledSnapshot says that this replica took over another's state, as it stood after this instance.
func (d *decree) InstalledSnapshot(instance uint64, stateDigest ...uint64) {
	d.emit(event.Snapshot, instance, root, stateDigest...)
}

// Replied says that this replica answered a client. The instance is a write's own, or the newest that a
// read reflects.
func (d *decree) Replied(instance uint64) {
	d.emit(event.Reply, instance, root)
}

// RepliedBetween is the same, for an answer that must not be stale.
func (d *decree) RepliedBetween(instance, began, ended uint64) {
	d.emitPair(event.ReplyTimed, instance, root, round(began, ended))
}

// Ballot is ordered by Number, then by Node. Leave Node out if no two proposers share a number.
type Ballot struct {
	Number, Node uint64
}

func (b Ballot) round() event.Round { return round(b.Number+1, b.Node) }

// Paxos reports Paxos and its variants. Reports show a ballot's number plus 1.
type Paxos struct{ decree }

// NewPaxos reports one group to the emitter.
func NewPaxos(emitter event.Emitter, id uint64) *Paxos {
	return &Paxos{decree{group{emitter: emitter, id: id}}}
}

// Elected says that this proposer has a quorum of promises.
func (p *Paxos) Elected(ballot Ballot) { p.emit(event.Lead, 0, ballot.round()) }

// Proposed says that the proposer is about to send accept requests. adoptedFrom is the ballot of the
// vote whose value it took from the promises; leave it out if it was free to choose. It is ballot
// itself if the proposer has prepared again, and repeats its proposal.
func (p *Paxos) Proposed(slot uint64, ballot Ballot, digest uint64, adoptedFrom ...Ballot) {
	parent := root
	if len(adoptedFrom) != 0 {
		parent = adoptedFrom[0].round()
		if adoptedFrom[0] == ballot {
			// A repeat must have the first proposal's value, but says nothing of where that came from.
			parent = event.UnknownParent
		}
	}
	p.emitPair(event.Add, slot, ballot.round(), parent, digest)
}

// SawProposal replaces Proposed for an observer that does not see the promises.
func (p *Paxos) SawProposal(slot uint64, ballot Ballot, digest uint64) {
	p.emitPair(event.Add, slot, ballot.round(), event.UnknownParent, digest)
}

// Chosen says that this replica counted a quorum of votes in the ballot.
func (p *Paxos) Chosen(slot uint64, ballot Ballot, digest ...uint64) {
	p.emit(event.Commit, slot, ballot.round(), digest...)
}

// Learned says that this replica took the value as decided, however it heard of it.
func (p *Paxos) Learned(slot, digest uint64) { p.emit(event.Apply, slot, root, digest) }

// FastPaxos reports "fast-paxos". Report neither the opening of a fast ballot nor the votes in it.
type FastPaxos struct{ Paxos }

// NewFastPaxos reports one group to the emitter.
func NewFastPaxos(emitter event.Emitter, id uint64) *FastPaxos {
	return &FastPaxos{*NewPaxos(emitter, id)}
}

// FastChosen says that this replica counted a fast quorum of votes for one value.
func (p *FastPaxos) FastChosen(slot uint64, ballot Ballot, digest uint64) {
	p.Proposed(slot, ballot, digest) // Only now does the ballot have a single value.
	p.Chosen(slot, ballot, digest)
}

// Recovered replaces Proposed when the highest votes in the promises are from a fast ballot.
func (p *FastPaxos) Recovered(slot uint64, ballot Ballot, digest uint64) {
	p.Proposed(slot, ballot, digest) // The fast ballot may never be added, so cite the root.
}

// PBFT reports "pbft", from correct replicas only. Never report a pre-prepare. Reports show a view
// plus 1.
type PBFT struct{ decree }

// NewPBFT reports one group to the emitter.
func NewPBFT(emitter event.Emitter, id uint64) *PBFT {
	return &PBFT{decree{group{emitter: emitter, id: id}}}
}

// Prepared says that this replica holds a prepared certificate. carriedFrom is the view of the
// certificate that the request was taken from; leave it out for a new or null request.
func (p *PBFT) Prepared(sequence, view, digest uint64, carriedFrom ...uint64) {
	parent := root
	if len(carriedFrom) != 0 {
		parent = roundOfView(carriedFrom[0])
	}
	p.emitPair(event.Add, sequence, roundOfView(view), parent, digest)
}

// Committed says that this replica counted a quorum of commit messages in the view.
func (p *PBFT) Committed(sequence, view uint64, digest ...uint64) {
	p.emit(event.Commit, sequence, roundOfView(view), digest...)
}

// Executed says that this replica executed the request.
func (p *PBFT) Executed(sequence, digest uint64) { p.emit(event.Apply, sequence, root, digest) }

// SentPrepare says that this replica is about to send its own prepare message.
func (p *PBFT) SentPrepare(sequence, view, digest uint64) {
	p.emit(event.Vote, sequence, roundOfVote(view, 1), digest)
}

// SentCommit says that this replica is about to send its own commit message.
func (p *PBFT) SentCommit(sequence, view, digest uint64) {
	p.emit(event.Vote, sequence, roundOfVote(view, 2), digest)
}

// Nil is the block of a Tendermint vote for nil.
const Nil = math.MaxUint64

// Tendermint reports "tendermint", from correct validators only. Never report a proposal. Reports
// show a round plus 1.
type Tendermint struct{ decree }

// NewTendermint reports one group to the emitter.
func NewTendermint(emitter event.Emitter, id uint64) *Tendermint {
	return &Tendermint{decree{group{emitter: emitter, id: id}}}
}

// PrevoteQuorum says that more than two thirds prevoted for the block.
func (t *Tendermint) PrevoteQuorum(height, round, block uint64) {
	if block != Nil {
		t.emit(event.Add, height, roundOfView(round), block)
	}
}

// PrecommitQuorum says that more than two thirds precommitted the block.
func (t *Tendermint) PrecommitQuorum(height, round, block uint64) {
	if block != Nil {
		t.emit(event.Commit, height, roundOfView(round), block)
	}
}

// Finalized says that this validator executed the block, however it got it.
func (t *Tendermint) Finalized(height, block uint64) { t.emit(event.Apply, height, root, block) }

// Prevoted says that this validator signed its own prevote.
func (t *Tendermint) Prevoted(height, round, block uint64) {
	t.emit(event.Vote, height, roundOfVote(round, 1), block)
}

// Precommitted says that this validator signed its own precommit.
func (t *Tendermint) Precommitted(height, round, block uint64) {
	t.emit(event.Vote, height, roundOfVote(round, 2), block)
}
