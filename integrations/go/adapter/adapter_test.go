package adapter

import (
	"fmt"
	"strings"
	"testing"

	"qtree/event"
)

// scribe writes an event as: op, instance, round, "<" parent, "=" value.
type scribe struct {
	t       *testing.T
	lines   []string
	indexed bool
}

var names = map[event.Op]string{
	event.Add: "add", event.Commit: "commit", event.Apply: "apply", event.Base: "base", event.Lead: "lead",
	event.State: "state", event.Snapshot: "snapshot", event.Vote: "vote", event.Ack: "ack",
	event.Restart: "restart", event.Truncate: "truncate", event.Reset: "reset",
	event.ApplyAfter: "apply-after", event.VoteLast: "vote-last", event.Reply: "reply", event.ReplyTimed: "reply-timed",
}

func (s *scribe) NoteLost(uint64) {}

func (s *scribe) Emit(events ...event.Event) bool {
	for _, e := range events {
		if e.Group != 9 || e.Indexed != s.indexed {
			s.t.Errorf("wrong group or mark: %+v", e)
		}
		line := fmt.Sprint(names[e.Op], " ", e.Instance, " ", e.Round)
		if e.Parent != root {
			line += fmt.Sprint("<", e.Parent)
		}
		if e.HasValue {
			line += fmt.Sprint("=", e.Value)
		}
		s.lines = append(s.lines, line)
	}
	return true
}

func (s *scribe) expect(lines ...string) {
	s.t.Helper()
	if got, want := strings.Join(s.lines, "\n"), strings.Join(lines, "\n"); got != want {
		s.t.Errorf("got\n%s\nwant\n%s", got, want)
	}
	s.lines = nil
}

func TestRaft(t *testing.T) {
	s := &scribe{t: t, indexed: true}
	raft := NewRaft(s, 9)
	raft.StartedAfter(1, 4)
	raft.Elected(2)
	raft.Appended(2, 5, 1, 7)
	raft.Committed(2, 5)
	s.expect("base 0 {1 4}", "lead 0 {2 0}", "add 0 {2 5}<{1 4}=7", "commit 0 {2 5}")
	raft.FollowerCommitted(2, 2, 5)
	raft.FollowerCommitted(3, 2, 5)
	raft.Acknowledged(2, 2, 5, 8)
	raft.Acknowledged(3, 2, 5, 8)
	s.expect("commit 0 {2 5}", "apply 0 {2 5}", "ack 0 {2 5}=8")
	raft.AppliedAfter(2, 5, 1, 4, 7)
	raft.StateHashed(2, 5, 6)
	raft.InstalledSnapshot(2, 5, 6)
	s.expect("apply-after 0 {2 5}<{1 4}=7", "state 0 {2 5}=6", "snapshot 0 {2 5}=6")
	raft.Voted(3, 1)
	raft.VotedWithLast(3, 1, 2, 5)
	raft.Restarted(2, 5, 8)
	raft.Truncated(2, 6)
	raft.Reset()
	s.expect("vote 0 {3 0}=1", "vote-last 0 {3 0}<{2 5}=1", "restart 0 {2 5}=8", "truncate 0 {2 6}", "reset 0 {0 0}")
}

func TestPaxos(t *testing.T) {
	s := &scribe{t: t}
	paxos := NewFastPaxos(s, 9)
	paxos.StartedAfter(3)
	paxos.Elected(Ballot{1, 2})
	paxos.SawProposal(4, Ballot{1, 2}, 7)
	s.expect(fmt.Sprint("base 3 ", event.LastRound), "lead 0 {2 2}", fmt.Sprint("add 4 {2 2}<", event.UnknownParent, "=7"))
	paxos.Proposed(4, Ballot{1, 2}, 7, Ballot{})
	paxos.Recovered(4, Ballot{1, 2}, 7)
	paxos.FastChosen(4, Ballot{}, 7)
	s.expect("add 4 {2 2}<{1 0}=7", "add 4 {2 2}=7", "add 4 {1 0}=7", "commit 4 {1 0}=7")
	paxos.Learned(4, 7)
	paxos.StateHashed(4, 6)
	paxos.InstalledSnapshot(4)
	s.expect("apply 4 {0 0}=7", "state 4 {0 0}=6", "snapshot 4 {0 0}")
}

func TestPaxosPreparesAgainInItsOwnBallot(t *testing.T) {
	s := &scribe{t: t}
	paxos := NewPaxos(s, 9)
	paxos.Proposed(4, Ballot{1, 2}, 7, Ballot{1, 2})
	paxos.Proposed(4, Ballot{1, 2}, 7, Ballot{1, 1})
	paxos.Proposed(4, Ballot{1, 2}, 7, Ballot{1, 3})
	s.expect(fmt.Sprint("add 4 {2 2}<", event.UnknownParent, "=7"), "add 4 {2 2}<{2 1}=7", "add 4 {2 2}<{2 3}=7")
}

func TestPBFT(t *testing.T) {
	s := &scribe{t: t}
	pbft := NewPBFT(s, 9)
	pbft.SentPrepare(4, 1, 7)
	pbft.Prepared(4, 1, 7, 0)
	pbft.SentCommit(4, 1, 7)
	pbft.Committed(4, 1)
	pbft.Executed(4, 7)
	s.expect("vote 4 {2 1}=7", "add 4 {2 0}<{1 0}=7", "vote 4 {2 2}=7", "commit 4 {2 0}", "apply 4 {0 0}=7")
}

func TestTendermint(t *testing.T) {
	s := &scribe{t: t}
	tendermint := NewTendermint(s, 9)
	for _, block := range []uint64{Nil, 7} {
		tendermint.PrevoteQuorum(4, 0, block)
		tendermint.PrecommitQuorum(4, 0, block)
	}
	tendermint.Prevoted(4, 0, 7)
	tendermint.Precommitted(4, 0, 7)
	tendermint.Finalized(4, 7)
	s.expect("add 4 {1 0}=7", "commit 4 {1 0}=7", "vote 4 {1 1}=7", "vote 4 {1 2}=7", "apply 4 {0 0}=7")
}

func TestHotStuff(t *testing.T) {
	s := &scribe{t: t}
	hotstuff := NewHotStuff(s, 9)
	hotstuff.Certified(0, NoView, 7)
	hotstuff.Certified(2, 0, 8)
	hotstuff.Voted(2, 8, 1)
	hotstuff.Committed(2)
	hotstuff.ExecutedAfter(2, 0)
	s.expect("add 0 {1 0}=7", "add 0 {3 0}<{1 0}=8", "vote 0 {3 1}=8", "commit 0 {3 0}", "apply-after 0 {3 0}<{1 0}")
}

func TestHotStuffBlock(t *testing.T) {
	genesis, first, second := BlockID{0, 6}, BlockID{1, 7}, BlockID{3, 8}
	s := &scribe{t: t}
	hotstuff := NewHotStuffBlock(s, 9)
	hotstuff.Certified(first, genesis)
	hotstuff.Certified(second, first)
	hotstuff.Committed(genesis)
	hotstuff.Committed(second)
	s.expect("add 0 {1 7}=7", "add 0 {3 8}<{1 7}=8", "commit 0 {3 8}=8")
	hotstuff.StartedAfter(2)
	hotstuff.Voted(second)
	s.expect("base 0 {2 18446744073709551615}", "vote 0 {3 18446744073709551615}=8")
	hotstuff.Executed(first)
	hotstuff.ExecutedAfter(second, first)
	hotstuff.StateHashed(second, 5)
	hotstuff.InstalledSnapshot(second)
	s.expect("apply 0 {1 7}=7", "apply-after 0 {3 8}<{1 7}=8", "state 0 {3 8}=5", "snapshot 0 {3 8}")
	hotstuff.Replied(second)
	hotstuff.RepliedBetween(second, 10, 20)
	s.expect("reply 0 {3 8}", "reply-timed 0 {3 8}<{10 20}")
}

func TestZab(t *testing.T) {
	const inherited, opening, first = 1<<32 | 5, 2 << 32, 2<<32 | 1
	s := &scribe{t: t}
	zab := NewZab(s, 9)
	zab.Established(2, inherited)
	zab.Proposed(first, inherited, 7)
	s.expect("lead 0 {2 0}", "base 0 {1 5}", "add 0 {2 1}<{1 5}=7")
	for _, zxid := range []uint64{inherited, opening} {
		zab.Committed(zxid)
		zab.DeliveredAfter(first, zxid)
		zab.InstalledSnapshot(zxid)
	}
	s.expect("commit 0 {1 5}", "apply-after 0 {2 1}<{1 5}", "snapshot 0 {1 5}", "apply 0 {2 1}", "base 0 {2 0}")
}

func TestReplies(t *testing.T) {
	s := &scribe{t: t, indexed: true}
	NewRaft(s, 9).Replied(2, 5)
	NewRaft(s, 9).RepliedBetween(2, 5, 10, 20)
	s.expect("reply 0 {2 5}", "reply-timed 0 {2 5}<{10 20}")

	s.indexed = false
	reply := func(position uint64, to interface {
		Replied(position uint64)
		RepliedBetween(position, began, ended uint64)
	}, want ...string) {
		t.Helper()
		to.Replied(position)
		to.RepliedBetween(position, 10, 20)
		s.expect(want...)
	}
	inSlot := []string{"reply 4 {0 0}", "reply-timed 4 {0 0}<{10 20}"}
	reply(4, NewFastPaxos(s, 9), inSlot...)
	reply(4, NewPBFT(s, 9), inSlot...)
	reply(4, NewTendermint(s, 9), inSlot...)
	reply(4, NewHotStuff(s, 9), "reply 0 {5 0}", "reply-timed 0 {5 0}<{10 20}")
	reply(2<<32|1, NewZab(s, 9), "reply 0 {2 1}", "reply-timed 0 {2 1}<{10 20}")
	reply(2<<32, NewZab(s, 9))
}

func TestABatchMeansItsSingleCalls(t *testing.T) {
	digests := make([]uint64, 300)
	for i := range digests {
		digests[i] = uint64(i) * 7
	}
	s := &scribe{t: t, indexed: true}
	expect := func(single func(step, digest uint64)) {
		t.Helper()
		got := s.lines
		s.lines = nil
		for step, digest := range digests {
			single(uint64(step), digest)
		}
		s.expect(got...)
	}
	firstOr := func(step, first, later uint64) uint64 {
		if step == 0 {
			return first
		}
		return later
	}
	raft := NewRaft(s, 9)
	raft.AppendedBatch(3, 5, 2, digests)
	expect(func(step, digest uint64) { raft.Appended(3, 5+step, firstOr(step, 2, 3), digest) })
	raft.AppliedBatch(3, 5, digests)
	expect(func(step, digest uint64) { raft.Applied(3, 5+step, digest) })
	raft.AppliedBatchAfter(3, 5, 2, 1, digests)
	expect(func(step, digest uint64) {
		raft.AppliedAfter(3, 5+step, firstOr(step, 2, 3), firstOr(step, 1, 4+step), digest)
	})

	s.indexed = false
	const first = 2<<32 | 1
	zab := NewZab(s, 9)
	zab.ProposedBatch(first, 5, digests)
	expect(func(step, digest uint64) { zab.Proposed(first+step, firstOr(step, 5, first+step-1), digest) })
	zab.DeliveredBatch(first, digests)
	expect(func(step, digest uint64) { zab.Delivered(first+step, digest) })
	for _, after := range []uint64{5, first - 1} {
		zab.DeliveredBatchAfter(first, after, digests)
		expect(func(step, digest uint64) { zab.DeliveredAfter(first+step, firstOr(step, after, first+step-1), digest) })
	}
}
