// Package etcdraft is the first hook for the raft library of etcd 3.4. It reports only the six ops
// that its users' own emitters know. Package etcdhook reports more, for any version of the library.
package etcdraft

import (
	"go.etcd.io/etcd/raft"

	"qtree/etcdhook"
	"qtree/event"
)

// Emitter is a producer, or a type of your own.
type Emitter = event.Emitter

// Observer follows one node.
type Observer struct {
	hook *etcdhook.Observer[raft.Ready]
}

// NewObserver reports the log that is in storage, so that a monitor that starts with the node can
// check it. Call it each time that the node starts, before its first Ready.
func NewObserver(emitter Emitter, group uint64, storage raft.Storage) (*Observer, error) {
	hook, err := etcdhook.Watch[raft.Ready](&sixOps{Emitter: emitter}, storage, etcdhook.Options{Group: group})
	if err != nil {
		return nil, err
	}
	return &Observer{hook}, nil
}

// Ready reports one batch. Call it once the batch's snapshot and entries are in storage, and before
// its messages are sent.
func (o *Observer) Ready(rd raft.Ready) { o.hook.Ready(rd) }

type sixOps struct {
	Emitter
	kept []event.Event // At most twice as long as a batch of the hook's.
}

func (s *sixOps) Emit(events ...event.Event) bool {
	s.kept = s.kept[:0]
	for _, e := range events {
		if e.Op == event.Snapshot {
			e.Op = event.Base
			s.kept = append(s.kept, e)
			e.Op = event.Apply
		} else if e.Op == event.ApplyAfter {
			e.Op, e.Parent = event.Apply, event.Round{}
		}
		if e.Op <= event.State {
			s.kept = append(s.kept, e)
		}
	}
	return len(s.kept) == 0 || s.Emitter.Emit(s.kept...)
}
