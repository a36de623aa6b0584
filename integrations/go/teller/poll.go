package teller

import (
	"math"

	"qtree/adapter"
	"qtree/event"
)

// Poll is what is voted on. Votes count together only if their polls are equal. The makers number
// rounds as the adapters do.
type Poll struct {
	Instance uint64
	Round    event.Round
	Step     Step
	Phase    uint64 // Tells apart two polls of one step.
	Choice   uint64 // The value's digest. For a read, the number of its heartbeat.
}

// OfBallot is for Paxos. Promises are ForAdd, or ForLead in slot 0 if they cover every slot.
func OfBallot(step Step, slot uint64, ballot adapter.Ballot, choice ...uint64) Poll {
	return Poll{slot, round(ballot.Number+1, ballot.Node), step, 0, optional(choice)}
}

// OfView is for PBFT and Tendermint, by sequence number or height; HotStuff passes 0. Prepares and
// prevotes are ForAdd, and a change of view is ForLead.
func OfView(step Step, sequence, view, choice uint64, phase ...uint64) Poll {
	return Poll{sequence, round(view+1, 0), step, optional(phase), choice}
}

// OfBlock is for the certificate of a block above genesis, beside adapter.HotStuffBlock.
func OfBlock(block adapter.BlockID) Poll {
	return Poll{Round: round(block.Height, block.Digest), Step: ForAdd}
}

// OfZxid is for ZAB. A new epoch is ForLead, with a counter of 0.
func OfZxid(step Step, zxid uint64) Poll {
	return Poll{Round: round(zxid>>32, zxid&math.MaxUint32), Step: step}
}

func (p Poll) before(other Poll) bool {
	switch {
	case p.Instance != other.Instance:
		return p.Instance < other.Instance
	case p.Round != other.Round:
		return p.Round.Before(other.Round)
	case p.Step != other.Step:
		return p.Step < other.Step
	case p.Phase != other.Phase:
		return p.Phase < other.Phase
	}
	return p.Choice < other.Choice
}
