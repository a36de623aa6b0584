// Package etcdraft reports what a node of etcd's raft library does, from its Ready loop.
//
//	observer, err := etcdraft.NewObserver(producer, group, storage)
//	for rd := range node.Ready() {
//		save(rd) // To disk, and to storage.
//		observer.Ready(rd)
//		send(rd.Messages)
//		...
//	}
package etcdraft

import (
	"fmt"
	"hash/crc32"

	"go.etcd.io/etcd/raft"
	"go.etcd.io/etcd/raft/raftpb"

	"qtree"
)

const replayBatchBytes = 1 << 20

// Emitter is a *qtree.Producer, or a type of your own. It must not keep the slice.
type Emitter interface {
	Emit(events ...qtree.Event) bool
	NoteLost(events uint64)
}

// Observer follows one node. It belongs to the goroutine of the Ready loop.
type Observer struct {
	emitter Emitter
	group   uint64
	storage raft.Storage
	batch   []qtree.Event // As long as the events of the largest Ready.

	term    uint64
	commit  uint64
	leader  bool
	ledTerm uint64
}

// NewObserver reports the log that is in storage, so that a monitor that starts with the node can
// check it. Call it each time that the node starts, before its first Ready.
func NewObserver(emitter Emitter, group uint64, storage raft.Storage) (*Observer, error) {
	o := &Observer{emitter: emitter, group: group, storage: storage}
	if err := o.replay(); err != nil {
		return nil, fmt.Errorf("qtree: reading the stored log: %w", err)
	}
	return o, nil
}

func (o *Observer) replay() error {
	state, _, err := o.storage.InitialState()
	if err != nil {
		return err
	}
	o.term, o.commit = state.Term, state.Commit
	next, err := o.storage.FirstIndex()
	if err != nil {
		return err
	}
	last, err := o.storage.LastIndex()
	if err != nil {
		return err
	}
	if compacted, ok := o.roundAt(next - 1); ok && next > 1 {
		o.add(qtree.Event{Op: qtree.Base, Round: compacted})
	}
	for o.flush(); next <= last; o.flush() {
		entries, err := o.storage.Entries(next, last+1, replayBatchBytes)
		if err != nil {
			return err
		}
		o.appended(entries)
		next += uint64(len(entries))
	}
	return nil
}

// Ready reports one batch, in at most one cgo call. Call it once the batch's snapshot and entries
// are in storage, and before its messages are sent.
func (o *Observer) Ready(rd raft.Ready) {
	if rd.SoftState != nil {
		o.leader = rd.RaftState == raft.StateLeader
	}
	if !raft.IsEmptyHardState(rd.HardState) {
		o.term = rd.Term
	}
	// A batch can span an election, so only a node that led throughout made its commit as leader.
	ledThroughout := o.leader && o.ledTerm == o.term
	if o.leader && !ledThroughout {
		o.ledTerm = o.term
		o.add(qtree.Event{Op: qtree.Lead, Round: qtree.Round{Major: o.term}})
	}
	if !raft.IsEmptySnap(rd.Snapshot) {
		last := qtree.Round{Major: rd.Snapshot.Metadata.Term, Minor: rd.Snapshot.Metadata.Index}
		o.add(qtree.Event{Op: qtree.Base, Round: last})
		o.add(qtree.Event{Op: qtree.Apply, Round: last})
	}
	o.appended(rd.Entries)
	if rd.Commit > o.commit {
		o.committed(rd.Commit, ledThroughout)
	}
	for i := range rd.CommittedEntries {
		if entry := &rd.CommittedEntries[i]; !isBootstrap(entry) {
			o.add(eventOf(qtree.Apply, entry))
		}
	}
	o.flush()
}

func (o *Observer) appended(entries []raftpb.Entry) {
	if len(entries) == 0 {
		return
	}
	parent, parentKnown := o.roundAt(entries[0].Index - 1)
	for i := range entries {
		event := eventOf(qtree.Add, &entries[i])
		event.Parent = parent
		if isBootstrap(&entries[i]) {
			o.add(qtree.Event{Op: qtree.Base, Round: event.Round})
		} else if parentKnown {
			o.add(event)
		}
		parent, parentKnown = event.Round, true
	}
}

func (o *Observer) committed(index uint64, asLeader bool) {
	o.commit = index
	round, ok := o.roundAt(index)
	if !ok {
		return
	}
	// An older entry may be committed only as an ancestor, and terms in between may lack it.
	op := qtree.Apply
	if asLeader || round.Major == o.term {
		op = qtree.Commit
	}
	o.add(qtree.Event{Op: op, Round: round})
}

// roundAt counts a lost event if storage cannot answer.
func (o *Observer) roundAt(index uint64) (qtree.Round, bool) {
	term, err := o.storage.Term(index)
	if err != nil {
		o.emitter.NoteLost(1)
	}
	return qtree.Round{Major: term, Minor: index}, err == nil
}

func (o *Observer) add(event qtree.Event) {
	event.Group = o.group
	o.batch = append(o.batch, event)
}

func (o *Observer) flush() {
	if len(o.batch) != 0 {
		o.emitter.Emit(o.batch...)
		o.batch = o.batch[:0]
	}
}

// Each founding node makes up these entries for itself, with no leader.
func isBootstrap(entry *raftpb.Entry) bool {
	return entry.Term == 1 && entry.Type == raftpb.EntryConfChange
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// The digest is two CRCs, which run in hardware and need no call to C for each entry.
func eventOf(op qtree.Op, entry *raftpb.Entry) qtree.Event {
	digest := uint64(crc32.Checksum(entry.Data, castagnoli))<<32 | uint64(crc32.ChecksumIEEE(entry.Data))
	return qtree.Event{
		Op:       op,
		Round:    qtree.Round{Major: entry.Term, Minor: entry.Index},
		Value:    digest + uint64(entry.Type),
		HasValue: true,
	}
}
