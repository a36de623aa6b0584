// Package etcdhook reports what a node of etcd's raft library does, from its Ready loop. It needs no
// cgo, and imports no version of the library: it serves the one that the host has.
//
//	observer, err := etcdhook.Watch[raft.Ready](producer, storage, etcdhook.Options{Life: starts})
//	for rd := range node.Ready() {
//		save(rd) // To disk, and to storage.
//		observer.Ready(rd)
//		send(rd.Messages)
//		...
//	}
//
// To have the node's quorums counted again, also call Received and Reconfigured.
//
// With AsyncStorageWrites, call Ready before handing out rd.Messages, and Stored after each write.
package etcdhook

import (
	"fmt"
	"reflect"
	"sync"

	"qtree/event"
)

// Options say who the node is.
type Options struct {
	Group uint64

	// Life must grow at each start of the node, even if its disk is lost: use a counter kept elsewhere,
	// or a clock that never steps back. With 0, a lost tail shows at the node's next vote, not at once.
	Life uint64
}

// Storage is the host's raft.Storage. It also has InitialState and Entries, in the library's types.
type Storage interface {
	FirstIndex() (uint64, error)
	LastIndex() (uint64, error)
	Term(index uint64) (uint64, error)
}

// Observer follows one node, whose library's batches have the type R. Any goroutine may call it.
type Observer[R any] struct {
	shapes *shapes

	mutex   sync.Mutex
	node    *node
	current R // Here, so that reflection does not move each batch to the heap.
}

// Watch reports the log that is in storage, so that a monitor that starts with the node can check it.
// Call it each time that the node starts, before its first Ready.
func Watch[R any](emitter event.Emitter, storage Storage, options Options) (*Observer[R], error) {
	shapes, err := shapesOf(reflect.TypeOf((*R)(nil)).Elem(), storage)
	if err != nil {
		return nil, fmt.Errorf("qtree: these are not the types of etcd's raft: %w", err)
	}
	node := newNode(emitter, storage, options)
	if err := node.start(shapes); err != nil {
		return nil, fmt.Errorf("qtree: reading the stored log: %w", err)
	}
	return &Observer[R]{shapes: shapes, node: node}, nil
}

// Ready reports one batch. Call it before the batch's messages are sent and, unless storage writes are
// asynchronous, after the batch is saved.
func (o *Observer[R]) Ready(rd R) {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	o.current = rd
	value := reflect.ValueOf(&o.current).Elem()
	ready := o.shapes.ready(value)
	o.node.stepped(ready)
	if !o.shapes.savesLater(value) {
		o.node.saved(ready.write)
	}
	o.node.batch.Flush()
	o.current = *new(R)
}

// Stored is for AsyncStorageWrites. Pass each MsgStorageAppend, in order, once it is durable and
// before its responses are sent. Without it, votes and acks go unreported.
func (o *Observer[R]) Stored(message any) {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	if write, ok := o.shapes.storageAppend(message); ok {
		o.node.saved(write)
		o.node.batch.Flush()
	} else {
		o.node.batch.NoteLost(1)
	}
}

// Received takes a message, or a pointer to one, before the library's Step does. A host that calls it
// must pass every message from Watch on, and call Ready for each batch before it takes the next. Without
// it, no quorum is counted.
func (o *Observer[R]) Received(message any) {
	answer, ok := o.shapes.answer(message)
	o.mutex.Lock()
	defer o.mutex.Unlock()
	if ok {
		o.node.recount.received(answer)
	} else {
		o.node.recount.missedAnAnswer = true
		o.node.batch.NoteLost(1)
	}
}

// Reconfigured takes the ConfState that each ApplyConfChange returns, and the index of the change's
// entry. Without it, no change is reported, and no quorum is counted after one.
func (o *Observer[R]) Reconfigured(index uint64, confState any) {
	voters := votersIn(reflect.ValueOf(confState))
	o.mutex.Lock()
	defer o.mutex.Unlock()
	if len(voters.Voters) == 0 {
		o.node.batch.NoteLost(1)
	}
	o.node.reconfigured(index, voters)
	o.node.batch.Flush()
}
