package hashiraft

import (
	"github.com/hashicorp/raft"

	"qtree/event"
	"qtree/teller"
)

// recount feeds a teller. The watcher's mutex guards it.
//
// The library does not say who it is, or whom it takes for voters. It shows the first by encoding its
// own address. The second is read from the stores, where the library's may differ, as after it has
// installed an older snapshot. So a term is counted only if the node asked just those voters.
type recount struct {
	emitter event.Emitter
	group   uint64

	teller    *teller.Raft // Nil until the node has shown who it is.
	address   raft.ServerAddress
	self      raft.ServerID
	candidate uint64 // The digest of its name in a vote.
	ambiguous bool   // Two ids have had its address.

	latest, previous configuration // In the log.
	term             term
}

// configuration has no voters if they are unknown.
type configuration struct {
	index  uint64
	voters []uint64
}

type term struct {
	number     uint64
	voters     []uint64
	asked      map[uint64]bool // Itself too, once it has voted for itself.
	firstIndex uint64          // Of the term's entries.
	lastChange event.Round     // The root, unless it is of this term.

	sent, counted bool
}

func idOf(id raft.ServerID) uint64 { return event.Digest([]byte(id)) }

func votersOf(members raft.Configuration) (voters []uint64) {
	for _, server := range members.Servers {
		if server.Suffrage == raft.Voter {
			voters = append(voters, idOf(server.ID))
		}
	}
	return voters
}

func isChange(entry *raft.Log) bool {
	return entry.Type == raft.LogConfiguration ||
		entry.Type == raft.LogAddPeerDeprecated || entry.Type == raft.LogRemovePeerDeprecated
}

func votersAfter(change *raft.Log) []uint64 {
	if change.Type != raft.LogConfiguration {
		return nil
	}
	defer func() { _ = recover() }() // The library's decoder panics at bad data.
	return votersOf(raft.DecodeConfiguration(change.Data))
}

func (r *recount) encoded(id raft.ServerID, address raft.ServerAddress, name []byte) {
	if address != r.address || address == "" {
		return
	}
	if r.teller == nil {
		r.teller, r.self = teller.NewRaft(r.emitter, idOf(id), r.group), id
	}
	r.candidate, r.ambiguous = event.Digest(name), r.ambiguous || id != r.self
}

// began takes the voters in the newest snapshot, and the index at which that ends.
func (r *recount) began(number uint64, snapshot configuration) {
	if r.latest.index > snapshot.index {
		snapshot = r.latest
	}
	r.term = term{number: number, voters: snapshot.voters, asked: map[uint64]bool{}}
}

func (r *recount) voted(number, candidate uint64) {
	if r.teller != nil && candidate == r.candidate {
		r.asking(number, r.self)
	}
}

func (r *recount) asking(number uint64, id raft.ServerID) {
	if r.teller == nil || number != r.term.number || r.term.asked == nil {
		return
	}
	if r.term.asked[idOf(id)] = true; r.term.counted && !r.askedTheVoters() {
		r.teller.Excuse(number)
	}
}

func (r *recount) askedTheVoters() bool {
	for _, id := range r.term.voters {
		if !r.term.asked[id] {
			return false
		}
	}
	return len(r.term.voters) != 0 && len(r.term.voters) == len(r.term.asked)
}

func (r *recount) granted(number uint64, id raft.ServerID) {
	if r.teller != nil {
		r.teller.Granted(number, idOf(id))
	}
}

func (r *recount) acknowledged(number uint64, id raft.ServerID, index uint64) {
	if r.teller != nil {
		r.teller.Acknowledged(number, idOf(id), index)
	}
}

func (r *recount) sending(number uint64) {
	if number == r.term.number {
		r.term.sent = true
		r.countElection()
	}
}

// A node that stores its term's entries may be a follower, unless it also sends, or is the only voter.
func (r *recount) countElection() {
	t := &r.term
	if t.counted || t.firstIndex == 0 || r.ambiguous || !r.askedTheVoters() {
		return
	}
	if isAlone := len(t.voters) == 1 && t.voters[0] == idOf(r.self); t.sent || isAlone {
		t.counted = true
		_ = r.teller.Configured(0, teller.VoterSets{Voters: t.voters}) // Majorities overlap.
		r.teller.Campaigned(t.number)
		r.teller.Elected(t.number, t.firstIndex-1, 0)
	}
}

func (r *recount) stored(entry *raft.Log) {
	t := &r.term
	isOwn := r.teller != nil && entry.Term == t.number
	if isOwn && t.firstIndex == 0 {
		t.firstIndex = entry.Index
		r.countElection()
	}
	if isChange(entry) {
		r.previous, r.latest = r.latest, configuration{entry.Index, votersAfter(entry)}
		if isOwn && t.counted {
			r.changed(roundOf(entry))
		} else {
			t.voters, t.counted = nil, false
		}
	}
	if isOwn {
		r.teller.Stored(t.number, entry.Index)
	}
}

// The library shows a commit only some time after making it, so the teller's own count stands in.
func (r *recount) changed(entry event.Round) {
	var last []teller.LastChange
	if committed, known := r.teller.Committable(entry.Major); known {
		last = append(last, teller.LastChange{Previous: r.term.lastChange, Committed: committed})
	}
	r.teller.Changed(entry.Major, entry.Minor, teller.VoterSets{Voters: r.latest.voters}, last...)
	r.term.lastChange = entry
}

func (r *recount) deleted(low, high uint64) {
	if low <= r.latest.index && r.latest.index <= high {
		r.latest, r.previous = r.previous, configuration{}
	}
}

func (r *recount) committed(entry event.Round) {
	if r.term.counted {
		r.teller.Applied(entry.Minor - 1) // The library takes up a change before it appends anything more.
		r.teller.Committed(r.term.number, entry.Major, entry.Minor)
	}
}
