// The tests of package etcdhook are here too, so that it imports no version of the library even in tests.

package etcdraft

import (
	"reflect"
	"runtime"
	"strings"
	"testing"

	"go.etcd.io/etcd/raft"
	"go.etcd.io/etcd/raft/raftpb"

	"qtree"
	"qtree/etcdhook"
	. "qtree/internal/testkit"
)

const stepsPerRun = 5000

var runs = Runs("QTREE_ETCD_RAFT_RUNS", 30)

func watch(complete bool, run func(*qtree.Monitor)) qtree.Report {
	monitor := Must(qtree.NewMonitor(qtree.Options{Protocol: "raft", Complete: complete}))
	defer monitor.Close()
	run(monitor)
	return Must(monitor.Finish())
}

func TestLawfulRunsRaiseNoAlarm(t *testing.T) {
	for _, version := range versions {
		var total tally
		covered := map[string]uint64{}
		for seed := 0; seed < runs; seed++ {
			var settled bool
			report := watch(true, func(monitor *qtree.Monitor) {
				founders := []uint64{5, 3, 1}[seed%3]
				c := newCluster(int64(seed), monitor, setup{version: version, founders: founders, preVote: seed%2 == 1}, &total)
				defer c.close()
				for i := 0; i < stepsPerRun; i++ {
					c.step()
					c.operate()
				}
				// The library can stall for good, if only members that have left know of a commit.
				if settled = c.settle(); !settled {
					total.stalls++
					c.nodes[0].producer.MarkPartial()
				}
				if c.diverged {
					t.Errorf("%s, seed %d: the state machines diverged", version.name, seed)
				}
			})
			if report.Verdict == qtree.Violated || settled && report.Verdict != qtree.Safe {
				t.Fatalf("%s, seed %d: %+v", version.name, seed, report)
			}
			for op, count := range report.Coverage.EventsByOp {
				covered[op] += count
			}
		}
		t.Logf("%s: %d runs, %+v, %v", version.name, runs, total, covered)
		if total.leaderTerms < 4*runs || total.stalls > runs/10 || total.snapshots == 0 || total.overwrites == 0 ||
			total.jointChanges == 0 || total.learners == 0 || total.reads == 0 || len(covered) != version.ops {
			t.Errorf("%s: the runs were too easy", version.name)
		}
	}
}

func TestLostDisksAreCaught(t *testing.T) {
	for _, version := range versions {
		var diverged, caught int
		for seed := 0; seed < runs; seed++ {
			var c *cluster
			report := watch(false, func(monitor *qtree.Monitor) {
				c = newCluster(int64(seed), monitor, setup{version: version, founders: clusterSize, loseDisks: true}, &tally{})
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
					t.Errorf("%s, seed %d: the state machines diverged, yet %+v", version.name, seed, report)
				}
			}
		}
		t.Logf("%s: %d runs, %d diverged, %d caught", version.name, runs, diverged, caught)
		if diverged == 0 {
			t.Errorf("%s: no run diverged, so the test shows nothing", version.name)
		}
	}
}

func expectOps(t *testing.T, seen *Recorder, want ...qtree.Op) {
	t.Helper()
	if got := seen.Ops(); !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestAWriteInFlightPromisesNothing(t *testing.T) {
	for _, version := range versions[3:] {
		var seen Recorder
		disk := raft.NewMemoryStorage()
		Check(disk.Append([]raftpb.Entry{{Term: 2, Index: 1}}))
		hook := version.watch(&seen, disk, 1)
		expectOps(t, &seen, qtree.Add, qtree.Restart)

		overwrite := raft.Ready{HardState: raftpb.HardState{Term: 3, Vote: 2}, Entries: []raftpb.Entry{{Term: 3, Index: 1}}}
		hook.queued(overwrite)
		hook.queued(raft.Ready{Entries: []raftpb.Entry{{Term: 3, Index: 2}}})
		if parent := seen.Events[2].Parent; parent != At(3, 1) {
			t.Errorf("the parent is %v, which only the disk still has", parent)
		}
		expectOps(t, &seen, qtree.Truncate, qtree.Add, qtree.Add)

		hook.saved(overwrite)
		if last := seen.Events[1].Parent; last != At(3, 1) {
			t.Errorf("the vote shows %v, which is not on disk", last)
		}
		expectOps(t, &seen, qtree.Ack, qtree.VoteLast)
	}
}

func TestAnEntryLeftOutIsCaught(t *testing.T) {
	entries := []raftpb.Entry{{Term: 2, Index: 1}, {Term: 2, Index: 2}, {Term: 2, Index: 3}}
	report := watch(false, func(monitor *qtree.Monitor) {
		producer := Must(monitor.NewProducer("n1"))
		defer producer.Close()
		hook := Must(etcdhook.Watch[raft.Ready](producer, raft.NewMemoryStorage(), etcdhook.Options{}))
		hook.Ready(raft.Ready{Entries: entries, CommittedEntries: entries[:1]})
		hook.Ready(raft.Ready{CommittedEntries: entries[2:]})
	})
	if len(report.Violations) != 1 || report.Violations[0].Rule != "apply-gap" {
		t.Errorf("got %+v", report)
	}
}

func TestARestartedNodeWaitsOnlyForCommitsThatItHadNotStored(t *testing.T) {
	entries := []raftpb.Entry{{Term: 2, Index: 1}, {Term: 2, Index: 2}, {Term: 2, Index: 3}}
	for applied, want := range map[int]qtree.Verdict{2: qtree.Safe, 3: qtree.Inconclusive} {
		disk := raft.NewMemoryStorage()
		save(disk, raft.Ready{HardState: raftpb.HardState{Term: 2, Commit: 2}, Entries: entries})
		report := watch(false, func(monitor *qtree.Monitor) {
			producer := Must(monitor.NewProducer("n1"))
			defer producer.Close()
			hook := Must(etcdhook.Watch[raft.Ready](producer, disk, etcdhook.Options{Life: 2}))
			hook.Ready(raft.Ready{CommittedEntries: entries[:applied]})
		})
		if report.Verdict != want {
			t.Errorf("after %d entries, got %+v", applied, report)
		}
	}
}

func TestOtherTypesAreRefused(t *testing.T) {
	var seen Recorder
	storage := raft.NewMemoryStorage()
	if _, err := etcdhook.Watch[raft.Status](&seen, storage, etcdhook.Options{}); !strings.Contains(err.Error(), "Entries") {
		t.Error(err)
	}
	if _, err := etcdhook.Watch[ready37](&seen, storage, etcdhook.Options{}); !strings.Contains(err.Error(), "no Storage") {
		t.Error(err)
	}
	hook := Must(etcdhook.Watch[ready36](&seen, storage, etcdhook.Options{}))
	for _, other := range []any{nil, 7, message36{}, (*message36)(nil), raftpb.Message{Type: msgStorageAppend}} {
		hook.Stored(other)
	}
	if seen.Lost != 5 {
		t.Errorf("%d lost, want 5", seen.Lost)
	}
}

func observerOfOldEntries(emitter Emitter) *Observer {
	storage := raft.NewMemoryStorage()
	Check(storage.Append([]raftpb.Entry{{Term: 2, Index: 1}, {Term: 2, Index: 2}}))
	observer, err := NewObserver(emitter, 0, storage)
	Check(err)
	return observer
}

func TestOldEntryIsACommitOnlyFromAStandingLeader(t *testing.T) {
	var seen Recorder
	observer := observerOfOldEntries(&seen)
	observer.Ready(raft.Ready{
		SoftState: &raft.SoftState{RaftState: raft.StateLeader},
		HardState: raftpb.HardState{Term: 4, Commit: 1},
	})
	observer.Ready(raft.Ready{HardState: raftpb.HardState{Term: 4, Commit: 2}})
	expectOps(t, &seen, qtree.Add, qtree.Add, qtree.Lead, qtree.Apply, qtree.Commit)
}

func TestEntryMissingFromStorageIsALoss(t *testing.T) {
	var seen Recorder
	observerOfOldEntries(&seen).Ready(raft.Ready{HardState: raftpb.HardState{Term: 2, Commit: 3}})
	if seen.Lost != 1 {
		t.Errorf("%d lost, want 1", seen.Lost)
	}
}

func TestBatchCostsOneCgoCall(t *testing.T) {
	watch(false, func(monitor *qtree.Monitor) {
		producer, err := monitor.NewProducer("n1")
		Check(err)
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
