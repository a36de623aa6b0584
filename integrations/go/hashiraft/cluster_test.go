package hashiraft

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"math/rand"
	"runtime"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"qtree"
	. "qtree/internal/testkit"
)

const (
	clusterSize = 5
	timeout     = 150 * time.Millisecond
)

// truth is what the state machines show, without the monitor.
type truth struct {
	histories sync.Map // From an index to the hash of all commands up to it.
	diverged  atomic.Bool
	backup    uint64      // The state that a user restores.
	restored  atomic.Bool // Some state machine has taken it.
}

type machine struct {
	truth   *truth
	history uint64
}

func (m *machine) Apply(entry *raft.Log) any {
	if entry.Type == raft.LogCommand {
		m.history = (m.history ^ binary.LittleEndian.Uint64(entry.Data)) * 0x100000001b3
		if other, _ := m.truth.histories.LoadOrStore(entry.Index, m.history); other != m.history {
			m.truth.diverged.Store(true)
		}
	}
	return nil
}

func (m *machine) Snapshot() (raft.FSMSnapshot, error) { return frozen(m.history), nil }

func (m *machine) Restore(source io.ReadCloser) error {
	err := binary.Read(source, binary.LittleEndian, &m.history)
	if m.history == m.truth.backup {
		m.truth.restored.Store(true)
	}
	return err
}

type batchingMachine struct{ *machine }

func (m batchingMachine) ApplyBatch(entries []*raft.Log) (results []any) {
	for _, entry := range entries {
		results = append(results, m.Apply(entry))
	}
	return results
}

type frozen uint64

func (f frozen) Release() {}

func (f frozen) Persist(sink raft.SnapshotSink) error {
	Check(binary.Write(sink, binary.LittleEndian, f))
	return sink.Close()
}

// disk turns the library's panic at a missing committed entry into a crash of that node alone.
type disk struct {
	*raft.InmemStore
	crashed atomic.Bool
}

func (d *disk) GetLog(index uint64, entry *raft.Log) error {
	err := d.InmemStore.GetLog(index, entry)
	if err != nil && bytes.Contains(debug.Stack(), []byte("raft.(*Raft).processLogs(")) {
		d.crashed.Store(true)
		runtime.Goexit()
	}
	return err
}

type node struct {
	address   raft.ServerAddress
	producer  *qtree.Producer
	store     *disk
	snapshots *shelf
	life      uint64
	port      *port
	raft      *raft.Raft // Nil while it is down.
}

// cluster runs the library on its own goroutines and clocks, so a seed fixes only the faults.
type cluster struct {
	random  *rand.Rand
	network network
	nodes   []*node
	truth   truth
	changes int // Of membership.
	crashes int
	shim    shim
}

// shim stands between the library and the hook's transport.
type shim func(raft.Transport) raft.Transport

func noShim(watched raft.Transport) raft.Transport { return watched }

// newCluster is founded by the first nodes, one for each suffrage.
func newCluster(seed int64, monitor *qtree.Monitor, shim shim, founders ...raft.ServerSuffrage) *cluster {
	c := &cluster{random: rand.New(rand.NewSource(seed)), shim: shim}
	c.network.ports = map[raft.ServerAddress]*port{}
	c.truth.backup = c.random.Uint64()
	var founding raft.Configuration
	for i := 1; i <= clusterSize; i++ {
		n := &node{address: raft.ServerAddress(fmt.Sprint("n", i))}
		n.producer = Must(monitor.NewProducer(string(n.address)))
		n.loseDisk()
		c.start(n)
		c.nodes = append(c.nodes, n)
		if i <= len(founders) {
			founding.Servers = append(founding.Servers, raft.Server{Suffrage: founders[i-1], ID: raft.ServerID(n.address), Address: n.address})
		}
	}
	for _, n := range c.nodes[:len(founders)] {
		_ = n.raft.BootstrapCluster(founding).Error() // It may have heard from a leader already.
	}
	return c
}

func (c *cluster) close() {
	for _, n := range c.nodes {
		n.stop()
		n.producer.Close()
	}
}

func (n *node) loseDisk() { n.store, n.snapshots = &disk{InmemStore: raft.NewInmemStore()}, &shelf{} }

func configOf(id raft.ServerID) *raft.Config {
	config := raft.DefaultConfig()
	config.LocalID, config.LogOutput, config.LogLevel = id, io.Discard, "error"
	config.HeartbeatTimeout, config.ElectionTimeout, config.LeaderLeaseTimeout = timeout, timeout, timeout
	config.CommitTimeout, config.TrailingLogs, config.ShutdownOnRemove = timeout/8, 8, false
	return config
}

// A node stays down if the library cannot read its own log.
func (c *cluster) start(n *node) {
	config := configOf(raft.ServerID(n.address))
	state := &machine{truth: &c.truth}
	fsm := []raft.FSM{state, batchingMachine{state}}[c.random.Intn(2)]

	n.life++
	w, err := Watch(n.producer, n.store, n.snapshots, Options{Life: n.life})
	if err == nil {
		n.port = c.network.open(n.address)
		n.raft = Must(raft.NewRaft(config, w.FSM(fsm), w.Logs(), w.Stable(n.store), n.snapshots, c.shim(w.Transport(n.port))))
	}
}

func (n *node) stop() {
	if n.raft != nil {
		close(n.port.closed)
		within(10*time.Second, n.raft.Shutdown().Error) // A goroutine in mid-snapshot can wait for ever.
		n.raft = nil
	}
}

// leaders restarts crashed nodes, and includes any leader that is deposed and does not know it.
func (c *cluster) leaders() (leaders []*raft.Raft) {
	for _, n := range c.nodes {
		if n.store.crashed.Swap(false) {
			c.crashes++
			n.stop()
			c.start(n)
		}
		if n.raft != nil && n.raft.State() == raft.Leader {
			leaders = append(leaders, n.raft)
		}
	}
	return leaders
}

// within gives up on a call, which a node may never answer.
func within(patience time.Duration, call func() error) bool {
	done := make(chan error, 1)
	go func() { done <- call() }()
	select {
	case err := <-done:
		return err == nil
	case <-time.After(patience):
		return false
	}
}

func (c *cluster) step(loseDisks bool) {
	for _, leader := range c.leaders() {
		for left := c.random.Intn(4); left > 0; left-- {
			leader.Apply(binary.LittleEndian.AppendUint64(nil, c.random.Uint64()), timeout)
		}
	}
	n := c.nodes[c.random.Intn(len(c.nodes))]
	switch roll := c.random.Intn(100); {
	case roll < 10:
		sides := map[raft.ServerAddress]int{}
		for _, other := range c.nodes {
			sides[other.address] = c.random.Intn(3) / 2
		}
		c.network.split(sides)
	case roll < 14:
		c.network.split(nil)
	case roll < 22 || loseDisks && roll < 30:
		if n.stop(); loseDisks {
			n.loseDisk()
		}
		c.start(n)
	case roll < 45 && n.raft != nil:
		go n.raft.Snapshot()
	case roll < 55:
		c.changeMembership(n)
	case roll < 58 && !loseDisks:
		for _, leader := range c.leaders() {
			leader.LeadershipTransferToServer(raft.ServerID(n.address), n.address)
		}
	}
	time.Sleep(time.Duration(c.random.Int63n(int64(timeout / 2))))
}

func (c *cluster) changeMembership(n *node) {
	for _, leader := range c.leaders() {
		id := raft.ServerID(n.address)
		var change raft.Future
		switch roll := c.random.Intn(6); {
		case roll < 3:
			change = leader.AddVoter(id, n.address, 0, timeout)
		case roll < 4:
			change = leader.AddNonvoter(id, n.address, 0, timeout)
		case roll < 5:
			change = leader.DemoteVoter(id, 0, timeout)
		default:
			change = leader.RemoveServer(id, 0, timeout)
		}
		if within(timeout, change.Error) {
			c.changes++
		}
	}
}

// settle heals the network, and gives a leader that has just committed, or else nil.
func (c *cluster) settle() *raft.Raft {
	c.network.split(nil)
	for attempt := 0; attempt < 100; attempt++ {
		for _, leader := range c.leaders() {
			if within(timeout, leader.Apply(make([]byte, 8), timeout).Error) {
				return leader
			}
		}
		time.Sleep(timeout)
	}
	return nil
}

// restore is false if it did not reach a quorum.
func (c *cluster) restore() bool {
	backup := binary.LittleEndian.AppendUint64(nil, c.truth.backup)
	meta := &raft.SnapshotMeta{Version: 1, Index: uint64(c.random.Intn(200)), Size: int64(len(backup))}
	for !c.truth.restored.Load() {
		leader := c.settle()
		if leader == nil {
			return false
		}
		if within(100*timeout, func() error { return leader.Restore(meta, bytes.NewReader(backup), 0) }) {
			return true
		}
	}
	return false
}
