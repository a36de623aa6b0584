/* The adapters and tellers, for C99 and for C++ from C++11 on.
 *
 *   qtree_adapter raft = {producer, 0};  // A monitor's producer or a ring's, and the group.
 *   qtree_raft_appended(raft, term, index, previous_term, qtree_some(qtree_digest(entry, size)));
 *   qtree_raft_committed(raft, term, index, qtree_none());
 *
 * Each function calls the C++ method of its name, whose header says what it means and when to call
 * it: qtree_raft_appended is RaftAdapter::Appended. Make each call before sending the message that
 * the step leads to. All that <qtree/qtree_c.h> promises holds here too. A batch whose
 * `digests` is NULL counts as lost. */

#ifndef QTREE_ADAPTERS_C_H_
#define QTREE_ADAPTERS_C_H_

#include "qtree_c.h" /* IWYU pragma: export */

#ifdef __cplusplus
extern "C" {
#endif

/* It keeps no state, and may be called wherever its producer may. */
typedef struct qtree_adapter {
  qtree_producer* producer;
  uint64_t group;
} qtree_adapter;

/* A number that may be left out. */
typedef struct qtree_optional {
  uint64_t value;
  bool has_value;
} qtree_optional;

static inline qtree_optional qtree_some(uint64_t value) {
  const qtree_optional some = {value, true};
  return some;
}
static inline qtree_optional qtree_none(void) {
  const qtree_optional none = {0, false};
  return none;
}

/* Raft: see <qtree/adapters/raft.h>. */

void qtree_raft_started_after(qtree_adapter raft, uint64_t term, uint64_t index);
void qtree_raft_elected(qtree_adapter raft, uint64_t term);
void qtree_raft_appended(qtree_adapter raft, uint64_t term, uint64_t index, uint64_t previous_term,
                         qtree_optional digest);
void qtree_raft_committed(qtree_adapter raft, uint64_t term, uint64_t index, qtree_optional digest);
void qtree_raft_follower_committed(qtree_adapter raft, uint64_t current_term, uint64_t term,
                                   uint64_t index, qtree_optional digest);
void qtree_raft_applied(qtree_adapter raft, uint64_t term, uint64_t index, qtree_optional digest);
void qtree_raft_state_hashed(qtree_adapter raft, uint64_t term, uint64_t index, uint64_t digest);
void qtree_raft_applied_after(qtree_adapter raft, uint64_t term, uint64_t index,
                              uint64_t after_term, uint64_t after_index, qtree_optional digest);
void qtree_raft_appended_batch(qtree_adapter raft, uint64_t term, uint64_t first_index,
                               uint64_t previous_term, const uint64_t* digests, size_t count);
void qtree_raft_applied_batch(qtree_adapter raft, uint64_t term, uint64_t first_index,
                              const uint64_t* digests, size_t count);
void qtree_raft_applied_batch_after(qtree_adapter raft, uint64_t term, uint64_t first_index,
                                    uint64_t after_term, uint64_t after_index,
                                    const uint64_t* digests, size_t count);
void qtree_raft_installed_snapshot(qtree_adapter raft, uint64_t term, uint64_t index,
                                   qtree_optional state_digest);
void qtree_raft_voted(qtree_adapter raft, uint64_t term, uint64_t candidate);
void qtree_raft_voted_last(qtree_adapter raft, uint64_t term, uint64_t candidate,
                           uint64_t last_term, uint64_t last_index);
void qtree_raft_acknowledged(qtree_adapter raft, uint64_t current_term, uint64_t term,
                             uint64_t index, uint64_t life);
void qtree_raft_restarted(qtree_adapter raft, uint64_t last_term, uint64_t last_index,
                          uint64_t life);
void qtree_raft_truncated(qtree_adapter raft, uint64_t term, uint64_t index);
void qtree_raft_replied(qtree_adapter raft, uint64_t term, uint64_t index);
void qtree_raft_replied_timed(qtree_adapter raft, uint64_t term, uint64_t index, uint64_t began,
                              uint64_t ended);
void qtree_raft_reset(qtree_adapter raft);

/* Paxos and its variants: see <qtree/adapters/paxos.h>. */

typedef struct qtree_ballot {
  uint64_t number;
  uint64_t node;
} qtree_ballot;

void qtree_paxos_started_after(qtree_adapter paxos, uint64_t slot);
void qtree_paxos_elected(qtree_adapter paxos, qtree_ballot ballot);
/* `adopted_from` is NULL if the proposer was free to choose. */
void qtree_paxos_proposed(qtree_adapter paxos, uint64_t slot, qtree_ballot ballot, uint64_t digest,
                          const qtree_ballot* adopted_from);
void qtree_paxos_chosen(qtree_adapter paxos, uint64_t slot, qtree_ballot ballot,
                        qtree_optional digest);
void qtree_paxos_learned(qtree_adapter paxos, uint64_t slot, uint64_t digest);
void qtree_paxos_state_hashed(qtree_adapter paxos, uint64_t slot, uint64_t digest);
void qtree_paxos_saw_proposal(qtree_adapter paxos, uint64_t slot, qtree_ballot ballot,
                              uint64_t digest);
void qtree_paxos_installed_snapshot(qtree_adapter paxos, uint64_t slot,
                                    qtree_optional state_digest);
void qtree_paxos_replied(qtree_adapter paxos, uint64_t slot);
void qtree_paxos_replied_timed(qtree_adapter paxos, uint64_t slot, uint64_t began, uint64_t ended);
void qtree_paxos_reset(qtree_adapter paxos);

/* Fast Paxos adds these two: see <qtree/adapters/fast_paxos.h>. */

void qtree_fast_paxos_fast_chosen(qtree_adapter paxos, uint64_t slot, qtree_ballot ballot,
                                  uint64_t digest);
void qtree_fast_paxos_recovered(qtree_adapter paxos, uint64_t slot, qtree_ballot ballot,
                                uint64_t digest);

/* ZAB: see <qtree/adapters/zab.h>. */

void qtree_zab_started_after(qtree_adapter zab, uint64_t zxid);
void qtree_zab_established(qtree_adapter zab, uint64_t epoch, uint64_t last_zxid);
void qtree_zab_proposed(qtree_adapter zab, uint64_t zxid, uint64_t previous_zxid,
                        qtree_optional digest);
void qtree_zab_committed(qtree_adapter zab, uint64_t zxid, qtree_optional digest);
void qtree_zab_delivered(qtree_adapter zab, uint64_t zxid, qtree_optional digest);
void qtree_zab_delivered_after(qtree_adapter zab, uint64_t zxid, uint64_t after_zxid,
                               qtree_optional digest);
void qtree_zab_state_hashed(qtree_adapter zab, uint64_t zxid, uint64_t digest);
void qtree_zab_proposed_batch(qtree_adapter zab, uint64_t first_zxid, uint64_t previous_zxid,
                              const uint64_t* digests, size_t count);
void qtree_zab_delivered_batch(qtree_adapter zab, uint64_t first_zxid, const uint64_t* digests,
                               size_t count);
void qtree_zab_delivered_batch_after(qtree_adapter zab, uint64_t first_zxid, uint64_t after_zxid,
                                     const uint64_t* digests, size_t count);
void qtree_zab_installed_snapshot(qtree_adapter zab, uint64_t zxid, qtree_optional state_digest);
void qtree_zab_replied(qtree_adapter zab, uint64_t zxid);
void qtree_zab_replied_timed(qtree_adapter zab, uint64_t zxid, uint64_t began, uint64_t ended);
void qtree_zab_reset(qtree_adapter zab);

/* PBFT: see <qtree/adapters/pbft.h>. */

void qtree_pbft_started_after(qtree_adapter pbft, uint64_t sequence);
void qtree_pbft_prepared(qtree_adapter pbft, uint64_t sequence, uint64_t view, uint64_t digest,
                         qtree_optional carried_from);
void qtree_pbft_committed(qtree_adapter pbft, uint64_t sequence, uint64_t view,
                          qtree_optional digest);
void qtree_pbft_executed(qtree_adapter pbft, uint64_t sequence, uint64_t digest);
void qtree_pbft_state_hashed(qtree_adapter pbft, uint64_t sequence, uint64_t digest);
void qtree_pbft_sent_prepare(qtree_adapter pbft, uint64_t sequence, uint64_t view, uint64_t digest);
void qtree_pbft_sent_commit(qtree_adapter pbft, uint64_t sequence, uint64_t view, uint64_t digest);
void qtree_pbft_installed_snapshot(qtree_adapter pbft, uint64_t sequence,
                                   qtree_optional state_digest);
void qtree_pbft_replied(qtree_adapter pbft, uint64_t sequence);
void qtree_pbft_replied_timed(qtree_adapter pbft, uint64_t sequence, uint64_t began,
                              uint64_t ended);
void qtree_pbft_reset(qtree_adapter pbft);

/* Tendermint: see <qtree/adapters/tendermint.h>. A block of qtree_none() is nil. */

void qtree_tendermint_started_after(qtree_adapter tendermint, uint64_t height);
void qtree_tendermint_prevote_quorum(qtree_adapter tendermint, uint64_t height, uint64_t round,
                                     qtree_optional block);
void qtree_tendermint_precommit_quorum(qtree_adapter tendermint, uint64_t height, uint64_t round,
                                       qtree_optional block);
void qtree_tendermint_finalized(qtree_adapter tendermint, uint64_t height, uint64_t block);
void qtree_tendermint_state_hashed(qtree_adapter tendermint, uint64_t height, uint64_t digest);
void qtree_tendermint_prevoted(qtree_adapter tendermint, uint64_t height, uint64_t round,
                               qtree_optional block);
void qtree_tendermint_precommitted(qtree_adapter tendermint, uint64_t height, uint64_t round,
                                   qtree_optional block);
void qtree_tendermint_installed_snapshot(qtree_adapter tendermint, uint64_t height,
                                         qtree_optional state_digest);
void qtree_tendermint_replied(qtree_adapter tendermint, uint64_t height);
void qtree_tendermint_replied_timed(qtree_adapter tendermint, uint64_t height, uint64_t began,
                                    uint64_t ended);
void qtree_tendermint_reset(qtree_adapter tendermint);

/* HotStuff: see <qtree/adapters/hotstuff.h>. A view of qtree_none() is genesis. */

void qtree_hotstuff_started_after(qtree_adapter hotstuff, uint64_t view);
void qtree_hotstuff_certified(qtree_adapter hotstuff, uint64_t view, qtree_optional parent_view,
                              uint64_t digest);
void qtree_hotstuff_committed(qtree_adapter hotstuff, uint64_t view, qtree_optional digest);
void qtree_hotstuff_executed(qtree_adapter hotstuff, uint64_t view, qtree_optional digest);
void qtree_hotstuff_state_hashed(qtree_adapter hotstuff, uint64_t view, uint64_t digest);
void qtree_hotstuff_executed_after(qtree_adapter hotstuff, uint64_t view, qtree_optional after_view,
                                   qtree_optional digest);
void qtree_hotstuff_voted(qtree_adapter hotstuff, uint64_t view, uint64_t digest, uint64_t phase);
void qtree_hotstuff_installed_snapshot(qtree_adapter hotstuff, uint64_t view,
                                       qtree_optional state_digest);
void qtree_hotstuff_replied(qtree_adapter hotstuff, uint64_t view);
void qtree_hotstuff_replied_timed(qtree_adapter hotstuff, uint64_t view, uint64_t began,
                                  uint64_t ended);
void qtree_hotstuff_reset(qtree_adapter hotstuff);

/* HotStuff's blocks as they are: see <qtree/adapters/hotstuff_blocks.h>. */

typedef struct qtree_block_id {
  uint64_t height;
  uint64_t digest;
} qtree_block_id;

void qtree_hotstuff_block_started_after(qtree_adapter hotstuff, uint64_t height);
void qtree_hotstuff_block_certified(qtree_adapter hotstuff, qtree_block_id block,
                                    qtree_block_id parent);
void qtree_hotstuff_block_committed(qtree_adapter hotstuff, qtree_block_id block);
void qtree_hotstuff_block_executed(qtree_adapter hotstuff, qtree_block_id block);
void qtree_hotstuff_block_executed_after(qtree_adapter hotstuff, qtree_block_id block,
                                         qtree_block_id after);
void qtree_hotstuff_block_state_hashed(qtree_adapter hotstuff, qtree_block_id block,
                                       uint64_t state_digest);
void qtree_hotstuff_block_voted(qtree_adapter hotstuff, qtree_block_id block);
void qtree_hotstuff_block_installed_snapshot(qtree_adapter hotstuff, qtree_block_id block,
                                             qtree_optional state_digest);
void qtree_hotstuff_block_replied(qtree_adapter hotstuff, qtree_block_id block);
void qtree_hotstuff_block_replied_timed(qtree_adapter hotstuff, qtree_block_id block,
                                        uint64_t began, uint64_t ended);
void qtree_hotstuff_block_reset(qtree_adapter hotstuff);

/* Tellers: see <qtree/tellers.h>. Call one from one thread at a time, while its producer is open.
 * Both create functions return NULL on failure. A teller that has refused a set of voters reports
 * no quorum that those might have decided. */

/* The weight that each step takes. Zero, or a NULL pointer to them, is the usual. */
typedef struct qtree_quorum_sizes {
  uint64_t prepare;
  uint64_t commit;
  uint64_t fast;
} qtree_quorum_sizes;

/* Raft's: see <qtree/tellers/raft.h>. */

typedef struct qtree_raft_teller qtree_raft_teller;

qtree_raft_teller* qtree_raft_teller_create(qtree_adapter adapter, uint64_t self,
                                            qtree_error* error);
void qtree_raft_teller_destroy(qtree_raft_teller* teller);

/* Both return false if they refuse the voters. `last` is as for qtree_judge_change. */
bool qtree_raft_teller_configured(qtree_raft_teller* teller, uint64_t index,
                                  qtree_voter_sets voters, const qtree_quorum_sizes* sizes,
                                  qtree_error* error);
bool qtree_raft_teller_changed(qtree_raft_teller* teller, uint64_t term, uint64_t index,
                               qtree_voter_sets to, const qtree_last_change* last,
                               qtree_error* error);

void qtree_raft_teller_applied(qtree_raft_teller* teller, uint64_t index);
void qtree_raft_teller_truncated(qtree_raft_teller* teller, uint64_t index);
void qtree_raft_teller_granted(qtree_raft_teller* teller, uint64_t term, uint64_t voter);
void qtree_raft_teller_acknowledged(qtree_raft_teller* teller, uint64_t term, uint64_t member_id,
                                    uint64_t index);
void qtree_raft_teller_stored(qtree_raft_teller* teller, uint64_t term, uint64_t index);
void qtree_raft_teller_confirmed(qtree_raft_teller* teller, uint64_t term, uint64_t member_id,
                                 uint64_t sent);
void qtree_raft_teller_campaigned(qtree_raft_teller* teller, uint64_t term);
void qtree_raft_teller_elected(qtree_raft_teller* teller, uint64_t term, uint64_t last_index,
                               uint64_t commit_index);
void qtree_raft_teller_committed(qtree_raft_teller* teller, uint64_t term, uint64_t entry_term,
                                 uint64_t index);
void qtree_raft_teller_read(qtree_raft_teller* teller, uint64_t term, uint64_t index,
                            uint64_t began);
void qtree_raft_teller_excuse(qtree_raft_teller* teller, uint64_t term);

/* Every other protocol's: see <qtree/tellers/votes.h>. */

typedef struct qtree_vote_teller qtree_vote_teller;

typedef struct qtree_voter {
  uint64_t id;
  uint64_t weight; /* 1, unless votes are weighted. */
} qtree_voter;

/* Zero, or a NULL pointer to them, takes the default. */
typedef struct qtree_poll_limits {
  size_t slots; /* 64. */
  size_t polls; /* 8. */
} qtree_poll_limits;

/* The step that a poll decides. Deciding any other is an invalid event. */
enum { QTREE_FOR_ADD, QTREE_FOR_COMMIT, QTREE_FOR_LEAD, QTREE_FOR_READ };

/* What is voted on, from one of the functions below. All zeros is before every poll. */
typedef struct qtree_poll {
  uint64_t instance;
  qtree_round round;
  uint64_t phase;
  uint64_t choice;
  int step;
} qtree_poll;

qtree_poll qtree_poll_of_ballot(int step, uint64_t slot, qtree_ballot ballot, uint64_t choice);
qtree_poll qtree_poll_of_view(int step, uint64_t sequence, uint64_t view, uint64_t choice,
                              uint64_t phase);
qtree_poll qtree_poll_of_block(qtree_block_id block);
qtree_poll qtree_poll_of_zxid(int step, uint64_t zxid);

qtree_vote_teller* qtree_vote_teller_create(qtree_adapter adapter, const char* protocol,
                                            const qtree_poll_limits* limits, qtree_error* error);
void qtree_vote_teller_destroy(qtree_vote_teller* teller);

/* False if it refuses the voters. */
bool qtree_vote_teller_set_voters(qtree_vote_teller* teller, const qtree_voter* voters,
                                  size_t count, const qtree_quorum_sizes* sizes,
                                  qtree_error* error);
void qtree_vote_teller_began(qtree_vote_teller* teller, qtree_poll poll);
void qtree_vote_teller_heard(qtree_vote_teller* teller, qtree_poll poll, uint64_t member);
void qtree_vote_teller_decided(qtree_vote_teller* teller, qtree_poll poll);
void qtree_vote_teller_decided_fast(qtree_vote_teller* teller, qtree_poll poll);

#ifdef __cplusplus
} /* extern "C" */
#endif

#endif /* QTREE_ADAPTERS_C_H_ */
