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
	. "qtree/internal/testkit"
)

const clusterSize = 5

var silent = &raft.DefaultLogger{Logger: log.New(io.Discard, "", 0)}

type node struct {
	id       uint64
	producer *qtree.Producer
	disk     *raft.MemoryStorage
	storage  *raft.MemoryStorage // What the library sees: the disk, and the writes in the queue.
	queue    []raft.Ready
	life     uint64
	raft     *raft.RawNode
	hook     hook
	voters   raftpb.ConfState
	isAlone  bool
	applied  uint64
	history  uint64 // A hash of every command applied.
	side     int    // Of the partition.
}

// tally shows that the runs were hard enough to mean something.
type tally struct {
	leaderTerms, restarts, snapshots, overwrites, lostWrites, jointChanges, learners, reads, stalls int
}

type setup struct {
	version            version
	founders           uint64
	loseDisks, preVote bool
}

// cluster runs etcd's raft library on a seeded network that loses, repeats and reorders.
type cluster struct {
	random  *rand.Rand
	nodes   []*node
	network []raftpb.Message
	setup
	tally *tally
	// It stands between the hook and the library, and makes up a second message from the first.
	forge func(raftpb.Message) raftpb.Message

	// What the state machines show, without the monitor.
	histories map[uint64]uint64
	diverged  bool
}

func newCluster(seed int64, monitor *qtree.Monitor, setup setup, tally *tally) *cluster {
	c := &cluster{
		random: rand.New(rand.NewSource(seed)), setup: setup, tally: tally,
		histories: map[uint64]uint64{},
	}
	for id := uint64(1); id <= clusterSize; id++ {
		producer, err := monitor.NewProducer(fmt.Sprintf("n%d", id))
		Check(err)
		n := &node{id: id, producer: producer, disk: raft.NewMemoryStorage()}
		c.nodes = append(c.nodes, n)
		n.start(setup)
	}
	return c
}

func (c *cluster) close() {
	for _, n := range c.nodes {
		n.producer.Close()
	}
}

func save(storage *raft.MemoryStorage, rd raft.Ready) {
	if !raft.IsEmptySnap(rd.Snapshot) {
		Check(storage.ApplySnapshot(rd.Snapshot))
	}
	Check(storage.Append(rd.Entries))
	if !raft.IsEmptyHardState(rd.HardState) {
		Check(storage.SetHardState(rd.HardState))
	}
}

// start forgets all that is not on disk.
func (n *node) start(setup setup) {
	stored := raft.Ready{Snapshot: Must(n.disk.Snapshot())}
	stored.HardState, _, _ = n.disk.InitialState()
	if first, last := Must(n.disk.FirstIndex()), Must(n.disk.LastIndex()); first <= last {
		stored.Entries = Must(n.disk.Entries(first, last+1, math.MaxUint64))
	}
	n.storage, n.queue = raft.NewMemoryStorage(), nil
	save(n.storage, stored)
	n.restore(stored.Snapshot)
	n.life++
	n.hook = setup.version.watch(n.producer, n.disk, n.life)
	n.raft = Must(raft.NewRawNode(&raft.Config{
		ID: n.id, Storage: n.storage, Logger: silent, PreVote: setup.preVote,
		// The library's own timer is not seeded, so the test calls the elections.
		ElectionTick: math.MaxInt32, HeartbeatTick: 1,
		// Short messages make followers commit entries of old terms.
		MaxSizePerMsg: 64, MaxInflightMsgs: 8,
	}))
	if last, _ := n.storage.LastIndex(); last == 0 && n.id <= setup.founders {
		var peers []raft.Peer
		for id := uint64(1); id <= setup.founders; id++ {
			peers = append(peers, raft.Peer{ID: id})
		}
		Check(n.raft.Bootstrap(peers))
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
	for _, storage := range []*raft.MemoryStorage{n.storage, n.disk} {
		Must(storage.CreateSnapshot(n.applied, &n.voters, binary.AppendUvarint(nil, n.history)))
		Check(storage.Compact(n.applied))
	}
}

// handleReady gives 3.4 asynchronous writes, which it lacks: it runs ahead on n.storage, while each
// batch waits in the queue, with its messages and its committed entries, until it is on disk.
func (c *cluster) handleReady(n *node) {
	rd := n.raft.Ready()
	if rd.SoftState != nil && rd.RaftState == raft.StateLeader {
		c.tally.leaderTerms++
	}
	if last, _ := n.storage.LastIndex(); len(rd.Entries) != 0 && rd.Entries[0].Index <= last {
		c.tally.overwrites++
	}
	c.tally.reads += len(rd.ReadStates)
	save(n.storage, rd)
	n.queue = append(n.queue, rd)
	if n.hook.queued != nil {
		n.hook.queued(rd)
	}
	if hasChange(rd) {
		c.deliverAnswers(n) // As a raft.Node would meanwhile.
	}
	// The library takes Advance to mean that a new membership is in force. And a sole voter commits at
	// once in 3.4, where later versions wait for its write.
	wasAlone := n.isAlone
	n.isAlone = len(n.voters.Voters) == 1
	if n.hook.queued == nil || wasAlone || n.isAlone || hasChange(rd) || !raft.IsEmptySnap(rd.Snapshot) {
		c.writeAll(n)
	}
	n.raft.Advance(rd)
}

// The library may campaign with a change of voters still to apply, and panics with a snapshot pending.
func (c *cluster) catchUp(n *node) {
	for n.raft.HasReady() {
		c.handleReady(n)
	}
}

func (c *cluster) writeAll(n *node) {
	for len(n.queue) != 0 {
		c.writeOne(n)
	}
}

func (c *cluster) writeOne(n *node) {
	rd := n.queue[0]
	n.queue = n.queue[1:]
	save(n.disk, rd)
	n.hook.saved(rd)
	if !raft.IsEmptySnap(rd.Snapshot) {
		n.restore(rd.Snapshot)
		c.tally.snapshots++
	}
	c.network = append(c.network, rd.Messages...)
	for _, entry := range rd.CommittedEntries {
		c.apply(n, entry)
	}
}

func (c *cluster) apply(n *node, entry raftpb.Entry) {
	if entry.Type != raftpb.EntryNormal {
		c.applyChange(n, entry)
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
	if lose || from.side != to.side {
		return
	}
	if message.Type == raftpb.MsgTimeoutNow {
		c.catchUp(to)
	}
	if to.hook.received != nil {
		to.hook.received(message)
	}
	_ = to.raft.Step(message) // A node may refuse a message.
	if c.forge != nil {
		_ = to.raft.Step(c.forge(message))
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
			n.disk = raft.NewMemoryStorage()
		}
		c.tally.lostWrites += len(n.queue)
		n.start(c.setup)
		c.tally.restarts++
	case roll < 11:
		n.compact()
	case roll < 19:
		c.catchUp(n)
		_ = n.raft.Campaign()
	case roll < 50:
		_ = n.raft.Propose(binary.AppendUvarint(nil, c.random.Uint64())) // There may be no leader.
	case roll < 90:
		n.raft.Tick()
	case roll < 450:
		if n.raft.HasReady() {
			c.handleReady(n)
		}
	case roll < 650 && len(n.queue) != 0:
		c.writeOne(n)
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
		leader.compact() // A member refuses a snapshot from before it joined.
		_ = leader.raft.Campaign()
		for beats := 0; beats < 3; beats++ { // The entry that ends a joint configuration waits for one.
			leader.raft.Tick()
			c.drain()
		}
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
			}
			c.writeAll(n)
			busy = busy || len(c.network) != 0 || n.raft.HasReady()
		}
	}
}
