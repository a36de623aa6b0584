package teller

import (
	"math/bits"
	"math/rand"
	"testing"

	"qtree/event"
)

func of(ids ...uint64) VoterSets { return VoterSets{Voters: ids} }

func upTo(last uint64) (ids []uint64) {
	for id := uint64(1); id <= last; id++ {
		ids = append(ids, id)
	}
	return ids
}

// masks has a bit for each member of each set. The second may be empty.
type masks [2]uint

func (m masks) sets() VoterSets {
	var lists [2][]uint64
	for i, mask := range m {
		for ; mask != 0; mask &= mask - 1 {
			lists[i] = append(lists[i], uint64(bits.TrailingZeros(mask)))
		}
	}
	return VoterSets{append(lists[0], lists[0][0]), lists[1]} // One is listed twice.
}

func (m masks) hasQuorum(members uint) bool {
	isMajority := func(set uint) bool { return 2*bits.OnesCount(set&members) > bits.OnesCount(set) }
	return isMajority(m[0]) && (m[1] == 0 || isMajority(m[1]))
}

func TestJudgeChangeAgreesWithASearchOfAllPairsOfQuorums(t *testing.T) {
	const subsets, trials = 1 << 6, 3000
	random, unsafe := rand.New(rand.NewSource(1)), 0
	anySets := func() masks {
		return masks{uint(1 + random.Intn(subsets-1)), uint(random.Intn(2) * random.Intn(subsets))}
	}
	for trial := 0; trial < trials; trial++ {
		from, to, want := anySets(), anySets(), uint64(event.FlawNone)
		for a := uint(0); a < subsets; a++ {
			for b := uint(0); b < subsets; b++ {
				if a&b == 0 && from.hasQuorum(a) && to.hasQuorum(b) {
					want = event.FlawQuorumsDisjoint
				}
			}
		}
		unsafe += int(want)
		voters := round(uint64(bits.OnesCount(from[0]|from[1])), uint64(bits.OnesCount(to[0]|to[1])))
		if got := JudgeChange(round(2, 5), from.sets(), to.sets()); got.Value != want || got.Parent != voters {
			t.Fatalf("from %v to %v: got %+v, want flaw %d", from.sets(), to.sets(), got, want)
		}
	}
	if unsafe < trials/10 || unsafe > trials*9/10 {
		t.Errorf("%d of %d changes were unsafe, so the test shows little", unsafe, trials)
	}
}

func TestJudgeChangeMindsWhatIsCommitted(t *testing.T) {
	three, four, five := of(1, 2, 3), of(1, 2, 3, 4), of(1, 2, 3, 4, 5)
	pending, early, settled := LastChange{round(2, 4), round(2, 3)}, LastChange{round(1, 1), round(1, 3)}, LastChange{round(2, 4), round(2, 4)}
	for _, c := range []struct {
		from, to VoterSets
		last     LastChange
		want     uint64
	}{
		{four, five, settled, event.FlawNone},
		{three, four, pending, event.FlawPreviousUncommitted},
		{three, of(3, 2, 1), pending, event.FlawNone},
		{four, five, early, event.FlawBeforeFirstCommit},
		{three, four, early, event.FlawNone},
		{four, VoterSets{five.Voters, four.Voters}, early, event.FlawNone},
		{three, five, pending, event.FlawQuorumsDisjoint},
	} {
		if got := JudgeChange(round(2, 5), c.from, c.to, c.last).Value; got != c.want {
			t.Errorf("%+v: got %d", c, got)
		}
	}
}

func TestJudgeChangeOfNoVotersOrTooManyIsInvalid(t *testing.T) {
	for _, to := range []VoterSets{{}, {Outgoing: upTo(1)}, of(upTo(MaxVotersInChange + 1)...)} {
		if got := JudgeChange(round(2, 5), of(1), to); got.Parent != (event.Round{}) {
			t.Errorf("got %+v", got)
		}
	}
}
