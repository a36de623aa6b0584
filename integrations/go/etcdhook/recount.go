package etcdhook

import (
	"math"

	"qtree/event"
	"qtree/teller"
)

// recount feeds a teller.
//
// Only the host knows whether it lets a change of voters through, and when. So the voters are unknown
// from when a change is handed out until the host says what came of it.
type recount struct {
	teller    *teller.Raft
	startTerm uint64 // Answers in it may predate the hook.

	hears, missedAnAnswer bool

	awaited, answered uint64 // The newest change that was handed out, and that the host spoke of.
	batchesInDoubt    int    // Still to come, that may have been counted by the voters before that.
}

// The library's id for no node. The leader's own is known only once it leads.
const nobody = 0

func newRecount(emitter event.Emitter, group uint64) recount {
	return recount{teller: teller.NewRaft(emitter, nobody, group)}
}

func (r *recount) isSure() bool { return r.hears && !r.missedAnAnswer }

func (r *recount) configured(index uint64, voters teller.VoterSets) {
	_ = r.teller.Configured(index, voters) // Majorities overlap.
}

func (r *recount) received(a answer) {
	r.hears = true
	switch {
	case a.refused:
	case a.kind == msgVoteResp:
		r.teller.Granted(a.term, a.from)
	case a.kind == msgAppResp: // It also answers a snapshot.
		r.teller.Acknowledged(a.term, a.from, a.index)
	}
}

// elected takes the entries and the commit index, if any, of the batch in which the node became leader.
func (r *recount) elected(term, self uint64, entries entries, commit uint64) {
	first := 0
	for first < entries.count() && entries.at(first).round.Major != term {
		first++
	}
	if term <= r.startTerm || first == entries.count() {
		return
	}
	r.teller.Granted(term, self)
	r.teller.Acknowledged(term, self, math.MaxUint64) // The host need not say when its writes return.
	if r.isSure() {
		r.teller.Campaigned(term)
	}
	inherited := entries.at(first).round.Minor - 1
	if commit > inherited {
		commit = inherited // The rest is its own doing.
	}
	r.teller.Elected(term, inherited, commit)
}

func (r *recount) committed(term uint64, entry event.Round) {
	if r.isSure() {
		r.teller.Committed(term, entry.Major, entry.Minor)
	}
}

func (r *recount) handedOutChange(index uint64) {
	r.configured(index, teller.VoterSets{})
	r.awaited = index
}

// ownTerm is 0 unless the node appended the change as the leader that it still is.
func (r *recount) reconfigured(ownTerm, index uint64, voters teller.VoterSets) {
	switch {
	case index < r.awaited:
		return
	case ownTerm != 0 && index > r.answered:
		r.teller.Changed(ownTerm, index, voters)
	default:
		r.configured(index, voters)
	}
	// The next batch may be made already, and the one after it has all that happened since.
	r.awaited, r.answered, r.batchesInDoubt = index, index, 2
}

func (r *recount) installed(index uint64, voters teller.VoterSets) {
	if r.awaited != r.answered || r.batchesInDoubt != 0 {
		r.handedOutChange(index) // The host may apply an older change on top of the snapshot's voters.
		return
	}
	r.configured(index, voters)
	r.teller.Applied(index)
	r.awaited, r.answered = index, index
}

// A node that has just become a candidate decides nothing until this batch has been sent.
func (r *recount) endBatch(becameCandidate bool) {
	if r.batchesInDoubt == 0 {
		return
	}
	if r.batchesInDoubt--; r.batchesInDoubt == 0 || becameCandidate {
		r.batchesInDoubt = 0
		r.teller.Applied(r.answered)
	}
}
