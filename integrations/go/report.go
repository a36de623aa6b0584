package qtree

// #include <qtree/qtree_c.h>
import "C"

import (
	"runtime/cgo"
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

func goViolation(violation *C.qtree_violation) Violation {
	result := Violation{
		Rule:        C.GoString(violation.rule),
		Group:       uint64(violation.group),
		Instance:    uint64(violation.instance),
		Proven:      bool(violation.proven),
		Message:     C.GoString(violation.message),
		Explanation: C.GoString(violation.explanation),
	}
	for _, witness := range unsafe.Slice(violation.witnesses, violation.witness_count) {
		witness.event.source = 0 // An id means nothing to Go, and must not be emitted again.
		event := *(*Event)(unsafe.Pointer(&witness.event))
		result.Witnesses = append(result.Witnesses, Witness{event, C.GoString(witness.source)})
	}
	return result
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

func (m *Monitor) goReport(report *C.qtree_report) Report {
	result := Report{
		Verdict:      Inconclusive,
		Counters:     m.goCounters(&report.counters),
		FirstInvalid: C.GoString(report.first_invalid),
	}
	switch report.verdict {
	case C.QTREE_SAFE:
		result.Verdict = Safe
	case C.QTREE_VIOLATED:
		result.Verdict = Violated
	}
	violations := unsafe.Slice(report.violations, report.violation_count)
	for i := range violations {
		result.Violations = append(result.Violations, goViolation(&violations[i]))
	}
	return result
}
