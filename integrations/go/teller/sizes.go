package teller

import "errors"

// QuorumSizes is the weight that each step takes. Zero is the usual: over half, or over two thirds
// under PBFT, HotStuff and Tendermint.
type QuorumSizes struct {
	Prepare uint64 // To lead, or to add.
	Commit  uint64 // To commit, or to confirm a read.
	Fast    uint64 // Fast Paxos. Zero is the least that is safe.
}

func (s QuorumSizes) of(step Step) uint64 {
	if step == ForLead || step == ForAdd {
		return s.Prepare
	}
	return s.Commit
}

type protocol struct {
	isLog, isByzantine bool
}

var protocols = map[string]protocol{
	"paxos": {}, "multi-paxos": {}, "cheap-paxos": {}, "stoppable-paxos": {}, "flexible-paxos": {}, "fast-paxos": {},
	"raft": {isLog: true}, "zab": {isLog: true},
	"pbft": {isByzantine: true}, "tendermint": {isByzantine: true},
	"hotstuff": {isLog: true, isByzantine: true}, "chained-hotstuff": {isLog: true, isByzantine: true},
}

// safeSizes fills in the usual sizes. It fails unless the quorums must overlap.
func (p protocol) safeSizes(total uint64, s QuorumSizes) (QuorumSizes, error) {
	if total == 0 {
		return s, errors.New("qtree: there are no voters, or none with any weight")
	}
	mayLie, usual := uint64(0), total/2+1
	if p.isByzantine {
		mayLie = (total - 1) / 3
		usual = total - mayLie
	}
	if s.Prepare == 0 {
		s.Prepare = usual
	}
	if s.Commit == 0 {
		s.Commit = usual
	}
	leastFast := total - (s.Prepare-1)/2
	if s.Fast == 0 {
		s.Fast = leastFast
	}
	overlap := func(a, b uint64) bool { return a > total-b && a-(total-b) > mayLie }
	switch {
	case s.Prepare > total || s.Commit > total || s.Fast > total:
		return s, errors.New("qtree: a quorum needs more weight than its voters have")
	case !overlap(s.Prepare, s.Commit):
		return s, errors.New("qtree: a quorum that prepares and one that commits need not share a correct voter")
	// A Paxos ballot has one owner. Elsewhere it takes a quorum to rule out a rival.
	case (p.isLog || p.isByzantine) && !overlap(s.Prepare, s.Prepare):
		return s, errors.New("qtree: two quorums that elect or prepare need not share a correct voter")
	case s.Fast < leastFast:
		return s, errors.New("qtree: two fast quorums and one that prepares need not share a voter")
	}
	return s, nil
}
