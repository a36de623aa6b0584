package ring

import (
	"math"
	"unsafe"

	"qtree/event"
)

// Version 3 of a ring, as src/shm/layout.h defines it:
//
//	header | slot[capacityEvents] | nameHeader | the source's name

const (
	ringMagic   = "QTREERNG"
	ringVersion = 3

	maxCapacityEvents = 1 << 24
	maxNamesBytes     = 8 << 20
	maxCount          = 1 << 60

	minRangeEvents = 8
	maxRangeEvents = 128
	grainsInRing   = 64 // No range spans two.
)

// The bytes of a file that its users lock.
const (
	producerRole = iota
	sidecarRole
)

// A ring stores 1 + the place of its protocol here.
var protocols = []string{
	"paxos", "multi-paxos", "cheap-paxos", "stoppable-paxos", "flexible-paxos", "pbft", "fast-paxos",
	"tendermint", "raft", "hotstuff", "chained-hotstuff", "zab",
}

type identity struct {
	magic          [8]byte
	version        uint32
	protocol       uint32
	capacityEvents uint64
	namesBytes     uint64
}

func (id *identity) namesOffset() uint64 { return headerBytes + id.capacityEvents*slotBytes }
func (id *identity) ringBytes() uint64   { return id.namesOffset() + id.namesBytes }

type header struct {
	identity identity
	checksum uint64
	_        [88]byte

	// Written by the producer.
	published  uint64
	lost       uint64
	partial    uint64
	closedAt   uint64
	lostResets uint64
	_          [88]byte

	// Written by the sidecar.
	released uint64
	attached uint64
	_        [112]byte
}

type nameHeader struct {
	sizeBytes, checksum uint32
}

type slot struct {
	group, instance uint64
	round, parent   event.Round
	value           uint64
	tag             uint64 // From the low end: op (3 bits), has_value (1), source (20), checksum (40).
}

const (
	headerBytes     = 384
	slotBytes       = 64
	nameHeaderBytes = 8
)

// These fail to compile if a struct is laid out otherwise.
var (
	_ [headerBytes]byte = [unsafe.Sizeof(header{})]byte{}
	_ [128]byte         = [unsafe.Offsetof(header{}.published)]byte{}
	_ [256]byte         = [unsafe.Offsetof(header{}.released)]byte{}
	_ [slotBytes]byte   = [unsafe.Sizeof(slot{})]byte{}
)

// How a slot says more than its fields have names for: see <qtree/event.h>.
const (
	taggedOp       = 6
	pairedOp       = 7
	kindTag        = 0x6b696e64
	snapshotKind   = 6
	detailTag      = 0x7174
	quorumKind     = 12
	membersKind    = 13
	replyKind      = 14
	ownNeedsFlag   = 4
	pairedVoteBit  = 1 << 61
	pairedApplyBit = 1 << 62
	indexedBit     = 1 << 63
	sealMajor      = 0xc3a941f75be2086d
	sealMinor      = 0x7e15b8d429c6f03a
	hasValueBit    = 1 << 3
	tagFields      = 1<<24 - 1
)

// packLater gives a slot's words for the ops that the first release did not have.
func packLater(e *event.Event) (instance uint64, parent event.Round, op uint64) {
	switch {
	case event.Snapshot <= e.Op && e.Op <= event.Truncate:
		return e.Instance, event.Round{Major: kindTag, Minor: snapshotKind + uint64(e.Op-event.Snapshot)}, taggedOp
	case e.Op == event.ApplyAfter:
		return e.Instance | pairedApplyBit, e.Parent, pairedOp
	case e.Op == event.VoteLast:
		return e.Instance | pairedVoteBit, e.Parent, pairedOp
	}
	return e.Instance, event.Round{}, taggedOp // With no tag, so the checker refuses it.
}

// packDetails gives a slot's words for a quorum, a change of members or a reply.
func packDetails(e *event.Event, value uint64) (parent event.Round, last, fields uint64) {
	head := func(kind, flags uint64) uint64 { return detailTag<<48 | kind<<40 | flags<<32 }
	first, second := e.Parent.Major, e.Parent.Minor
	const withValue = taggedOp | hasValueBit
	switch step := uint64(e.Op - event.QuorumAdd); {
	case e.Op <= event.QuorumRead && value == 0:
		return event.Round{Major: head(quorumKind, step), Minor: first}, second, withValue
	case e.Op <= event.QuorumRead:
		if first > math.MaxUint32 {
			first = math.MaxUint32
		}
		return event.Round{Major: head(quorumKind, step|ownNeedsFlag) | first, Minor: value}, second, withValue
	case e.Op == event.Members && value <= math.MaxUint8:
		return event.Round{Major: head(membersKind, value), Minor: first}, second, withValue
	case e.Op == event.Reply:
		return event.Round{Major: head(replyKind, 0)}, 0, taggedOp
	case e.Op == event.ReplyTimed:
		return event.Round{Major: head(replyKind, 0), Minor: first}, second, withValue
	}
	return event.Round{}, 0, taggedOp // With no tag, so the checker refuses it.
}

// fill makes this the ring's event with this number, which tells it from one of an earlier lap.
func (s *slot) fill(number, group, instance uint64, round, parent event.Round, value, fields uint64) {
	sum := group + instance + round.Major + round.Minor + parent.Major + parent.Minor + value + fields + ^number
	// One by one: a literal would be built on the stack, and copying it would stall.
	s.group, s.instance, s.round, s.parent, s.value = group, instance, round, parent, value
	s.tag = sum*checksumFactor&^tagFields | fields
}

const checksumFactor = 0x9e3779b97f4a7c15

// rangeSize is how many of the first events make a range: adds or applies of entry after entry.
func rangeSize(events []event.Event) int {
	first := &events[0]
	if !first.HasValue || first.Op != event.Add && first.Op != event.Apply && first.Op != event.ApplyAfter {
		return 1
	}
	for size := 1; size < len(events); size++ {
		e, last := &events[size], events[size-1].Round
		if e.Op != first.Op || e.Round != (event.Round{Major: last.Major, Minor: last.Minor + 1}) ||
			e.Op != event.Apply && e.Parent != last || !e.HasValue ||
			e.Group != first.Group || e.Instance != first.Instance || e.Indexed != first.Indexed {
			return size
		}
	}
	return len(events)
}

// fillRange makes these slots, one for each event, the range that starts at this number.
func fillRange(slots []slot, number uint64, events []event.Event) {
	digests, sum := unsafe.Slice(&slots[1].group, len(events)), uint64(0)
	for i := range events {
		digests[i] = events[i].Value
		sum += events[i].Value
	}
	e := &events[0]
	instance, parent, op := e.Instance, e.Parent, uint64(e.Op)
	if e.Op == event.Apply {
		parent = event.Round{}
	} else if e.Op == event.ApplyAfter {
		instance, parent, op = packLater(e)
	}
	if e.Indexed && e.Op == event.Apply {
		parent = event.Round{Major: sealMajor, Minor: sealMinor}
	} else if e.Indexed {
		instance |= indexedBit
	}
	value := sum*checksumFactor&^math.MaxUint8 | uint64(len(events))
	slots[0].fill(number, e.Group, instance, e.Round, parent, value, op|hasValueBit)
	slots[0].tag ^= math.MaxUint64 &^ tagFields
}

func bytesOf[T any](record *T) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(record)), unsafe.Sizeof(*record))
}

func headerOf(memory []byte) *header { return (*header)(unsafe.Pointer(&memory[0])) }
