package hashiraft

import (
	"io"

	"github.com/hashicorp/raft"

	"qtree/adapter"
	"qtree/event"
)

// FSM stands in for the state machine. It sees commands and snapshots. The result is a
// raft.BatchingFSM or a raft.ConfigurationStore just if inner is one.
func (w *Watcher) FSM(inner raft.FSM) raft.FSM {
	watched := &fsm{FSM: inner, watcher: w}
	batching, batches := inner.(raft.BatchingFSM)
	store, stores := inner.(raft.ConfigurationStore)
	switch {
	case batches && stores:
		return struct {
			batchingFSM
			configurations
		}{batchingFSM{watched, batching}, store}
	case batches:
		return batchingFSM{watched, batching}
	case stores:
		return struct {
			*fsm
			configurations
		}{watched, store}
	}
	return watched
}

type configurations interface {
	StoreConfiguration(index uint64, configuration raft.Configuration)
}

// The library makes one call at a time.
type fsm struct {
	raft.FSM
	watcher *Watcher
	applied event.Round // The root until the first command after a start or a snapshot.
}

func (f *fsm) Apply(entry *raft.Log) any {
	f.applying(entry, true)
	return f.FSM.Apply(entry)
}

// The library does not say which snapshot this is, but it has put it in the store.
func (f *fsm) Restore(source io.ReadCloser) error {
	f.applied = event.Round{}
	if err := f.FSM.Restore(source); err != nil {
		return err
	}
	if end, err := f.watcher.newestSnapshot(); err == nil && end.Minor != 0 {
		f.watcher.report(func(r *adapter.Raft) { r.InstalledSnapshot(end.Major, end.Minor) })
	}
	return nil
}

type batchingFSM struct {
	*fsm
	inner raft.BatchingFSM
}

func (f batchingFSM) ApplyBatch(entries []*raft.Log) []any {
	for i, entry := range entries {
		f.applying(entry, i == len(entries)-1)
	}
	return f.inner.ApplyBatch(entries)
}

func (f *fsm) applying(entry *raft.Log, endsBatch bool) {
	after, known := f.stateBefore(entry)
	f.applied = roundOf(entry)
	if isBootstrap(f.applied) {
		return
	}
	digest := digestOf(entry)
	w := f.watcher
	w.mutex.Lock()
	defer w.mutex.Unlock()
	// A leader that is alone, or that crashes now, never sends this commit.
	if endsBatch && entry.Term == w.term {
		w.committed(roundOf(entry))
	} else if endsBatch && !w.sawCommit {
		// Its commit came before this start, and an idle cluster applies nothing newer.
		w.raft.StartedAfter(entry.Term, entry.Index)
	}
	if known {
		w.batched.AppliedAfter(entry.Term, entry.Index, after.Major, after.Minor, digest)
	} else {
		w.batched.Applied(entry.Term, entry.Index, digest)
	}
	if endsBatch {
		w.batch.Flush()
	}
}

// stateBefore counts the entries since the last command that needed no execution.
func (f *fsm) stateBefore(entry *raft.Log) (state event.Round, known bool) {
	const maxReads = 16
	state = f.applied
	for reads := 0; state.Minor != 0 && state.Minor+1 < entry.Index; reads++ {
		var passed raft.Log
		if reads == maxReads || f.watcher.logs.GetLog(state.Minor+1, &passed) != nil {
			return state, false
		}
		if passed.Type == raft.LogCommand {
			break
		}
		state = roundOf(&passed)
	}
	return state, state.Minor != 0
}
