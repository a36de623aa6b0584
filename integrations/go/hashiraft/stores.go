package hashiraft

import (
	"sync/atomic"

	"github.com/hashicorp/raft"

	"qtree/adapter"
	"qtree/event"
)

// Logs stands in for the log store. It sees entries, acks and truncation. The result is a
// raft.MonotonicLogStore or a raft.CommitTrackingLogStore just if the store is one.
func (w *Watcher) Logs() raft.LogStore {
	return likeLogStore(w.logs, &logStore{LogStore: w.logs, watcher: w})
}

type logStore struct {
	raft.LogStore
	watcher *Watcher
	end     atomic.Pointer[event.Round] // Saves a read for each write. Nil after a deletion.
}

func (s *logStore) StoreLog(entry *raft.Log) error {
	return s.store([]*raft.Log{entry}, func() error { return s.LogStore.StoreLog(entry) })
}

func (s *logStore) StoreLogs(entries []*raft.Log) error {
	return s.store(entries, func() error { return s.LogStore.StoreLogs(entries) })
}

func (s *logStore) store(entries []*raft.Log, write func() error) error {
	if len(entries) == 0 {
		return write()
	}
	parent, known := s.parentOf(entries[0])
	if err := write(); err != nil {
		return err
	}
	end := roundOf(entries[len(entries)-1])
	s.end.Store(&end)
	s.watcher.appended(entries, parent, known)
	return nil
}

func (s *logStore) parentOf(entry *raft.Log) (parent event.Round, known bool) {
	if end := s.end.Swap(nil); end != nil && end.Minor == entry.Index-1 {
		return *end, true
	}
	return s.watcher.roundAt(entry.Index - 1)
}

func (s *logStore) DeleteRange(low, high uint64) error {
	s.end.Store(nil)
	// Compaction and snapshots delete from the first entry on, so only a deletion that spares it counts.
	cut, known := event.Round{}, false
	if first, err := s.FirstIndex(); err == nil && first != 0 && first < low {
		cut, known = s.watcher.storedAt(low)
	}
	err := s.LogStore.DeleteRange(low, high)
	if err == nil {
		s.watcher.count(func(r *recount) { r.deleted(low, high) })
	}
	if err == nil && known {
		s.watcher.report(func(r *adapter.Raft) { r.Truncated(cut.Major, cut.Minor) })
	}
	return err
}

// Stable stands in for the stable store. It sees terms and votes.
func (w *Watcher) Stable(store raft.StableStore) raft.StableStore {
	return &stableStore{StableStore: store, watcher: w}
}

type stableStore struct {
	raft.StableStore
	watcher  *Watcher
	voteTerm atomic.Uint64 // The library stores a vote's term, and then its candidate.
}

func (s *stableStore) SetUint64(key []byte, value uint64) error {
	switch string(key) {
	case "CurrentTerm":
		s.watcher.enterTerm(value)
	case "LastVoteTerm":
		s.voteTerm.Store(value)
	}
	return s.StableStore.SetUint64(key, value)
}

func (s *stableStore) Set(key, value []byte) error {
	if err := s.StableStore.Set(key, value); err != nil || string(key) != "LastVoteCand" {
		return err
	}
	term, candidate := s.voteTerm.Load(), event.Digest(value)
	s.watcher.count(func(r *recount) { r.voted(term, candidate) })
	if end, err := s.watcher.logEnd(); err == nil {
		s.watcher.report(func(r *adapter.Raft) { r.VotedWithLast(term, candidate, end.Major, end.Minor) })
	} else {
		s.watcher.report(func(r *adapter.Raft) { r.Voted(term, candidate) })
	}
	return nil
}
