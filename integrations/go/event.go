// Package qtree reports consensus events to a monitor in this process, or to a sidecar.
//
//	producer, err := qtree.OpenRing(qtree.RingOptions{Name: "orders", Source: "n1"})
//	producer.Emit(qtree.Event{Op: qtree.Commit, Round: qtree.Round{Major: term, Minor: index}})
//
// It wraps the C API of <qtree/qtree_c.h>. To find that, build with `-tags qtree_pkgconfig`, or set
// CGO_CFLAGS and CGO_LDFLAGS. Package ring reaches a sidecar without cgo.
package qtree

// #cgo qtree_pkgconfig pkg-config: qtree-cgo
// #include <qtree/qtree_c.h>
import "C"

import "qtree/event"

// These are the types of package event.
type (
	Op       = event.Op
	Round    = event.Round
	Event    = event.Event
	WhenFull = event.WhenFull
)

// The operations of package event, whose numbers are C's.
const (
	Add        Op = C.QTREE_ADD
	Commit     Op = C.QTREE_COMMIT
	Apply      Op = C.QTREE_APPLY
	Base       Op = C.QTREE_BASE
	Lead       Op = C.QTREE_LEAD
	State      Op = C.QTREE_STATE
	Snapshot   Op = C.QTREE_SNAPSHOT
	Vote       Op = C.QTREE_VOTE
	Ack        Op = C.QTREE_ACK
	Restart    Op = C.QTREE_RESTART
	Truncate   Op = C.QTREE_TRUNCATE
	Reset      Op = C.QTREE_RESET
	ApplyAfter Op = C.QTREE_APPLY_AFTER
	VoteLast   Op = C.QTREE_VOTE_LAST

	QuorumAdd    Op = C.QTREE_QUORUM_ADD
	QuorumCommit Op = C.QTREE_QUORUM_COMMIT
	QuorumLead   Op = C.QTREE_QUORUM_LEAD
	QuorumRead   Op = C.QTREE_QUORUM_READ
	Members      Op = C.QTREE_MEMBERS
	Reply        Op = C.QTREE_REPLY
	ReplyTimed   Op = C.QTREE_REPLY_TIMED

	Retire           Op = C.QTREE_RETIRE
	RetireEverywhere Op = C.QTREE_RETIRE_EVERYWHERE
)

func cEvent(e *Event) C.qtree_event {
	op := C.uint8_t(e.Op)
	if op >= C.QTREE_INDEXED {
		op = 255 // It must not pass for a valid op with the mark.
	} else if e.Indexed {
		op |= C.QTREE_INDEXED
	}
	return C.qtree_event{
		group:     C.uint64_t(e.Group),
		instance:  C.uint64_t(e.Instance),
		round:     cRound(e.Round),
		parent:    cRound(e.Parent),
		value:     C.uint64_t(e.Value),
		op:        op,
		has_value: C.bool(e.HasValue),
	}
}

func goEvent(e *C.qtree_event) Event {
	return Event{
		Group:    uint64(e.group),
		Instance: uint64(e.instance),
		Round:    goRound(e.round),
		Parent:   goRound(e.parent),
		Value:    uint64(e.value),
		Op:       Op(e.op),
		HasValue: bool(e.has_value),
	}
}

func cRound(r Round) C.qtree_round {
	return C.qtree_round{major: C.uint64_t(r.Major), minor: C.uint64_t(r.Minor)}
}

func goRound(r C.qtree_round) Round { return Round{Major: uint64(r.major), Minor: uint64(r.minor)} }
