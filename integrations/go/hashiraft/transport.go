package hashiraft

import (
	"io"
	"sync"

	"github.com/hashicorp/raft"
)

// Transport stands in for the transport. It sees that the node leads, what it commits as leader, and
// the answers to it. Nothing between it and the library may answer for a peer.
//
// The result is a raft.WithClose, WithPeers or WithPreVote just if inner is one. A
// *raft.NetworkTransport keeps all its methods.
func (w *Watcher) Transport(inner raft.Transport) raft.Transport {
	watched := transport{inner, w}
	if network, ok := inner.(*raft.NetworkTransport); ok {
		return networkTransport{network, watched}
	}
	return likeTransport(inner, watched, preVoteProbe.RequestPreVote)
}

type transport struct {
	raft.Transport
	watcher *Watcher
}

func (t transport) AppendEntries(
	id raft.ServerID, target raft.ServerAddress, request *raft.AppendEntriesRequest, response *raft.AppendEntriesResponse,
) error {
	t.watcher.sending(request)
	err := t.Transport.AppendEntries(id, target, request, response)
	if err == nil {
		t.watcher.answered(id, request, response)
	}
	return err
}

func (t transport) RequestVote(
	id raft.ServerID, target raft.ServerAddress, request *raft.RequestVoteRequest, response *raft.RequestVoteResponse,
) error {
	t.watcher.count(func(r *recount) { r.asking(request.Term, id) })
	err := t.Transport.RequestVote(id, target, request, response)
	if err == nil && response.Granted {
		t.watcher.count(func(r *recount) { r.granted(request.Term, id) })
	}
	return err
}

func (t transport) InstallSnapshot(
	id raft.ServerID, target raft.ServerAddress, request *raft.InstallSnapshotRequest,
	response *raft.InstallSnapshotResponse, data io.Reader,
) error {
	err := t.Transport.InstallSnapshot(id, target, request, response, data)
	if err == nil && response.Success {
		t.watcher.count(func(r *recount) { r.acknowledged(request.Term, id, request.LastLogIndex) })
	}
	return err
}

func (t transport) LocalAddr() raft.ServerAddress {
	address := t.Transport.LocalAddr()
	t.watcher.count(func(r *recount) { r.address = address })
	return address
}

func (t transport) EncodePeer(id raft.ServerID, address raft.ServerAddress) []byte {
	name := t.Transport.EncodePeer(id, address)
	t.watcher.count(func(r *recount) { r.encoded(id, address, name) })
	return name
}

func (t transport) AppendEntriesPipeline(id raft.ServerID, target raft.ServerAddress) (raft.AppendPipeline, error) {
	inner, err := t.Transport.AppendEntriesPipeline(id, target)
	if err != nil {
		return nil, err
	}
	p := &pipeline{inner: inner, watcher: t.watcher, answers: make(chan raft.AppendFuture), closed: make(chan struct{})}
	go p.relay(id, inner.Consumer())
	return p, nil
}

// Embedding keeps the methods that a host may call, such as CloseStreams.
type networkTransport struct {
	*raft.NetworkTransport
	watched transport
}

func (t networkTransport) AppendEntries(
	id raft.ServerID, target raft.ServerAddress, request *raft.AppendEntriesRequest, response *raft.AppendEntriesResponse,
) error {
	return t.watched.AppendEntries(id, target, request, response)
}

func (t networkTransport) AppendEntriesPipeline(id raft.ServerID, target raft.ServerAddress) (raft.AppendPipeline, error) {
	return t.watched.AppendEntriesPipeline(id, target)
}

func (t networkTransport) RequestVote(
	id raft.ServerID, target raft.ServerAddress, request *raft.RequestVoteRequest, response *raft.RequestVoteResponse,
) error {
	return t.watched.RequestVote(id, target, request, response)
}

func (t networkTransport) InstallSnapshot(
	id raft.ServerID, target raft.ServerAddress, request *raft.InstallSnapshotRequest,
	response *raft.InstallSnapshotResponse, data io.Reader,
) error {
	return t.watched.InstallSnapshot(id, target, request, response, data)
}

func (t networkTransport) LocalAddr() raft.ServerAddress { return t.watched.LocalAddr() }

func (t networkTransport) EncodePeer(id raft.ServerID, address raft.ServerAddress) []byte {
	return t.watched.EncodePeer(id, address)
}

type pipeline struct {
	inner   raft.AppendPipeline
	watcher *Watcher
	answers chan raft.AppendFuture
	closed  chan struct{}
	closing sync.Once
}

func (p *pipeline) AppendEntries(
	request *raft.AppendEntriesRequest, response *raft.AppendEntriesResponse,
) (raft.AppendFuture, error) {
	p.watcher.sending(request)
	return p.inner.AppendEntries(request, response)
}

func (p *pipeline) Consumer() <-chan raft.AppendFuture { return p.answers }

func (p *pipeline) Close() error {
	p.closing.Do(func() { close(p.closed) })
	return p.inner.Close()
}

// Like the library, relay does not ask a future for its error.
func (p *pipeline) relay(id raft.ServerID, arriving <-chan raft.AppendFuture) {
	for {
		select {
		case future, open := <-arriving:
			if !open {
				close(p.answers)
				return
			}
			p.watcher.answered(id, future.Request(), future.Response())
			select {
			case p.answers <- future:
			case <-p.closed:
				return
			}
		case <-p.closed:
			return
		}
	}
}

func (w *Watcher) answered(id raft.ServerID, request *raft.AppendEntriesRequest, response *raft.AppendEntriesResponse) {
	if count := len(request.Entries); response.Success && count != 0 {
		w.count(func(r *recount) { r.acknowledged(request.Term, id, request.Entries[count-1].Index) })
	}
}

func (w *Watcher) sending(request *raft.AppendEntriesRequest) {
	term, commit := request.Term, request.LeaderCommitIndex
	previous, isNews := w.noteSent(term, commit)
	if !isNews {
		return
	}
	round, known := w.storedAt(commit)
	w.mutex.Lock()
	defer w.mutex.Unlock()
	// A deposed leader's goroutines go on sending for a moment, with the commit index of a follower.
	// And the first index of a term may be inherited, unless its entry shows otherwise.
	if known && w.term == term && (previous != 0 || round.Major == term) {
		w.committed(round)
	}
}

func (w *Watcher) noteSent(term, commit uint64) (previous uint64, isNews bool) {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	w.recount.sending(term)
	if term > w.ledTerm {
		w.ledTerm, w.sentCommit = term, 0
		w.raft.Elected(term)
	}
	if term < w.ledTerm || commit <= w.sentCommit {
		return 0, false
	}
	previous, w.sentCommit = w.sentCommit, commit
	return previous, true
}
