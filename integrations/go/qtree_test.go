package qtree

import (
	"bufio"
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
)

var (
	firstValue  = Event{Op: Add, Group: 9, Round: Round{2, 1}, Value: 1, HasValue: true}
	secondValue = Event{Op: Add, Group: 9, Round: Round{2, 1}, Value: 2, HasValue: true}
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func check(t *testing.T, onViolation func(Violation), events ...Event) Report {
	t.Helper()
	monitor, err := NewMonitor(Options{Protocol: "raft", OnViolation: onViolation})
	must(t, err)
	defer monitor.Close()
	producer, err := monitor.NewProducer("n1")
	must(t, err)
	defer producer.Close()
	producer.Emit(events...)
	must(t, monitor.Flush())
	if live, _ := monitor.Counters(); live.Events != uint64(len(events)) {
		t.Errorf("%d events checked after a flush, want %d", live.Events, len(events))
	}
	report, err := monitor.Finish()
	must(t, err)
	return report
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

func TestPanicInCallbackIsCounted(t *testing.T) {
	report := check(t, func(Violation) { panic("pager is down") }, firstValue, secondValue)
	if report.Counters.CallbacksFailed != 1 || len(report.Violations) != 1 {
		t.Errorf("got %+v", report)
	}
}

func TestBadOptionsNameTheCause(t *testing.T) {
	_, err := NewMonitor(Options{Protocol: "zab"})
	if err == nil || !strings.Contains(err.Error(), "zab") {
		t.Errorf("got %v", err)
	}
	if _, err := OpenRing(RingOptions{}); err == nil {
		t.Error("opened a ring with no name")
	}
}

func TestRingReachesSidecar(t *testing.T) {
	name := fmt.Sprintf("go-test-%d", os.Getpid())
	sidecar := exec.Command(os.Getenv("QTREE_PROGRAM"), "monitor", "--shm", name, "--protocol", "raft")
	var out bytes.Buffer
	sidecar.Stdout = &out
	notices, err := sidecar.StderrPipe()
	must(t, err)
	must(t, sidecar.Start())
	defer sidecar.Process.Kill()
	_, err = bufio.NewReader(notices).ReadString('\n') // It is ready.
	must(t, err)

	ring, err := OpenRing(RingOptions{Name: name, Source: "n1", Protocol: "raft"})
	must(t, err)
	ring.Emit(firstValue, secondValue)
	ring.Close()
	if ring.Emit(firstValue) {
		t.Error("a closed producer took an event")
	}
	must(t, sidecar.Process.Signal(syscall.SIGTERM))
	_ = sidecar.Wait()
	if sidecar.ProcessState.ExitCode() != 1 || !strings.Contains(out.String(), "duplicate-round") {
		t.Errorf("%v: %s", sidecar.ProcessState, out.String())
	}
}
