package hashiraft

import "github.com/hashicorp/raft"

// Transport stands in for the transport. It sees that the node leads, and what it commits as leader.
//
// A *raft.NetworkTransport keeps all its methods. Any other keeps those of raft.Transport, and Close.
func (w *Watcher) Transport(inner raft.Transport) raft.Transport {
	watched := transport{inner, w}
	if network, ok := inner.(*raft.NetworkTransport); ok {
		return networkTransport{network, watched}
	}
	return watched
}

type transport struct {
	raft.Transport
	watcher *Watcher
}

func (t transport) AppendEntries(
	id raft.ServerID, target raft.ServerAddress, request *raft.AppendEntriesRequest, response *raft.AppendEntriesResponse,
) error {
	t.watcher.sending(request)
	return t.Transport.AppendEntries(id, target, request, response)
}

func (t transport) AppendEntriesPipeline(id raft.ServerID, target raft.ServerAddress) (raft.AppendPipeline, error) {
	inner, err := t.Transport.AppendEntriesPipeline(id, target)
	if err != nil {
		return nil, err
	}
	return pipeline{inner, t.watcher}, nil
}

func (t transport) Close() error {
	if closer, ok := t.Transport.(raft.WithClose); ok {
		return closer.Close()
	}
	return nil
}

// Embedding keeps methods that only later versions have. Without RequestPreVote, they stop pre-voting.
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

type pipeline struct {
	raft.AppendPipeline
	watcher *Watcher
}

func (p pipeline) AppendEntries(
	request *raft.AppendEntriesRequest, response *raft.AppendEntriesResponse,
) (raft.AppendFuture, error) {
	p.watcher.sending(request)
	return p.AppendPipeline.AppendEntries(request, response)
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
		w.raft.Committed(round.Major, commit)
	}
}

func (w *Watcher) noteSent(term, commit uint64) (previous uint64, isNews bool) {
	w.mutex.Lock()
	defer w.mutex.Unlock()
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
