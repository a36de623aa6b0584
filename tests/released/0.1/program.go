// A user's program, written against version 0.1. It sends a fork to the ring that it is given.
package main

import (
	"fmt"
	"os"
	"strings"
	"sync/atomic"

	"go.etcd.io/etcd/raft"
	"go.etcd.io/etcd/raft/raftpb"

	"qtree"
	"qtree/etcdraft"
)

func check(holds bool, about ...any) {
	if !holds {
		panic(fmt.Sprintf("%+v", about))
	}
}

func must[T any](value T, err error) T {
	check(err == nil, err)
	return value
}

func entry(term, index uint64) qtree.Round { return qtree.Round{Major: term, Minor: index} }

var (
	committed = []qtree.Event{
		{Op: qtree.Add, Round: entry(1, 1), Value: 10, HasValue: true},
		{Op: qtree.Commit, Round: entry(1, 1)},
	}
	fork = qtree.Event{Op: qtree.Add, Round: entry(2, 1), Value: 20, HasValue: true}
)

func judge(protocol string, events ...qtree.Event) qtree.Report {
	monitor := must(qtree.NewMonitor(qtree.Options{Protocol: protocol, Complete: true}))
	defer monitor.Close()
	producer := must(monitor.NewProducer("n1"))
	defer producer.Close()
	check(producer.Emit(events...))
	return must(monitor.Finish())
}

func verdicts() {
	rubbish := entry(9, 9) // Only an add has a parent.
	report := judge("raft",
		qtree.Event{Op: qtree.Base, Round: entry(1, 5), Parent: rubbish},
		qtree.Event{Op: qtree.Lead, Round: entry(2, 0), Parent: rubbish},
		qtree.Event{Op: qtree.Add, Round: entry(2, 1), Parent: entry(1, 5)},
		qtree.Event{Op: qtree.Commit, Round: entry(2, 1), Parent: rubbish},
		qtree.Event{Op: qtree.Apply, Round: entry(2, 1), Parent: rubbish},
		qtree.Event{Op: qtree.State, Round: entry(2, 1), Parent: rubbish, Value: 8, HasValue: true})
	check(report.Verdict == qtree.Safe && report.Counters == qtree.Counters{Events: 6}, report)

	report = judge("paxos", qtree.Event{Op: qtree.Commit, Group: 3, Instance: 1<<64 - 1, Round: entry(1, 0)})
	missing := report.Violations[0]
	check(missing.Rule == "commit-without-add" && !missing.Proven, missing)
	check(missing.Group == 3 && missing.Instance == 1<<64-1, missing)

	report = judge("paxos", qtree.Event{Op: qtree.Commit})
	check(report.Verdict == qtree.Inconclusive && report.Counters.Invalid == 1 && report.FirstInvalid != "", report)
	check([]qtree.Verdict{qtree.Safe, qtree.Violated, qtree.Inconclusive}[1] == "violated")

	_, err := qtree.NewMonitor(qtree.Options{Protocol: "no such protocol"})
	check(err != nil)
}

func aFork() {
	var alarms atomic.Int32
	monitor := must(qtree.NewMonitor(qtree.Options{
		Protocol:      "raft",
		OnViolation:   func(qtree.Violation) { alarms.Add(1); panic("recovered") },
		MemoryBytes:   8 << 20,
		MaxViolations: 10,
		Workers:       2,
		WhenFull:      qtree.Wait,
	}))
	defer monitor.Close()
	var n1, n2 *qtree.Producer = must(monitor.NewProducer("n1")), must(monitor.NewProducer("n2"))
	defer n1.Close()
	defer n2.Close()
	check(n1.Emit(committed...) && n2.Emit(fork))
	n1.NoteLost(2)
	check(monitor.Flush() == nil && must(monitor.Counters()).Events == 3)

	report := must(monitor.Finish())
	counters := report.Counters
	check(report.Verdict == qtree.Violated && alarms.Load() == 1, report)
	check(counters.Lost == 2 && counters.Violations == 1 && counters.CallbacksFailed == 1, counters)
	check(counters.Unchecked == 0 && counters.Unresolved == 0, counters)
	violation := report.Violations[0]
	check(violation.Rule == "skipped-commit" && violation.Proven && violation.Message != "", violation)
	check(strings.Contains(violation.Explanation, "skipped-commit"), violation)
	check(violation.Witnesses[0] == qtree.Witness{Event: fork, Source: "n2"}, violation)
}

// An emitter of the user's own, which knows six ops and reads events field by field.
type scribe struct{ line string }

func (s *scribe) Emit(events ...qtree.Event) bool {
	names := map[qtree.Op]string{qtree.Add: "add", qtree.Commit: "commit", qtree.Apply: "apply",
		qtree.Base: "base", qtree.Lead: "lead", qtree.State: "state"}
	for _, event := range events {
		check(event.Group == 7 && event.Instance == 0, event)
		s.line += fmt.Sprint(names[event.Op], event.Round)
		if event.Op == qtree.Add {
			s.line += fmt.Sprint(event.Parent)
		}
		s.line += " "
	}
	return true
}

func (s *scribe) NoteLost(events uint64) { panic(events) }

var _ etcdraft.Emitter = (*qtree.Producer)(nil)

func anEtcdLeader() {
	storage := raft.NewMemoryStorage()
	check(storage.ApplySnapshot(raftpb.Snapshot{Metadata: raftpb.SnapshotMetadata{Term: 1, Index: 5}}) == nil)
	var written scribe
	var observer *etcdraft.Observer = must(etcdraft.NewObserver(&written, 7, storage))
	entries := []raftpb.Entry{{Term: 2, Index: 6, Data: []byte("set x=1")}}
	check(storage.Append(entries) == nil)
	observer.Ready(raft.Ready{
		SoftState: &raft.SoftState{Lead: 1, RaftState: raft.StateLeader},
		HardState: raftpb.HardState{Term: 2, Vote: 1, Commit: 5},
		Entries:   entries,
	})
	observer.Ready(raft.Ready{HardState: raftpb.HardState{Term: 2, Vote: 1, Commit: 6}, CommittedEntries: entries})
	check(written.line == "base{1 5} lead{2 0} add{2 6}{1 5} apply{1 5} commit{2 6} apply{2 6} ", written)
}

func sendFork(name string) {
	options := qtree.RingOptions{Name: name, Source: "n1", Protocol: "raft", CapacityEvents: 1024,
		WhenFull: qtree.Drop, Mode: os.FileMode(0600)}
	n1 := must(qtree.OpenRing(options))
	defer n1.Close()
	n2 := must(qtree.OpenRing(qtree.RingOptions{Name: name, Source: "n2"}))
	defer n2.Close()
	check(n1.Emit(committed...) && n2.Emit(fork))
	n1.NoteLost(5)
}

func main() {
	verdicts()
	aFork()
	anEtcdLeader()
	sendFork(os.Args[1])
}
