// Package testkit is what the tests of several packages share.
package testkit

import (
	"os"
	"strconv"

	"qtree/event"
)

// Must panics on an error.
func Must[T any](value T, err error) T {
	Check(err)
	return value
}

// Check panics on an error.
func Check(err error) {
	if err != nil {
		panic(err)
	}
}

// Runs is the size of a campaign, which the environment variable may override.
func Runs(variable string, quick int) int {
	if text := os.Getenv(variable); text != "" {
		return Must(strconv.Atoi(text))
	}
	return quick
}

// At is a round.
func At(major, minor uint64) event.Round { return event.Round{Major: major, Minor: minor} }

// Recorder is an emitter that keeps everything.
type Recorder struct {
	Events []event.Event
	Lost   uint64
}

// Emit keeps the events.
func (r *Recorder) Emit(events ...event.Event) bool {
	r.Events = append(r.Events, events...)
	return true
}

// NoteLost counts.
func (r *Recorder) NoteLost(events uint64) { r.Lost += events }

// Ops gives the ops of the events so far, and forgets them.
func (r *Recorder) Ops() (ops []event.Op) {
	for _, e := range r.Events {
		ops = append(ops, e.Op)
	}
	r.Events = nil
	return ops
}

// Counts gives {voters, heard} for each quorum so far, and {before, after} for each change of voters.
// It forgets the events.
func (r *Recorder) Counts() (counts []event.Round) {
	for _, e := range r.Events {
		if event.QuorumAdd <= e.Op && e.Op <= event.Members {
			counts = append(counts, e.Parent)
		}
	}
	r.Events = nil
	return counts
}
