//go:build linux

package ring

import (
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"qtree/adapter"
	"qtree/event"
	. "qtree/internal/testkit"
)

func newShm(t *testing.T) Shm {
	shm := NewShm()
	t.Cleanup(shm.Remove)
	return shm
}

func startSidecar(t *testing.T, shm Shm) *Sidecar {
	sidecar := shm.StartSidecar("raft", "--complete")
	t.Cleanup(sidecar.Kill)
	return sidecar
}

// A small ring that loses nothing, so that it goes round many times.
func patient(shm Shm, source string) *Producer {
	return Must(Open(Options{
		Name: string(shm), Source: source, Protocol: "raft", CapacityEvents: 200,
		WhenFull: event.Wait, Patience: time.Minute,
	}))
}

// lead reports two events for each index.
func lead(producer *Producer, from, to uint64) {
	raft := adapter.NewRaft(producer, 0)
	for index := from; index <= to; index++ {
		previousTerm := uint64(1)
		if index == 1 {
			previousTerm = 0
		}
		raft.Appended(1, index, previousTerm, index)
		raft.Committed(1, index)
	}
}

func TestALongRunIsSafe(t *testing.T) {
	shm := newShm(t)
	sidecar, producer := startSidecar(t, shm), patient(shm, "n1")
	lead(producer, 1, 5000)
	producer.Close()
	if got := sidecar.Stop(); got.Verdict != "safe" || got.Events != 10000 {
		t.Errorf("got %+v", got)
	}
}

// The child reports a fork as its last act.
func TestWhatAKilledProducerEmittedIsChecked(t *testing.T) {
	if name := os.Getenv("QTREE_TEST_DOOMED"); name != "" {
		producer := patient(Shm(name), "doomed")
		lead(producer, 1, 1000)
		adapter.NewRaft(producer, 0).Appended(2, 1000, 1)
		Check(syscall.Kill(os.Getpid(), syscall.SIGKILL))
	}
	shm := newShm(t)
	sidecar := startSidecar(t, shm)
	child := exec.Command(os.Args[0], "-test.run", t.Name())
	child.Env = append(os.Environ(), "QTREE_TEST_DOOMED="+string(shm))
	if err := child.Run(); err == nil || !strings.Contains(err.Error(), "killed") {
		t.Fatal(err)
	}
	got := sidecar.Stop()
	if got.Events != 2001 || len(got.Violations) != 1 || got.Violations[0].Witnesses[0].Source != "doomed" {
		t.Errorf("got %+v", got)
	}
	if left := shm.Files(ringSuffix); len(left) != 0 {
		t.Errorf("%v was not reclaimed", left)
	}
}

func TestProducersKilledInMidStreamRaiseNoAlarm(t *testing.T) {
	if name := os.Getenv("QTREE_TEST_DOOMED"); name != "" {
		producer := patient(Shm(name), "doomed")
		lead(producer, 1, 200)
		Must(os.Stdout.WriteString("."))
		lead(producer, 201, 1<<30)
	}
	shm := newShm(t)
	sidecar := startSidecar(t, shm)
	const kills = 10
	for i := 0; i < kills; i++ {
		child := exec.Command(os.Args[0], "-test.run", t.Name())
		child.Env = append(os.Environ(), "QTREE_TEST_DOOMED="+string(shm))
		output := Must(child.StdoutPipe())
		Check(child.Start())
		Must(output.Read(make([]byte, 1)))
		time.Sleep(time.Duration(i) * 300 * time.Microsecond)
		Check(child.Process.Kill())
		_ = child.Wait()
	}
	if got := sidecar.Stop(); got.Verdict != "safe" || got.Events < kills*400 {
		t.Errorf("got %+v", got)
	}
}

func TestAWaitingProducerOutlivesItsSidecars(t *testing.T) {
	shm := newShm(t)
	producer := patient(shm, "n1")
	defer producer.Close()
	const kills, each = 3, 1000
	var sidecar *Sidecar
	for life := uint64(0); life <= kills; life++ {
		done := make(chan struct{})
		go func() {
			lead(producer, life*each+1, (life+1)*each)
			close(done)
		}()
		sidecar = startSidecar(t, shm)
		if <-done; life < kills {
			sidecar.Kill()
		}
	}
	// What the dead sidecars read is lost to the last one, and nothing else is.
	got := sidecar.Stop()
	if got.Verdict != "inconclusive" || got.Events+got.Lost != 2*each*(kills+1) || producer.Lost() != 0 {
		t.Errorf("got %+v", got)
	}
}

func TestDropsAreCounted(t *testing.T) {
	for _, whenFull := range []event.WhenFull{event.Drop, event.Wait} {
		shm := newShm(t)
		producer := Must(Open(Options{Name: string(shm), CapacityEvents: 3, WhenFull: whenFull, Patience: time.Millisecond}))
		lead(producer, 1, 5000) // With no sidecar, it waits once at most.
		producer.NoteLost(4)
		producer.Close()
		if producer.Emit(event.Event{}) || producer.Emit(event.Event{Op: event.Reset}) {
			t.Error("a closed producer took an event")
		}
		if got := startSidecar(t, shm).Stop(); got.Verdict != "inconclusive" || got.Events != 4 || got.Lost != 10000 {
			t.Errorf("got %+v", got)
		}
	}
}

func TestABatchIsCheckedOrLostAsItsEvents(t *testing.T) {
	shm := newShm(t)
	producer := Must(Open(Options{Name: string(shm), Source: "n1", CapacityEvents: 4096}))
	raft, digests := adapter.NewRaft(producer, 0), make([]uint64, 1500)
	raft.AppendedBatch(1, 1, 0, digests)
	digests[700]++
	raft.AppliedBatch(1, 1, digests)
	digests[700]--
	if allocations := testing.AllocsPerRun(1, func() { raft.AppliedBatchAfter(1, 1, 0, 0, digests) }); allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
	if producer.slots[63] != (slot{}) {
		t.Error("the batch went as single events")
	}
	producer.Close()
	got := startSidecar(t, shm).Stop()
	if got.Events != 4096 || got.Lost != 4*1500-4096 || len(got.Violations) != 1 || got.Violations[0].Rule != "wrong-value" {
		t.Errorf("got %+v", got)
	}
}

func TestShortBatchesGoSinglyWhileTheGroupKeepsChanging(t *testing.T) {
	producer := Must(Open(Options{Name: string(newShm(t)), Source: "n1"}))
	defer producer.Close()
	for i, batch := range []struct {
		group, size uint64
		asRange     bool
	}{{0, 16, true}, {2, 16, false}, {2, 16, true}, {3, 32, true}, {3, 16, true}, {1, 31, false}} {
		adapter.NewRaft(producer, batch.group).AppliedBatch(1, 1, make([]uint64, batch.size))
		if asRange := producer.slots[producer.next-1] == (slot{}); asRange != batch.asRange {
			t.Errorf("batch %d went as a range: %v", i, asRange)
		}
	}
}

func TestAnOpOutOfRangeIsNotCutDownToAValidOne(t *testing.T) {
	shm := newShm(t)
	producer := patient(shm, "n1")
	producer.Emit(event.Event{Op: event.Add + 8, Round: At(1, 1)})
	producer.Close()
	if got := startSidecar(t, shm).Stop(); got.Verdict != "inconclusive" || got.Events != 1 {
		t.Errorf("got %+v", got)
	}
}

func TestAResetFallsBetweenTheOldRingsAndTheNew(t *testing.T) {
	for reset, want := range map[bool]string{true: "safe", false: "violated"} {
		shm := newShm(t)
		old, operator := patient(shm, "old"), patient(shm, "operator")
		lead(old, 1, 10)
		if reset {
			adapter.NewRaft(operator, 0).Reset()
		}
		restored := patient(shm, "restored")
		for _, producer := range []*Producer{old, restored} {
			adapter.NewRaft(producer, 0).Appended(1, 1, 0, 99)
			producer.Close()
		}
		operator.Close()
		if got := startSidecar(t, shm).Stop(); got.Verdict != want {
			t.Errorf("got %+v, want %s", got, want)
		}
	}
}

func TestARetireReleasesTheGroupsThatItNames(t *testing.T) {
	for retire, want := range map[event.Event]string{
		{Op: event.Retire, Group: 7}: "safe", {Op: event.Retire}: "violated", {Op: event.RetireEverywhere}: "safe",
	} {
		shm := newShm(t)
		member := patient(shm, "n3")
		vote := event.Event{Op: event.Vote, Group: 7, Round: event.Round{Major: 2}, Value: 1, HasValue: true}
		member.Emit(vote, retire)
		vote.Value++
		member.Emit(vote)
		member.Close()
		if got := startSidecar(t, shm).Stop(); got.Verdict != want {
			t.Errorf("after %+v: got %+v, want %s", retire, got, want)
		}
	}
}

func TestResetReturnsOnceItHasTakenEffectOrSaysThatItHasNot(t *testing.T) {
	shm := newShm(t)
	producer := patient(shm, "n1")
	lead(producer, 1, 10)
	for _, absent := range []string{"is running", "answered"} {
		if err := Reset(string(shm), 0, time.Millisecond); err == nil || !strings.Contains(err.Error(), absent) {
			t.Errorf("got %v, want %s", err, absent)
		}
		Check(os.WriteFile("/dev/shm/qtree."+string(shm)+".ledger", nil, 0o600)) // As a killed sidecar leaves it.
	}
	sidecar := startSidecar(t, shm)
	Check(Reset(string(shm), 0, 10*time.Minute))
	adapter.NewRaft(producer, 0).Appended(1, 1, 0, 99)
	producer.Close()
	if got := sidecar.Stop(); got.Verdict != "safe" || got.Events != 22 {
		t.Errorf("got %+v", got)
	}
}

func TestACrashLoopKeepsItsEventsInLittleMemory(t *testing.T) {
	shm := newShm(t)
	for start := uint64(1); start <= 40; start++ {
		producer := Must(Open(Options{Name: string(shm)}))
		lead(producer, 1, start%2) // Every other one is empty.
		producer.roll.close()
		producer.file.close() // All that death does.
	}
	var usedBytes int64
	for _, path := range shm.Files("") {
		usedBytes += 512 * Must(os.Stat(path)).Sys().(*syscall.Stat_t).Blocks
	}
	if rings := len(shm.Files(ringSuffix)); usedBytes > 16<<20 || rings != 22 {
		t.Errorf("%d bytes in %d rings", usedBytes, rings)
	}
	if got := startSidecar(t, shm).Stop(); got.Verdict != "safe" || got.Events != 40 {
		t.Errorf("got %+v", got)
	}
}

func TestADeletedRingIsALoss(t *testing.T) {
	shm := newShm(t)
	producer := patient(shm, "n1")
	shm.Remove()
	if got := startSidecar(t, shm).Stop(); got.Lost != 1 {
		t.Errorf("while its producer runs, got %+v", got)
	}
	shm.Remove()
	producer.Close()
	if got := startSidecar(t, shm).Stop(); got.Lost != 1 {
		t.Errorf("afterwards, got %+v", got)
	}
}

func TestEmitDoesNotAllocate(t *testing.T) {
	producer := Must(Open(Options{Name: string(newShm(t)), CapacityEvents: 256})) // It fills on the way.
	defer producer.Close()
	raft, entry := adapter.NewRaft(producer, 0), []byte("set x=1")
	allocations := testing.AllocsPerRun(1, func() {
		for index := uint64(1); index <= 100; index++ {
			producer.Emit(event.Event{Op: event.Commit, Round: At(1, index)})
			raft.Appended(1, index, 1, event.Digest(entry))
		}
	})
	if allocations != 0 || producer.Lost() == 0 {
		t.Errorf("%v allocations, %d lost", allocations, producer.Lost())
	}
}

func TestBadOptionsNameTheCause(t *testing.T) {
	shm := newShm(t)
	name := string(shm)
	for cause, options := range map[string]Options{
		"1 to 128 letters": {Name: "../" + name},
		`"rafter"`:         {Name: name, Protocol: "rafter"},
		"16777216":         {Name: name, CapacityEvents: 1<<24 + 1},
		"WhenFull":         {Name: name, WhenFull: 3},
		"0777":             {Name: name, Mode: 0o4777},
	} {
		if _, err := Open(options); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %s", err, cause)
		}
	}
}

func TestARingThatCannotBeReservedLeavesNothing(t *testing.T) {
	shm := newShm(t)
	var limit syscall.Rlimit
	Check(syscall.Getrlimit(syscall.RLIMIT_FSIZE, &limit))
	Check(syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: 1 << 20, Max: limit.Max}))
	_, err := Open(Options{Name: string(shm)})
	Check(syscall.Setrlimit(syscall.RLIMIT_FSIZE, &limit))
	if err == nil || !strings.Contains(err.Error(), "cannot reserve") || len(shm.Files("")) != 0 {
		t.Errorf("got %v and %v", err, shm.Files(""))
	}
}
