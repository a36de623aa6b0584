package teller

import "qtree/event"

// MaxVotersInChange is the most that JudgeChange takes in each set.
const MaxVotersInChange = 128

// VoterSets names members by any numbers that tell them apart. One that is listed twice counts once.
type VoterSets struct {
	Voters   []uint64
	Outgoing []uint64 // The second set of a joint configuration.
}

// LastChange is where the leader stands. Leave it out if changes take effect only once they are applied.
type LastChange struct {
	Previous  event.Round // The entry of the last change of voters.
	Committed event.Round // The leader's newest commit.
}

// JudgeChange gives the Members event, in group 0, of a change that a leader appends as this entry.
// Raft does this for you. If a side has no voters, or a set has too many, the event is invalid.
func JudgeChange(entry event.Round, from, to VoterSets, last ...LastChange) event.Event {
	change := event.Event{Op: event.Members, Round: entry, HasValue: true, Indexed: true}
	before, after := jointOf(from), jointOf(to)
	if before.fits() && after.fits() {
		change.Parent = round(uint64(len(union(before[:]...))), uint64(len(union(after[:]...))))
		change.Value = flawOf(entry, before, after, last)
	}
	return change
}

func flawOf(entry event.Round, from, to joint, last []LastChange) uint64 {
	switch {
	case from.has(to[0]) && from.has(to[1]) && to.has(from[0]) && to.has(from[1]):
		return event.FlawNone
	case quorumsCanBeDisjoint(from, to):
		return event.FlawQuorumsDisjoint
	case len(last) == 0:
		return event.FlawNone
	case last[0].Committed.Before(last[0].Previous):
		return event.FlawPreviousUncommitted
	}
	// An earlier leader's change may be out there. With an even number of voters, its quorums and this
	// one's need not meet.
	oneAtATime := from[0].equals(from[1]) && to[0].equals(to[1])
	if oneAtATime && len(from[0])%2 == 0 && last[0].Committed.Major < entry.Major {
		return event.FlawBeforeFirstCommit
	}
	return event.FlawNone
}

// quorumsCanBeDisjoint is whether the members can be dealt into two camps, a quorum of each side.
func quorumsCanBeDisjoint(from, to joint) bool {
	if from.has(to[0]) || from.has(to[1]) {
		return false
	}
	// How many members a deal still lacks in three of the sets, and the fewest in the fourth.
	deals := map[[3]int]int{{from[0].majority(), from[1].majority(), to[0].majority()}: to[1].majority()}
	for member := range union(from[0], from[1], to[0], to[1]) {
		less := func(lacking int, s set) int { return larger(0, lacking-s[member]) }
		next := map[[3]int]int{}
		note := func(lacking [3]int, last int) {
			if fewest, seen := next[lacking]; !seen || last < fewest {
				next[lacking] = last
			}
		}
		for lacking, last := range deals {
			note([3]int{less(lacking[0], from[0]), less(lacking[1], from[1]), lacking[2]}, last)
			note([3]int{lacking[0], lacking[1], less(lacking[2], to[0])}, less(last, to[1]))
		}
		deals = next
	}
	last, dealt := deals[[3]int{}]
	return dealt && last == 0
}

// set has 1 for each member.
type set map[uint64]int

func setOf(ids []uint64) set {
	s := set{}
	for _, id := range ids {
		s[id] = 1
	}
	return s
}

func union(sets ...set) set {
	all := set{}
	for _, s := range sets {
		for id := range s {
			all[id] = 1
		}
	}
	return all
}

func (s set) majority() int         { return len(s)/2 + 1 }
func (s set) fits() bool            { return len(s) != 0 && len(s) <= MaxVotersInChange }
func (s set) equals(other set) bool { return len(s) == len(other) && len(s) == len(union(s, other)) }

// A configuration that is not joint has the same set twice, which leaves its quorums as they are.
type joint [2]set

func jointOf(sets VoterSets) joint {
	if len(sets.Outgoing) == 0 {
		sets.Outgoing = sets.Voters
	}
	return joint{setOf(sets.Voters), setOf(sets.Outgoing)}
}

func (j joint) fits() bool     { return j[0].fits() && j[1].fits() }
func (j joint) has(s set) bool { return j[0].equals(s) || j[1].equals(s) }
