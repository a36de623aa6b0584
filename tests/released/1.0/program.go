// A user's program, written against version 1.0. It uses what 0.1 lacked, and sends a reset and a
// double vote to the ring that it is given.
package main

import (
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	hashicorp "github.com/hashicorp/raft"
	"go.etcd.io/etcd/raft"
	"go.etcd.io/etcd/raft/raftpb"

	"qtree"
	"qtree/adapter"
	"qtree/etcdhook"
	"qtree/event"
	"qtree/hashiraft"
	"qtree/ring"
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

// An emitter of the user's own, which writes down the ops that it knows.
type scribe struct {
	line string
	lost uint64
}

var names = map[qtree.Op]string{
	event.Add: "add", event.Commit: "commit", event.Apply: "apply", event.Base: "base",
	event.Lead: "lead", event.State: "state", event.Snapshot: "snapshot", event.Vote: "vote",
	event.Ack: "ack", event.Restart: "restart", event.Truncate: "truncate", event.Reset: "reset",
	event.ApplyAfter: "apply", event.VoteLast: "vote",
}

func text(round event.Round) string {
	switch round {
	case event.LastRound:
		return "all"
	case event.UnknownParent:
		return "?"
	}
	return fmt.Sprintf("%d.%d", round.Major, round.Minor)
}

func (s *scribe) Emit(events ...event.Event) bool {
	for _, e := range events {
		check(e.Group == 4, e)
		if names[e.Op] == "" {
			continue
		}
		s.line += names[e.Op]
		if e.Instance != 0 {
			s.line += fmt.Sprint(" i", e.Instance)
		}
		if (event.Round{}).Before(e.Round) {
			s.line += " " + text(e.Round)
		}
		if e.Op == event.Add || e.Op == event.ApplyAfter || e.Op == event.VoteLast {
			s.line += "<" + text(e.Parent)
		}
		if e.HasValue && e.Value < 100 { // The hooks' digests are their own affair.
			s.line += fmt.Sprint("=", e.Value)
		}
		s.line += map[bool]string{false: "; ", true: "! "}[e.Indexed]
	}
	return true
}

func (s *scribe) NoteLost(events uint64) { s.lost += events }

func (s *scribe) wrote(expected string) {
	check(s.line == expected, s.line)
	s.line = ""
}

var _ = []event.Emitter{(*ring.Producer)(nil), (*qtree.Producer)(nil)}

func logAdapters() {
	var out scribe
	var r *adapter.Raft = adapter.NewRaft(&out, 4)
	r.StartedAfter(1, 4)
	r.InstalledSnapshot(1, 5, 8)
	r.Restarted(1, 5, 9)
	r.Voted(2, 3)
	r.VotedWithLast(2, 3, 1, 5)
	r.Elected(2)
	r.Appended(2, 6, 1, 7)
	r.Acknowledged(2, 1, 5, 9)
	r.Acknowledged(2, 2, 6, 9)
	r.Committed(2, 6)
	r.FollowerCommitted(3, 2, 6)
	r.Applied(2, 6, 7)
	r.AppliedAfter(2, 6, 1, 5)
	r.StateHashed(2, 6, 8)
	r.Truncated(2, 7)
	r.Reset()
	out.wrote("base 1.4! snapshot 1.5=8! restart 1.5=9! vote 2.0=3! vote 2.0<1.5=3! lead 2.0! " +
		"add 2.6<1.5=7! ack 2.6=9! commit 2.6! apply 2.6! apply 2.6=7! apply 2.6<1.5! state 2.6=8! " +
		"truncate 2.7! reset! ")

	const epoch = 1 << 32
	var z *adapter.Zab = adapter.NewZab(&out, 4)
	z.StartedAfter(epoch + 4)
	z.InstalledSnapshot(epoch+5, 8)
	z.Established(2, epoch+5)
	z.Proposed(2*epoch+1, epoch+5, 7)
	z.Committed(2*epoch + 1)
	z.Delivered(2*epoch+1, 7)
	z.DeliveredAfter(2*epoch+1, epoch+5)
	z.StateHashed(2*epoch+1, 8)
	z.Reset()
	out.wrote("base 1.4; snapshot 1.5=8; lead 2.0; base 1.5; add 2.1<1.5=7; commit 2.1; apply 2.1=7; " +
		"apply 2.1<1.5; state 2.1=8; reset; ")

	var h *adapter.HotStuff = adapter.NewHotStuff(&out, 4)
	h.StartedAfter(0)
	h.InstalledSnapshot(0)
	h.Voted(1, 7, 2)
	h.Certified(1, adapter.NoView, 7)
	h.Committed(1, 7)
	h.Executed(1)
	h.ExecutedAfter(1, 0, 7)
	h.StateHashed(1, 8)
	h.Reset()
	out.wrote("base 1.0; snapshot 1.0; vote 2.2=7; add 2.0<0.0=7; commit 2.0=7; apply 2.0; " +
		"apply 2.0<1.0=7; state 2.0=8; reset; ")
}

func decreeAdapters() {
	var out scribe
	first, second := adapter.Ballot{Number: 0, Node: 2}, adapter.Ballot{Number: 1, Node: 3}
	var p *adapter.Paxos = adapter.NewPaxos(&out, 4)
	p.StartedAfter(1)
	p.InstalledSnapshot(1, 8)
	p.Elected(first)
	p.Proposed(2, first, 7)
	p.Proposed(2, second, 7, first)
	p.SawProposal(2, second, 7)
	p.Chosen(2, second)
	p.Learned(2, 7)
	p.StateHashed(2, 8)
	p.Reset()
	out.wrote("base i1 all; snapshot i1=8; lead 1.2; add i2 1.2<0.0=7; add i2 2.3<1.2=7; " +
		"add i2 2.3<?=7; commit i2 2.3; apply i2=7; state i2=8; reset; ")

	var f *adapter.FastPaxos = adapter.NewFastPaxos(&out, 4)
	f.FastChosen(1, first, 7)
	f.Recovered(1, second, 7)
	f.Chosen(1, second, 7)
	out.wrote("add i1 1.2<0.0=7; commit i1 1.2=7; add i1 2.3<0.0=7; commit i1 2.3=7; ")

	var b *adapter.PBFT = adapter.NewPBFT(&out, 4)
	b.StartedAfter(1)
	b.SentPrepare(2, 1, 7)
	b.Prepared(2, 1, 7, 0)
	b.SentCommit(2, 1, 7)
	b.Committed(2, 1)
	b.Executed(2, 7)
	out.wrote("base i1 all; vote i2 2.1=7; add i2 2.0<1.0=7; vote i2 2.2=7; commit i2 2.0; apply i2=7; ")

	var t *adapter.Tendermint = adapter.NewTendermint(&out, 4)
	t.StartedAfter(1)
	t.PrevoteQuorum(2, 0, adapter.Nil)
	t.Prevoted(2, 1, 7)
	t.PrevoteQuorum(2, 1, 7)
	t.Precommitted(2, 1, 7)
	t.PrecommitQuorum(2, 1, 7)
	t.Finalized(2, 7)
	out.wrote("base i1 all; vote i2 2.1=7; add i2 2.0<0.0=7; vote i2 2.2=7; commit i2 2.0=7; apply i2=7; ")
}

func judge(options qtree.Options, emit func(*qtree.Producer)) qtree.Report {
	monitor := must(qtree.NewMonitor(options))
	defer monitor.Close()
	producer := must(monitor.NewProducer("n1"))
	defer producer.Close()
	emit(producer)
	return must(monitor.Finish())
}

func hasNotice(notices []qtree.Notice, kind string) bool {
	for _, notice := range notices {
		if notice.Kind == kind {
			return notice.Message != ""
		}
	}
	return false
}

func voteTwice(emitter event.Emitter) {
	adapter.NewRaft(emitter, 7).VotedWithLast(2, 1, 1, 1)
	adapter.NewRaft(emitter, 7).Voted(2, 3)
}

func commitFirstEntry(emitter event.Emitter, value uint64) {
	adapter.NewRaft(emitter, 7).Appended(1, 1, 0, value)
	adapter.NewRaft(emitter, 7).Committed(1, 1)
}

func reports() {
	check([...]event.Op{qtree.Snapshot, qtree.Vote, qtree.Ack, qtree.Restart, qtree.Truncate, qtree.Reset,
		qtree.ApplyAfter, qtree.VoteLast} == [...]event.Op{16, 17, 18, 19, 20, 21, 22, 23})
	check(event.Digest([]byte("y")) == 2822446240451570149)

	report := judge(qtree.Options{Protocol: "raft"}, func(p *qtree.Producer) { voteTwice(p) })
	var incident qtree.Incident = report.Incidents[0]
	check(report.IncidentsFound == 1 && incident.First.AtFault == "n1", report)
	check(incident.Violations == 1 && incident.ViolationsByRule["double-vote"] == 1, incident)
	check(incident.Sources[0] == "n1" && strings.Contains(incident.Explanation, "double-vote"), incident)
	var coverage qtree.Coverage = report.Coverage
	check(coverage.EventsByOp["vote"] == 2 && coverage.Sources == 1 && coverage.Groups == 1, coverage)

	commit := qtree.Event{Op: qtree.Commit, Round: qtree.Round{Major: 1, Minor: 1}}
	report = judge(qtree.Options{Protocol: "zab", Complete: true}, func(p *qtree.Producer) {
		p.Emit(commit)
		p.MarkPartial()
	})
	var waiting qtree.Waiting = report.Waiting[0]
	check(report.Verdict == qtree.Inconclusive && waiting.Witness.Event == commit && waiting.Needs != "", report)

	report = judge(qtree.Options{Protocol: "raft", MinCommits: 2}, func(p *qtree.Producer) { commitFirstEntry(p, 10) })
	check(report.Verdict == qtree.Inconclusive && hasNotice(report.Notices, "few-commits"), report)
}

func anEtcdLeader() {
	storage := raft.NewMemoryStorage()
	check(storage.ApplySnapshot(raftpb.Snapshot{Metadata: raftpb.SnapshotMetadata{Term: 1, Index: 5}}) == nil)
	var out scribe
	var observer *etcdhook.Observer[raft.Ready] = must(etcdhook.Watch[raft.Ready](&out,
		etcdhook.Storage(storage), etcdhook.Options{Group: 4, Life: 9}))
	entries := []raftpb.Entry{{Term: 2, Index: 6, Data: []byte("set x=1")}}
	check(storage.Append(entries) == nil)
	observer.Ready(raft.Ready{
		SoftState: &raft.SoftState{Lead: 1, RaftState: raft.StateLeader},
		HardState: raftpb.HardState{Term: 2, Vote: 1, Commit: 5},
		Entries:   entries,
	})
	observer.Ready(raft.Ready{HardState: raftpb.HardState{Term: 2, Vote: 1, Commit: 6}, CommittedEntries: entries})
	out.mentions("base 1.5!", "restart 1.5=9!", "vote 2.0", "lead 2.0!", "add 2.6<1.5!", "ack 2.6=9!",
		"commit 2.6!", "apply 2.6")
	observer.Stored("no message of the library's")
	check(out.lost == 1, out)
}

func (s *scribe) mentions(parts ...string) {
	for _, part := range parts {
		check(strings.Contains(s.line, part), part, s.line)
	}
}

type machine struct{}

func (machine) Apply(*hashicorp.Log) any                 { return "done" }
func (machine) Snapshot() (hashicorp.FSMSnapshot, error) { return nil, io.EOF }
func (machine) Restore(io.ReadCloser) error              { return io.EOF }

// It makes the calls that the library would.
func aHashicorpFollower() {
	var out scribe
	store := hashicorp.NewInmemStore()
	var watcher *hashiraft.Watcher = must(hashiraft.Watch(&out, store, hashicorp.NewInmemSnapshotStore(),
		hashiraft.Options{Group: 4, Life: 9}))
	check(watcher.Stable(store).SetUint64([]byte("CurrentTerm"), 2) == nil)
	entries := []*hashicorp.Log{{Term: 2, Index: 1, Data: []byte("a")}, {Term: 2, Index: 2, Data: []byte("b")}}
	check(watcher.Logs().StoreLogs(entries) == nil && must(store.LastIndex()) == 2)
	check(watcher.FSM(machine{}).Apply(entries[0]) == "done")
	check(watcher.Logs().DeleteRange(2, 2) == nil)
	address, transport := hashicorp.NewInmemTransport("n1")
	check(watcher.Transport(transport).LocalAddr() == address)
	out.mentions("restart=9!", "add 2.2<2.1!", "ack 2.2=9!", "apply 2.1", "truncate 2.2!")
}

func sendResetAndDoubleVote(name string) {
	_, err := ring.Open(ring.Options{Name: "no/slash"})
	check(err != nil && ring.Reset("no/slash", 7, 0) != nil && event.Drop != event.Wait)
	var producer *ring.Producer = must(ring.Open(ring.Options{Name: name, Source: "n1", Protocol: "raft",
		CapacityEvents: 1024, WhenFull: event.Wait, Patience: time.Minute, Mode: os.FileMode(0600)}))
	defer producer.Close()
	commitFirstEntry(producer, 10)
	check(ring.Reset(name, 7, time.Minute) == nil)
	commitFirstEntry(producer, 20)
	check(producer.Emit(event.Event{Op: event.Reset, Group: 7}))
	commitFirstEntry(producer, 30)
	voteTwice(producer)
	producer.NoteLost(5)
	producer.MarkPartial()
	check(producer.Lost() == 5)
}

func main() {
	logAdapters()
	decreeAdapters()
	reports()
	anEtcdLeader()
	aHashicorpFollower()
	sendResetAndDoubleVote(os.Args[1])
}
