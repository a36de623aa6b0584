// Package batch gathers a hook's events. A call to C is dear, and a producer that is given consecutive
// entries together sends them as a range.
package batch

import "qtree/event"

const maxEvents = 256

// Batch is an emitter that holds events back until Flush, or until it is full.
type Batch struct {
	event.Emitter
	events []event.Event
}

// Emit leaves it to the emitter behind to count what it drops.
func (b *Batch) Emit(events ...event.Event) bool {
	if b.events = append(b.events, events...); len(b.events) >= maxEvents {
		b.Flush()
	}
	return true
}

// Flush passes on all that is held.
func (b *Batch) Flush() {
	if len(b.events) != 0 {
		b.Emitter.Emit(b.events...)
		b.events = b.events[:0]
	}
}
