package etcdhook

import (
	"qtree/adapter"
	"qtree/event"
	"qtree/internal/batch"
	"qtree/internal/life"
	"qtree/teller"
)

// node turns batches into events. It keeps the library's view apart from the disk's, which may lag: a
// crash can take back a vote or an entry that only the library had.
type node struct {
	raft    *adapter.Raft
	batch   batch.Batch
	recount recount
	storage Storage
	life    uint64

	// As the library has them.
	log                terms
	term, vote, commit uint64
	leader             bool
	ledTerm            uint64
	applied            event.Round // The root until the first entry or snapshot is handed out.

	// As the disk has them.
	savedState hardState
	savedEnd   event.Round
}

func newNode(emitter event.Emitter, storage Storage, options Options) *node {
	n := &node{batch: batch.Batch{Emitter: emitter}, storage: storage, life: options.Life}
	n.raft = adapter.NewRaft(&n.batch, options.Group)
	n.recount = newRecount(&n.batch, options.Group)
	return n
}

func (n *node) start(shapes *shapes) error {
	defer n.batch.Flush()
	state, voters, err := shapes.initialState()
	if err != nil {
		return err
	}
	n.term, n.commit, n.savedState = state.term, state.commit, state
	n.recount.startTerm = state.term
	n.recount.configured(0, voters)
	next, err := n.storage.FirstIndex()
	if err != nil {
		return err
	}
	last, err := n.storage.LastIndex()
	if err != nil {
		return err
	}
	compacted, known := n.roundAt(next - 1)
	if known {
		n.log.restart(compacted)
		if next > 1 {
			n.raft.StartedAfter(compacted.Major, compacted.Minor)
		}
	}
	for next <= last {
		entries, err := shapes.storedEntries(next, last+1)
		if err != nil {
			return err
		}
		n.appended(entries)
		next, known = next+uint64(entries.count()), true
	}
	// The library hands these entries out again, and an idle cluster makes no commit to cover them.
	if entry, held := n.log.at(state.commit); held && compacted.Minor < entry.Minor {
		n.raft.StartedAfter(entry.Major, entry.Minor)
	}
	if n.savedEnd = n.log.end; known && n.life != 0 {
		n.raft.Restarted(n.savedEnd.Major, n.savedEnd.Minor, n.life)
	}
	return nil
}

// stepped reports what is true whether or not the batch is ever saved.
func (n *node) stepped(rd ready) {
	if rd.roleChanged {
		n.leader = rd.leader
	}
	if rd.state != (hardState{}) {
		n.term, n.vote = rd.state.term, rd.state.vote
	}
	if rd.snapshot.Minor != 0 {
		n.recount.installed(rd.snapshot.Minor, rd.snapshotVoters)
	}
	// A batch can span an election, so only a node that led throughout made its commit as leader.
	ledThroughout := n.leader && n.ledTerm == n.term
	if n.leader && !ledThroughout {
		n.ledTerm = n.term
		n.recount.elected(n.term, n.vote, rd.entries, rd.state.commit)
		n.raft.Elected(n.term)
	}
	if rd.snapshot.Minor != 0 {
		n.log.restart(rd.snapshot)
		n.applied = rd.snapshot
		n.raft.InstalledSnapshot(rd.snapshot.Major, rd.snapshot.Minor)
	}
	n.reportOverwrite(rd.entries)
	n.appended(rd.entries)
	if rd.state.commit > n.commit {
		n.committed(rd.state.commit, ledThroughout)
	}
	for i := 0; i < rd.committed.count(); i++ {
		n.handedOut(rd.committed.at(i))
	}
	n.recount.endBatch(rd.candidate)
}

func (n *node) reconfigured(index uint64, voters teller.VoterSets) {
	var ownTerm uint64
	if entry, held := n.log.at(index); held && n.leader && entry.Major == n.term {
		ownTerm = n.term
	}
	n.recount.reconfigured(ownTerm, index, voters)
}

// saved reports the promises that a write makes.
func (n *node) saved(w write) {
	if w.snapshot.Minor != 0 {
		n.savedEnd = w.snapshot
	}
	before := n.savedState
	if w.state != (hardState{}) {
		n.savedState = w.state
	}
	now := n.savedState
	if count := w.entries.count(); count != 0 {
		last := w.entries.at(count - 1)
		if n.savedEnd = last.round; !last.isBootstrap() {
			n.raft.Acknowledged(now.term, last.round.Major, last.round.Minor, life.OfAcks(n.life))
		}
	}
	if now.vote != 0 && (now.vote != before.vote || now.term != before.term) {
		n.raft.VotedWithLast(now.term, now.vote, n.savedEnd.Major, n.savedEnd.Minor)
	}
}

func (n *node) reportOverwrite(entries entries) {
	for i := 0; i < entries.count(); i++ {
		next := entries.at(i).round
		old, held := n.log.at(next.Minor)
		if held && old != next {
			n.raft.Truncated(old.Major, old.Minor)
		}
		if !held || old != next {
			return
		}
	}
}

func (n *node) appended(entries entries) {
	for i := 0; i < entries.count(); i++ {
		entry := entries.at(i)
		term, index := entry.round.Major, entry.round.Minor
		if entry.isBootstrap() {
			n.raft.StartedAfter(term, index)
		} else if parent, known := n.roundAt(index - 1); known {
			n.raft.Appended(term, index, parent.Major, entry.digest())
		}
		n.log.put(entry.round)
	}
}

func (n *node) committed(index uint64, asLeader bool) {
	n.commit = index
	round, known := n.roundAt(index)
	if known && n.leader {
		n.recount.committed(n.term, round)
	}
	switch {
	case known && asLeader:
		n.raft.Committed(round.Major, index)
	case known:
		n.raft.FollowerCommitted(n.term, round.Major, index)
	}
}

func (n *node) handedOut(entry entry) {
	term, index := entry.round.Major, entry.round.Minor
	switch {
	case entry.isBootstrap():
	case n.applied.Minor == 0:
		n.raft.Applied(term, index, entry.digest())
	default:
		n.raft.AppliedAfter(term, index, n.applied.Major, n.applied.Minor, entry.digest())
	}
	if n.applied = entry.round; entry.kind != entryNormal {
		n.recount.handedOutChange(index)
	}
}

// roundAt asks storage last, since it may still hold an entry that the library has replaced. If
// neither knows, an event is lost.
func (n *node) roundAt(index uint64) (event.Round, bool) {
	if round, held := n.log.at(index); held {
		return round, true
	}
	term, err := n.storage.Term(index)
	if err != nil {
		n.batch.NoteLost(1)
	}
	return event.Round{Major: term, Minor: index}, err == nil
}
