package teller

import (
	"math"
	"math/rand"
	"strings"
	"testing"

	"qtree/adapter"
	"qtree/event"
	. "qtree/internal/testkit"
)

var weighted = []Voter{{1, 1}, {2, 2}, {3, 4}}

func newVotes(emitter event.Emitter, protocol string, limits ...PollLimits) *Votes {
	v := Must(NewVotes(emitter, protocol, 9, limits...))
	Check(v.SetVoters(weighted))
	v.Began(Poll{})
	return v
}

func TestAVoterCountsOnceByItsWeightInItsOwnPoll(t *testing.T) {
	s := &scribe{t: t}
	v, poll := newVotes(s, "tendermint"), OfView(ForCommit, 4, 0, 7)
	for _, member := range []uint64{1, 2, 2, 8} {
		v.Heard(poll, member)
	}
	for _, other := range []Poll{
		OfView(ForAdd, 4, 0, 7), OfView(ForCommit, 68, 0, 7), OfView(ForCommit, 4, 1, 7),
		OfView(ForCommit, 4, 0, 8), OfView(ForCommit, 4, 0, 7, 1),
	} {
		v.Heard(other, 3)
	}
	v.Decided(poll)
	v.Decided(OfZxid(ForLead, 2<<32))
	s.expect("commit 4 {1 0} 3/7", "lead 0 {2 0} 0/7")
}

func TestEachStepHasItsSize(t *testing.T) {
	s := &scribe{t: t}
	v, ballot := newVotes(s, "fast-paxos"), adapter.Ballot{Number: 1, Node: 2}
	Check(v.SetVoters(weighted, QuorumSizes{Prepare: 5, Commit: 3}))
	v.Began(Poll{})
	v.Decided(OfBallot(ForAdd, 4, ballot))
	v.Decided(OfBallot(ForCommit, 4, ballot, 7))
	v.DecidedFast(OfBallot(ForCommit, 4, ballot, 7))
	s.expect("add 4 {2 2} 0/7 needs 5", "commit 4 {2 2} 0/7 needs 3", "commit 4 {2 2} 0/7 needs 5")
}

func TestVotesIsSilentOnPollsFromBeforeItsVoters(t *testing.T) {
	s := &scribe{t: t}
	v, open := newVotes(s, "pbft"), OfView(ForCommit, 6, 1, 7)
	v.Heard(open, 4)
	Check(v.SetVoters(append(weighted, Voter{4, 1})))
	v.Decided(OfView(ForCommit, 7, 1, 7))
	v.Began(OfView(ForAdd, 5, 1, 0))
	v.Began(Poll{})
	for _, poll := range []Poll{open, OfView(ForAdd, 4, 2, 7), OfView(ForAdd, 5, 0, 7), OfView(ForLead, 0, 1, 0)} {
		v.Decided(poll)
	}
	s.expect()
	for _, poll := range []Poll{OfView(ForAdd, 5, 1, 7), OfView(ForAdd, 7, 0, 7), OfView(ForLead, 0, 2, 0)} {
		v.Decided(poll)
	}
	s.expect("add 5 {2 0} 0/8", "add 7 {1 0} 0/8", "lead 0 {3 0} 0/8")
}

func TestVotesCountsSiblingsApartAndKeepsARowForEachHeight(t *testing.T) {
	s := &scribe{t: t}
	v := newVotes(s, "chained-hotstuff", PollLimits{Slots: 2, Polls: 2})
	block := func(height, digest uint64) Poll { return OfBlock(adapter.BlockID{Height: height, Digest: digest}) }
	for i, poll := range []Poll{block(1, 5), block(1, 7), block(2, 2)} {
		v.Heard(poll, weighted[i].ID)
	}
	v.Decided(block(1, 5))
	s.expect("add 0 {1 5} 1/7")
}

func TestWhatVotesReportsIsExactHoweverMuchItForgets(t *testing.T) {
	for _, protocol := range []string{"pbft", "hotstuff"} {
		var seen Recorder
		v, random := newVotes(&seen, protocol, PollLimits{Slots: 2, Polls: 3}), rand.New(rand.NewSource(1))
		heard, told := map[Poll]uint64{}, 0
		const steps = 20000
		for i := 0; i < steps; i++ {
			near := func(now int) uint64 { return uint64(now + random.Intn(2)) }
			poll, voter := OfView(Step(random.Intn(4)), near(i/50), near(i/200), near(0)), weighted[random.Intn(3)]
			v.Heard(poll, voter.ID)
			heard[poll] |= voter.Weight
			v.Decided(poll)
			for _, count := range seen.Counts() {
				if told++; count != At(7, heard[poll]) {
					t.Fatalf("%s, %+v: got %v, want %d", protocol, poll, count, heard[poll])
				}
			}
		}
		if told < steps/10 || told == steps {
			t.Errorf("%s: it told of %d polls in %d", protocol, told, steps)
		}
	}
}

func TestBadVotersAndSizesAreRefused(t *testing.T) {
	for _, c := range []struct {
		protocol string
		voters   []Voter
		sizes    QuorumSizes
		cause    string
	}{
		{"paxos", nil, QuorumSizes{}, "no voters"},
		{"paxos", []Voter{{1, 1}, {1, 1}}, QuorumSizes{}, "listed twice"},
		{"paxos", []Voter{{1, math.MaxUint64}, {2, 1}}, QuorumSizes{}, "64 bits"},
		{"paxos", weighted, QuorumSizes{Commit: 8}, "more weight"},
		{"flexible-paxos", weighted, QuorumSizes{Prepare: 4, Commit: 3}, "one that commits"},
		{"pbft", weighted, QuorumSizes{Commit: 4}, "one that commits"},
		{"zab", weighted, QuorumSizes{Prepare: 3, Commit: 5}, "two quorums that elect"},
		{"fast-paxos", weighted, QuorumSizes{Fast: 5}, "two fast quorums"},
	} {
		s := &scribe{t: t}
		v := newVotes(s, c.protocol)
		if err := v.SetVoters(c.voters, c.sizes); err == nil || !strings.Contains(err.Error(), c.cause) {
			t.Errorf("%+v: got %v", c, err)
		}
		v.Decided(OfZxid(ForCommit, 1))
		s.expect("commit 0 {0 1} 0/7")
	}
	if _, err := NewVotes(nil, "pax", 0); err == nil {
		t.Error("an unknown protocol was taken")
	}
	if _, err := NewVotes(nil, "paxos", 0, PollLimits{Slots: 1}); err == nil {
		t.Error("a limit of 0 was taken")
	}
}

func TestVotesDoesNotAllocate(t *testing.T) {
	var out counter
	v := newVotes(&out, "multi-paxos")
	expectNoAllocation(t, &out, 1, func(slot uint64) {
		poll := OfBallot(ForCommit, slot, adapter.Ballot{}, 7)
		v.Heard(poll, 3)
		v.Decided(poll)
	})
}
