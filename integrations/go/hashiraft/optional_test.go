package hashiraft

import (
	"errors"
	"reflect"
	"testing"

	"github.com/hashicorp/raft"

	"qtree/event"
	. "qtree/internal/testkit"
)

var errReached = errors.New("the call reached the host's part")

type ordered struct{}

func (ordered) IsMonotonic() bool { return true }

type tracker struct{}

func (tracker) StageCommitIndex(uint64) error   { return errReached }
func (tracker) GetCommitIndex() (uint64, error) { return 7, nil }

type preVoter[Request, Response any] struct{}

func (preVoter[Request, Response]) RequestPreVote(raft.ServerID, raft.ServerAddress, *Request, *Response) error {
	return errReached
}

func expectSameMethods(t *testing.T, inner, watched any) {
	t.Helper()
	names := func(part any) (names []string) {
		for i := 0; i < reflect.TypeOf(part).NumMethod(); i++ {
			names = append(names, reflect.TypeOf(part).Method(i).Name)
		}
		return names
	}
	if !reflect.DeepEqual(names(inner), names(watched)) {
		t.Errorf("%v became %v", names(inner), names(watched))
	}
}

func TestALogStoreKeepsExactlyItsMethodsAndIsStillWatched(t *testing.T) {
	type plain struct{ raft.LogStore }
	fresh := func() plain { return plain{raft.NewInmemStore()} }
	for _, inner := range []raft.LogStore{fresh(), struct {
		plain
		ordered
	}{plain: fresh()}, struct {
		plain
		tracker
	}{plain: fresh()}, struct {
		plain
		ordered
		tracker
	}{plain: fresh()}} {
		seen := &Recorder{}
		watched := Must(Watch(seen, inner, &shelf{}, Options{})).Logs()
		expectSameMethods(t, inner, watched)
		if store, ok := watched.(commitTracking); ok && store.StageCommitIndex(1) != errReached {
			t.Errorf("%T was not called", inner)
		}
		if Check(watched.StoreLog(&raft.Log{Term: 1, Index: 1})); len(seen.Events) != 1 {
			t.Errorf("%T was not watched", inner)
		}
	}
}

func TestATransportKeepsExactlyItsMethodsAndIsStillWatched(t *testing.T) {
	testTransports(t, preVoteProbe.RequestPreVote)
}

func testTransports[Request, Response any](
	t *testing.T, _ func(preVoteProbe, raft.ServerID, raft.ServerAddress, *Request, *Response) error,
) {
	_, memory := raft.NewInmemTransport("a")
	voter := preVoter[Request, Response]{}
	for _, inner := range []raft.Transport{struct{ raft.Transport }{memory}, struct {
		raft.Transport
		raft.WithClose
	}{memory, memory}, struct {
		raft.Transport
		raft.WithPeers
	}{memory, memory}, struct {
		raft.Transport
		raft.WithClose
		raft.WithPeers
	}{memory, memory, memory}, struct {
		raft.Transport
		preVoter[Request, Response]
	}{memory, voter}, struct {
		raft.Transport
		raft.WithClose
		preVoter[Request, Response]
	}{memory, memory, voter}, struct {
		raft.Transport
		raft.WithPeers
		preVoter[Request, Response]
	}{memory, memory, voter}, struct {
		raft.Transport
		raft.WithClose
		raft.WithPeers
		preVoter[Request, Response]
	}{memory, memory, memory, voter}} {
		seen := &Recorder{}
		watched := Must(Watch(seen, raft.NewInmemStore(), &shelf{}, Options{})).Transport(inner)
		expectSameMethods(t, inner, watched)
		if voter, ok := watched.(preVoting[Request, Response]); ok && voter.RequestPreVote("b", "b", nil, nil) != errReached {
			t.Errorf("%T was not called", inner)
		}
		_ = watched.AppendEntries("b", "b", &raft.AppendEntriesRequest{Term: 2}, &raft.AppendEntriesResponse{})
		if len(seen.Events) != 1 || seen.Events[0].Op != event.Lead {
			t.Errorf("%T was not watched", inner)
		}
	}
}
