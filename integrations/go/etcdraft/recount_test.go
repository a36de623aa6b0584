package etcdraft

import (
	"reflect"
	"testing"

	"go.etcd.io/etcd/raft"
	"go.etcd.io/etcd/raft/raftpb"

	"qtree"
	"qtree/etcdhook"
	"qtree/event"
	. "qtree/internal/testkit"
)

// miscount cuts n1 and n2 off from the other three, and passes n2's answers off as n3's too.
func miscount(version version, forged raftpb.MessageType) qtree.Report {
	return watch(false, func(monitor *qtree.Monitor) {
		c := newCluster(0, monitor, setup{version: version, founders: clusterSize}, &tally{})
		defer c.close()
		c.drain()
		leader := c.nodes[0]
		if forged == raftpb.MsgAppResp {
			Check(leader.raft.Campaign())
			c.drain()
		}
		leader.side, c.nodes[1].side = 1, 1
		c.forge = func(m raftpb.Message) raftpb.Message {
			if m.Type == forged {
				m.From = 3
			}
			return m
		}
		Check(leader.raft.Campaign()) // A leader ignores it.
		c.drain()
		Check(leader.raft.Propose([]byte{1}))
		c.drain()
	})
}

func TestAMiscountNamesTheLeader(t *testing.T) {
	for _, version := range versions[2:] {
		for forged, step := range map[raftpb.MessageType]event.Op{
			raftpb.MsgVoteResp: event.QuorumLead, raftpb.MsgAppResp: event.QuorumCommit,
		} {
			found := miscount(version, forged).Violations
			if len(found) == 0 || found[0].Rule != "short-quorum" || found[0].AtFault != "n1" ||
				found[0].Witnesses[0].Event.Op != step || found[0].Witnesses[0].Event.Parent != At(5, 2) {
				t.Errorf("%s, with a forged %v: %+v", version.name, forged, found)
			}
		}
	}
}

// leader is a hook with no library, for node 1 in term 2, whose first entry is at index 6.
type leader struct {
	*etcdhook.Observer[raft.Ready]
	t    *testing.T
	seen *Recorder
	last uint64
}

func newLeader(t *testing.T) *leader {
	storage := raft.NewMemoryStorage()
	Check(storage.ApplySnapshot(snapshotOf(5, 1, 2, 3)))
	l := &leader{t: t, seen: &Recorder{}}
	l.Observer = Must(etcdhook.Watch[raft.Ready](l.seen, storage, etcdhook.Options{}))
	l.win(2, 6)
	return l
}

func snapshotOf(index uint64, voters ...uint64) raftpb.Snapshot {
	state := raftpb.ConfState{Voters: voters}
	return raftpb.Snapshot{Metadata: raftpb.SnapshotMetadata{Term: 1, Index: index, ConfState: state}}
}

func (l *leader) win(term, index uint64) {
	l.Ready(raft.Ready{
		SoftState: &raft.SoftState{RaftState: raft.StateCandidate},
		HardState: raftpb.HardState{Term: term, Vote: 1, Commit: 5},
	})
	l.Received(raftpb.Message{Type: raftpb.MsgVoteResp, Term: term, From: 2})
	l.Received(raftpb.Message{Type: raftpb.MsgVoteResp, Term: term, From: 3, Reject: true})
	l.Received(raftpb.Message{Type: raftpb.MsgPreVoteResp, Term: term, From: 3})
	l.last = index
	l.Ready(raft.Ready{SoftState: &raft.SoftState{RaftState: raft.StateLeader}, Entries: []raftpb.Entry{{Term: term, Index: index}}})
}

// commit appends an entry that node 2 acknowledges, and hands it out.
func (l *leader) commit(kind raftpb.EntryType) {
	l.last++
	l.Received(raftpb.Message{Type: raftpb.MsgAppResp, Term: 2, From: 2, Index: l.last})
	l.Received(raftpb.Message{Type: raftpb.MsgAppResp, Term: 2, From: 3, Index: l.last, Reject: true})
	entries := []raftpb.Entry{{Term: 2, Index: l.last, Type: kind}}
	l.Ready(raft.Ready{HardState: raftpb.HardState{Term: 2, Vote: 1, Commit: l.last}, Entries: entries, CommittedEntries: entries})
}

// expect takes {voters, heard} for a quorum, and {before, after} for a change.
func (l *leader) expect(want ...event.Round) {
	l.t.Helper()
	if got := l.seen.Counts(); !reflect.DeepEqual(got, want) {
		l.t.Errorf("got %v, want %v", got, want)
	}
}

func TestTheOldVotersCountUntilEveryBatchIsPastTheChange(t *testing.T) {
	l := newLeader(t)
	l.commit(raftpb.EntryConfChange)
	l.expect(At(3, 2), At(3, 2))
	l.commit(raftpb.EntryNormal) // The host may or may not have applied it.
	l.expect()
	l.Reconfigured(7, &raftpb.ConfState{Voters: []uint64{1, 2, 3, 4}, Learners: []uint64{5}})
	l.expect(At(3, 4))
	for i := 0; i < 3; i++ {
		l.commit(raftpb.EntryNormal)
	}
	l.expect(At(3, 2), At(3, 2), At(4, 2))
}

func TestAChangeThatTheHostDidNotReportIsNoLeap(t *testing.T) {
	l := newLeader(t)
	l.commit(raftpb.EntryConfChange)
	l.commit(raftpb.EntryConfChange)
	l.seen.Counts()
	l.Reconfigured(8, &raftpb.ConfState{Voters: []uint64{1, 2, 3, 4, 5}})
	l.expect()
}

func TestASnapshotGivesTheVotersUnlessAChangeMayFollowIt(t *testing.T) {
	for kind, want := range map[raftpb.EntryType][]event.Round{raftpb.EntryNormal: {At(2, 2)}, raftpb.EntryConfChange: nil} {
		l := newLeader(t)
		l.commit(kind)
		l.seen.Counts()
		l.Ready(raft.Ready{SoftState: &raft.SoftState{}, Snapshot: snapshotOf(20, 1, 2)})
		l.win(4, 21)
		l.expect(want...)
	}
}

func TestAMessageThatCannotBeReadEndsTheCounting(t *testing.T) {
	l := newLeader(t)
	l.expect(At(3, 2))
	l.Received("no message")
	l.commit(raftpb.EntryNormal)
	l.expect()
	if l.Reconfigured(7, "no voters"); l.seen.Lost != 2 {
		t.Errorf("%d lost, want 2", l.seen.Lost)
	}
}
