package qtree

import (
	"bytes"
	"os"
	"reflect"
	"strings"
	"testing"

	"qtree/event"
	. "qtree/internal/testkit"
	"qtree/ring"
)

var (
	firstValue  = Event{Op: Add, Group: 9, Round: At(2, 1), Value: 1, HasValue: true}
	secondValue = Event{Op: Add, Group: 9, Round: At(2, 1), Value: 2, HasValue: true}
)

func check(t *testing.T, onViolation func(Violation), events ...Event) Report {
	t.Helper()
	monitor := Must(NewMonitor(Options{Protocol: "raft", OnViolation: onViolation}))
	defer monitor.Close()
	producer := Must(monitor.NewProducer("n1"))
	defer producer.Close()
	producer.Emit(events...)
	Check(monitor.Flush())
	if live, _ := monitor.Counters(); live.Events != uint64(len(events)) {
		t.Errorf("%d events checked after a flush, want %d", live.Events, len(events))
	}
	return Must(monitor.Finish())
}

func TestVerdicts(t *testing.T) {
	for want, events := range map[Verdict][]Event{
		Safe: {firstValue}, Violated: {firstValue, secondValue}, Inconclusive: {},
	} {
		if got := check(t, nil, events...).Verdict; got != want {
			t.Errorf("%v is %s, want %s", events, got, want)
		}
	}
}

// decided is a monitor whose replica has seen that value decided in group 9.
func decided(t *testing.T, protocol, source string, instance, value uint64) *Monitor {
	monitor := Must(NewMonitor(Options{Protocol: protocol}))
	t.Cleanup(monitor.Close)
	producer := Must(monitor.NewProducer(source))
	defer producer.Close()
	producer.Emit(
		Event{Op: Add, Group: 9, Instance: instance, Round: At(2, 1), Value: value, HasValue: true},
		Event{Op: Commit, Group: 9, Instance: instance, Round: At(2, 1)})
	Check(monitor.Flush())
	return monitor
}

func TestBulletins(t *testing.T) {
	round, five := At(2, 1), uint64(5)
	for protocol, want := range map[string]Peer{
		"raft":        {Name: "n1", Group: 9, ComparedRound: &round},
		"multi-paxos": {Name: "n1", Group: 9, ComparedInstance: &five},
	} {
		var instance uint64
		if want.ComparedInstance != nil {
			instance = five
		}
		one := decided(t, protocol, "n1", instance, 7)
		same := decided(t, protocol, "n2", instance, 7)
		forked := decided(t, protocol, "n3", instance, 8)
		bulletin := Must(one.Bulletin(9))
		Check(same.Receive(bulletin))
		report := Must(same.Finish())
		if report.Verdict != Safe || len(report.Peers) != 1 {
			t.Fatalf("%s: got %+v", protocol, report)
		}
		if want.SecondsSinceHeard = report.Peers[0].SecondsSinceHeard; !reflect.DeepEqual(report.Peers[0], want) {
			t.Errorf("%s: got %+v, want %+v", protocol, report.Peers[0], want)
		}

		if one.Receive(bulletin[1:]) == nil || one.Receive(nil) == nil {
			t.Error("a damaged bulletin was taken")
		}
		if _, err := one.Bulletins(MaxBulletinBytes - 1); err == nil {
			t.Error("too small a budget was taken")
		}
		Check(one.Receive(Must(forked.Bulletins(4096))))
		if verdict := Must(one.Finish()).Verdict; verdict != Violated {
			t.Errorf("%s: a fork is %s", protocol, verdict)
		}
	}
}

func TestCallbackGetsWitnesses(t *testing.T) {
	alarms := make(chan Violation, 1)
	check(t, func(v Violation) { alarms <- v }, firstValue, secondValue)
	alarm := <-alarms
	if alarm.Rule != "duplicate-round" || alarm.Group != 9 || !alarm.Proven {
		t.Errorf("got %+v", alarm)
	}
	for _, witness := range alarm.Witnesses {
		if witness == (Witness{secondValue, "n1"}) {
			return
		}
	}
	t.Errorf("the second add is not among %+v", alarm.Witnesses)
}

func TestCallbackGetsTheReportSoFarAndRecentEvents(t *testing.T) {
	var monitor *Monitor
	currents, traces := make(chan Current, 1), make(chan string, 1)
	monitor = Must(NewMonitor(Options{Protocol: "raft", RecentEvents: 8, OnViolation: func(Violation) {
		currents <- Must(monitor.Current())
		traces <- Must(monitor.RecentTrace())
	}}))
	defer monitor.Close()
	producer := Must(monitor.NewProducer("n1"))
	defer producer.Close()
	producer.Emit(firstValue, secondValue)
	if current := <-currents; current.Verdict != Violated || len(current.Incidents) != 1 ||
		!strings.HasPrefix(current.JSON, `{"verdict":"violated"`) ||
		!strings.Contains(current.Prometheus, "\nqtree_incidents 1\n") {
		t.Errorf("got %+v", current)
	}
	if trace := <-traces; !strings.Contains(trace, `{"op":"add","source":"n1","group":9`) {
		t.Errorf("got %q", trace)
	}
}

func TestCurrentSaysHowTheMonitorStands(t *testing.T) {
	monitor := Must(NewMonitor(Options{Protocol: "raft", SettleSeconds: 5}))
	defer monitor.Close()
	if current := Must(monitor.Current()); current.Standing != Impaired ||
		len(current.Reasons) != 1 || current.Reasons[0].Kind != "unattached" {
		t.Errorf("got %+v", current)
	}
	if _, err := NewMonitor(Options{Protocol: "raft", SettleSeconds: 100_000}); err == nil {
		t.Error("more than a day to settle was accepted")
	}
}

func TestPanicInCallbackIsCounted(t *testing.T) {
	report := check(t, func(Violation) { panic("pager is down") }, firstValue, secondValue)
	if report.Counters.CallbacksFailed != 1 || len(report.Violations) != 1 {
		t.Errorf("got %+v", report)
	}
}

func TestBadOptionsNameTheCause(t *testing.T) {
	_, err := NewMonitor(Options{Protocol: "rafter"})
	if err == nil || !strings.Contains(err.Error(), "rafter") {
		t.Errorf("got %v", err)
	}
	if _, err := OpenRing(RingOptions{}); err == nil {
		t.Error("opened a ring with no name")
	}
}

func TestIncidentsNameTheReplicaAtFault(t *testing.T) {
	vote := Event{Op: VoteLast, Round: At(3, 0), Parent: At(1, 1), Value: 1, HasValue: true}
	marked := vote
	marked.Indexed = true
	report := check(t, nil,
		Event{Op: Ack, Round: At(2, 5), Value: 1, HasValue: true}, Event{Op: Commit, Round: At(2, 5)}, marked)
	if report.IncidentsFound != 1 || len(report.Incidents) != 1 {
		t.Fatalf("got %+v", report)
	}
	incident := report.Incidents[0]
	if incident.First.AtFault != "n1" || incident.ViolationsByRule["forgot-ack"] != 1 || incident.Sources[0] != "n1" {
		t.Errorf("got %+v", incident)
	}
	for _, witness := range incident.First.Witnesses {
		if witness.Event == vote {
			return
		}
	}
	t.Errorf("the vote is not among %+v", incident.First.Witnesses)
}

func TestIncidentsNameTheirCulpritsAndTellAFork(t *testing.T) {
	change := Event{Op: Members, Round: At(2, 5), Parent: At(3, 5), Value: event.FlawQuorumsDisjoint, HasValue: true}
	for _, fault := range []Event{change, {Op: QuorumCommit, Round: At(2, 5), Parent: At(5, 2)}} {
		incident := check(t, nil, fault).Incidents[0]
		if want := []string{"n1"}; !reflect.DeepEqual(incident.Culprits, want) ||
			!reflect.DeepEqual(incident.First.Culprits, want) || incident.Forked || incident.First.Forked ||
			incident.First.Witnesses[0].Event != fault {
			t.Errorf("got %+v", incident)
		}
	}
	if fork := check(t, nil, firstValue, secondValue).Incidents[0]; !fork.Forked || !fork.First.Forked || fork.Culprits != nil {
		t.Errorf("got %+v", fork)
	}
}

func TestReportSaysWhatWaitsAndWhatWasCovered(t *testing.T) {
	commit := Event{Op: Commit, Round: At(2, 7)}
	report := check(t, nil, commit)
	if len(report.Waiting) != 1 || report.Waiting[0].Witness.Event != commit || report.Waiting[0].Needs == "" ||
		report.Notices[0].Kind != "no-adds" ||
		!reflect.DeepEqual(report.Coverage, Coverage{map[string]uint64{"commit": 1}, 1, 1}) {
		t.Errorf("got %+v", report)
	}
}

func TestAnOperatorRetiresAMemberAndResolvesAnIncident(t *testing.T) {
	monitor := Must(NewMonitor(Options{Protocol: "raft"}))
	defer monitor.Close()
	member := Must(monitor.NewProducer("n3"))
	defer member.Close()
	vote := func(choice uint64) {
		for group := uint64(0); group < 2; group++ {
			member.Emit(Event{Op: Vote, Group: group, Round: At(2, 0), Value: choice, HasValue: true})
		}
	}
	vote(1)
	first := monitor.Retire("n3")
	vote(2)
	second := monitor.Retire("n3", 0)
	vote(3)
	if first != nil || second != nil || monitor.Resolve("0-0-2-0", "") == nil || monitor.Resolve("1-0-2-0", "done") != nil {
		t.Fatal("only group 1 should have an incident")
	}
	incident := Must(monitor.Finish()).Incidents[0]
	if incident.ID != "1-0-2-0" || incident.Began.IsZero() || incident.Resolved.Before(incident.Began) || incident.Comment != "done" {
		t.Errorf("%+v", incident)
	}
}

func TestTooFewCommitsAreInconclusive(t *testing.T) {
	monitor := Must(NewMonitor(Options{Protocol: "raft", MinCommits: 1}))
	defer monitor.Close()
	producer := Must(monitor.NewProducer("n1"))
	defer producer.Close()
	producer.Emit(firstValue)
	if report := Must(monitor.Finish()); report.Verdict != Inconclusive {
		t.Errorf("got %+v", report)
	}
}

func TestRingReachesSidecar(t *testing.T) {
	shm := NewShm()
	defer shm.Remove()
	sidecar := shm.StartSidecar("raft")
	defer sidecar.Kill()
	producer := Must(OpenRing(RingOptions{Name: string(shm), Source: "n1", Protocol: "raft"}))
	producer.Emit(firstValue, secondValue)
	producer.Close()
	if producer.Emit(firstValue) {
		t.Error("a closed producer took an event")
	}
	if got := sidecar.Stop(); len(got.Violations) != 1 || got.Violations[0].Rule != "duplicate-round" {
		t.Errorf("got %+v", got)
	}
}

// By each op's constant here, its constant in package event.
var ops = map[Op]Op{
	Add: event.Add, Commit: event.Commit, Apply: event.Apply, Base: event.Base, Lead: event.Lead,
	State: event.State, Snapshot: event.Snapshot, Vote: event.Vote, Ack: event.Ack,
	Restart: event.Restart, Truncate: event.Truncate, Reset: event.Reset,
	ApplyAfter: event.ApplyAfter, VoteLast: event.VoteLast,
	QuorumAdd: event.QuorumAdd, QuorumCommit: event.QuorumCommit, QuorumLead: event.QuorumLead,
	QuorumRead: event.QuorumRead, Members: event.Members, Reply: event.Reply, ReplyTimed: event.ReplyTimed,
	Retire: event.Retire, RetireEverywhere: event.RetireEverywhere,
}

func TestGoHasEveryOpThatTheLibraryTakes(t *testing.T) {
	for op := Op(0); op < 128; op++ {
		monitor := Must(NewMonitor(Options{Protocol: "raft"}))
		producer := Must(monitor.NewProducer("n1"))
		producer.Emit(Event{Op: op, Round: At(1, 1), HasValue: true})
		producer.Close()
		refusal := Must(monitor.Finish()).FirstInvalid
		monitor.Close()
		if twin, named := ops[op]; named == (refusal == "unknown op") || named && twin != op {
			t.Errorf("op %d: in Go %t, as %d; the library says %q", op, named, twin, refusal)
		}
	}
}

func TestBothProducersWriteTheSameRing(t *testing.T) {
	var events []Event
	for op := range ops {
		for _, marked := range []bool{false, true} {
			if op != Reset && op < Retire {
				events = append(events, Event{
					Op: op, Group: 1, Instance: 2, Round: At(3, 4), Parent: event.UnknownParent,
					Value: 7, HasValue: marked && op != Truncate, Indexed: marked,
				})
			}
		}
	}
	events = append(events, Event{Op: QuorumLead, Parent: At(5, 2), Value: 4, HasValue: true})
	const capacity, protocolEnd, progressAt, slotsEnd = 64, 24, 128, 384 + 64*64
	written := func(open func(name string) event.Emitter) []byte {
		shm := NewShm()
		defer shm.Remove()
		producer := open(string(shm))
		producer.Emit(events...)
		producer.NoteLost(3)
		producer.(interface{ MarkPartial() }).MarkPartial()
		producer.(interface{ Close() }).Close()
		file := Must(os.ReadFile(shm.Files(".ring")[0]))
		return append(file[:protocolEnd], file[progressAt:slotsEnd+8+len("n1")]...) // The room for names differs.
	}
	_, refusal := ring.Open(ring.Options{Protocol: "?"})
	_, protocols, _ := strings.Cut(refusal.Error(), "one of ")
	if _, err := OpenRing(RingOptions{Name: "a", Protocol: "?"}); !strings.HasSuffix(err.Error(), protocols) {
		t.Errorf("Go knows %s, but %v", protocols, err)
	}
	for _, protocol := range strings.Split(protocols, ", ") {
		byC := written(func(name string) event.Emitter {
			return Must(OpenRing(RingOptions{Name: name, Source: "n1", Protocol: protocol, CapacityEvents: capacity}))
		})
		byGo := written(func(name string) event.Emitter {
			return Must(ring.Open(ring.Options{Name: name, Source: "n1", Protocol: protocol, CapacityEvents: capacity}))
		})
		if !bytes.Equal(byC, byGo) {
			t.Fatalf("%s: C wrote\n%x\nand Go\n%x", protocol, byC, byGo)
		}
	}
}

func TestBothProducersWriteTheSameRanges(t *testing.T) {
	var events []Event
	for index := uint64(2); index < 122; index++ {
		e := Event{
			Op: []Op{Add, Apply, ApplyAfter, Commit}[index/16%4], Round: At(3, index), Parent: At(3, index-1),
			Value: index * 7, HasValue: true, Indexed: index >= 64,
		}
		events = append(events, e)
	}
	const capacity, slotsAt = 1 << 14, 384
	for i, spoil := range []func(*Event){
		func(*Event) {}, func(e *Event) { e.Group++ }, func(e *Event) { e.Instance++ },
		func(e *Event) { e.Round.Major++ }, func(e *Event) { e.Round.Minor++ }, func(e *Event) { e.Parent.Minor++ },
		func(e *Event) { e.HasValue = false }, func(e *Event) { e.Indexed = true },
	} {
		spoilt := append([]Event(nil), events...)
		spoil(&spoilt[10])
		written := func(open func(name string) event.Emitter) []byte {
			shm := NewShm()
			defer shm.Remove()
			producer := open(string(shm))
			defer producer.(interface{ Close() }).Close()
			producer.Emit(spoilt...)
			return Must(os.ReadFile(shm.Files(".ring")[0]))[slotsAt : slotsAt+64*len(events)]
		}
		byC := written(func(name string) event.Emitter {
			return Must(OpenRing(RingOptions{Name: name, CapacityEvents: capacity}))
		})
		byGo := written(func(name string) event.Emitter {
			return Must(ring.Open(ring.Options{Name: name, CapacityEvents: capacity}))
		})
		if untouched := byGo[64*25 : 64*26]; !bytes.Equal(byC, byGo) || !bytes.Equal(untouched, make([]byte, 64)) {
			t.Errorf("change %d: C wrote\n%x\nand Go\n%x", i, byC, byGo)
		}
	}
}
