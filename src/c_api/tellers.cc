// The tellers in C. A result is easier to overlook than an exception, so one that refuses a set of
// voters falls silent: counting by the old set could accuse a correct replica.

#include "qtree/tellers.h"

#include <cstddef>
#include <cstdint>
#include <vector>

#include "c_api/event.h"
#include "c_api/outlet.h"
#include "c_api/support.h"
#include "c_api/voters.h"
#include "qtree/adapters_c.h"

using qtree::c::Guarded;
using qtree::c::Outlet;
using qtree::c::Required;

namespace {

qtree::QuorumSizes ToSizes(const qtree_quorum_sizes* sizes) {
  if (sizes == nullptr) return {};
  return {sizes->prepare, sizes->commit, sizes->fast};
}

qtree::Poll ToPoll(const qtree_poll& poll) {
  return {poll.instance, qtree::c::ToRound(poll.round), static_cast<qtree::QuorumFor>(poll.step),
          poll.phase, poll.choice};
}

// The step stays as it was given, to be refused if it is out of range.
qtree_poll WithStep(int step, const qtree::Poll& poll) {
  return {poll.instance, {poll.round.major, poll.round.minor}, poll.phase, poll.choice, step};
}

}  // namespace

struct qtree_raft_teller : Outlet, qtree::RaftTeller<Outlet> {
  qtree_raft_teller(qtree_adapter to, std::uint64_t self)
      : Outlet{to.producer}, RaftTeller(*this, self, to.group) {}
};

struct qtree_vote_teller : Outlet, qtree::VoteTeller<Outlet> {
  qtree_vote_teller(qtree_adapter to, qtree::Protocol protocol, qtree::PollLimits limits)
      : Outlet{to.producer}, VoteTeller(*this, protocol, to.group, limits) {}

  bool MayTell(const qtree_poll& poll) const {
    if (poll.step >= QTREE_FOR_ADD && poll.step <= QTREE_FOR_READ) return knows_voters;
    Emit(qtree::c::kRefused);
    return false;
  }

  bool knows_voters = false;
};

qtree_raft_teller* qtree_raft_teller_create(qtree_adapter adapter, uint64_t self,
                                            qtree_error* error) {
  return Guarded(error, [&] {
    Required(adapter.producer, "producer");
    return new qtree_raft_teller(adapter, self);
  });
}

void qtree_raft_teller_destroy(qtree_raft_teller* teller) { delete teller; }

bool qtree_raft_teller_configured(qtree_raft_teller* teller, uint64_t index,
                                  qtree_voter_sets voters, const qtree_quorum_sizes* sizes,
                                  qtree_error* error) {
  const bool accepted = Guarded(error, [&] {
    Required(teller, "teller")->Configured(index, qtree::c::ToVoterSets(voters), ToSizes(sizes));
    return true;
  });
  if (!accepted && teller != nullptr) teller->Configured(index, {});
  return accepted;
}

bool qtree_raft_teller_changed(qtree_raft_teller* teller, uint64_t term, uint64_t index,
                               qtree_voter_sets to, const qtree_last_change* last,
                               qtree_error* error) {
  const bool accepted = Guarded(error, [&] {
    Required(teller, "teller")
        ->Changed(term, index, qtree::c::ToVoterSets(to), qtree::c::ToLastChange(last));
    return true;
  });
  if (!accepted && teller != nullptr) teller->Configured(index, {});
  return accepted;
}

void qtree_raft_teller_applied(qtree_raft_teller* teller, uint64_t index) {
  if (teller != nullptr) teller->Applied(index);
}
void qtree_raft_teller_truncated(qtree_raft_teller* teller, uint64_t index) {
  if (teller != nullptr) teller->Truncated(index);
}
void qtree_raft_teller_granted(qtree_raft_teller* teller, uint64_t term, uint64_t voter) {
  if (teller != nullptr) teller->Granted(term, voter);
}
void qtree_raft_teller_acknowledged(qtree_raft_teller* teller, uint64_t term, uint64_t member_id,
                                    uint64_t index) {
  if (teller != nullptr) teller->Acknowledged(term, member_id, index);
}
void qtree_raft_teller_stored(qtree_raft_teller* teller, uint64_t term, uint64_t index) {
  if (teller != nullptr) teller->Stored(term, index);
}
void qtree_raft_teller_confirmed(qtree_raft_teller* teller, uint64_t term, uint64_t member_id,
                                 uint64_t sent) {
  if (teller != nullptr) teller->Confirmed(term, member_id, sent);
}
void qtree_raft_teller_campaigned(qtree_raft_teller* teller, uint64_t term) {
  if (teller != nullptr) teller->Campaigned(term);
}
void qtree_raft_teller_elected(qtree_raft_teller* teller, uint64_t term, uint64_t last_index,
                               uint64_t commit_index) {
  if (teller != nullptr) teller->Elected(term, last_index, commit_index);
}
void qtree_raft_teller_committed(qtree_raft_teller* teller, uint64_t term, uint64_t entry_term,
                                 uint64_t index) {
  if (teller != nullptr) teller->Committed(term, entry_term, index);
}
void qtree_raft_teller_read(qtree_raft_teller* teller, uint64_t term, uint64_t index,
                            uint64_t began) {
  if (teller != nullptr) teller->Read(term, index, began);
}
void qtree_raft_teller_excuse(qtree_raft_teller* teller, uint64_t term) {
  if (teller != nullptr) teller->Excuse(term);
}

qtree_poll qtree_poll_of_ballot(int step, uint64_t slot, qtree_ballot ballot, uint64_t choice) {
  return WithStep(step, qtree::Poll::OfBallot({}, slot, {ballot.number, ballot.node}, choice));
}
qtree_poll qtree_poll_of_view(int step, uint64_t sequence, uint64_t view, uint64_t choice,
                              uint64_t phase) {
  return WithStep(step, qtree::Poll::OfView({}, sequence, view, choice, phase));
}
qtree_poll qtree_poll_of_block(qtree_block_id block) {
  const qtree::Poll poll = qtree::Poll::OfBlock({block.height, block.digest});
  return WithStep(static_cast<int>(poll.step), poll);
}
qtree_poll qtree_poll_of_zxid(int step, uint64_t zxid) {
  return WithStep(step, qtree::Poll::OfZxid({}, zxid));
}

qtree_vote_teller* qtree_vote_teller_create(qtree_adapter adapter, const char* protocol,
                                            const qtree_poll_limits* limits, qtree_error* error) {
  return Guarded(error, [&] {
    Required(adapter.producer, "producer");
    qtree::PollLimits chosen;
    if (limits != nullptr) {
      qtree::c::Override(chosen.slots, limits->slots);
      qtree::c::Override(chosen.polls, limits->polls);
    }
    return new qtree_vote_teller(adapter, qtree::c::ToProtocol(protocol), chosen);
  });
}

void qtree_vote_teller_destroy(qtree_vote_teller* teller) { delete teller; }

bool qtree_vote_teller_set_voters(qtree_vote_teller* teller, const qtree_voter* voters,
                                  size_t count, const qtree_quorum_sizes* sizes,
                                  qtree_error* error) {
  return Guarded(error, [&] {
    Required(teller, "teller")->knows_voters = false;
    std::vector<qtree::Voter> converted;
    for (const qtree_voter& voter : qtree::c::Listed(voters, count, "voters")) {
      converted.push_back({voter.id, voter.weight});
    }
    teller->SetVoters(converted, ToSizes(sizes));
    teller->knows_voters = true;
    return true;
  });
}

void qtree_vote_teller_began(qtree_vote_teller* teller, qtree_poll poll) {
  if (teller != nullptr) teller->Began(ToPoll(poll));
}
void qtree_vote_teller_heard(qtree_vote_teller* teller, qtree_poll poll, uint64_t member) {
  if (teller != nullptr) teller->Heard(ToPoll(poll), member);
}
void qtree_vote_teller_decided(qtree_vote_teller* teller, qtree_poll poll) {
  if (teller != nullptr && teller->MayTell(poll)) teller->Decided(ToPoll(poll));
}
void qtree_vote_teller_decided_fast(qtree_vote_teller* teller, qtree_poll poll) {
  if (teller != nullptr && teller->MayTell(poll)) teller->DecidedFast(ToPoll(poll));
}
