package hashiraft

import "github.com/hashicorp/raft"

// The library acts on which optional interfaces a part has, so a stand-in must have the same ones.
// Go fixes a type's methods when it compiles, so each combination is a type. Interfaces that came
// after version 1.1.2 are declared again here.

type monotonic interface{ IsMonotonic() bool }

type commitTracking interface {
	StageCommitIndex(index uint64) error
	GetCommitIndex() (uint64, error)
}

func likeLogStore(inner, watched raft.LogStore) raft.LogStore {
	order, isMonotonic := inner.(monotonic)
	commits, tracksCommits := inner.(commitTracking)
	switch {
	case isMonotonic && tracksCommits:
		return struct {
			raft.LogStore
			monotonic
			commitTracking
		}{watched, order, commits}
	case isMonotonic:
		return struct {
			raft.LogStore
			monotonic
		}{watched, order}
	case tracksCommits:
		return struct {
			raft.LogStore
			commitTracking
		}{watched, commits}
	}
	return watched
}

// preVoting is raft.WithPreVote, whose request and response an earlier version cannot name.
type preVoting[Request, Response any] interface {
	RequestPreVote(raft.ServerID, raft.ServerAddress, *Request, *Response) error
}

// preVoteProbe names them instead. Its RequestPreVote is the library's if there is one, since the
// fallback is embedded more deeply.
type preVoteProbe struct {
	*raft.NetworkTransport
	fallback
}

type fallback struct{ preVoting[struct{}, struct{}] }

// likeTransport takes preVoteProbe.RequestPreVote, only to learn its types.
func likeTransport[Request, Response any](
	inner, watched raft.Transport, _ func(preVoteProbe, raft.ServerID, raft.ServerAddress, *Request, *Response) error,
) raft.Transport {
	closer, closes := inner.(raft.WithClose)
	peers, connects := inner.(raft.WithPeers)
	voter, preVotes := inner.(preVoting[Request, Response])
	switch {
	case closes && connects && preVotes:
		return struct {
			raft.Transport
			raft.WithClose
			raft.WithPeers
			preVoting[Request, Response]
		}{watched, closer, peers, voter}
	case closes && connects:
		return struct {
			raft.Transport
			raft.WithClose
			raft.WithPeers
		}{watched, closer, peers}
	case closes && preVotes:
		return struct {
			raft.Transport
			raft.WithClose
			preVoting[Request, Response]
		}{watched, closer, voter}
	case connects && preVotes:
		return struct {
			raft.Transport
			raft.WithPeers
			preVoting[Request, Response]
		}{watched, peers, voter}
	case closes:
		return struct {
			raft.Transport
			raft.WithClose
		}{watched, closer}
	case connects:
		return struct {
			raft.Transport
			raft.WithPeers
		}{watched, peers}
	case preVotes:
		return struct {
			raft.Transport
			preVoting[Request, Response]
		}{watched, voter}
	}
	return watched
}
