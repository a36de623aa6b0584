package etcdraft

import (
	"go.etcd.io/etcd/raft"
	"go.etcd.io/etcd/raft/raftpb"

	. "qtree/internal/testkit"
)

// operate now and then asks any node for a change of members, a new leader or a read.
func (c *cluster) operate() {
	n := c.nodes[c.random.Intn(clusterSize)]
	anyone := func() uint64 { return uint64(1 + c.random.Intn(clusterSize)) }
	anyChange := func() raftpb.ConfChangeSingle {
		kinds := []raftpb.ConfChangeType{
			raftpb.ConfChangeAddNode, raftpb.ConfChangeAddNode, raftpb.ConfChangeAddNode,
			raftpb.ConfChangeAddLearnerNode, raftpb.ConfChangeRemoveNode,
		}
		return raftpb.ConfChangeSingle{Type: kinds[c.random.Intn(len(kinds))], NodeID: anyone()}
	}
	switch roll := c.random.Intn(1000); { // There may be no leader to take a proposal.
	case roll < 12:
		change := anyChange()
		_ = n.raft.ProposeConfChange(raftpb.ConfChange{Type: change.Type, NodeID: change.NodeID})
	case roll < 18:
		_ = n.raft.ProposeConfChange(raftpb.ConfChangeV2{
			Transition: raftpb.ConfChangeTransition(c.random.Intn(3)),
			Changes:    []raftpb.ConfChangeSingle{anyChange(), anyChange(), anyChange()},
		})
	case roll < 28:
		_ = n.raft.ProposeConfChange(raftpb.ConfChangeV2{}) // Leaves a joint configuration.
	case roll < 30:
		n.raft.TransferLeader(anyone())
	case roll < 35:
		n.raft.ReadIndex([]byte{byte(c.random.Intn(256))})
	}
}

func hasChange(rd raft.Ready) bool {
	for _, entry := range rd.CommittedEntries {
		if entry.Type != raftpb.EntryNormal {
			return true
		}
	}
	return false
}

func (c *cluster) deliverAnswers(n *node) {
	for i := len(c.network) - 1; i >= 0; i-- {
		if c.network[i].To == n.id && c.network[i].Type == raftpb.MsgAppResp {
			c.deliver(i, false)
		}
	}
}

// applyChange passes over a change at which the library would panic, as a host may.
func (c *cluster) applyChange(n *node, entry raftpb.Entry) {
	var change raftpb.ConfChangeV2
	if entry.Type == raftpb.EntryConfChange {
		var single raftpb.ConfChange
		Check(single.Unmarshal(entry.Data))
		change = single.AsV2()
	} else {
		Check(change.Unmarshal(entry.Data))
	}
	isJoint := len(n.voters.VotersOutgoing) != 0
	if isJoint != change.LeaveJoint() || !leavesAVoter(n.voters.Voters, change) {
		return
	}
	state := n.raft.ApplyConfChange(change)
	if n.voters = *state; n.hook.reconfigured != nil {
		n.hook.reconfigured(entry.Index, state)
	}
	if isJoint {
		c.tally.jointChanges++
	}
	c.tally.learners += len(state.Learners)
}

func leavesAVoter(before []uint64, change raftpb.ConfChangeV2) bool {
	voters := map[uint64]bool{}
	for _, id := range before {
		voters[id] = true
	}
	for _, single := range change.Changes {
		if delete(voters, single.NodeID); single.Type == raftpb.ConfChangeAddNode {
			voters[single.NodeID] = true
		}
	}
	return len(voters) != 0
}
