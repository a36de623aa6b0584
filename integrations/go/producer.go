package qtree

// #include <stdlib.h>
// #include <qtree/qtree_c.h>
import "C"

import (
	"errors"
	"os"
	"unsafe"
)

// By default a ring drops and a monitor waits. A drop is counted, so the run cannot be Safe.
const (
	Drop WhenFull = C.QTREE_FULL_DROP
	Wait WhenFull = C.QTREE_FULL_WAIT
)

// RingOptions describe a ring to `qtree monitor --shm NAME`. A zero field takes its default.
type RingOptions struct {
	Name           string // Required.
	Source         string // The replica's name.
	Protocol       string // If set, the sidecar must check by the same rules.
	CapacityEvents uint
	WhenFull       WhenFull
	Mode           os.FileMode
}

// Producer is a way in to a ring or a Monitor. Two goroutines must not use it at once.
type Producer struct {
	handle *C.qtree_producer
	batch  [256]C.qtree_event
}

// OpenRing creates a ring in shared memory. The sidecar may start before or after.
func OpenRing(options RingOptions) (*Producer, error) {
	var strings cStrings
	defer strings.free()
	cOptions := C.qtree_ring_options{
		name:            strings.add(options.Name),
		source:          strings.add(options.Source),
		protocol:        strings.add(options.Protocol),
		capacity_events: C.size_t(options.CapacityEvents),
		when_full:       C.int(options.WhenFull),
		mode:            C.uint(options.Mode.Perm()),
	}
	var cause C.qtree_error
	handle := C.qtree_ring_open(&cOptions, &cause)
	if handle == nil {
		return nil, goError(&cause)
	}
	return &Producer{handle: handle}, nil
}

// Emit reports the events in one cgo call for each 256. It returns false if any was dropped.
func (p *Producer) Emit(events ...Event) bool {
	all := true
	for len(events) != 0 {
		count := 0
		for ; count < len(events) && count < len(p.batch); count++ {
			p.batch[count] = cEvent(&events[count])
		}
		all = bool(C.qtree_emit_batch(p.handle, &p.batch[0], C.size_t(count))) && all
		events = events[count:]
	}
	return all
}

// NoteLost counts events that went missing before they reached the producer.
func (p *Producer) NoteLost(events uint64) {
	C.qtree_producer_note_lost(p.handle, C.uint64_t(events))
}

// MarkPartial withdraws the promise of a complete input, for one that may have been cut short.
func (p *Producer) MarkPartial() { C.qtree_producer_mark_partial(p.handle) }

// Close frees the producer. What it has emitted is still checked.
func (p *Producer) Close() {
	C.qtree_producer_close(p.handle)
	p.handle = nil
}

func goError(cause *C.qtree_error) error {
	return errors.New("qtree: " + C.GoString(&cause.message[0]))
}

// cStrings owns the C copies of a call's strings.
type cStrings []*C.char

// add gives nil, which C takes as the default, for an empty string.
func (s *cStrings) add(text string) *C.char {
	if text == "" {
		return nil
	}
	copied := C.CString(text)
	*s = append(*s, copied)
	return copied
}

func (s *cStrings) free() {
	for _, text := range *s {
		C.free(unsafe.Pointer(text))
	}
}
