package etcdraft

import (
	"os"
	"reflect"
	"runtime"
	"strconv"
	"testing"

	"go.etcd.io/etcd/raft"
	"go.etcd.io/etcd/raft/raftpb"

	"qtree"
)

const stepsPerRun = 5000

// QTREE_ETCD_RAFT_RUNS=1000 is the full campaign.
func runCount() int64 {
	text := os.Getenv("QTREE_ETCD_RAFT_RUNS")
	if text == "" {
		return 100
	}
	count, err := strconv.ParseInt(text, 10, 64)
	must(err)
	return count
}

func watch(complete bool, run func(*qtree.Monitor)) qtree.Report {
	monitor, err := qtree.NewMonitor(qtree.Options{Protocol: "raft", Complete: complete})
	must(err)
	defer monitor.Close()
	run(monitor)
	report, err := monitor.Finish()
	must(err)
	return report
}

func TestPartitionsAndRestartsRaiseNoAlarm(t *testing.T) {
	var total tally
	var events uint64
	for seed := int64(0); seed < runCount(); seed++ {
		report := watch(true, func(monitor *qtree.Monitor) {
			c := newCluster(seed, monitor, false, &total)
			defer c.close()
			for i := 0; i < stepsPerRun; i++ {
				c.step()
			}
			if !c.settle() || c.diverged {
				t.Fatalf("seed %d: the cluster is stuck, or has diverged", seed)
			}
		})
		if report.Verdict != qtree.Safe {
			t.Fatalf("seed %d: %+v", seed, report)
		}
		events += report.Counters.Events
	}
	t.Logf("%d runs, %d events, %+v", runCount(), events, total)
	if total.leaderTerms < 5*int(runCount()) || total.snapshots == 0 || total.overwrites == 0 {
		t.Errorf("the runs were too easy: %+v", total)
	}
}

func TestLostDisksAreCaught(t *testing.T) {
	var diverged, caught int
	for seed := int64(0); seed < runCount(); seed++ {
		var c *cluster
		report := watch(false, func(monitor *qtree.Monitor) {
			c = newCluster(seed, monitor, true, &tally{})
			defer c.close()
			for i := 0; i < stepsPerRun; i++ {
				if !c.stepOrPanic() {
					break
				}
			}
		})
		if report.Verdict == qtree.Violated {
			caught++
		}
		if c.diverged {
			diverged++
			if report.Verdict != qtree.Violated {
				t.Errorf("seed %d: the state machines diverged, yet %+v", seed, report)
			}
		}
	}
	t.Logf("%d runs, %d diverged, %d caught", runCount(), diverged, caught)
	if diverged == 0 {
		t.Error("no run diverged, so the test shows nothing")
	}
}

type recorder struct {
	ops  []qtree.Op
	lost uint64
}

func (r *recorder) NoteLost(events uint64) { r.lost += events }

func (r *recorder) Emit(events ...qtree.Event) bool {
	for _, event := range events {
		r.ops = append(r.ops, event.Op)
	}
	return true
}

func observerOfOldEntries(emitter Emitter) *Observer {
	storage := raft.NewMemoryStorage()
	must(storage.Append([]raftpb.Entry{{Term: 2, Index: 1}, {Term: 2, Index: 2}}))
	observer, err := NewObserver(emitter, 0, storage)
	must(err)
	return observer
}

func TestOldEntryIsACommitOnlyFromAStandingLeader(t *testing.T) {
	var seen recorder
	observer := observerOfOldEntries(&seen)
	observer.Ready(raft.Ready{
		SoftState: &raft.SoftState{RaftState: raft.StateLeader},
		HardState: raftpb.HardState{Term: 4, Commit: 1},
	})
	observer.Ready(raft.Ready{HardState: raftpb.HardState{Term: 4, Commit: 2}})
	want := []qtree.Op{qtree.Add, qtree.Add, qtree.Lead, qtree.Apply, qtree.Commit}
	if !reflect.DeepEqual(seen.ops, want) {
		t.Errorf("got %v, want %v", seen.ops, want)
	}
}

func TestEntryMissingFromStorageIsALoss(t *testing.T) {
	var seen recorder
	observerOfOldEntries(&seen).Ready(raft.Ready{HardState: raftpb.HardState{Term: 2, Commit: 3}})
	if seen.lost != 1 {
		t.Errorf("%d lost, want 1", seen.lost)
	}
}

func TestBatchCostsOneCgoCall(t *testing.T) {
	watch(false, func(monitor *qtree.Monitor) {
		producer, err := monitor.NewProducer("n1")
		must(err)
		defer producer.Close()
		observer := observerOfOldEntries(producer)
		entries := []raftpb.Entry{{Term: 2, Index: 1}, {Term: 2, Index: 2}}
		before := runtime.NumCgoCall()
		observer.Ready(raft.Ready{
			HardState: raftpb.HardState{Term: 2, Commit: 2}, Entries: entries, CommittedEntries: entries,
		})
		if calls := runtime.NumCgoCall() - before; calls != 1 {
			t.Errorf("%d cgo calls", calls)
		}
	})
}
