package teller

import "qtree/event"

// Past one of these limits, Raft reports nothing.
const (
	MaxVoters         = 32 // In each set.
	MaxMembers        = 64 // That answer in one term, voters or not.
	MaxConfigurations = 4  // The one that was applied last, and those appended since.
)

// Raft counts a server's elections, commits and reads again, and reports its changes of voters. `term`
// is the server's current term, or the one in an answer. It allocates only in Changed.
type Raft struct {
	out            reporter
	self           uint64
	hearsOwnWrites bool
	excused        uint64 // No leader has term 0.
	state          termState
	members        [MaxMembers]member
	configurations configurations
}

type termState struct {
	term        uint64
	inherited   uint64 // Entries after this one are of the term.
	committed   uint64
	memberCount int

	campaigned, leads, missedAnAnswer bool
}

type member struct {
	id, matched, confirmedAt uint64
	granted, confirmed       bool
}

// NewRaft counts for the server `self` of one group.
func NewRaft(emitter event.Emitter, self, group uint64) *Raft {
	return &Raft{out: reporter{emitter: emitter, group: group, indexed: true}, self: self}
}

// Configured says that the server has a configuration at this index: from the start, a snapshot or a
// leader. Leave out learners. One with no voters stands for one that is unknown. It fails, and changes
// nothing, only if it is given sizes whose quorums need not overlap.
func (r *Raft) Configured(index uint64, voters VoterSets, sizes ...QuorumSizes) error {
	return r.configurations.append(index, voters, optional(sizes))
}

// Changed replaces Configured for a change that this server appends as leader, between majorities.
func (r *Raft) Changed(term, index uint64, to VoterSets, last ...LastChange) {
	r.Truncated(index)
	if known := r.configurations.all(); len(known) != 0 && term != r.excused {
		from := &known[len(known)-1]
		change := JudgeChange(round(term, index), VoterSets{from.voters.ids(), from.outgoing.ids()}, to, last...)
		if from.isCountable && change.Parent != (event.Round{}) {
			r.out.emit(change)
		}
	}
	_ = r.Configured(index, to) // Majorities overlap.
}

// Applied says that the log is applied up to here. Until a change is, a quorum from before it is
// lawful too.
func (r *Raft) Applied(index uint64) { r.configurations.apply(index) }

// Truncated says that the entry at this index is gone, with those after it.
func (r *Raft) Truncated(index uint64) { r.configurations.truncate(index) }

// Granted says that a vote has arrived. Never pass a pre-vote.
func (r *Raft) Granted(term, voter uint64) {
	if m := r.hear(term, voter); m != nil {
		m.granted = true
	}
}

// Acknowledged says that the member's log matches the leader's up to the index, by an append or a
// snapshot. Pass learners' answers too.
func (r *Raft) Acknowledged(term, memberID, index uint64) {
	if m := r.hear(term, memberID); m != nil {
		m.matched = larger(m.matched, index)
	}
}

// Stored says that the leader's own write has returned. If it is never called, that copy counts at once.
func (r *Raft) Stored(term, index uint64) {
	r.hearsOwnWrites = true
	r.Acknowledged(term, r.self, index)
}

// Confirmed says that the member answered, in this term, a message that was sent at `sent`: a time, or
// a count of heartbeats, that never steps back. Here a refused append says yes too.
func (r *Raft) Confirmed(term, memberID, sent uint64) {
	if m := r.hear(term, memberID); m != nil {
		m.confirmed, m.confirmedAt = true, larger(m.confirmedAt, sent)
	}
}

// Campaigned says that the server is about to ask for votes. Without it, the election is not counted.
func (r *Raft) Campaigned(term uint64) {
	if r.enter(term) {
		r.state.campaigned = true
	}
}

// Elected says that it has just won. Without it, nothing else in the term is counted. commitIndex is
// the highest that it knew, or was told as a follower, even if it has yet to act on that.
func (r *Raft) Elected(term, lastIndex, commitIndex uint64) {
	if !r.enter(term) || r.state.leads {
		return
	}
	r.state.leads, r.state.inherited, r.state.committed = true, lastIndex, commitIndex
	if r.state.campaigned {
		r.tell(ForLead, round(term, 0), func(id uint64) bool { return id == r.self || r.find(id).granted })
	}
}

// Committed says that it moved its commit index to this entry. Call it before Applied.
func (r *Raft) Committed(term, entryTerm, index uint64) {
	if !r.leads(term) || index <= r.state.committed {
		return
	}
	r.state.committed = index
	// A later leader can overwrite an older term's entry, unless every voter holds it, or a quorum holds
	// an entry of this term after it.
	needed := index
	if index <= r.state.inherited && !r.isEverywhere(index) {
		needed = r.state.inherited + 1
	}
	r.tell(ForCommit, round(entryTerm, index), func(id uint64) bool { return r.holds(id, needed) })
}

// Committable is the newest entry of the term that the leader has committed or lawfully could, or else
// the root. It serves as LastChange.Committed for a host that learns of commits late.
func (r *Raft) Committable(term uint64) (entry event.Round, known bool) {
	if !r.leads(term) || !r.isSure() || !r.hearsOwnWrites {
		return entry, false
	}
	newest := r.state.committed
	for _, m := range r.members[:r.state.memberCount] {
		if m.matched > newest && r.best(ForCommit, func(id uint64) bool { return r.holds(id, m.matched) }).suffice() {
			newest = m.matched
		}
	}
	if newest > r.state.inherited {
		entry = round(term, newest)
	}
	return entry, true
}

// Read says that it serves a read at the index because a quorum has confirmed it (ReadIndex), not on a
// lease. Only messages sent at `began` or later count, on the clock that Confirmed uses.
func (r *Raft) Read(term, index, began uint64) {
	if r.leads(term) {
		r.tell(ForRead, round(term, index), func(id uint64) bool {
			m := r.find(id)
			return id == r.self || m.confirmed && m.confirmedAt >= began
		})
	}
}

// Excuse says that the library may lawfully do without a quorum in this term, as in a forced recovery.
func (r *Raft) Excuse(term uint64) { r.excused = term }

// enter is false for a term that is over.
func (r *Raft) enter(term uint64) bool {
	if term > r.state.term {
		r.state = termState{term: term}
	}
	return term == r.state.term
}

func (r *Raft) leads(term uint64) bool { return term == r.state.term && r.state.leads }

func (r *Raft) isSure() bool {
	return !r.state.missedAnAnswer && r.state.term != r.excused && r.configurations.areKnown()
}

func (r *Raft) hear(term, id uint64) *member {
	if !r.enter(term) {
		return nil
	}
	place := r.placeOf(id)
	if place == MaxMembers {
		r.state.missedAnAnswer = true
		return nil
	}
	if place == r.state.memberCount {
		r.members[place] = member{id: id}
		r.state.memberCount++
	}
	return &r.members[place]
}

func (r *Raft) find(id uint64) member {
	if place := r.placeOf(id); place < r.state.memberCount {
		return r.members[place]
	}
	return member{}
}

func (r *Raft) placeOf(id uint64) (place int) {
	for place < r.state.memberCount && r.members[place].id != id {
		place++
	}
	return place
}

func (r *Raft) holds(id, index uint64) bool {
	return id == r.self && (!r.hearsOwnWrites || index <= r.state.inherited) || r.find(id).matched >= index
}

func (r *Raft) isEverywhere(index uint64) bool {
	all := r.configurations.all()
	for i := range all {
		if all[i].count(ForCommit, func(id uint64) bool { return r.holds(id, index) }).areUnanimous() {
			return true
		}
	}
	return false
}

// best is the count under the newest configuration that has a quorum, or else under the newest.
func (r *Raft) best(step Step, answered func(id uint64) bool) (best counts) {
	all := r.configurations.all()
	for i := range all {
		if next := all[i].count(step, answered); i == 0 || next.suffice() || !best.suffice() {
			best = next
		}
	}
	return best
}

func (r *Raft) tell(step Step, at event.Round, answered func(id uint64) bool) {
	if !r.isSure() {
		return
	}
	for _, set := range r.best(step, answered) {
		if set.voters != 0 {
			r.out.quorum(step, 0, at, set)
		}
	}
}
