package teller

import (
	"errors"
	"fmt"
	"math"

	"qtree/event"
)

// Voter is a member and its weight. Give 1 where all are equal.
type Voter struct {
	ID, Weight uint64
}

// PollLimits says how many polls are kept.
type PollLimits struct {
	Slots int // Consecutive slots, heights, zxids or HotStuff views in flight. 64 by default.
	Polls int // In each of them; 8 by default. As many elections are kept, and as many reads.
}

// Votes counts again the quorums of a protocol that collects a set of votes: Paxos and its variants,
// ZAB, PBFT, HotStuff and Tendermint. It allocates only in SetVoters. It keeps the newest polls, and
// reports nothing of one that it has had to forget.
type Votes struct {
	out      reporter
	protocol protocol
	limits   PollLimits
	rows     []row // Slots take turns at these. The last two are for elections and reads, which outlast slots.

	seats    map[uint64]seat
	total    uint64
	sizes    QuorumSizes
	first    Poll
	hasBegun bool
}

type seat struct {
	place  int
	weight uint64
}

type tally struct {
	poll     Poll
	heard    uint64
	hasVoted []bool // By place.
}

// NewVotes counts for one replica of one group, under a protocol such as "multi-paxos".
func NewVotes(emitter event.Emitter, protocolName string, group uint64, limits ...PollLimits) (*Votes, error) {
	const maxLimit = 65536
	protocol, known := protocols[protocolName]
	if !known {
		return nil, fmt.Errorf("qtree: unknown protocol %q", protocolName)
	}
	kept := PollLimits{Slots: 64, Polls: 8}
	if len(limits) != 0 {
		kept = limits[0]
	}
	if kept.Slots < 1 || kept.Polls < 1 || larger(kept.Slots, kept.Polls) > maxLimit {
		return nil, errors.New("qtree: a teller's limits must be from 1 to 65,536")
	}
	out := reporter{emitter: emitter, group: group}
	return &Votes{out: out, protocol: protocol, limits: kept, rows: make([]row, kept.Slots+2)}, nil
}

// SetVoters is for the start and for each change. Call Began after it. It fails, and changes nothing,
// if a voter is listed twice, the weights overflow, or quorums need not overlap.
func (v *Votes) SetVoters(voters []Voter, sizes ...QuorumSizes) error {
	seats, total := make(map[uint64]seat, len(voters)), uint64(0)
	for place, voter := range voters {
		if _, listed := seats[voter.ID]; listed {
			return errors.New("qtree: a voter is listed twice")
		}
		if voter.Weight > math.MaxUint64-total {
			return errors.New("qtree: the voters' weights add up to more than 64 bits hold")
		}
		seats[voter.ID] = seat{place, voter.Weight}
		total += voter.Weight
	}
	safe, err := v.protocol.safeSizes(total, optional(sizes))
	if err != nil {
		return err
	}
	v.seats, v.total, v.sizes, v.hasBegun = seats, total, optional(sizes), false
	v.sizes.Fast = safe.Fast
	for i := range v.rows {
		v.rows[i].renew(v.limits.Polls, len(voters))
	}
	return nil
}

// Began says that these voters decide this poll and every later one, and that the teller has missed no
// vote in any of them. Until then it reports nothing. A poll is later by its slot and then its round;
// if this one's slot is 0, by its round alone. Began(Poll{}) suits a teller as old as its replica. Only
// the first call after SetVoters counts.
func (v *Votes) Began(poll Poll) {
	if !v.hasBegun && v.seats != nil {
		v.first, v.hasBegun = poll, true
	}
}

// Heard says that a vote has arrived, or that this replica has cast its own. Call it for each signer of
// a certificate, for a proposal that stands for its leader's vote, and for votes read back from disk.
func (v *Votes) Heard(poll Poll, member uint64) {
	if v.seats == nil {
		return
	}
	t := v.rowOf(poll).open(poll)
	if seat, votes := v.seats[member]; votes && t != nil && !t.hasVoted[seat.place] {
		t.hasVoted[seat.place] = true
		t.heard += seat.weight
	}
}

// Decided says that the replica is about to act on its own count of this poll, not on another's word.
func (v *Votes) Decided(poll Poll) { v.tell(poll, v.sizes.of(poll.Step)) }

// DecidedFast is the same, for a fast quorum of Fast Paxos.
func (v *Votes) DecidedFast(poll Poll) { v.tell(poll, v.sizes.Fast) }

func (v *Votes) tell(poll Poll, needs uint64) {
	if !v.covers(poll) {
		return
	}
	if t := v.rowOf(poll).open(poll); t != nil {
		v.out.quorum(poll.Step, poll.Instance, poll.Round, count{v.total, t.heard, needs})
	}
}

func (v *Votes) covers(poll Poll) bool {
	switch {
	case !v.hasBegun:
		return false
	case v.first.Instance != 0 && poll.Step == ForLead: // It has no slot.
		return v.first.Round.Before(poll.Round)
	case v.first.Instance != 0 && poll.Instance != v.first.Instance:
		return poll.Instance > v.first.Instance
	}
	return !poll.Round.Before(v.first.Round)
}

func (v *Votes) rowOf(poll Poll) *row {
	switch slots := uint64(v.limits.Slots); {
	case poll.Step == ForLead:
		return &v.rows[slots]
	case poll.Step == ForRead:
		return &v.rows[slots+1]
	case v.protocol.isLog && v.protocol.isByzantine: // The second half may be a digest.
		return &v.rows[poll.Round.Major%slots]
	case v.protocol.isLog:
		return &v.rows[(poll.Round.Major+poll.Round.Minor)%slots]
	default:
		return &v.rows[poll.Instance%slots]
	}
}

type row struct {
	tallies      []tally // Its capacity is the limit.
	forgotten    Poll    // Polls up to this one may have lost votes at a change of voters.
	hasForgotten bool
}

func (r *row) isForgotten(poll Poll) bool { return r.hasForgotten && !r.forgotten.before(poll) }

// renew forgets the open polls, which may have had the vote of a member that was no voter until now.
func (r *row) renew(polls, voters int) {
	for _, t := range r.tallies {
		if !r.isForgotten(t.poll) {
			r.forgotten, r.hasForgotten = t.poll, true
		}
	}
	tallies, marks := make([]tally, polls), make([]bool, polls*voters)
	for i := range tallies {
		tallies[i].hasVoted = marks[i*voters : (i+1)*voters]
	}
	r.tallies = tallies[:0]
}

// open is nil if the poll is forgotten.
func (r *row) open(poll Poll) *tally {
	if r.isForgotten(poll) {
		return nil
	}
	place := 0 // Of the oldest.
	for i := range r.tallies {
		if r.tallies[i].poll == poll {
			return &r.tallies[i]
		}
		if r.tallies[i].poll.before(r.tallies[place].poll) {
			place = i
		}
	}
	if size := len(r.tallies); size < cap(r.tallies) {
		r.tallies, place = r.tallies[:size+1], size
	} else if poll.before(r.tallies[place].poll) {
		return nil // So one that has made room for another never comes back.
	}
	t := &r.tallies[place]
	t.poll, t.heard = poll, 0
	for i := range t.hasVoted {
		t.hasVoted[i] = false
	}
	return t
}
