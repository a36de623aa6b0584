// Package hashiraft reports what a node of hashicorp's raft library does, by standing between the
// library and the parts that the host gives it. It needs no cgo.
//
//	w, err := hashiraft.Watch(producer, logs, snapshots, hashiraft.Options{Life: starts})
//	node, err := raft.NewRaft(config, w.FSM(fsm), w.Logs(), w.Stable(stable), snapshots, w.Transport(transport))
//
// Every call is passed on, and its result comes back unchanged.
package hashiraft

import (
	"fmt"
	"math"
	"sync"

	"github.com/hashicorp/raft"

	"qtree/adapter"
	"qtree/event"
	"qtree/internal/batch"
	"qtree/internal/life"
)

// Options say who the node is.
type Options struct {
	Group uint64

	// Life must grow at each start of the node, even if its disk is lost: use a counter kept elsewhere,
	// or a clock that never steps back. With 0, a lost tail shows at the node's next vote, not at once.
	Life uint64
}

// Watcher follows one life of one node. Leave its emitter alone until the node has shut down.
type Watcher struct {
	logs      raft.LogStore
	snapshots raft.SnapshotStore
	life      uint64

	// The library calls from many goroutines. No store is called with this held.
	mutex   sync.Mutex
	raft    *adapter.Raft
	batch   batch.Batch
	batched *adapter.Raft // Reports to batch.
	recount recount
	term    uint64
	// The newest term that this node led, and the highest commit index that it sent in that term.
	ledTerm, sentCommit uint64
	sawCommit           bool
}

// Watch reports the stored log, so that a monitor that starts with the node can check it. Call it each
// time that the node starts, just before raft.NewRaft.
func Watch(emitter event.Emitter, logs raft.LogStore, snapshots raft.SnapshotStore, options Options) (*Watcher, error) {
	w := &Watcher{logs: logs, snapshots: snapshots, life: options.Life, raft: adapter.NewRaft(emitter, options.Group)}
	w.batch.Emitter, w.batched = emitter, adapter.NewRaft(&w.batch, options.Group)
	defer w.batch.Flush()
	w.recount = recount{emitter: emitter, group: options.Group}
	if err := w.start(); err != nil {
		return nil, fmt.Errorf("qtree: reading the stored log: %w", err)
	}
	return w, nil
}

func (w *Watcher) start() error {
	snapshot, err := w.newestSnapshot()
	if err != nil {
		return err
	}
	if snapshot.Minor != 0 {
		w.raft.StartedAfter(snapshot.Major, snapshot.Minor)
	}
	last, err := w.logs.LastIndex()
	if err != nil {
		return err
	}
	// Not the snapshot: the library keeps a dead tail that reaches past one.
	parent, known := w.storedAt(snapshot.Minor)
	for index := snapshot.Minor + 1; index <= last; index++ {
		var entry raft.Log
		if err := w.logs.GetLog(index, &entry); err != nil {
			return err
		}
		w.reportEntry(&entry, parent, known)
		parent, known = roundOf(&entry), true
	}
	end, err := w.logEnd()
	if err == nil && w.life != 0 {
		w.batched.Restarted(end.Major, end.Minor, w.life)
	}
	return err
}

func (w *Watcher) appended(entries []*raft.Log, parent event.Round, known bool) {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	for _, entry := range entries {
		w.reportEntry(entry, parent, known)
		parent, known = roundOf(entry), true
	}
	w.batch.Flush()
	if !isBootstrap(parent) {
		w.raft.Acknowledged(w.term, parent.Major, parent.Minor, life.OfAcks(w.life))
	}
}

func (w *Watcher) reportEntry(entry *raft.Log, parent event.Round, known bool) {
	w.recount.stored(entry)
	if known && !isBootstrap(roundOf(entry)) {
		w.batched.Appended(entry.Term, entry.Index, parent.Major, digestOf(entry))
	} else {
		w.batched.StartedAfter(entry.Term, entry.Index)
	}
}

func (w *Watcher) report(call func(*adapter.Raft)) {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	call(w.raft)
}

func (w *Watcher) count(call func(*recount)) {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	call(&w.recount)
}

func (w *Watcher) enterTerm(term uint64) {
	var snapshot configuration
	if snapshots, err := w.snapshots.List(); err != nil {
		snapshot.index = math.MaxUint64 // Its unknown voters may be newer than any in the log.
	} else if len(snapshots) != 0 {
		snapshot = configuration{snapshots[0].Index, votersOf(snapshots[0].Configuration)}
	}
	w.mutex.Lock()
	defer w.mutex.Unlock()
	if w.term = term; term != w.recount.term.number {
		w.recount.began(term, snapshot)
	}
}

// committed needs the mutex.
func (w *Watcher) committed(entry event.Round) {
	w.sawCommit = true
	w.recount.committed(entry)
	w.raft.Committed(entry.Major, entry.Minor)
}

func (w *Watcher) storedAt(index uint64) (round event.Round, known bool) {
	var entry raft.Log
	if index != 0 && w.logs.GetLog(index, &entry) != nil {
		return event.Round{}, false
	}
	return roundOf(&entry), true
}

// roundAt also knows where a snapshot ends. After a user's Restore, no entry ever had that index.
func (w *Watcher) roundAt(index uint64) (round event.Round, known bool) {
	if round, known := w.storedAt(index); known {
		return round, true
	}
	snapshot, err := w.newestSnapshot()
	return snapshot, err == nil && snapshot.Minor == index
}

func (w *Watcher) newestSnapshot() (event.Round, error) {
	snapshots, err := w.snapshots.List()
	if err != nil || len(snapshots) == 0 {
		return event.Round{}, err
	}
	return event.Round{Major: snapshots[0].Term, Minor: snapshots[0].Index}, nil
}

// logEnd reads the log first: what compaction takes from it meanwhile is already in a snapshot.
func (w *Watcher) logEnd() (event.Round, error) {
	var last raft.Log
	index, err := w.logs.LastIndex()
	if err == nil && index != 0 {
		err = w.logs.GetLog(index, &last)
	}
	if err != nil {
		return event.Round{}, err
	}
	snapshot, err := w.newestSnapshot()
	if end := roundOf(&last); snapshot.Before(end) {
		return end, err
	}
	return snapshot, err
}

// Each founding node makes up this entry for itself, with no leader.
func isBootstrap(round event.Round) bool { return round == event.Round{Major: 1, Minor: 1} }

func roundOf(entry *raft.Log) event.Round { return event.Round{Major: entry.Term, Minor: entry.Index} }

// Extensions are left out, since middleware rewrites them.
func digestOf(entry *raft.Log) uint64 { return event.Digest(entry.Data) + uint64(entry.Type) }
