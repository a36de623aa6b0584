package qtree

// #include <qtree/qtree_c.h>
import "C"

import (
	"runtime/cgo"
	"time"
	"unsafe"
)

// Verdict is the judgement of a whole run.
type Verdict string

// The verdicts of `qtree check`.
const (
	Safe         Verdict = "safe"
	Violated     Verdict = "violated"
	Inconclusive Verdict = "inconclusive"
)

// Standing speaks of now, as a Verdict does of the whole run.
type Standing string

// The standings of a running monitor.
const (
	Watching Standing = "watching"
	Impaired Standing = "impaired" // A fork could be missed.
	Alarm    Standing = "alarm"    // An incident has not been resolved.
)

// Witness is a reported event that shows a violation.
type Witness struct {
	Event  Event
	Source string
}

// Violation is one broken rule.
type Violation struct {
	Rule        string // Such as "skipped-commit".
	Group       uint64
	Instance    uint64
	Proven      bool   // False if it rests on an event that a complete input lacks.
	Message     string // One line.
	Explanation string // Several lines, for someone who was just paged.
	Witnesses   []Witness
	AtFault     string // The replica that this violation convicts, or empty.
	// These two are those of its incident, as far as that is known yet.
	Culprits []string
	Forked   bool
}

// Incident is the violations that share a cause, such as a fork and all that follows from it.
type Incident struct {
	First            Violation
	Explanation      string // That of the first, with a count of the rest.
	Violations       uint64
	ViolationsByRule map[string]uint64
	Sources          []string
	Culprits         []string // The replicas that it convicts.
	Forked           bool     // Two histories conflict. False where a replica only broke a promise.
	ID               string   // For Monitor.Resolve.
	Began            time.Time
	Resolved         time.Time // Zero while it is open.
	Comment          string
}

// Coverage is what a verdict is about.
type Coverage struct {
	EventsByOp      map[string]uint64 // By names such as "add".
	Sources, Groups uint64
}

// Waiting is an event whose obligation is open.
type Waiting struct {
	Witness Witness
	Needs   string // What would close it.
}

// Notice is a reason why a verdict says less than it seems to.
type Notice struct {
	Kind    string // Such as "no-commits".
	Message string
}

// Peer is another monitor, whose bulletins about one group have been received.
type Peer struct {
	Name              string
	Group             uint64
	SecondsSinceHeard uint64
	ResetsDiffer      bool // Then nothing is compared.
	// The highest entry of a log, or the highest instance, whose value was found to be the same.
	// Each is nil if there is none.
	ComparedRound    *Round
	ComparedInstance *uint64
}

// Counters are those of <qtree/report.h>.
type Counters struct {
	Events, Lost, Invalid, Unchecked, Unresolved, Violations, CallbacksFailed uint64
}

// Report is the outcome of a run.
type Report struct {
	Verdict      Verdict
	Counters     Counters
	Violations   []Violation
	FirstInvalid string // Why the first invalid event was refused, if any was.

	IncidentsFound uint64 // Whether listed or not.
	Incidents      []Incident
	Coverage       Coverage
	Waiting        []Waiting // The oldest, up to ten.
	Notices        []Notice
	Peers          []Peer

	Standing Standing // Empty once the monitor is finished.
	Reasons  []Notice // Why a fork could be missed now.
}

//export qtreeOnViolation
func qtreeOnViolation(violation *C.qtree_violation, monitor C.uintptr_t) {
	m := cgo.Handle(monitor).Value().(*Monitor)
	if m.onViolation == nil {
		return
	}
	defer func() {
		if recover() != nil {
			m.panics.Add(1)
		}
	}()
	m.onViolation(goViolation(violation))
}

func goSlice[From, To any](first *From, count C.size_t, convert func(*From) To) (result []To) {
	from := unsafe.Slice(first, count)
	for i := range from {
		result = append(result, convert(&from[i]))
	}
	return result
}

func goCounts(first *C.qtree_number, count C.size_t) map[string]uint64 {
	counts := map[string]uint64{}
	for _, number := range unsafe.Slice(first, count) {
		counts[C.GoString(number.name)] = uint64(number.value)
	}
	return counts
}

// goNames reads a list that ends with NULL.
func goNames(name **C.char) (names []string) {
	for ; *name != nil; name = (**C.char)(unsafe.Add(unsafe.Pointer(name), unsafe.Sizeof(*name))) {
		names = append(names, C.GoString(*name))
	}
	return names
}

func goName(name **C.char) string { return C.GoString(*name) }

func goWitness(witness *C.qtree_witness) Witness {
	return Witness{goEvent(&witness.event), C.GoString(witness.source)}
}

func goViolation(violation *C.qtree_violation) Violation {
	return Violation{
		Rule:        C.GoString(violation.rule),
		Group:       uint64(violation.group),
		Instance:    uint64(violation.instance),
		Proven:      bool(violation.proven),
		Message:     C.GoString(violation.message),
		Explanation: C.GoString(violation.explanation),
		Witnesses:   goSlice(violation.witnesses, violation.witness_count, goWitness),
		AtFault:     C.GoString(C.qtree_violation_at_fault(violation)),
		Culprits:    goNames(C.qtree_violation_culprits(violation)),
		Forked:      bool(C.qtree_violation_forked(violation)),
	}
}

func goIncident(listed **C.qtree_incident) Incident {
	incident := *listed
	return Incident{
		First:            goViolation(&incident.first),
		Explanation:      C.GoString(incident.explanation),
		Violations:       uint64(incident.violations),
		ViolationsByRule: goCounts(incident.violations_by_rule, incident.rule_count),
		Sources:          goSlice(incident.sources, incident.source_count, goName),
		Culprits:         goSlice(incident.culprits, incident.culprit_count, goName),
		Forked:           bool(incident.forked),
		ID:               C.GoString(incident.id),
		Began:            goTime(incident.began),
		Resolved:         goTime(incident.resolved),
		Comment:          C.GoString(incident.comment),
	}
}

func goTime(seconds C.int64_t) time.Time {
	if seconds == 0 {
		return time.Time{}
	}
	return time.Unix(int64(seconds), 0).UTC()
}

func goWaiting(listed **C.qtree_waiting) Waiting {
	return Waiting{goWitness(&(*listed).witness), C.GoString((*listed).needs)}
}

func goNotice(listed **C.qtree_notice) Notice {
	return Notice{C.GoString((*listed).kind), C.GoString((*listed).message)}
}

func goPeer(listed **C.qtree_peer) Peer {
	from := *listed
	peer := Peer{
		Name:              C.GoString(from.name),
		Group:             uint64(from.group),
		SecondsSinceHeard: uint64(from.seconds_since_heard),
		ResetsDiffer:      bool(from.resets_differ),
	}
	if round := from.compared_round; round != nil {
		peer.ComparedRound = &Round{Major: uint64(round.major), Minor: uint64(round.minor)}
	}
	if from.compared_instance != nil {
		instance := uint64(*from.compared_instance)
		peer.ComparedInstance = &instance
	}
	return peer
}

func (m *Monitor) goCounters(counters *C.qtree_counters) Counters {
	return Counters{
		Events:          uint64(counters.events),
		Lost:            uint64(counters.lost),
		Invalid:         uint64(counters.invalid),
		Unchecked:       uint64(counters.unchecked),
		Unresolved:      uint64(counters.unresolved),
		Violations:      uint64(counters.violations),
		CallbacksFailed: uint64(counters.callbacks_failed) + m.panics.Load(),
	}
}

func (m *Monitor) goReport(report *C.qtree_report, details *C.qtree_details) Report {
	result := Report{
		Verdict:        Inconclusive,
		Counters:       m.goCounters(&report.counters),
		FirstInvalid:   C.GoString(report.first_invalid),
		Violations:     goSlice(report.violations, report.violation_count, goViolation),
		IncidentsFound: uint64(details.incidents_found),
		Incidents:      goSlice(details.incidents, details.incident_count, goIncident),
		Coverage: Coverage{
			EventsByOp: goCounts(details.events_by_op, details.op_count),
			Sources:    uint64(details.sources),
			Groups:     uint64(details.groups),
		},
		Waiting: goSlice(details.waiting, details.waiting_count, goWaiting),
		Notices: goSlice(details.notices, details.notice_count, goNotice),
		Peers:   goSlice(details.peers, details.peer_count, goPeer),

		Standing: Standing(C.GoString(details.standing)),
		Reasons:  goSlice(details.reasons, details.reason_count, goNotice),
	}
	switch report.verdict {
	case C.QTREE_SAFE:
		result.Verdict = Safe
	case C.QTREE_VIOLATED:
		result.Verdict = Violated
	}
	return result
}
