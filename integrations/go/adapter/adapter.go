// Package adapter builds events from each protocol's own words. It needs no cgo.
//
//	raft := adapter.NewRaft(producer, group)
//	raft.Appended(term, index, previousTerm, event.Digest(entry))
//	raft.Committed(term, index)
//
// The calls are those of <qtree/adapters.h>. A trailing `...` argument is optional: pass one value or
// none. No call allocates. Like its producer, an adapter is for one goroutine at a time.
//
// RepliedBetween takes times on a clock that the group shares: no later than the replica began on the
// request, and no earlier than it decided to answer. Move each outwards by that clock's error.
package adapter

import (
	"math"
	"sync"

	"qtree/event"
)

// NoView stands for genesis, where a call takes the view of an earlier block.
const NoView = math.MaxUint64

// group is what every adapter shares.
type group struct {
	emitter event.Emitter
	id      uint64
	indexed bool
	buffer  [1]event.Event // A slice made for each call would escape to the heap.
}

// Reset says that an operator replaced the history, as by a restore. Call it once for the whole
// group, after the old replicas have stopped and before the new ones start.
func (g *group) Reset() { g.emit(event.Reset, 0, root) }

var root event.Round

func (g *group) emit(op event.Op, instance uint64, round event.Round, value ...uint64) {
	g.emitPair(op, instance, round, root, value...)
}

func (g *group) emitPair(op event.Op, instance uint64, round, parent event.Round, value ...uint64) {
	e := &g.buffer[0]
	e.Op, e.Group, e.Instance, e.Round, e.Parent, e.Indexed = op, g.id, instance, round, parent, g.indexed
	if e.Value, e.HasValue = 0, len(value) != 0; e.HasValue {
		e.Value = value[0]
	}
	g.emitter.Emit(g.buffer[:]...)
}

// Shared, since a host may have an adapter for each of many groups.
var batches = sync.Pool{New: func() any { return new([128]event.Event) }}

// emitBatch gives the emitter many events in one call, which a producer then sends as a range.
func (g *group) emitBatch(op event.Op, first, parent event.Round, digests []uint64) {
	batch := batches.Get().(*[128]event.Event)
	for count := 0; len(digests) != 0; digests = digests[count:] {
		for count = 0; count < len(batch) && count < len(digests); count++ {
			e := &batch[count]
			e.Op, e.Group, e.Round, e.Parent, e.Indexed = op, g.id, first, parent, g.indexed
			e.Value, e.HasValue = digests[count], true
			if op != event.Apply {
				parent = first
			}
			first.Minor++
		}
		g.emitter.Emit(batch[:count]...)
	}
	batches.Put(batch)
}

func round(major, minor uint64) event.Round { return event.Round{Major: major, Minor: minor} }

// Views count from 0, which is the root's round. NoView wraps to the root.
func roundOfView(view uint64) event.Round { return round(view+1, 0) }

// A phase of a view, in which a replica has one vote.
func roundOfVote(view, phase uint64) event.Round { return round(view+1, phase) }
