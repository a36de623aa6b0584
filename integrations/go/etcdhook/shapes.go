package etcdhook

import (
	"errors"
	"fmt"
	"hash/crc32"
	"reflect"

	"qtree/event"
	"qtree/teller"
)

// The library has had three import paths, and in 3.7 most of its fields became pointers. Their names,
// and these numbers, have stayed. So fields are found by name, once.
const (
	stateCandidate   = 1
	stateLeader      = 2
	entryNormal      = 0
	entryConfChange  = 1
	msgAppResp       = 4
	msgVoteResp      = 6
	msgStorageAppend = 19
)

type hardState struct {
	term, vote, commit uint64
}

// write is what a Ready or a MsgStorageAppend saves. A part that it leaves alone is zero.
type write struct {
	state    hardState
	snapshot event.Round
	entries  entries
}

type ready struct {
	write
	roleChanged, candidate, leader bool
	committed                      entries
	snapshotVoters                 teller.VoterSets
}

// answer is any message that arrives.
type answer struct {
	kind, term, from, index uint64
	refused                 bool
}

type entry struct {
	round event.Round
	kind  uint64
	data  []byte
}

// Each founding node makes up these entries for itself, with no leader.
func (e entry) isBootstrap() bool { return e.round.Major == 1 && e.kind == entryConfChange }

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// This never changes, since a cluster is upgraded one node at a time.
func (e entry) digest() uint64 {
	return (uint64(crc32.Checksum(e.data, castagnoli))<<32 | uint64(crc32.ChecksumIEEE(e.data))) + e.kind
}

// entries is a slice of the library's entries, or of pointers to them.
type entries struct {
	slice reflect.Value
	shape *entryShape
}

func (e entries) count() int { return e.slice.Len() }

func (e entries) at(i int) entry {
	value, shape := e.slice.Index(i), e.shape
	return entry{
		round: event.Round{Major: shape.term.number(value), Minor: shape.index.number(value)},
		kind:  shape.kind.number(value),
		data:  shape.data.in(value).Bytes(),
	}
}

type entryShape struct {
	term, index, kind, data field
}

type stateShape struct {
	term, vote, commit field
}

func (s *stateShape) read(value reflect.Value) hardState {
	return hardState{s.term.number(value), s.vote.number(value), s.commit.number(value)}
}

type writeShape struct {
	state                                stateShape
	snapshotTerm, snapshotIndex, entries field
	entry                                entryShape
}

func (s *writeShape) read(value reflect.Value) write {
	return write{
		state:    s.state.read(value),
		snapshot: event.Round{Major: s.snapshotTerm.number(value), Minor: s.snapshotIndex.number(value)},
		entries:  entries{s.entries.in(value), &s.entry},
	}
}

type answerShape struct {
	term, from, index, reject field
}

// votersIn reads the ConfState that the names lead to. It has no voters if that is no ConfState.
func votersIn(value reflect.Value, names ...string) teller.VoterSets {
	if !value.IsValid() {
		return teller.VoterSets{}
	}
	voters, _ := follow(value.Type(), append(names, "Voters"))
	outgoing, _ := follow(value.Type(), append(names, "VotersOutgoing"))
	if outgoing == nil {
		return teller.VoterSets{}
	}
	return teller.VoterSets{Voters: voters.numbers(value), Outgoing: outgoing.numbers(value)}
}

// shapes reads the types of one version of the library.
type shapes struct {
	readyWrite                writeShape
	role, committed, messages field

	messageType   reflect.Type
	messageKind   field
	messageWrite  *writeShape  // Nil before 3.6, which has no asynchronous writes.
	messageAnswer *answerShape // Nil if the host's type lacks a field.

	storedState                  stateShape
	initialStateOf, entriesRange reflect.Value
}

func shapesOf(readyType reflect.Type, storage Storage) (*shapes, error) {
	var f finder
	s := &shapes{
		readyWrite: f.write(readyType),
		role:       f.number(readyType, "RaftState"),
	}
	s.committed, _ = f.slice(readyType, "CommittedEntries")
	s.messages, s.messageType = f.slice(readyType, "Messages")
	s.messageKind = f.number(s.messageType, "Type")
	var optional finder
	if shape := optional.write(s.messageType); optional.err == nil {
		s.messageWrite = &shape
	}
	optional = finder{}
	in := func(name string) field { return optional.number(s.messageType, name) }
	if shape := (answerShape{in("Term"), in("From"), in("Index"), in("Reject")}); optional.err == nil {
		s.messageAnswer = &shape
	}
	if f.err != nil {
		return nil, f.err
	}

	_, entryType := f.slice(readyType, "Entries")
	s.initialStateOf = reflect.ValueOf(storage).MethodByName("InitialState")
	s.entriesRange = reflect.ValueOf(storage).MethodByName("Entries")
	if !s.initialStateOf.IsValid() || !s.entriesRange.IsValid() ||
		s.entriesRange.Type().Out(0) != reflect.SliceOf(entryType) {
		return nil, fmt.Errorf("%T is no Storage for a %v", storage, readyType)
	}
	s.storedState = f.state(s.initialStateOf.Type().Out(0))
	return s, f.err
}

func (s *shapes) ready(value reflect.Value) ready {
	rd := ready{
		write:       s.readyWrite.read(value),
		roleChanged: s.role.in(value).IsValid(),
		candidate:   s.role.number(value) == stateCandidate,
		leader:      s.role.number(value) == stateLeader,
		committed:   entries{s.committed.in(value), &s.readyWrite.entry},
	}
	if rd.snapshot.Minor != 0 {
		rd.snapshotVoters = votersIn(value, "Snapshot", "Metadata", "ConfState")
	}
	return rd
}

func (s *shapes) isMessage(value reflect.Value) bool {
	return value.IsValid() && pointee(value.Type()) == pointee(s.messageType)
}

func (s *shapes) answer(message any) (answer, bool) {
	value, shape := reflect.ValueOf(message), s.messageAnswer
	if shape == nil || !s.isMessage(value) {
		return answer{}, false
	}
	return answer{
		kind: s.messageKind.number(value), term: shape.term.number(value), from: shape.from.number(value),
		index: shape.index.number(value), refused: shape.reject.number(value) != 0,
	}, true
}

func (s *shapes) savesLater(ready reflect.Value) bool {
	messages := s.messages.in(ready)
	for i := messages.Len() - 1; i >= 0; i-- {
		if s.messageKind.number(messages.Index(i)) == msgStorageAppend {
			return true
		}
	}
	return false
}

func (s *shapes) storageAppend(message any) (write, bool) {
	value := reflect.ValueOf(message)
	if s.messageWrite == nil || !s.isMessage(value) || s.messageKind.number(value) != msgStorageAppend {
		return write{}, false
	}
	return s.messageWrite.read(value), true
}

func (s *shapes) initialState() (hardState, teller.VoterSets, error) {
	results, err := call(s.initialStateOf)
	return s.storedState.read(results[0]), votersIn(results[1]), err
}

// storedEntries gives at least the first entry of the range.
func (s *shapes) storedEntries(low, high uint64) (entries, error) {
	const maxBytes uint64 = 1 << 20
	results, err := call(s.entriesRange, reflect.ValueOf(low), reflect.ValueOf(high), reflect.ValueOf(maxBytes))
	if err == nil && results[0].Len() == 0 {
		err = errors.New("storage returned no entries")
	}
	return entries{results[0], &s.readyWrite.entry}, err
}

func call(method reflect.Value, arguments ...reflect.Value) ([]reflect.Value, error) {
	results := method.Call(arguments)
	err, _ := results[len(results)-1].Interface().(error)
	return results, err
}

func (f *finder) state(t reflect.Type) stateShape {
	return stateShape{f.number(t, "Term"), f.number(t, "Vote"), f.number(t, "Commit")}
}

func (f *finder) write(t reflect.Type) writeShape {
	entries, entry := f.slice(t, "Entries")
	data, _ := f.slice(entry, "Data")
	return writeShape{
		state:         f.state(t),
		snapshotTerm:  f.number(t, "Snapshot", "Metadata", "Term"),
		snapshotIndex: f.number(t, "Snapshot", "Metadata", "Index"),
		entries:       entries,
		entry:         entryShape{f.number(entry, "Term"), f.number(entry, "Index"), f.number(entry, "Type"), data},
	}
}
