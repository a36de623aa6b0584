package hashiraft

import (
	"bytes"
	"errors"
	"io"
	"sort"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"qtree/event"
	. "qtree/internal/testkit"
)

// The library's own in-memory parts will not do: its transport blocks a node for ever after a timeout,
// and its snapshot store hands out snapshots that are half written.

// network joins the running nodes that are on the same side of a partition.
type network struct {
	mutex sync.Mutex
	ports map[raft.ServerAddress]*port
	sides map[raft.ServerAddress]int
}

type port struct {
	raft.Transport // For addresses.
	network        *network
	inbox          chan raft.RPC
	closed         chan struct{}
}

func (n *network) open(address raft.ServerAddress) *port {
	_, addresses := raft.NewInmemTransport(address)
	p := &port{addresses, n, make(chan raft.RPC), make(chan struct{})}
	n.mutex.Lock()
	defer n.mutex.Unlock()
	n.ports[address] = p
	return p
}

func (n *network) split(sides map[raft.ServerAddress]int) {
	n.mutex.Lock()
	defer n.mutex.Unlock()
	n.sides = sides
}

func (n *network) route(from, to raft.ServerAddress) *port {
	n.mutex.Lock()
	defer n.mutex.Unlock()
	if n.sides[from] != n.sides[to] {
		return nil
	}
	return n.ports[to]
}

var errUnreachable = errors.New("unreachable")

func call[Request, Response any](p *port, target raft.ServerAddress, request *Request, response *Response, data io.Reader) error {
	peer := p.network.route(p.LocalAddr(), target)
	if peer == nil {
		return errUnreachable
	}
	sent, answers := *request, make(chan raft.RPCResponse, 1)
	select {
	case peer.inbox <- raft.RPC{Command: &sent, Reader: data, RespChan: answers}:
	case <-peer.closed:
		return errUnreachable
	case <-p.closed:
		return errUnreachable
	}
	var answer raft.RPCResponse
	select {
	case answer = <-answers:
	case <-peer.closed:
		return errUnreachable
	}
	if answer.Error != nil || p.network.route(target, p.LocalAddr()) == nil {
		return errUnreachable
	}
	*response = *answer.Response.(*Response)
	return nil
}

func (p *port) Consumer() <-chan raft.RPC { return p.inbox }

func (p *port) AppendEntries(_ raft.ServerID, to raft.ServerAddress, request *raft.AppendEntriesRequest, response *raft.AppendEntriesResponse) error {
	return call(p, to, request, response, nil)
}

func (p *port) RequestVote(_ raft.ServerID, to raft.ServerAddress, request *raft.RequestVoteRequest, response *raft.RequestVoteResponse) error {
	return call(p, to, request, response, nil)
}

func (p *port) InstallSnapshot(_ raft.ServerID, to raft.ServerAddress, request *raft.InstallSnapshotRequest, response *raft.InstallSnapshotResponse, data io.Reader) error {
	return call(p, to, request, response, data)
}

func (p *port) TimeoutNow(_ raft.ServerID, to raft.ServerAddress, request *raft.TimeoutNowRequest, response *raft.TimeoutNowResponse) error {
	return call(p, to, request, response, nil)
}

func (p *port) AppendEntriesPipeline(_ raft.ServerID, to raft.ServerAddress) (raft.AppendPipeline, error) {
	return &line{p, to, make(chan raft.AppendFuture)}, nil
}

// line is a pipeline that holds one request.
type line struct {
	port *port
	to   raft.ServerAddress
	done chan raft.AppendFuture
}

func (l *line) AppendEntries(request *raft.AppendEntriesRequest, response *raft.AppendEntriesResponse) (raft.AppendFuture, error) {
	if err := call(l.port, l.to, request, response, nil); err != nil {
		return nil, err
	}
	future := exchange{request, response}
	select {
	case l.done <- future:
		return future, nil
	case <-time.After(timeout): // The library stops reading after a refusal.
		return nil, errUnreachable
	}
}

func (l *line) Consumer() <-chan raft.AppendFuture { return l.done }
func (l *line) Close() error                       { return nil }

type exchange struct {
	request  *raft.AppendEntriesRequest
	response *raft.AppendEntriesResponse
}

func (e exchange) Error() error                          { return nil }
func (e exchange) Start() time.Time                      { return time.Now() }
func (e exchange) Request() *raft.AppendEntriesRequest   { return e.request }
func (e exchange) Response() *raft.AppendEntriesResponse { return e.response }

// shelf keeps whole snapshots, newest first.
type shelf struct {
	mutex     sync.Mutex
	snapshots []*shelved
}

type shelved struct {
	bytes.Buffer
	shelf *shelf
	meta  raft.SnapshotMeta
}

func (s *shelf) Create(version raft.SnapshotVersion, index, term uint64, members raft.Configuration, membersIndex uint64, _ raft.Transport) (raft.SnapshotSink, error) {
	return &shelved{shelf: s, meta: raft.SnapshotMeta{
		Version: version, ID: string(raft.NewInmemAddr()), Index: index, Term: term,
		Configuration: members, ConfigurationIndex: membersIndex,
	}}, nil
}

func (s *shelf) List() (metas []*raft.SnapshotMeta, _ error) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	for _, snapshot := range s.snapshots {
		metas = append(metas, &snapshot.meta)
	}
	return metas, nil
}

func (s *shelf) Open(id string) (*raft.SnapshotMeta, io.ReadCloser, error) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	for _, snapshot := range s.snapshots {
		if snapshot.meta.ID == id {
			return &snapshot.meta, io.NopCloser(bytes.NewReader(snapshot.Bytes())), nil
		}
	}
	return nil, nil, errors.New("no such snapshot")
}

func (s *shelved) ID() string    { return s.meta.ID }
func (s *shelved) Cancel() error { return nil }

func (s *shelved) Close() error {
	s.meta.Size = int64(s.Len())
	s.shelf.mutex.Lock()
	defer s.shelf.mutex.Unlock()
	all := append(s.shelf.snapshots, s)
	end := func(i int) event.Round { return At(all[i].meta.Term, all[i].meta.Index) }
	sort.Slice(all, func(i, j int) bool { return end(j).Before(end(i)) })
	s.shelf.snapshots = all
	return nil
}
