package qtree

/*
#include <qtree/qtree_c.h>
#include <stdlib.h>

void qtreeOnViolation(qtree_violation* violation, uintptr_t monitor);

static void relay(const qtree_violation* violation, void* context) {
  qtreeOnViolation((qtree_violation*)violation, (uintptr_t)context);
}

static qtree_monitor* create(qtree_monitor_options options, uint64_t min_commits,
                             uint64_t recent_events, uint64_t settle_seconds, uintptr_t monitor,
                             qtree_error* error) {
  const qtree_number more[] = {{"min_commits", min_commits}, {"recent_events", recent_events},
                               {"settle_seconds", settle_seconds}};
  options.on_violation = relay;
  options.context = (void*)monitor;
  return qtree_monitor_create_with(&options, more, 3, error);
}
*/
import "C"

import (
	"runtime/cgo"
	"sync/atomic"
	"unsafe"
)

// Options are those of <qtree/options.h>. A zero field takes its default.
type Options struct {
	Protocol string // Required, such as "raft".

	// OnViolation gets the first violation of each incident, one at a time. A panic is recovered,
	// and counted.
	OnViolation func(Violation)

	// Complete promises that every replica reports every event.
	Complete      bool
	MemoryBytes   uint
	MaxViolations uint
	Workers       uint
	WhenFull      WhenFull

	// MinCommits makes a run with fewer commit events Inconclusive, not Safe.
	MinCommits uint64

	// RecentEvents is how many events each worker keeps for RecentTrace.
	RecentEvents uint

	// SettleSeconds is how long a loss impairs the Standing, and a wait or a silence may last (60).
	SettleSeconds uint
}

// Monitor checks events on threads of its own. Any goroutine may call it, until Close.
type Monitor struct {
	handle      *C.qtree_monitor
	self        cgo.Handle
	onViolation func(Violation)
	panics      atomic.Uint64
}

// NewMonitor starts a monitor. Close it when done.
func NewMonitor(options Options) (*Monitor, error) {
	var strings cStrings
	defer strings.free()
	m := &Monitor{onViolation: options.OnViolation}
	m.self = cgo.NewHandle(m)
	var cause C.qtree_error
	m.handle = C.create(C.qtree_monitor_options{
		protocol:       strings.add(options.Protocol),
		complete:       C.bool(options.Complete),
		memory_bytes:   C.size_t(options.MemoryBytes),
		max_violations: C.size_t(options.MaxViolations),
		workers:        C.size_t(options.Workers),
		when_full:      C.int(options.WhenFull),
	}, C.uint64_t(options.MinCommits), C.uint64_t(options.RecentEvents),
		C.uint64_t(options.SettleSeconds), C.uintptr_t(m.self), &cause)
	if m.handle == nil {
		m.self.Delete()
		return nil, goError(&cause)
	}
	return m, nil
}

// NewProducer opens a way in for the named replica. It may outlive the monitor.
func (m *Monitor) NewProducer(source string) (*Producer, error) {
	var strings cStrings
	defer strings.free()
	var cause C.qtree_error
	handle := C.qtree_monitor_new_producer(m.handle, strings.add(source), &cause)
	if handle == nil {
		return nil, goError(&cause)
	}
	return &Producer{handle: handle}, nil
}

// Flush returns once every event emitted before the call is checked.
func (m *Monitor) Flush() error {
	var cause C.qtree_error
	if !C.qtree_monitor_flush(m.handle, &cause) {
		return goError(&cause)
	}
	return nil
}

// Resolve marks an incident as dealt with, or every one if the id is "all". Nothing is erased, and a
// further violation opens it again.
func (m *Monitor) Resolve(id, comment string) error {
	cID, cComment := C.CString(id), C.CString(comment)
	defer C.free(unsafe.Pointer(cID))
	defer C.free(unsafe.Pointer(cComment))
	var cause C.qtree_error
	if !C.qtree_monitor_resolve(m.handle, cID, cComment, &cause) {
		return goError(&cause)
	}
	return nil
}

// Retire releases a member that was removed on purpose from its acks and votes, in the groups given,
// or else in all. Call it after the member has stopped and before its successor starts.
func (m *Monitor) Retire(source string, groups ...uint64) error {
	producer, err := m.NewProducer(source)
	if err != nil {
		return err
	}
	defer producer.Close()
	if len(groups) == 0 {
		producer.Emit(Event{Op: RetireEverywhere})
	}
	for _, group := range groups {
		producer.Emit(Event{Op: Retire, Group: group})
	}
	return nil
}

// Counters gives the totals so far.
func (m *Monitor) Counters() (Counters, error) {
	var counters C.qtree_counters
	var cause C.qtree_error
	if !C.qtree_monitor_counters(m.handle, &counters, &cause) {
		return Counters{}, goError(&cause)
	}
	return m.goCounters(&counters), nil
}

// Current is the report so far, also in the forms that a host's own endpoints serve.
type Current struct {
	Report
	JSON       string // As `qtree check --format json` prints it.
	Prometheus string // Its counters, under the names that `qtree monitor` gives them.
}

// Current reports on all that was emitted before the call. Checking goes on.
func (m *Monitor) Current() (Current, error) {
	var cause C.qtree_error
	current := C.qtree_monitor_current(m.handle, &cause)
	if current == nil {
		return Current{Report: Report{Verdict: Inconclusive}}, goError(&cause)
	}
	defer C.qtree_current_free(current)
	return Current{
		Report:     m.goReport(current.report, current.details),
		JSON:       C.GoString(current.json),
		Prometheus: C.GoString(current.prometheus),
	}, nil
}

// RecentTrace gives recent events and witnesses in JSON Lines, for `qtree check --html`.
func (m *Monitor) RecentTrace() (string, error) {
	var cause C.qtree_error
	trace := C.qtree_monitor_recent_trace(m.handle, &cause)
	if trace == nil {
		return "", goError(&cause)
	}
	defer C.free(unsafe.Pointer(trace))
	return C.GoString(trace), nil
}

// MaxBulletinBytes is the most that one group's bulletin takes.
const MaxBulletinBytes = C.QTREE_MAX_BULLETIN_BYTES

// Bulletin tells what this monitor has seen of a group. Send one to the monitor of each other
// replica about every 100 ms.
func (m *Monitor) Bulletin(group uint64) ([]byte, error) {
	buffer := make([]byte, MaxBulletinBytes)
	var cause C.qtree_error
	size := C.qtree_monitor_bulletin(m.handle, C.uint64_t(group), cBytes(buffer), MaxBulletinBytes, &cause)
	if size == 0 {
		return nil, goError(&cause)
	}
	return buffer[:size], nil
}

// Bulletins is the same for as many groups as fit in maxBytes, which must be at least
// MaxBulletinBytes. Groups that have changed go first, and each group has its turn.
func (m *Monitor) Bulletins(maxBytes uint) ([]byte, error) {
	const largestBundle = 1 << 20
	if maxBytes > largestBundle {
		maxBytes = largestBundle
	}
	buffer := make([]byte, maxBytes)
	var cause C.qtree_error
	size := C.qtree_monitor_bulletins(m.handle, cBytes(buffer), C.size_t(maxBytes), &cause)
	if size == 0 {
		return nil, goError(&cause)
	}
	return buffer[:size], nil
}

// Receive takes what Bulletin or Bulletins gave a peer, and trusts it as it does its sender. It
// fails, with no effect, if that is damaged or of another protocol.
func (m *Monitor) Receive(bulletin []byte) error {
	var cause C.qtree_error
	if !C.qtree_monitor_receive(m.handle, cBytes(bulletin), C.size_t(len(bulletin)), &cause) {
		return goError(&cause)
	}
	return nil
}

func cBytes(bytes []byte) unsafe.Pointer {
	if len(bytes) == 0 {
		return nil
	}
	return unsafe.Pointer(&bytes[0])
}

// Finish ends the run, and judges what is still missing.
func (m *Monitor) Finish() (Report, error) {
	var cause C.qtree_error
	report := C.qtree_monitor_finish(m.handle, &cause)
	if report == nil {
		return Report{Verdict: Inconclusive}, goError(&cause)
	}
	details := C.qtree_monitor_details(m.handle, &cause)
	if details == nil {
		return Report{Verdict: Inconclusive}, goError(&cause)
	}
	return m.goReport(report, details), nil
}

// Close stops the monitor and frees it.
func (m *Monitor) Close() {
	if m.handle == nil {
		return
	}
	C.qtree_monitor_destroy(m.handle)
	m.handle = nil
	m.self.Delete()
}
