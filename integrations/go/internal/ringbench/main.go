// Ringbench compares the Go producer with the C++ one, in turns, on one real sidecar.
//
//	QTREE_PROGRAM=build/bin/qtree ringbench build/bin/go_ring_peer
package main

import (
	"fmt"
	"log"
	"os"
	"os/exec"
	"sort"
	"time"

	"qtree/event"
	. "qtree/internal/testkit"
	"qtree/ring"
)

func main() {
	shm := NewShm()
	defer shm.Remove()
	sidecar := shm.StartSidecar("raft", "--complete")
	defer sidecar.Kill()

	peer := exec.Command(os.Args[1], string(shm))
	requests, answers := Must(peer.StdinPipe()), Must(peer.StdoutPipe())
	Check(peer.Start())
	inCxx := func(entries int) (taken time.Duration) {
		Must(fmt.Fprintln(requests, entries))
		Must(fmt.Fscanln(answers, &taken))
		return taken
	}

	producer := Must(ring.Open(ring.Options{Name: string(shm), Source: "go", WhenFull: event.Wait}))
	var last event.Round
	inGo := func(entries int) time.Duration {
		start := time.Now()
		last = lead(producer, last, entries)
		return time.Since(start)
	}

	compare(shm, "bursts of half a ring, which never wait", 1<<14, 101, inGo, inCxx)
	compare(shm, "sustained, through the checker", 1<<20, Runs("QTREE_SUSTAINED_TURNS", 11), inGo, inCxx)

	producer.Close()
	Check(requests.Close())
	Check(peer.Wait())
	if outcome := sidecar.Stop(); outcome.Verdict != "safe" {
		log.Panicf("the sidecar says %+v", outcome)
	}
}

func lead(producer *ring.Producer, last event.Round, entries int) event.Round {
	for ; entries > 0; entries-- {
		next := At(1, last.Minor+1)
		producer.Emit(event.Event{Op: event.Add, Round: next, Parent: last, Value: next.Minor, HasValue: true})
		producer.Emit(event.Event{Op: event.Commit, Round: next})
		last = next
	}
	return last
}

func compare(shm Shm, name string, entries, turns int, inGo, inCxx func(entries int) time.Duration) {
	rate := func(run func(int) time.Duration) float64 {
		defer shm.AwaitDrained()
		return 2 * float64(entries) / run(entries).Seconds() / 1e6
	}
	var goRates, cxxRates, ratios []float64
	for i := 0; i < turns; i++ {
		goRates, cxxRates = append(goRates, rate(inGo)), append(cxxRates, rate(inCxx))
		ratios = append(ratios, goRates[i]/cxxRates[i])
	}
	fmt.Printf("%s: Go %.0f and C++ %.0f million events a second; median ratio %.2f\n",
		name, median(goRates), median(cxxRates), median(ratios))
}

func median(values []float64) float64 {
	sort.Float64s(values)
	return values[len(values)/2]
}
