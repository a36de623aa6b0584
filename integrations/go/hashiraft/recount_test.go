package hashiraft

import (
	"io"
	"reflect"
	"testing"
	"time"

	"github.com/hashicorp/raft"

	"qtree"
	"qtree/event"
	. "qtree/internal/testkit"
)

// forger answers for a peer that n1 cannot reach. The others get no votes, so only n1 can lead.
type forger struct {
	raft.Transport
	step event.Op
}

func (f forger) RequestVote(id raft.ServerID, to raft.ServerAddress, request *raft.RequestVoteRequest, response *raft.RequestVoteResponse) error {
	if f.LocalAddr() != "n1" {
		return errUnreachable
	}
	err := f.Transport.RequestVote(id, to, request, response)
	if err != nil && f.step == event.QuorumLead {
		*response, err = raft.RequestVoteResponse{Term: request.Term, Granted: true}, nil
	}
	return err
}

func (f forger) AppendEntries(id raft.ServerID, to raft.ServerAddress, request *raft.AppendEntriesRequest, response *raft.AppendEntriesResponse) error {
	err := f.Transport.AppendEntries(id, to, request, response)
	if err != nil && f.step == event.QuorumCommit {
		*response, err = raft.AppendEntriesResponse{Term: request.Term, Success: true}, nil
	}
	return err
}

func TestAMiscountNamesTheLeader(t *testing.T) {
	t.Parallel()
	for _, step := range []event.Op{event.QuorumLead, event.QuorumCommit} {
		monitor := Must(qtree.NewMonitor(qtree.Options{Protocol: "raft"}))
		shim := func(watched raft.Transport) raft.Transport { return forger{watched, step} }
		c := newCluster(0, monitor, shim, raft.Voter, raft.Voter, raft.Voter)
		for attempt := 0; attempt < 20 && Must(monitor.Counters()).Violations == 0; attempt++ {
			if step == event.QuorumCommit {
				c.settle()
			}
			c.network.split(map[raft.ServerAddress]int{"n1": 1})
			within(timeout, c.nodes[0].raft.Apply(make([]byte, 8), timeout).Error)
			time.Sleep(2 * timeout)
		}
		c.close()
		found := Must(monitor.Finish()).Violations
		monitor.Close()
		if len(found) == 0 || found[0].Rule != "short-quorum" || found[0].AtFault != "n1" ||
			found[0].Witnesses[0].Event.Op != step || found[0].Witnesses[0].Event.Parent != At(3, 1) {
			t.Errorf("forging for op %d: %+v", step, found)
		}
	}
}

// Its ids are not its addresses, and its pipelines have goroutines of their own.
func TestANetworkTransportIsCounted(t *testing.T) {
	t.Parallel()
	monitor := Must(qtree.NewMonitor(qtree.Options{Protocol: "raft"}))
	defer monitor.Close()
	var c cluster
	var members raft.Configuration
	for _, id := range []raft.ServerID{"n1", "n2", "n3"} {
		n := &node{producer: Must(monitor.NewProducer(string(id))), port: &port{closed: make(chan struct{})}}
		n.loseDisk()
		network := Must(raft.NewTCPTransport("127.0.0.1:0", nil, 2, time.Second, io.Discard))
		w := Must(Watch(n.producer, n.store, n.snapshots, Options{}))
		n.raft = Must(raft.NewRaft(configOf(id), w.FSM(&machine{truth: &c.truth}), w.Logs(), w.Stable(n.store), n.snapshots, w.Transport(network)))
		c.nodes = append(c.nodes, n)
		members.Servers = append(members.Servers, raft.Server{ID: id, Address: network.LocalAddr()})
	}
	Check(c.nodes[0].raft.BootstrapCluster(members).Error())
	const writes = 20
	for i := 0; i < writes; i++ {
		c.settle()
	}
	c.close()
	if report := Must(monitor.Finish()); report.Verdict == qtree.Violated || report.Coverage.EventsByOp["quorum"] < writes {
		t.Errorf("got %+v", report)
	}
}

// candidate makes the library's calls for n1, in term 2. Its log has n1, n2 and n3 as voters.
type candidate struct {
	bench
	transport raft.Transport
	last      uint64
}

// willing is a network on which n2 alone answers, and says yes.
type willing struct{ raft.Transport }

func (willing) RequestVote(id raft.ServerID, _ raft.ServerAddress, _ *raft.RequestVoteRequest, response *raft.RequestVoteResponse) error {
	response.Granted = id == "n2"
	return nil
}

func (willing) AppendEntries(id raft.ServerID, _ raft.ServerAddress, _ *raft.AppendEntriesRequest, response *raft.AppendEntriesResponse) error {
	response.Success = id == "n2"
	return nil
}

func (willing) InstallSnapshot(_ raft.ServerID, _ raft.ServerAddress, _ *raft.InstallSnapshotRequest, response *raft.InstallSnapshotResponse, _ io.Reader) error {
	response.Success = true
	return nil
}

func newCandidate(t *testing.T, asked ...raft.ServerID) *candidate {
	_, addresses := raft.NewInmemTransport("here")
	c := &candidate{bench: newBench(t, At(0, 0))}
	c.transport = c.Transport(willing{addresses})
	c.change(1, "n1", "n2", "n3")
	address, stable := c.transport.LocalAddr(), c.Stable(raft.NewInmemStore())
	Check(stable.SetUint64([]byte("CurrentTerm"), 2))
	name := c.transport.EncodePeer("n1", address)
	Check(stable.SetUint64([]byte("LastVoteTerm"), 2))
	Check(stable.Set([]byte("LastVoteCand"), name))
	for _, id := range asked {
		Check(c.transport.RequestVote(id, "", &raft.RequestVoteRequest{Term: 2}, &raft.RequestVoteResponse{}))
	}
	return c
}

func (c *candidate) store(entry raft.Log) {
	c.last++
	entry.Index = c.last
	Check(c.Logs().StoreLog(&entry))
}

func (c *candidate) change(term uint64, voters ...raft.ServerID) {
	members := raft.Configuration{Servers: []raft.Server{{ID: "n8", Suffrage: raft.Staging}, {ID: "n9", Suffrage: raft.Nonvoter}}}
	for _, id := range voters {
		members.Servers = append(members.Servers, raft.Server{ID: id})
	}
	c.store(raft.Log{Term: term, Type: raft.LogConfiguration, Data: raft.EncodeConfiguration(members)})
}

func (c *candidate) send(to raft.ServerID, commit uint64) {
	request := raft.AppendEntriesRequest{Term: 2, Entries: []*raft.Log{{Term: 2, Index: c.last}}, LeaderCommitIndex: commit}
	Check(c.transport.AppendEntries(to, "", &request, &raft.AppendEntriesResponse{}))
}

func (c *candidate) expectCounts(want ...event.Round) {
	c.t.Helper()
	if got := c.seen.Counts(); !reflect.DeepEqual(got, want) {
		c.t.Errorf("got %v, want %v", got, want)
	}
}

func TestATermIsCountedOnlyIfTheNodeAskedTheVotersInItsLog(t *testing.T) {
	for _, asked := range [][]raft.ServerID{{"n2", "n3"}, {"n2"}, {"n2", "n4"}, {"n2", "n3", "n4"}} {
		c := newCandidate(t, asked...)
		c.store(raft.Log{Term: 2})
		c.expectCounts() // A follower would store it too.
		c.send("n2", 0)
		c.send("n3", 2)
		if asked[len(asked)-1] == "n3" {
			c.expectCounts(At(3, 2), At(3, 2))
		}
		c.expectCounts()
	}
}

func TestALogThatIsNotWatchedEndsTheCounting(t *testing.T) {
	c := newCandidate(t, "n2", "n3")
	Check(c.logs.StoreLog(&raft.Log{Term: 2, Index: 2}))
	c.send("n3", 2)
	c.expectCounts()
}

func TestASnapshotIsAnAnswer(t *testing.T) {
	c := newCandidate(t, "n2", "n3")
	c.store(raft.Log{Term: 2})
	Check(c.transport.InstallSnapshot("n3", "", &raft.InstallSnapshotRequest{Term: 2, LastLogIndex: 2}, &raft.InstallSnapshotResponse{}, nil))
	c.send("n3", 2)
	c.expectCounts(At(3, 2), At(3, 2))
}

func TestAChangeWaitsForTheLastToReachAQuorum(t *testing.T) {
	for peer, want := range map[raft.ServerID]uint64{"n2": event.FlawNone, "n3": event.FlawPreviousUncommitted} {
		c := newCandidate(t, "n2", "n3")
		c.store(raft.Log{Term: 2})
		c.send("n2", 0)
		c.change(2, "n1", "n2", "n3", "n4")
		c.send(peer, 0) // No message has shown a commit.
		c.seen.Counts()
		c.change(2, "n1", "n2", "n3", "n4", "n5")
		if got := c.seen.Events[0]; got.Op != event.Members || got.Parent != At(4, 5) || got.Value != want {
			t.Errorf("sent to %s: %+v", peer, got)
		}
	}
}

func TestVotersThatCannotBeReadEndTheCounting(t *testing.T) {
	for _, kind := range []raft.LogType{raft.LogConfiguration, raft.LogRemovePeerDeprecated} {
		c := newCandidate(t, "n2", "n3")
		c.store(raft.Log{Term: 2})
		c.send("n2", 0)
		c.store(raft.Log{Term: 2, Type: kind, Data: []byte{0xc1}})
		c.send("n3", 3)
		c.expectCounts(At(3, 2))
	}
}
