package teller

import (
	"fmt"
	"strings"
	"testing"

	"qtree/event"
	. "qtree/internal/testkit"
)

// scribe writes a quorum as: step, instance, round, heard "/" voters, and what it needs if it says.
type scribe struct {
	Recorder
	t       *testing.T
	indexed bool
}

func (s *scribe) expect(want ...string) {
	s.t.Helper()
	var got []string
	for _, e := range s.Events {
		line := fmt.Sprintf("members %v %d to %d flaw %d", e.Round, e.Parent.Major, e.Parent.Minor, e.Value)
		if e.Op != event.Members {
			step := [...]string{"add", "commit", "lead", "read"}[e.Op-event.QuorumAdd]
			if line = fmt.Sprintf("%s %d %v %d/%d", step, e.Instance, e.Round, e.Parent.Minor, e.Parent.Major); e.HasValue {
				line += fmt.Sprint(" needs ", e.Value)
			}
		}
		if got = append(got, line); e.Group != 9 || e.Indexed != s.indexed {
			s.t.Errorf("wrong group or mark: %+v", e)
		}
	}
	if s.Events = nil; strings.Join(got, "; ") != strings.Join(want, "; ") {
		s.t.Errorf("got %q, want %q", got, want)
	}
}

// newLeader is server 1, which leads term 2 with 10 entries, 5 of them committed.
func newLeader(t *testing.T, voters VoterSets, sizes ...QuorumSizes) (*Raft, *scribe) {
	s := &scribe{t: t, indexed: true}
	r := NewRaft(s, 1, 9)
	Check(r.Configured(0, voters, sizes...))
	r.Elected(2, 10, 5)
	return r, s
}

func TestAnElectionCountsEachVoterOnceInItsTerm(t *testing.T) {
	r, s := newLeader(t, of(1, 2, 3, 4, 5))
	s.expect() // It did not see that campaign.
	r.Granted(2, 5)
	r.Campaigned(3)
	r.Granted(2, 4)
	r.Granted(3, 2)
	r.Granted(3, 2)
	r.Granted(3, 6)
	r.Elected(3, 10, 5)
	r.Elected(3, 10, 5)
	s.expect("lead 0 {3 0} 2/5")
}

func TestACommitCountsOnlyAnswersOfItsTermThatCoverIt(t *testing.T) {
	r, s := newLeader(t, of(1, 2, 3, 4, 5))
	r.Acknowledged(2, 2, 12)
	r.Acknowledged(2, 2, 11) // Late.
	r.Acknowledged(2, 3, 11)
	r.Acknowledged(1, 4, 12)
	r.Committed(2, 2, 11)
	r.Committed(2, 2, 12)
	r.Committed(2, 2, 12)
	s.expect("commit 0 {2 11} 3/5", "commit 0 {2 12} 2/5")
	r.Acknowledged(3, 2, 13)
	r.Committed(3, 3, 13) // It did not see that election.
	s.expect()
}

func TestAnOldEntryNeedsEveryVoterOrANewEntry(t *testing.T) {
	r, s := newLeader(t, of(1, 2, 3))
	r.Committed(2, 1, 5)
	r.Acknowledged(2, 2, 10)
	r.Committed(2, 1, 6)
	r.Acknowledged(2, 3, 7)
	r.Committed(2, 1, 7)
	r.Acknowledged(2, 2, 11)
	r.Committed(2, 1, 8)
	s.expect("commit 0 {1 6} 1/3", "commit 0 {1 7} 3/3", "commit 0 {1 8} 2/3")
}

func TestTheLeadersCopyCountsOnceItIsStored(t *testing.T) {
	r, s := newLeader(t, of(1, 2, 3))
	r.Acknowledged(2, 2, 12)
	r.Stored(2, 11)
	if got, known := r.Committable(2); got != At(2, 11) || !known {
		t.Errorf("got %v, %v", got, known)
	}
	r.Committed(2, 2, 11)
	r.Committed(2, 2, 12)
	s.expect("commit 0 {2 11} 2/3", "commit 0 {2 12} 1/3")
}

func TestEitherConfigurationServesUntilTheChangeIsApplied(t *testing.T) {
	r, s := newLeader(t, of(1, 2, 3))
	r.Acknowledged(2, 4, 12) // As a learner.
	r.Changed(2, 11, VoterSets{[]uint64{1, 4, 5}, []uint64{1, 2, 3}})
	r.Acknowledged(2, 2, 15)
	r.Committed(2, 2, 12)
	r.Committed(2, 2, 13)
	s.expect("members {2 11} 3 to 5 flaw 0", "commit 0 {2 12} 2/3", "commit 0 {2 12} 2/3", "commit 0 {2 13} 2/3")
	r.Applied(11)
	r.Committed(2, 2, 14)
	s.expect("commit 0 {2 14} 1/3", "commit 0 {2 14} 2/3")
	r.Changed(2, 15, of(6))
	r.Truncated(15)
	r.Changed(2, 16, of(1, 4, 5), LastChange{At(2, 11), At(2, 10)})
	s.expect("members {2 15} 5 to 1 flaw 1", "members {2 16} 5 to 3 flaw 2")
}

func TestAReadNeedsAnswersToLaterMessages(t *testing.T) {
	r, s := newLeader(t, of(1, 2, 3, 4), QuorumSizes{Prepare: 3, Commit: 2})
	r.Read(2, 11, 0)
	r.Confirmed(2, 2, 7)
	r.Confirmed(2, 2, 6)
	r.Read(2, 11, 7)
	r.Read(2, 11, 8)
	s.expect("read 0 {2 11} 1/4 needs 2", "read 0 {2 11} 2/4 needs 2", "read 0 {2 11} 1/4 needs 2")
	if r.Configured(0, of(1, 2, 3, 4), QuorumSizes{Prepare: 2, Commit: 3}) == nil {
		t.Error("two leaders could be elected")
	}
}

func TestRaftIsSilentWhereItCannotBeSure(t *testing.T) {
	for name, doubt := range map[string]func(*Raft){
		"excused":         func(r *Raft) { r.Excuse(2) },
		"no voters":       func(r *Raft) { r.Truncated(0) },
		"unknown voters":  func(r *Raft) { Check(r.Configured(11, VoterSets{})) },
		"too many voters": func(r *Raft) { Check(r.Configured(11, of(upTo(MaxVoters+1)...))) },
		"too many members": func(r *Raft) {
			for _, id := range upTo(MaxMembers + 1) {
				r.Acknowledged(2, id, 1)
			}
		},
		"too many changes": func(r *Raft) {
			for _, index := range upTo(MaxConfigurations) {
				Check(r.Configured(index, of(1, 2, 3)))
			}
		},
	} {
		r, s := newLeader(t, of(1, 2, 3))
		r.Stored(2, 12)
		doubt(r)
		r.Committed(2, 2, 12)
		if _, known := r.Committable(2); known || len(s.Events) != 0 {
			t.Errorf("%s: %v, %+v", name, known, s.Events)
		}
	}
}

type counter struct{ events int }

func (c *counter) NoteLost(uint64) {}

func (c *counter) Emit(events ...event.Event) bool {
	c.events += len(events)
	return true
}

// AllocsPerRun rounds down, so all the steps are one run.
func expectNoAllocation(t *testing.T, out *counter, eventsPerStep int, step func(number uint64)) {
	const steps = 1000
	number := uint64(0)
	allocations := testing.AllocsPerRun(1, func() {
		for i := 0; i < steps; i++ {
			number++
			step(number)
		}
	})
	if allocations != 0 || out.events != int(number)*eventsPerStep {
		t.Errorf("%v allocations, and %d events in %d steps", allocations, out.events, number)
	}
}

func TestRaftDoesNotAllocate(t *testing.T) {
	var out counter
	r, voters := NewRaft(&out, 1, 0), of(1, 2, 3)
	expectNoAllocation(t, &out, 3, func(term uint64) {
		Check(r.Configured(term, voters))
		r.Applied(term)
		r.Campaigned(term)
		r.Granted(term, 2)
		r.Elected(term, term, 0)
		r.Stored(term, term+1)
		r.Acknowledged(term, 100+term, term+1)
		r.Committable(term)
		r.Committed(term, term, term+1)
		r.Confirmed(term, 3, term)
		r.Read(term, term+1, term)
	})
}
