// Package qtree reports consensus events to a monitor in this process, or to a sidecar.
//
//	producer, err := qtree.OpenRing(qtree.RingOptions{Name: "orders", Source: "n1"})
//	producer.Emit(qtree.Event{Op: qtree.Commit, Round: qtree.Round{Major: term, Minor: index}})
//
// It wraps the C API of <qtree/qtree_c.h>. Set CGO_CFLAGS and CGO_LDFLAGS to find that.
package qtree

// #include <qtree/qtree_c.h>
import "C"

import "unsafe"

// Op is what an event says about its round.
type Op uint8

// The operations of <qtree/event.h>.
const (
	Add    Op = C.QTREE_ADD
	Commit Op = C.QTREE_COMMIT
	Apply  Op = C.QTREE_APPLY
	Base   Op = C.QTREE_BASE
	Lead   Op = C.QTREE_LEAD
	State  Op = C.QTREE_STATE
)

// Round is (term, index), (ballot, node) or (view, 0). The zero Round is the root.
type Round struct {
	Major, Minor uint64
}

// Event is one step of a replica. Its source is the producer that emits it.
type Event struct {
	Group    uint64
	Instance uint64
	Round    Round
	Parent   Round  // Of an Add.
	Value    uint64 // A digest, ignored unless HasValue is set.
	_        uint32
	Op       Op
	HasValue bool
	_        [2]byte
}

// A slice of events goes to C as it is, so these fail to compile if the layouts differ.
var (
	_ [unsafe.Sizeof(C.qtree_event{})]byte             = [unsafe.Sizeof(Event{})]byte{}
	_ [unsafe.Offsetof(C.qtree_event{}.value)]byte     = [unsafe.Offsetof(Event{}.Value)]byte{}
	_ [unsafe.Offsetof(C.qtree_event{}.op)]byte        = [unsafe.Offsetof(Event{}.Op)]byte{}
	_ [unsafe.Offsetof(C.qtree_event{}.has_value)]byte = [unsafe.Offsetof(Event{}.HasValue)]byte{}
)
