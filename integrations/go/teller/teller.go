// Package teller counts a replica's quorums again, since a library that miscounts also misreports its
// count. It needs no cgo.
//
//	count := teller.NewRaft(producer, myID, group)
//	count.Acknowledged(term, follower, index) // As each answer arrives.
//	count.Committed(term, entryTerm, index)   // Reports who has really answered.
//
// Show a teller each answer before the library sees it. It may hear more than the library does, but
// never less. Where it may have missed an answer, it reports nothing.
//
// The calls are those of <qtree/tellers.h>. A trailing `...` argument is optional: pass one value or
// none. A teller serves one replica of one group, which its emitter names. It has no lock: call it from
// one goroutine at a time, and never while another uses its emitter.
package teller

import "qtree/event"

// Step is what a replica is about to do on a quorum.
type Step uint8

// The steps, in the order of their ops.
const (
	ForAdd Step = iota
	ForCommit
	ForLead
	ForRead
)

// count is the weight of one set of voters. If needs is 0, it is the protocol's own.
type count struct {
	voters, heard, needs uint64
}

type reporter struct {
	emitter event.Emitter
	group   uint64
	indexed bool
	buffer  [1]event.Event // A slice made for each call would escape to the heap.
}

func (r *reporter) emit(e event.Event) {
	e.Group, e.Indexed = r.group, r.indexed
	r.buffer[0] = e
	r.emitter.Emit(r.buffer[:]...)
}

func (r *reporter) quorum(step Step, instance uint64, at event.Round, c count) {
	r.emit(event.Event{
		Op: event.QuorumAdd + event.Op(step), Instance: instance, Round: at,
		Parent: round(c.voters, c.heard), Value: c.needs, HasValue: c.needs != 0,
	})
}

func round(major, minor uint64) event.Round { return event.Round{Major: major, Minor: minor} }

func optional[T any](values []T) (value T) {
	if len(values) != 0 {
		return values[0]
	}
	return value
}

func larger[T int | uint64](a, b T) T {
	if a > b {
		return a
	}
	return b
}

func contains(ids []uint64, id uint64) bool {
	for _, other := range ids {
		if other == id {
			return true
		}
	}
	return false
}
