// The adapters in C. Each function only passes its arguments on.

#include "qtree/adapters.h"

#include <cstdint>
#include <optional>
#include <span>

#include "c_api/outlet.h"
#include "qtree/adapters_c.h"

namespace {

// An adapter that lasts for one call.
template <template <typename> typename Adapter>
struct Bound : qtree::c::Outlet, Adapter<qtree::c::Outlet> {
  explicit Bound(qtree_adapter to) : Outlet{to.producer}, Adapter<Outlet>(*this, to.group) {}
};

using Raft = Bound<qtree::RaftAdapter>;
using Paxos = Bound<qtree::PaxosAdapter>;
using FastPaxos = Bound<qtree::FastPaxosAdapter>;
using Zab = Bound<qtree::ZabAdapter>;
using Pbft = Bound<qtree::PbftAdapter>;
using Tendermint = Bound<qtree::TendermintAdapter>;
using HotStuff = Bound<qtree::HotStuffAdapter>;
using HotStuffBlock = Bound<qtree::HotStuffBlockAdapter>;

std::optional<std::uint64_t> Of(qtree_optional number) {
  return number.has_value ? std::optional(number.value) : std::nullopt;
}
qtree::BlockId Of(qtree_block_id block) { return {block.height, block.digest}; }
qtree::Ballot Of(qtree_ballot ballot) { return {ballot.number, ballot.node}; }
std::optional<qtree::Ballot> Of(const qtree_ballot* ballot) {
  return ballot != nullptr ? std::optional(Of(*ballot)) : std::nullopt;
}

std::span<const std::uint64_t> Batch(qtree_adapter to, const uint64_t* digests, size_t count) {
  if (digests != nullptr) return {digests, count};
  qtree_producer_note_lost(to.producer, count);
  return {};
}

}  // namespace

void qtree_raft_started_after(qtree_adapter raft, uint64_t term, uint64_t index) {
  Raft(raft).StartedAfter(term, index);
}
void qtree_raft_elected(qtree_adapter raft, uint64_t term) { Raft(raft).Elected(term); }
void qtree_raft_appended(qtree_adapter raft, uint64_t term, uint64_t index, uint64_t previous_term,
                         qtree_optional digest) {
  Raft(raft).Appended(term, index, previous_term, Of(digest));
}
void qtree_raft_committed(qtree_adapter raft, uint64_t term, uint64_t index,
                          qtree_optional digest) {
  Raft(raft).Committed(term, index, Of(digest));
}
void qtree_raft_follower_committed(qtree_adapter raft, uint64_t current_term, uint64_t term,
                                   uint64_t index, qtree_optional digest) {
  Raft(raft).FollowerCommitted(current_term, term, index, Of(digest));
}
void qtree_raft_applied(qtree_adapter raft, uint64_t term, uint64_t index, qtree_optional digest) {
  Raft(raft).Applied(term, index, Of(digest));
}
void qtree_raft_state_hashed(qtree_adapter raft, uint64_t term, uint64_t index, uint64_t digest) {
  Raft(raft).StateHashed(term, index, digest);
}
void qtree_raft_applied_after(qtree_adapter raft, uint64_t term, uint64_t index,
                              uint64_t after_term, uint64_t after_index, qtree_optional digest) {
  Raft(raft).AppliedAfter(term, index, after_term, after_index, Of(digest));
}
void qtree_raft_appended_batch(qtree_adapter raft, uint64_t term, uint64_t first_index,
                               uint64_t previous_term, const uint64_t* digests, size_t count) {
  Raft(raft).AppendedBatch(term, first_index, previous_term, Batch(raft, digests, count));
}
void qtree_raft_applied_batch(qtree_adapter raft, uint64_t term, uint64_t first_index,
                              const uint64_t* digests, size_t count) {
  Raft(raft).AppliedBatch(term, first_index, Batch(raft, digests, count));
}
void qtree_raft_applied_batch_after(qtree_adapter raft, uint64_t term, uint64_t first_index,
                                    uint64_t after_term, uint64_t after_index,
                                    const uint64_t* digests, size_t count) {
  Raft(raft).AppliedBatchAfter(term, first_index, after_term, after_index,
                               Batch(raft, digests, count));
}
void qtree_raft_installed_snapshot(qtree_adapter raft, uint64_t term, uint64_t index,
                                   qtree_optional state_digest) {
  Raft(raft).InstalledSnapshot(term, index, Of(state_digest));
}
void qtree_raft_voted(qtree_adapter raft, uint64_t term, uint64_t candidate) {
  Raft(raft).Voted(term, candidate);
}
void qtree_raft_voted_last(qtree_adapter raft, uint64_t term, uint64_t candidate,
                           uint64_t last_term, uint64_t last_index) {
  Raft(raft).Voted(term, candidate, last_term, last_index);
}
void qtree_raft_acknowledged(qtree_adapter raft, uint64_t current_term, uint64_t term,
                             uint64_t index, uint64_t life) {
  Raft(raft).Acknowledged(current_term, term, index, life);
}
void qtree_raft_restarted(qtree_adapter raft, uint64_t last_term, uint64_t last_index,
                          uint64_t life) {
  Raft(raft).Restarted(last_term, last_index, life);
}
void qtree_raft_truncated(qtree_adapter raft, uint64_t term, uint64_t index) {
  Raft(raft).Truncated(term, index);
}
void qtree_raft_replied(qtree_adapter raft, uint64_t term, uint64_t index) {
  Raft(raft).Replied(term, index);
}
void qtree_raft_replied_timed(qtree_adapter raft, uint64_t term, uint64_t index, uint64_t began,
                              uint64_t ended) {
  Raft(raft).Replied(term, index, began, ended);
}
void qtree_raft_reset(qtree_adapter raft) { Raft(raft).Reset(); }

void qtree_paxos_started_after(qtree_adapter paxos, uint64_t slot) {
  Paxos(paxos).StartedAfter(slot);
}
void qtree_paxos_elected(qtree_adapter paxos, qtree_ballot ballot) {
  Paxos(paxos).Elected(Of(ballot));
}
void qtree_paxos_proposed(qtree_adapter paxos, uint64_t slot, qtree_ballot ballot, uint64_t digest,
                          const qtree_ballot* adopted_from) {
  Paxos(paxos).Proposed(slot, Of(ballot), digest, Of(adopted_from));
}
void qtree_paxos_chosen(qtree_adapter paxos, uint64_t slot, qtree_ballot ballot,
                        qtree_optional digest) {
  Paxos(paxos).Chosen(slot, Of(ballot), Of(digest));
}
void qtree_paxos_learned(qtree_adapter paxos, uint64_t slot, uint64_t digest) {
  Paxos(paxos).Learned(slot, digest);
}
void qtree_paxos_state_hashed(qtree_adapter paxos, uint64_t slot, uint64_t digest) {
  Paxos(paxos).StateHashed(slot, digest);
}
void qtree_paxos_saw_proposal(qtree_adapter paxos, uint64_t slot, qtree_ballot ballot,
                              uint64_t digest) {
  Paxos(paxos).SawProposal(slot, Of(ballot), digest);
}
void qtree_paxos_installed_snapshot(qtree_adapter paxos, uint64_t slot,
                                    qtree_optional state_digest) {
  Paxos(paxos).InstalledSnapshot(slot, Of(state_digest));
}
void qtree_paxos_replied(qtree_adapter paxos, uint64_t slot) { Paxos(paxos).Replied(slot); }
void qtree_paxos_replied_timed(qtree_adapter paxos, uint64_t slot, uint64_t began, uint64_t ended) {
  Paxos(paxos).Replied(slot, began, ended);
}
void qtree_paxos_reset(qtree_adapter paxos) { Paxos(paxos).Reset(); }

void qtree_fast_paxos_fast_chosen(qtree_adapter paxos, uint64_t slot, qtree_ballot ballot,
                                  uint64_t digest) {
  FastPaxos(paxos).FastChosen(slot, Of(ballot), digest);
}
void qtree_fast_paxos_recovered(qtree_adapter paxos, uint64_t slot, qtree_ballot ballot,
                                uint64_t digest) {
  FastPaxos(paxos).Recovered(slot, Of(ballot), digest);
}

void qtree_zab_started_after(qtree_adapter zab, uint64_t zxid) { Zab(zab).StartedAfter(zxid); }
void qtree_zab_established(qtree_adapter zab, uint64_t epoch, uint64_t last_zxid) {
  Zab(zab).Established(epoch, last_zxid);
}
void qtree_zab_proposed(qtree_adapter zab, uint64_t zxid, uint64_t previous_zxid,
                        qtree_optional digest) {
  Zab(zab).Proposed(zxid, previous_zxid, Of(digest));
}
void qtree_zab_committed(qtree_adapter zab, uint64_t zxid, qtree_optional digest) {
  Zab(zab).Committed(zxid, Of(digest));
}
void qtree_zab_delivered(qtree_adapter zab, uint64_t zxid, qtree_optional digest) {
  Zab(zab).Delivered(zxid, Of(digest));
}
void qtree_zab_delivered_after(qtree_adapter zab, uint64_t zxid, uint64_t after_zxid,
                               qtree_optional digest) {
  Zab(zab).DeliveredAfter(zxid, after_zxid, Of(digest));
}
void qtree_zab_state_hashed(qtree_adapter zab, uint64_t zxid, uint64_t digest) {
  Zab(zab).StateHashed(zxid, digest);
}
void qtree_zab_proposed_batch(qtree_adapter zab, uint64_t first_zxid, uint64_t previous_zxid,
                              const uint64_t* digests, size_t count) {
  Zab(zab).ProposedBatch(first_zxid, previous_zxid, Batch(zab, digests, count));
}
void qtree_zab_delivered_batch(qtree_adapter zab, uint64_t first_zxid, const uint64_t* digests,
                               size_t count) {
  Zab(zab).DeliveredBatch(first_zxid, Batch(zab, digests, count));
}
void qtree_zab_delivered_batch_after(qtree_adapter zab, uint64_t first_zxid, uint64_t after_zxid,
                                     const uint64_t* digests, size_t count) {
  Zab(zab).DeliveredBatchAfter(first_zxid, after_zxid, Batch(zab, digests, count));
}
void qtree_zab_installed_snapshot(qtree_adapter zab, uint64_t zxid, qtree_optional state_digest) {
  Zab(zab).InstalledSnapshot(zxid, Of(state_digest));
}
void qtree_zab_replied(qtree_adapter zab, uint64_t zxid) { Zab(zab).Replied(zxid); }
void qtree_zab_replied_timed(qtree_adapter zab, uint64_t zxid, uint64_t began, uint64_t ended) {
  Zab(zab).Replied(zxid, began, ended);
}
void qtree_zab_reset(qtree_adapter zab) { Zab(zab).Reset(); }

void qtree_pbft_started_after(qtree_adapter pbft, uint64_t sequence) {
  Pbft(pbft).StartedAfter(sequence);
}
void qtree_pbft_prepared(qtree_adapter pbft, uint64_t sequence, uint64_t view, uint64_t digest,
                         qtree_optional carried_from) {
  Pbft(pbft).Prepared(sequence, view, digest, Of(carried_from));
}
void qtree_pbft_committed(qtree_adapter pbft, uint64_t sequence, uint64_t view,
                          qtree_optional digest) {
  Pbft(pbft).Committed(sequence, view, Of(digest));
}
void qtree_pbft_executed(qtree_adapter pbft, uint64_t sequence, uint64_t digest) {
  Pbft(pbft).Executed(sequence, digest);
}
void qtree_pbft_state_hashed(qtree_adapter pbft, uint64_t sequence, uint64_t digest) {
  Pbft(pbft).StateHashed(sequence, digest);
}
void qtree_pbft_sent_prepare(qtree_adapter pbft, uint64_t sequence, uint64_t view,
                             uint64_t digest) {
  Pbft(pbft).SentPrepare(sequence, view, digest);
}
void qtree_pbft_sent_commit(qtree_adapter pbft, uint64_t sequence, uint64_t view, uint64_t digest) {
  Pbft(pbft).SentCommit(sequence, view, digest);
}
void qtree_pbft_installed_snapshot(qtree_adapter pbft, uint64_t sequence,
                                   qtree_optional state_digest) {
  Pbft(pbft).InstalledSnapshot(sequence, Of(state_digest));
}
void qtree_pbft_replied(qtree_adapter pbft, uint64_t sequence) { Pbft(pbft).Replied(sequence); }
void qtree_pbft_replied_timed(qtree_adapter pbft, uint64_t sequence, uint64_t began,
                              uint64_t ended) {
  Pbft(pbft).Replied(sequence, began, ended);
}
void qtree_pbft_reset(qtree_adapter pbft) { Pbft(pbft).Reset(); }

void qtree_tendermint_started_after(qtree_adapter tendermint, uint64_t height) {
  Tendermint(tendermint).StartedAfter(height);
}
void qtree_tendermint_prevote_quorum(qtree_adapter tendermint, uint64_t height, uint64_t round,
                                     qtree_optional block) {
  Tendermint(tendermint).PrevoteQuorum(height, round, Of(block));
}
void qtree_tendermint_precommit_quorum(qtree_adapter tendermint, uint64_t height, uint64_t round,
                                       qtree_optional block) {
  Tendermint(tendermint).PrecommitQuorum(height, round, Of(block));
}
void qtree_tendermint_finalized(qtree_adapter tendermint, uint64_t height, uint64_t block) {
  Tendermint(tendermint).Finalized(height, block);
}
void qtree_tendermint_state_hashed(qtree_adapter tendermint, uint64_t height, uint64_t digest) {
  Tendermint(tendermint).StateHashed(height, digest);
}
void qtree_tendermint_prevoted(qtree_adapter tendermint, uint64_t height, uint64_t round,
                               qtree_optional block) {
  Tendermint(tendermint).Prevoted(height, round, Of(block));
}
void qtree_tendermint_precommitted(qtree_adapter tendermint, uint64_t height, uint64_t round,
                                   qtree_optional block) {
  Tendermint(tendermint).Precommitted(height, round, Of(block));
}
void qtree_tendermint_installed_snapshot(qtree_adapter tendermint, uint64_t height,
                                         qtree_optional state_digest) {
  Tendermint(tendermint).InstalledSnapshot(height, Of(state_digest));
}
void qtree_tendermint_replied(qtree_adapter tendermint, uint64_t height) {
  Tendermint(tendermint).Replied(height);
}
void qtree_tendermint_replied_timed(qtree_adapter tendermint, uint64_t height, uint64_t began,
                                    uint64_t ended) {
  Tendermint(tendermint).Replied(height, began, ended);
}
void qtree_tendermint_reset(qtree_adapter tendermint) { Tendermint(tendermint).Reset(); }

void qtree_hotstuff_started_after(qtree_adapter hotstuff, uint64_t view) {
  HotStuff(hotstuff).StartedAfter(view);
}
void qtree_hotstuff_certified(qtree_adapter hotstuff, uint64_t view, qtree_optional parent_view,
                              uint64_t digest) {
  HotStuff(hotstuff).Certified(view, Of(parent_view), digest);
}
void qtree_hotstuff_committed(qtree_adapter hotstuff, uint64_t view, qtree_optional digest) {
  HotStuff(hotstuff).Committed(view, Of(digest));
}
void qtree_hotstuff_executed(qtree_adapter hotstuff, uint64_t view, qtree_optional digest) {
  HotStuff(hotstuff).Executed(view, Of(digest));
}
void qtree_hotstuff_state_hashed(qtree_adapter hotstuff, uint64_t view, uint64_t digest) {
  HotStuff(hotstuff).StateHashed(view, digest);
}
void qtree_hotstuff_executed_after(qtree_adapter hotstuff, uint64_t view, qtree_optional after_view,
                                   qtree_optional digest) {
  HotStuff(hotstuff).ExecutedAfter(view, Of(after_view), Of(digest));
}
void qtree_hotstuff_voted(qtree_adapter hotstuff, uint64_t view, uint64_t digest, uint64_t phase) {
  HotStuff(hotstuff).Voted(view, digest, phase);
}
void qtree_hotstuff_installed_snapshot(qtree_adapter hotstuff, uint64_t view,
                                       qtree_optional state_digest) {
  HotStuff(hotstuff).InstalledSnapshot(view, Of(state_digest));
}
void qtree_hotstuff_replied(qtree_adapter hotstuff, uint64_t view) {
  HotStuff(hotstuff).Replied(view);
}
void qtree_hotstuff_replied_timed(qtree_adapter hotstuff, uint64_t view, uint64_t began,
                                  uint64_t ended) {
  HotStuff(hotstuff).Replied(view, began, ended);
}
void qtree_hotstuff_reset(qtree_adapter hotstuff) { HotStuff(hotstuff).Reset(); }

void qtree_hotstuff_block_started_after(qtree_adapter hotstuff, uint64_t height) {
  HotStuffBlock(hotstuff).StartedAfter(height);
}
void qtree_hotstuff_block_certified(qtree_adapter hotstuff, qtree_block_id block,
                                    qtree_block_id parent) {
  HotStuffBlock(hotstuff).Certified(Of(block), Of(parent));
}
void qtree_hotstuff_block_committed(qtree_adapter hotstuff, qtree_block_id block) {
  HotStuffBlock(hotstuff).Committed(Of(block));
}
void qtree_hotstuff_block_executed(qtree_adapter hotstuff, qtree_block_id block) {
  HotStuffBlock(hotstuff).Executed(Of(block));
}
void qtree_hotstuff_block_executed_after(qtree_adapter hotstuff, qtree_block_id block,
                                         qtree_block_id after) {
  HotStuffBlock(hotstuff).ExecutedAfter(Of(block), Of(after));
}
void qtree_hotstuff_block_state_hashed(qtree_adapter hotstuff, qtree_block_id block,
                                       uint64_t state_digest) {
  HotStuffBlock(hotstuff).StateHashed(Of(block), state_digest);
}
void qtree_hotstuff_block_voted(qtree_adapter hotstuff, qtree_block_id block) {
  HotStuffBlock(hotstuff).Voted(Of(block));
}
void qtree_hotstuff_block_installed_snapshot(qtree_adapter hotstuff, qtree_block_id block,
                                             qtree_optional state_digest) {
  HotStuffBlock(hotstuff).InstalledSnapshot(Of(block), Of(state_digest));
}
void qtree_hotstuff_block_replied(qtree_adapter hotstuff, qtree_block_id block) {
  HotStuffBlock(hotstuff).Replied(Of(block));
}
void qtree_hotstuff_block_replied_timed(qtree_adapter hotstuff, qtree_block_id block,
                                        uint64_t began, uint64_t ended) {
  HotStuffBlock(hotstuff).Replied(Of(block), began, ended);
}
void qtree_hotstuff_block_reset(qtree_adapter hotstuff) { HotStuffBlock(hotstuff).Reset(); }
