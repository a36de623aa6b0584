// Package ring sends events to a sidecar (`qtree monitor --shm NAME`) through shared memory, with no
// cgo.
//
//	producer, err := ring.Open(ring.Options{Name: "orders", Source: "n1", Protocol: "raft"})
//	raft := adapter.NewRaft(producer, group)
//	raft.Committed(term, index)
//
// Either side may start first, and either may crash: what Emit has accepted outlives this process.
// It compiles everywhere, and Open fails on anything but little-endian Linux.
package ring

import (
	"errors"
	"fmt"
	"math/bits"
	"os"
	"strings"
	"sync/atomic"
	"time"
	"unsafe"

	"qtree/event"
)

const longestNap = 2 * time.Millisecond

// Options are those of <qtree/ring.h>. A zero field takes its default.
type Options struct {
	Name     string // Required: the sidecar's --shm.
	Source   string // The replica's name. Producers with equal names are one source.
	Protocol string // If set, a sidecar that checks by other rules refuses the ring.

	// CapacityEvents is 65,536, at 64 bytes each. It is rounded up to a power of two, at most 2^24.
	CapacityEvents uint

	// WhenFull is event.Drop. With event.Wait, Emit waits for as long as a sidecar holds the ring, and
	// for Patience (one second) for one to arrive. After that it drops until a sidecar reads again.
	WhenFull event.WhenFull
	Patience time.Duration

	// Mode is 0600, whatever the umask. The sidecar needs to read and write the ring.
	Mode os.FileMode
}

// Producer is one ring. Two goroutines must not use it at once. If the process ends without closing
// it, the run counts as partial.
type Producer struct {
	header *header // Nil once closed.
	slots  []slot
	next   uint64
	limit  uint64 // Cached, so that the sidecar's cache line is read about once a lap.

	options    Options
	files      files
	file, roll *mappedFile
	gaveUp     bool   // No sidecar came, so there is no waiting until one makes room.
	lastGroup  uint64 // Of the last batch.
	lost       uint64
	lostResets uint64
}

// Open reserves all of a ring's memory. It fails if it cannot, as when /dev/shm is full.
func Open(options Options) (*Producer, error) {
	p := &Producer{options: options.withDefaults()}
	if err := p.open(); err != nil {
		return nil, fmt.Errorf("qtree: %w", err)
	}
	return p, nil
}

func (p *Producer) open() error {
	identity, err := p.options.identity()
	if err != nil {
		return err
	}
	if p.files, err = filesOf(p.options.Name, p.options.Mode); err != nil {
		return err
	}
	source := []byte(p.options.Source)
	namesAt := identity.namesOffset()
	p.files.trimDeadRings()
	p.file, err = p.files.create(ringSuffix, randomID, int(identity.ringBytes()), func(memory []byte) {
		*headerOf(memory) = header{identity: identity, checksum: event.Digest(bytesOf(&identity))}
		copy(memory[namesAt:], bytesOf(&nameHeader{uint32(len(source)), uint32(event.Digest(source))}))
		copy(memory[namesAt+nameHeaderBytes:], source)
	})
	if err != nil {
		return err
	}
	// Only now, so that a sidecar that sees either can expect to find the ring.
	p.files.leaveStub(p.file.id)
	p.roll = p.files.joinRoll(p.file.id)
	p.header = headerOf(p.file.memory)
	p.slots = unsafe.Slice((*slot)(unsafe.Pointer(&p.file.memory[headerBytes])), identity.capacityEvents)
	p.limit = identity.capacityEvents
	return nil
}

// Emit takes no lock, does not allocate, and makes no system call, unless it waits or the event is a
// reset or a retire. Report a step before sending the message that it stands for. False means that an
// event was dropped and counted. Adds or applies of consecutive entries in one call take 8 bytes each.
func (p *Producer) Emit(events ...event.Event) bool {
	// Past this test the usual ops call nothing, so the event stays in registers.
	if len(events) != 1 || p.next == p.limit || isOrder(events[0].Op) {
		return p.emitEach(events)
	}
	e := &events[0]
	instance, parent, fields := e.Instance, event.Round{}, uint64(e.Op)
	if e.Op == event.Add {
		parent = e.Parent
	} else if e.Op > event.State {
		instance, parent, fields = packLater(e)
	}
	if e.Indexed && event.Commit <= e.Op && e.Op <= event.State {
		parent = event.Round{Major: sealMajor, Minor: sealMinor}
	} else if e.Indexed {
		instance |= indexedBit
	}
	var value uint64
	if e.HasValue {
		value, fields = e.Value, fields|hasValueBit
	}
	if e.Op >= event.QuorumAdd {
		parent, value, fields = packDetails(e, value)
	}
	number := p.next
	p.next++
	p.slots[number&uint64(len(p.slots)-1)].fill(number, e.Group, instance, e.Round, parent, value, fields)
	// Pairs with the sidecar's acquire of `published`: the slot is whole.
	storeRelease(&p.header.published, number+1)
	return true
}

func (p *Producer) emitEach(events []event.Event) bool {
	all, asRanges := true, p.choosesRanges(events)
	for i := 0; i < len(events); i++ {
		size := 0
		if asRanges {
			size = p.tryRange(events[i:])
		}
		switch {
		case size != 0:
			i += size - 1
		case isOrder(events[i].Op):
			all = p.order(&events[i]) && all
		case p.next != p.limit || p.awaitRoom():
			p.Emit(events[i : i+1]...)
		default:
			p.NoteLost(1)
			all = false
		}
	}
	return all
}

// Among single events, a checker fetches many groups at once, which is worth more than a short range
// saves.
func (p *Producer) choosesRanges(batch []event.Event) bool {
	const longEvents = 32
	if len(batch) < 2 {
		return false
	}
	last := p.lastGroup
	p.lastGroup = batch[0].Group
	return p.lastGroup == last || len(batch) >= longEvents
}

// tryRange publishes as a range those of the first events that make one and fit, and returns how many.
func (p *Producer) tryRange(events []event.Event) int {
	grain := uint64(len(p.slots) / grainsInRing)
	if len(events) < minRangeEvents || grain == 0 {
		return 0
	}
	if p.limit-p.next < maxRangeEvents {
		p.hasRoom()
	}
	for _, limit := range [...]uint64{maxRangeEvents, grain - p.next&(grain-1), p.limit - p.next} {
		if limit < uint64(len(events)) {
			events = events[:limit]
		}
	}
	if len(events) < minRangeEvents {
		return 0
	}
	size := rangeSize(events)
	if size < minRangeEvents {
		return 0
	}
	fillRange(p.slots[p.next&uint64(len(p.slots)-1):], p.next, events[:size])
	p.next += uint64(size)
	storeRelease(&p.header.published, p.next)
	return size
}

// NoteLost counts events that went missing on the way here, so that the run cannot be safe.
func (p *Producer) NoteLost(events uint64) {
	if events > maxCount-p.lost {
		events = maxCount - p.lost
	}
	p.lost += events
	if p.header != nil {
		atomic.StoreUint64(&p.header.lost, p.lost)
	}
}

// Lost is the number of events dropped or noted as lost so far.
func (p *Producer) Lost() uint64 { return p.lost }

// MarkPartial withdraws the sidecar's --complete, for an input that may have been cut short.
func (p *Producer) MarkPartial() {
	if p.header != nil {
		atomic.StoreUint64(&p.header.partial, 1)
	}
}

// Close ends the ring. What it holds is still checked, and later events are dropped.
func (p *Producer) Close() {
	if p.header == nil {
		return
	}
	// Pairs with the sidecar's acquire of `closed_at`: the rest is final.
	atomic.StoreUint64(&p.header.closedAt, p.next+1)
	p.header, p.slots, p.limit = nil, nil, p.next
	p.files.leaveStub(p.file.id) // A cleaner may have taken it along with the ring.
	p.roll.close()
	p.file.close()
}

func (p *Producer) hasRoom() bool {
	// Pairs with the sidecar's release of `released`: those slots have been copied out.
	released := atomic.LoadUint64(&p.header.released)
	if capacity := uint64(len(p.slots)); p.next-released < capacity { // Else it is full, or corrupt.
		p.limit, p.gaveUp = released+capacity, false
	}
	return p.next != p.limit
}

func (p *Producer) awaitRoom() bool {
	if p.header == nil {
		return false
	}
	if room := p.hasRoom(); room || p.options.WhenFull == event.Drop || p.gaveUp {
		return room
	}
	lastSeen := time.Now()
	for nap := 20 * time.Microsecond; !p.hasRoom(); time.Sleep(nap) {
		if p.file.lockedByOther(sidecarRole) {
			lastSeen = time.Now()
		} else if time.Since(lastSeen) >= p.options.Patience {
			p.gaveUp = true
			return false
		}
		if nap < longestNap {
			nap *= 2
		}
	}
	return true
}

func isOrder(op event.Op) bool {
	return op == event.Reset || op == event.Retire || op == event.RetireEverywhere
}

// An order takes no slot. It goes in a note, which gives its place in every ring.
func (p *Producer) order(e *event.Event) bool {
	if p.header == nil {
		p.NoteLost(1)
		return false
	}
	instance := e.Instance
	if e.Indexed {
		instance |= indexedBit
	}
	note, err := p.files.writeNote(noteSuffix, e.Op, e.Group, instance, p.options.Source)
	if err != nil {
		p.lostResets++
		atomic.StoreUint64(&p.header.lostResets, p.lostResets)
		p.NoteLost(1)
		return false
	}
	note.close()
	return true
}

func (o Options) withDefaults() Options {
	setDefault(&o.CapacityEvents, 65536)
	setDefault(&o.WhenFull, event.Drop)
	setDefault(&o.Patience, time.Second)
	setDefault(&o.Mode, 0o600)
	return o
}

func setDefault[T comparable](option *T, value T) {
	var zero T
	if *option == zero {
		*option = value
	}
}

func (o Options) identity() (identity, error) {
	id := identity{
		version:        ringVersion,
		capacityEvents: 1 << bits.Len(o.CapacityEvents-1),
		namesBytes:     nameHeaderBytes + uint64(len(o.Source)),
	}
	copy(id.magic[:], ringMagic)
	for i, name := range protocols {
		if name == o.Protocol {
			id.protocol = uint32(i + 1)
		}
	}
	switch {
	case bytesOf(&id.version)[0] != ringVersion:
		return id, errors.New("a ring needs a little-endian processor")
	case o.Protocol != "" && id.protocol == 0:
		return id, fmt.Errorf("unknown protocol %q; use one of %s", o.Protocol, strings.Join(protocols, ", "))
	case o.CapacityEvents > maxCapacityEvents:
		return id, fmt.Errorf("a ring holds from 1 to %d events", maxCapacityEvents)
	case id.namesBytes > maxNamesBytes:
		return id, errors.New("a source's name must be shorter than 8 MiB")
	case o.WhenFull != event.Drop && o.WhenFull != event.Wait:
		return id, errors.New("WhenFull must be 0, event.Drop or event.Wait")
	case o.Mode > os.ModePerm:
		return id, errors.New("a ring's mode is at most 0777")
	}
	return id, nil
}
