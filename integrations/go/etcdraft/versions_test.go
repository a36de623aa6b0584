package etcdraft

import (
	"go.etcd.io/etcd/raft"
	"go.etcd.io/etcd/raft/raftpb"

	"qtree/etcdhook"
	"qtree/event"
	. "qtree/internal/testkit"
)

// Debian 12 has only 3.4. Later versions are played by it, behind types that have their shape.

// hook is told of a batch when it is queued, if writes are asynchronous, and when it is on disk.
type hook struct {
	queued, saved func(raft.Ready)
	received      func(raftpb.Message) // Nil, like the next, for a host that knows nothing of them.
	reconfigured  func(index uint64, confState any)
}

type version struct {
	name  string
	ops   int // How many it reports.
	watch func(emitter event.Emitter, disk *raft.MemoryStorage, life uint64) hook
}

var versions = []version{
	{"the first hook", 5, func(emitter event.Emitter, disk *raft.MemoryStorage, _ uint64) hook {
		return hook{saved: Must(NewObserver(emitter, 0, disk)).Ready}
	}},
	{"3.4, shown no message", 10, func(emitter event.Emitter, disk *raft.MemoryStorage, life uint64) hook {
		return hook{saved: Must(etcdhook.Watch[raft.Ready](emitter, disk, etcdhook.Options{Life: life})).Ready}
	}},
	{"3.4", 12, func(emitter event.Emitter, disk *raft.MemoryStorage, life uint64) hook {
		observer := Must(etcdhook.Watch[raft.Ready](emitter, disk, etcdhook.Options{Life: life}))
		return hook{nil, observer.Ready, func(m raftpb.Message) { observer.Received(&m) }, observer.Reconfigured}
	}},
	{"asynchronous, as 3.6", 12, func(emitter event.Emitter, disk *raft.MemoryStorage, life uint64) hook {
		observer := Must(etcdhook.Watch[ready36](emitter, disk, etcdhook.Options{Life: life}))
		return hook{
			queued: func(rd raft.Ready) { observer.Ready(as36(rd)) },
			saved:  func(rd raft.Ready) { observer.Stored(as36(rd).Messages[0]) },
			received: func(m raftpb.Message) {
				observer.Received(message36{Type: m.Type, Term: m.Term, From: m.From, Index: m.Index, Reject: m.Reject})
			},
			reconfigured: observer.Reconfigured,
		}
	}},
	{"asynchronous, as 3.7", 12, func(emitter event.Emitter, disk *raft.MemoryStorage, life uint64) hook {
		observer := Must(etcdhook.Watch[ready37](emitter, storage37{disk}, etcdhook.Options{Life: life}))
		return hook{
			queued: func(rd raft.Ready) { observer.Ready(as37(rd)) },
			saved:  func(rd raft.Ready) { observer.Stored(as37(rd).Messages[0]) },
			received: func(m raftpb.Message) {
				observer.Received(&message37{
					Type: &m.Type, Term: &m.Term, From: &m.From, Index: optional(m.Index), Reject: optional(m.Reject),
				})
			},
			reconfigured: observer.Reconfigured,
		}
	}},
}

const msgStorageAppend = 19

type (
	ready36 struct {
		*raft.SoftState
		raftpb.HardState
		Entries, CommittedEntries []raftpb.Entry
		Snapshot                  raftpb.Snapshot
		Messages                  []message36
	}
	message36 struct {
		Type               raftpb.MessageType
		Term, Vote, Commit uint64
		Entries            []raftpb.Entry
		Snapshot           *raftpb.Snapshot
		From, Index        uint64
		Reject             bool
	}
)

func as36(rd raft.Ready) ready36 {
	write := message36{msgStorageAppend, rd.Term, rd.Vote, rd.Commit, rd.Entries, nil, 0, 0, false}
	if !raft.IsEmptySnap(rd.Snapshot) {
		write.Snapshot = &rd.Snapshot
	}
	return ready36{rd.SoftState, rd.HardState, rd.Entries, rd.CommittedEntries, rd.Snapshot, []message36{write}}
}

type (
	ready37 struct {
		*raft.SoftState
		*HardState37
		Entries, CommittedEntries []*entry37
		Snapshot                  *snapshot37
		Messages                  []*message37
	}
	HardState37 struct{ Term, Vote, Commit *uint64 }
	entry37     struct {
		Term, Index *uint64
		Type        *raftpb.EntryType
		Data        []byte
	}
	snapshot37 struct{ Metadata *metadata37 }
	metadata37 struct {
		Index, Term *uint64
		ConfState   *raftpb.ConfState
	}
	message37 struct {
		Type               *raftpb.MessageType
		Term, Vote, Commit *uint64
		Entries            []*entry37
		Snapshot           *snapshot37
		From, Index        *uint64
		Reject             *bool
	}
	storage37 struct{ *raft.MemoryStorage }
)

// A zero is left unset.
func optional[T comparable](value T) *T {
	if value == *new(T) {
		return nil
	}
	return &value
}

func stateAs37(state raftpb.HardState) HardState37 {
	return HardState37{optional(state.Term), optional(state.Vote), optional(state.Commit)}
}

func entriesAs37(entries []raftpb.Entry) (result []*entry37) {
	for _, e := range entries {
		result = append(result, &entry37{optional(e.Term), optional(e.Index), optional(e.Type), e.Data})
	}
	return result
}

func as37(rd raft.Ready) ready37 {
	state, entries, end := stateAs37(rd.HardState), entriesAs37(rd.Entries), rd.Snapshot.Metadata
	var snapshot *snapshot37
	if end.Index != 0 {
		snapshot = &snapshot37{&metadata37{&end.Index, &end.Term, &end.ConfState}}
	}
	kind := optional[raftpb.MessageType](msgStorageAppend)
	write := &message37{kind, state.Term, state.Vote, state.Commit, entries, snapshot, nil, nil, nil}
	return ready37{rd.SoftState, optional(state), entries, entriesAs37(rd.CommittedEntries), snapshot, []*message37{write}}
}

func (s storage37) InitialState() (*HardState37, *raftpb.ConfState, error) {
	state, members, err := s.MemoryStorage.InitialState()
	return optional(stateAs37(state)), &members, err
}

func (s storage37) Entries(low, high, maxBytes uint64) ([]*entry37, error) {
	entries, err := s.MemoryStorage.Entries(low, high, maxBytes)
	return entriesAs37(entries), err
}
