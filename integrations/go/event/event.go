// Package event is what a replica reports. It needs no cgo.
//
//	producer.Emit(event.Event{Op: event.Commit, Round: event.Round{Major: term, Minor: index}})
//
// Package adapter builds these events from each protocol's own words.
package event

import "math"

// Op is what an event says about its round. Later releases may add to these.
type Op uint8

// The operations of <qtree/qtree_c.h>, and what each reads besides Group and Instance. [Value] is
// optional.
const (
	Add    Op = iota // Round, Parent, [Value]
	Commit           // Round, [Value]
	Apply            // Round, [Value]
	Base             // Round
	Lead             // Round
	State            // Round, Value
)

const (
	Snapshot   Op = iota + 16 // Round, [Value]
	Vote                      // Round, Value
	Ack                       // Round, Value: the life
	Restart                   // Round: where the log ends; Value: the life
	Truncate                  // Round
	Reset                     // Nothing
	ApplyAfter                // Round, [Value], Parent: where the state stood
	VoteLast                  // Round, Value, Parent: where the log ends

	// These four read Round; Parent: the weight of {the voters, those heard}; [Value]: the weight needed.
	QuorumAdd
	QuorumCommit
	QuorumLead
	QuorumRead
	Members    // Round; Parent: how many voters {before, after}; [Value]: a flaw
	Reply      // Round
	ReplyTimed // Round; Parent: {began, ended}

	// An operator removed the source on purpose, from one group or from all. Emit it after the source
	// has stopped and before its successor starts.
	Retire
	RetireEverywhere
)

// What can be wrong with a change of voters.
const (
	FlawNone                = iota
	FlawQuorumsDisjoint     // An old quorum and a new one can share no member.
	FlawPreviousUncommitted // The change before it has not been committed.
	FlawBeforeFirstCommit   // The leader has committed nothing of its own term.
)

// Round is (term, index), (ballot, node) or (view, 0). The zero Round is the root.
type Round struct {
	Major, Minor uint64
}

// Before reports whether r is the lower round.
func (r Round) Before(other Round) bool {
	return r.Major < other.Major || r.Major == other.Major && r.Minor < other.Minor
}

var (
	// LastRound makes a Base cover its whole instance.
	LastRound = Round{math.MaxUint64, math.MaxUint64}
	// UnknownParent is for an observer of a decree protocol that sees proposals but not promises.
	UnknownParent = Round{math.MaxUint64, 0x8d1e5c0f93b7a461}
)

// Event is one step of a replica. Its source is the producer that emits it.
type Event struct {
	Group    uint64
	Instance uint64
	Round    Round
	Parent   Round  // Ignored unless the Op lists it.
	Value    uint64 // Ignored unless HasValue is set.
	_        uint32
	Op       Op
	HasValue bool
	// Indexed is for Raft only. It promises that in this group Round.Minor is a position in the log,
	// which no term starts again. Witnesses come back without it.
	Indexed bool
	_       byte
}

// Emitter is a *ring.Producer, a *qtree.Producer, or a type of your own.
type Emitter interface {
	// Emit returns false if it dropped an event, which it counts itself. It must not keep the slice.
	Emit(events ...Event) bool
	// NoteLost counts events that went missing on the way.
	NoteLost(events uint64)
}

// WhenFull is what a producer does when its ring or queue has no room.
type WhenFull int

// By default a ring drops and a monitor waits. A drop is counted, so the run cannot be safe.
const (
	Drop WhenFull = iota + 1
	Wait
)
