package adapter

import "qtree/event"

// Raft reports the protocol "raft". Except in Elected and the votes, `term` is the term stored in
// the entry, not the replica's current term.
type Raft struct{ group }

// NewRaft reports one group to the emitter.
func NewRaft(emitter event.Emitter, id uint64) *Raft {
	return &Raft{group{emitter: emitter, id: id, indexed: true}}
}

// StartedAfter says that entries up to this one come from bootstrap, or predate the monitor.
func (r *Raft) StartedAfter(term, index uint64) { r.emit(event.Base, 0, round(term, index)) }

// Elected says that this replica won the election.
func (r *Raft) Elected(term uint64) { r.emit(event.Lead, 0, round(term, 0)) }

// Appended says that an entry went into the log, no-ops and configuration changes included. A leader
// must report it and followers may. previousTerm is 0 for the first entry.
func (r *Raft) Appended(term, index, previousTerm uint64, digest ...uint64) {
	r.emitPair(event.Add, 0, round(term, index), before(index, previousTerm), digest...)
}

func before(index, previousTerm uint64) event.Round {
	if index == 0 {
		return root
	}
	return round(previousTerm, index-1)
}

// Committed says that a leader moved its commit index to this entry. Report that one entry, whatever
// its term, and none of those that the index passed over.
func (r *Raft) Committed(term, index uint64, digest ...uint64) {
	r.emit(event.Commit, 0, round(term, index), digest...)
}

// FollowerCommitted says that a follower did so, on the word of the leader of currentTerm.
func (r *Raft) FollowerCommitted(currentTerm, term, index uint64, digest ...uint64) {
	if term == currentTerm {
		r.Committed(term, index, digest...)
	} else { // An older entry may be committed only as an ancestor, and terms in between may lack it.
		r.Applied(term, index, digest...)
	}
}

// Applied says that the state machine executed this entry.
func (r *Raft) Applied(term, index uint64, digest ...uint64) {
	r.emit(event.Apply, 0, round(term, index), digest...)
}

// AppliedAfter also says at which entry the state machine stood: 0, 0 if it was empty. Entries that
// need no execution count.
func (r *Raft) AppliedAfter(term, index, afterTerm, afterIndex uint64, digest ...uint64) {
	r.emitPair(event.ApplyAfter, 0, round(term, index), round(afterTerm, afterIndex), digest...)
}

// AppendedBatch is Appended for entries of one term, one for each digest, whose indices count up from
// firstIndex. previousTerm is that of the entry before them.
func (r *Raft) AppendedBatch(term, firstIndex, previousTerm uint64, digests []uint64) {
	r.emitBatch(event.Add, round(term, firstIndex), before(firstIndex, previousTerm), digests)
}

// AppliedBatch is Applied for such entries.
func (r *Raft) AppliedBatch(term, firstIndex uint64, digests []uint64) {
	r.emitBatch(event.Apply, round(term, firstIndex), root, digests)
}

// AppliedBatchAfter also says at which entry the state machine stood before the first.
func (r *Raft) AppliedBatchAfter(term, firstIndex, afterTerm, afterIndex uint64, digests []uint64) {
	r.emitBatch(event.ApplyAfter, round(term, firstIndex), round(afterTerm, afterIndex), digests)
}

// StateHashed gives the digest of the state machine after this entry.
func (r *Raft) StateHashed(term, index, digest uint64) {
	r.emit(event.State, 0, round(term, index), digest)
}

// InstalledSnapshot says that this replica installed a snapshot that ends with this entry.
func (r *Raft) InstalledSnapshot(term, index uint64, stateDigest ...uint64) {
	r.emit(event.Snapshot, 0, round(term, index), stateDigest...)
}

// Voted says that this replica granted its vote, or voted for itself. Never report a pre-vote.
func (r *Raft) Voted(term, candidate uint64) { r.emit(event.Vote, 0, round(term, 0), candidate) }

// VotedWithLast also says where its log ends: at its snapshot if the log is empty, or else at 0, 0.
func (r *Raft) VotedWithLast(term, candidate, lastTerm, lastIndex uint64) {
	r.emitPair(event.VoteLast, 0, round(term, 0), round(lastTerm, lastIndex), candidate)
}

// Acknowledged says that this replica tells the leader of currentTerm that its log is durable up to
// this entry. A leader calls it once its own write returns. life grows at each start, and must outlast
// a lost disk: a clock that never steps back, or a counter that is kept elsewhere.
func (r *Raft) Acknowledged(currentTerm, term, index, life uint64) {
	if term == currentTerm { // A leader of a term in between may lawfully overwrite an older entry.
		r.emit(event.Ack, 0, round(term, index), life)
	}
}

// Restarted says that this replica came up, with a log that ends as for VotedWithLast.
func (r *Raft) Restarted(lastTerm, lastIndex, life uint64) {
	r.emit(event.Restart, 0, round(lastTerm, lastIndex), life)
}

// Truncated says that this replica removed this entry and those after it. Compaction and snapshots
// do not count.
func (r *Raft) Truncated(term, index uint64) { r.emit(event.Truncate, 0, round(term, index)) }

// Replied says that this replica answered a client. The entry is a write's own, or the newest that a
// read reflects.
func (r *Raft) Replied(term, index uint64) {
	r.emit(event.Reply, 0, round(term, index))
}

// RepliedBetween is the same, for an answer that must not be stale.
func (r *Raft) RepliedBetween(term, index, began, ended uint64) {
	r.emitPair(event.ReplyTimed, 0, round(term, index), round(began, ended))
}
