package etcdraft

import (
	"encoding/binary"
	"fmt"
	"io"
	"log"
	"math"
	"math/rand"

	"go.etcd.io/etcd/raft"
	"go.etcd.io/etcd/raft/raftpb"

	"qtree"
)

const clusterSize = 5

var silent = &raft.DefaultLogger{Logger: log.New(io.Discard, "", 0)}

func must(err error) {
	if err != nil {
		panic(err)
	}
}

type node struct {
	id       uint64
	producer *qtree.Producer
	storage  *raft.MemoryStorage
	raft     *raft.RawNode
	observer *Observer
	voters   raftpb.ConfState
	applied  uint64
	history  uint64 // A hash of every command applied.
	side     int    // Of the partition.
}

// tally shows that the runs were hard enough to mean something.
type tally struct {
	leaderTerms, restarts, snapshots, overwrites int
}

// cluster runs etcd's raft library on a seeded network that loses, repeats and reorders.
type cluster struct {
	random    *rand.Rand
	nodes     []*node
	network   []raftpb.Message
	loseDisks bool
	tally     *tally

	// What the state machines show, without the monitor.
	histories map[uint64]uint64
	diverged  bool
}

func newCluster(seed int64, monitor *qtree.Monitor, loseDisks bool, tally *tally) *cluster {
	c := &cluster{
		random: rand.New(rand.NewSource(seed)), loseDisks: loseDisks, tally: tally,
		histories: map[uint64]uint64{},
	}
	for id := uint64(1); id <= clusterSize; id++ {
		producer, err := monitor.NewProducer(fmt.Sprintf("n%d", id))
		must(err)
		n := &node{id: id, producer: producer, storage: raft.NewMemoryStorage()}
		c.nodes = append(c.nodes, n)
		n.start()
	}
	return c
}

func (c *cluster) close() {
	for _, n := range c.nodes {
		n.producer.Close()
	}
}

// start forgets all that is not in storage.
func (n *node) start() {
	snapshot, err := n.storage.Snapshot()
	must(err)
	n.restore(snapshot)
	n.observer, err = NewObserver(n.producer, 0, n.storage)
	must(err)
	n.raft, err = raft.NewRawNode(&raft.Config{
		ID: n.id, Storage: n.storage, Logger: silent,
		// The library's own timer is not seeded, so the test calls the elections.
		ElectionTick: math.MaxInt32, HeartbeatTick: 1,
		// Short messages make followers commit entries of old terms.
		MaxSizePerMsg: 64, MaxInflightMsgs: 8,
	})
	must(err)
	if last, _ := n.storage.LastIndex(); last == 0 {
		var peers []raft.Peer
		for id := uint64(1); id <= clusterSize; id++ {
			peers = append(peers, raft.Peer{ID: id})
		}
		must(n.raft.Bootstrap(peers))
	}
}

func (n *node) restore(snapshot raftpb.Snapshot) {
	n.applied, n.voters = snapshot.Metadata.Index, snapshot.Metadata.ConfState
	n.history, _ = binary.Uvarint(snapshot.Data)
}

func (n *node) compact() {
	if first, _ := n.storage.FirstIndex(); n.applied < first || n.applied < clusterSize {
		return
	}
	_, err := n.storage.CreateSnapshot(n.applied, &n.voters, binary.AppendUvarint(nil, n.history))
	must(err)
	must(n.storage.Compact(n.applied))
}

func (c *cluster) handleReady(n *node) {
	rd := n.raft.Ready()
	if rd.SoftState != nil && rd.RaftState == raft.StateLeader {
		c.tally.leaderTerms++
	}
	if !raft.IsEmptySnap(rd.Snapshot) {
		must(n.storage.ApplySnapshot(rd.Snapshot))
		n.restore(rd.Snapshot)
		c.tally.snapshots++
	}
	if last, _ := n.storage.LastIndex(); len(rd.Entries) != 0 && rd.Entries[0].Index <= last {
		c.tally.overwrites++
	}
	must(n.storage.Append(rd.Entries))
	if !raft.IsEmptyHardState(rd.HardState) {
		must(n.storage.SetHardState(rd.HardState))
	}
	n.observer.Ready(rd)
	c.network = append(c.network, rd.Messages...)
	for _, entry := range rd.CommittedEntries {
		c.apply(n, entry)
	}
	n.raft.Advance(rd)
}

func (c *cluster) apply(n *node, entry raftpb.Entry) {
	if entry.Type == raftpb.EntryConfChange {
		var change raftpb.ConfChange
		must(change.Unmarshal(entry.Data))
		n.voters = *n.raft.ApplyConfChange(change)
	} else {
		command, _ := binary.Uvarint(entry.Data)
		n.history = (n.history ^ command) * 0x100000001b3
	}
	n.applied = entry.Index
	if other, seen := c.histories[entry.Index]; seen && other != n.history {
		c.diverged = true
	}
	c.histories[entry.Index] = n.history
}

func (c *cluster) deliver(i int, lose bool) {
	message := c.network[i]
	c.network = append(c.network[:i], c.network[i+1:]...)
	from, to := c.nodes[message.From-1], c.nodes[message.To-1]
	if message.Type == raftpb.MsgSnap {
		from.raft.ReportSnapshot(to.id, raft.SnapshotFailure) // So that it is sent again if need be.
	}
	if !lose && from.side == to.side {
		_ = to.raft.Step(message) // A node may refuse a message.
	}
}

func (c *cluster) step() {
	n := c.nodes[c.random.Intn(clusterSize)]
	switch roll := c.random.Intn(1000); {
	case roll < 3:
		for _, other := range c.nodes {
			other.side = c.random.Intn(3) / 2
		}
	case roll < 8:
		if c.loseDisks {
			n.storage = raft.NewMemoryStorage()
		}
		n.start()
		c.tally.restarts++
	case roll < 11:
		n.compact()
	case roll < 19:
		if n.raft.HasReady() { // The library panics if it campaigns with a snapshot pending.
			c.handleReady(n)
		}
		_ = n.raft.Campaign()
	case roll < 50:
		_ = n.raft.Propose(binary.AppendUvarint(nil, c.random.Uint64())) // There may be no leader.
	case roll < 90:
		n.raft.Tick()
	case roll < 450:
		if n.raft.HasReady() {
			c.handleReady(n)
		}
	case len(c.network) == 0:
	case roll < 460:
		c.network = append(c.network, c.network[c.random.Intn(len(c.network))])
	default:
		c.deliver(c.random.Intn(len(c.network)), roll < 480)
	}
}

// stepOrPanic is false if the library gave up, as it does when a peer has forgotten its log.
func (c *cluster) stepOrPanic() (survived bool) {
	defer func() { survived = recover() == nil }()
	c.step()
	return
}

// settle heals the network, and runs until a new leader has committed everywhere.
func (c *cluster) settle() bool {
	for _, n := range c.nodes {
		n.side = 0
	}
	for attempt := 0; attempt < 10*clusterSize; attempt++ {
		c.drain()
		leader := c.nodes[attempt%clusterSize]
		_ = leader.raft.Campaign()
		c.drain()
		last, _ := leader.storage.LastIndex()
		if leader.raft.Status().RaftState == raft.StateLeader && leader.applied == last {
			return true
		}
	}
	return false
}

func (c *cluster) drain() {
	for busy := true; busy; {
		for len(c.network) != 0 {
			c.deliver(0, false)
		}
		busy = false
		for _, n := range c.nodes {
			if n.raft.HasReady() {
				c.handleReady(n)
				busy = true
			}
		}
	}
}
