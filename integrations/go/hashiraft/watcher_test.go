package hashiraft

import (
	"io"
	"reflect"
	"sync"
	"testing"
	"time"

	"github.com/hashicorp/raft"

	"qtree"
	"qtree/event"
	. "qtree/internal/testkit"
)

var runs = Runs("QTREE_HASHICORP_RUNS", 8)

type outcome struct {
	qtree.Report
	seed                        int
	diverged, restored, settled bool
	// A leader restored the backup and was then deposed, which may be a true fork.
	restoreCutShort  bool
	changes, crashes int
}

func runOnce(seed int, loseDisks bool) outcome {
	monitor := Must(qtree.NewMonitor(qtree.Options{Protocol: "raft"}))
	defer monitor.Close()
	founders := []raft.ServerSuffrage{raft.Voter, raft.Voter, raft.Voter, raft.Staging, raft.Nonvoter}
	if loseDisks {
		founders = founders[:3]
	} else {
		founders = founders[:[]int{3, 5, 3, 1}[seed%4]]
	}
	c := newCluster(int64(seed), monitor, noShim, founders...)
	o := outcome{seed: seed}
	for i := 0; i < 120; i++ {
		if c.step(loseDisks); i == 40 && !loseDisks {
			o.restored = c.restore()
		}
	}
	o.settled = !loseDisks && c.settle() != nil
	c.close()
	o.Report, o.diverged = Must(monitor.Finish()), c.truth.diverged.Load()
	o.changes, o.crashes = c.changes, c.crashes
	o.restoreCutShort = c.truth.restored.Load() && !o.restored
	return o
}

// The runs mostly sleep, so several go at once.
func campaign(loseDisks bool) []outcome {
	outcomes := make([]outcome, runs)
	turns := make(chan struct{}, 24)
	var running sync.WaitGroup
	for seed := range outcomes {
		turns <- struct{}{}
		running.Add(1)
		go func(seed int) {
			defer running.Done()
			outcomes[seed] = runOnce(seed, loseDisks)
			<-turns
		}(seed)
	}
	running.Wait()
	return outcomes
}

func TestLawfulRunsRaiseNoAlarm(t *testing.T) {
	t.Parallel()
	counts, covered := map[string]int{}, map[string]uint64{}
	for _, o := range campaign(false) {
		switch {
		case o.restoreCutShort && !o.diverged:
			counts["restores cut short"]++
		case o.diverged:
			t.Logf("seed %d diverged by itself", o.seed)
			if o.Verdict != qtree.Violated {
				t.Errorf("seed %d: the state machines diverged, yet %+v", o.seed, o)
			}
		case o.Verdict == qtree.Violated:
			t.Errorf("seed %d:\n%s", o.seed, o.Incidents[0].Explanation)
		case o.settled && o.Verdict != qtree.Safe:
			t.Errorf("seed %d: %+v", o.seed, o)
		}
		counts[string(o.Verdict)]++
		counts["membership changes"] += o.changes
		counts["panics"] += o.crashes
		if o.restored {
			counts["restores"]++
		}
		for op, count := range o.Coverage.EventsByOp {
			covered[op] += count
		}
	}
	t.Logf("%d runs: %v, %v", runs, counts, covered)
	if counts["restores"] == 0 || counts["membership changes"] == 0 || covered["snapshot"] == 0 ||
		covered["quorum"] == 0 || covered["members"] == 0 {
		t.Error("the runs were too easy")
	}
}

func TestLostDisksAreCaught(t *testing.T) {
	t.Parallel()
	var diverged, caught int
	for _, o := range campaign(true) {
		if o.Verdict == qtree.Violated {
			caught++
		}
		if o.diverged {
			diverged++
			if o.Verdict != qtree.Violated {
				t.Errorf("seed %d: the state machines diverged, yet %+v", o.seed, o)
			}
		}
	}
	t.Logf("%d runs, %d diverged, %d caught", runs, diverged, caught)
	if caught == 0 {
		t.Error("no run lost a committed entry, so the test shows nothing")
	}
}

// bench is a watcher with no library: the tests make its calls.
type bench struct {
	*Watcher
	t    *testing.T
	seen *Recorder
}

// The log has entries of these terms, from index 1.
func newBench(t *testing.T, snapshot event.Round, terms ...uint64) bench {
	store, snapshots, seen := raft.NewInmemStore(), &shelf{}, &Recorder{}
	for i, term := range terms {
		Check(store.StoreLog(&raft.Log{Term: term, Index: uint64(i + 1)}))
	}
	if snapshot.Minor != 0 {
		Check(Must(snapshots.Create(1, snapshot.Minor, snapshot.Major, raft.Configuration{}, 0, nil)).Close())
	}
	return bench{Must(Watch(seen, store, snapshots, Options{})), t, seen}
}

func (b bench) expect(want ...event.Op) {
	b.t.Helper()
	if got := b.seen.Ops(); !reflect.DeepEqual(got, want) {
		b.t.Errorf("got %v, want %v", got, want)
	}
}

func TestOnlyAStandingLeadersOwnMoveIsACommit(t *testing.T) {
	b := newBench(t, At(0, 0), 1, 2, 2, 4)
	b.expect(event.Base, event.Add, event.Add, event.Add)
	b.enterTerm(4)
	b.sending(&raft.AppendEntriesRequest{Term: 4, LeaderCommitIndex: 2}) // Inherited.
	b.expect(event.Lead)
	b.sending(&raft.AppendEntriesRequest{Term: 4, LeaderCommitIndex: 3}) // By counting copies.
	b.expect(event.Commit)
	b.enterTerm(6)
	b.sending(&raft.AppendEntriesRequest{Term: 4, LeaderCommitIndex: 4}) // Learned as a follower.
	b.expect()
}

func TestARestartedFollowerDoesNotWaitForOldCommits(t *testing.T) {
	b := newBench(t, At(0, 0), 1, 2, 2, 3)
	b.enterTerm(3)
	fsm := b.FSM(&raft.MockFSM{})
	fsm.Apply(&raft.Log{Term: 2, Index: 2})
	fsm.Apply(&raft.Log{Term: 2, Index: 3})
	monitor := Must(qtree.NewMonitor(qtree.Options{Protocol: "raft"}))
	defer monitor.Close()
	producer := Must(monitor.NewProducer("n1"))
	defer producer.Close()
	producer.Emit(b.seen.Events...)
	if current := Must(monitor.Current()); current.Verdict != qtree.Safe {
		t.Error(current.JSON)
	}

	// Once it has seen a commit, it excuses nothing more.
	fsm.Apply(&raft.Log{Term: 3, Index: 4})
	b.enterTerm(4)
	b.seen.Ops()
	fsm.Apply(&raft.Log{Term: 3, Index: 5})
	b.expect(event.ApplyAfter)
}

func TestADeadTailPastASnapshotKeepsItsOwnParent(t *testing.T) {
	if add := newBench(t, At(3, 2), 1, 2, 2).seen.Events[1]; add.Round != At(2, 3) || add.Parent != At(2, 2) {
		t.Errorf("got %+v", add)
	}
}

func TestCompactionIsNoTruncation(t *testing.T) {
	b := newBench(t, At(0, 0), 1, 2, 2, 2)
	b.seen.Ops()
	Check(b.Logs().DeleteRange(4, 4))
	b.expect(event.Truncate)
	Check(b.Logs().DeleteRange(1, 3))
	b.expect()
}

func TestASkippedCommandShowsAndASkippedNoOpDoesNot(t *testing.T) {
	for kind, want := range map[raft.LogType]event.Round{raft.LogCommand: At(2, 2), raft.LogNoop: At(2, 3)} {
		b := newBench(t, At(0, 0), 1, 2)
		Check(b.Logs().StoreLog(&raft.Log{Term: 2, Index: 3, Type: kind}))
		fsm := b.FSM(&raft.MockFSM{})
		fsm.Apply(&raft.Log{Term: 2, Index: 2})
		fsm.Apply(&raft.Log{Term: 2, Index: 4})
		if last := b.seen.Events[len(b.seen.Events)-1]; last.Op != event.ApplyAfter || last.Parent != want {
			t.Errorf("got %+v, want it after %v", last, want)
		}
	}
}

type keeper struct{}

func (keeper) StoreConfiguration(uint64, raft.Configuration) {}

func TestTheLibrarySeesTheSameAbilities(t *testing.T) {
	w := Must(Watch(&Recorder{}, raft.NewInmemStore(), &shelf{}, Options{}))
	abilities := func(fsm raft.FSM) [2]bool {
		_, batches := fsm.(raft.BatchingFSM)
		_, stores := fsm.(raft.ConfigurationStore)
		return [2]bool{batches, stores}
	}
	for _, fsm := range []raft.FSM{&machine{}, batchingMachine{}, &raft.MockFSMConfigStore{}, struct {
		batchingMachine
		keeper
	}{}} {
		if got := abilities(w.FSM(fsm)); got != abilities(fsm) {
			t.Errorf("%T became %v", fsm, got)
		}
	}
	network := Must(raft.NewTCPTransport("127.0.0.1:0", nil, 1, time.Second, io.Discard))
	watched := w.Transport(network)
	Check(watched.(raft.WithClose).Close())
	if !watched.(interface{ IsShutdown() bool }).IsShutdown() {
		t.Error("the transport was not closed")
	}
}
