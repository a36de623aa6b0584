// What compiled programs depend on. Add to this file; never change a number in it.

#include <cstddef>
#include <cstdint>

#include "qtree/adapters_c.h"
#include "qtree/qtree_c.h"

static_assert(QTREE_ADD == 0 && QTREE_COMMIT == 1 && QTREE_APPLY == 2 && QTREE_BASE == 3 &&
              QTREE_LEAD == 4 && QTREE_STATE == 5);
static_assert(QTREE_SNAPSHOT == 16 && QTREE_VOTE == 17 && QTREE_ACK == 18 && QTREE_RESTART == 19 &&
              QTREE_TRUNCATE == 20 && QTREE_RESET == 21 && QTREE_APPLY_AFTER == 22 &&
              QTREE_VOTE_LAST == 23 && QTREE_INDEXED == 128);
static_assert(QTREE_QUORUM_ADD == 24 && QTREE_QUORUM_COMMIT == 25 && QTREE_QUORUM_LEAD == 26 &&
              QTREE_QUORUM_READ == 27 && QTREE_MEMBERS == 28 && QTREE_REPLY == 29 &&
              QTREE_REPLY_TIMED == 30 && QTREE_RETIRE == 31 && QTREE_RETIRE_EVERYWHERE == 32);
static_assert(QTREE_FLAW_NONE == 0 && QTREE_FLAW_QUORUMS_DISJOINT == 1 &&
              QTREE_FLAW_PREVIOUS_UNCOMMITTED == 2 && QTREE_FLAW_BEFORE_FIRST_COMMIT == 3);
static_assert(QTREE_FOR_ADD == 0 && QTREE_FOR_COMMIT == 1 && QTREE_FOR_LEAD == 2 &&
              QTREE_FOR_READ == 3);
static_assert(QTREE_FULL_DEFAULT == 0 && QTREE_FULL_DROP == 1 && QTREE_FULL_WAIT == 2);
static_assert(QTREE_MAX_BULLETIN_BYTES == 512);
static_assert(QTREE_SAFE == 0 && QTREE_VIOLATED == 1 && QTREE_INCONCLUSIVE == 3);

#if UINTPTR_MAX == UINT64_MAX

static_assert(sizeof(qtree_error) == 256);

static_assert(sizeof(qtree_round) == 16 && offsetof(qtree_round, minor) == 8);

static_assert(sizeof(qtree_event) == 64 && offsetof(qtree_event, instance) == 8 &&
              offsetof(qtree_event, round) == 16 && offsetof(qtree_event, parent) == 32 &&
              offsetof(qtree_event, value) == 48 && offsetof(qtree_event, source) == 56 &&
              offsetof(qtree_event, op) == 60 && offsetof(qtree_event, has_value) == 61);

static_assert(sizeof(qtree_voter_sets) == 32 && offsetof(qtree_voter_sets, voter_count) == 8 &&
              offsetof(qtree_voter_sets, outgoing) == 16 &&
              offsetof(qtree_voter_sets, outgoing_count) == 24);

static_assert(sizeof(qtree_last_change) == 32 && offsetof(qtree_last_change, committed) == 16);

static_assert(sizeof(qtree_adapter) == 16 && offsetof(qtree_adapter, group) == 8);
static_assert(sizeof(qtree_optional) == 16 && offsetof(qtree_optional, has_value) == 8);
static_assert(sizeof(qtree_ballot) == 16 && offsetof(qtree_ballot, node) == 8);
static_assert(sizeof(qtree_block_id) == 16 && offsetof(qtree_block_id, digest) == 8);
static_assert(sizeof(qtree_voter) == 16 && offsetof(qtree_voter, weight) == 8);
static_assert(sizeof(qtree_poll_limits) == 16 && offsetof(qtree_poll_limits, polls) == 8);
static_assert(sizeof(qtree_quorum_sizes) == 24 && offsetof(qtree_quorum_sizes, commit) == 8 &&
              offsetof(qtree_quorum_sizes, fast) == 16);
static_assert(sizeof(qtree_poll) == 48 && offsetof(qtree_poll, round) == 8 &&
              offsetof(qtree_poll, phase) == 24 && offsetof(qtree_poll, choice) == 32 &&
              offsetof(qtree_poll, step) == 40);

static_assert(sizeof(qtree_ring_options) == 48 && offsetof(qtree_ring_options, source) == 8 &&
              offsetof(qtree_ring_options, protocol) == 16 &&
              offsetof(qtree_ring_options, capacity_events) == 24 &&
              offsetof(qtree_ring_options, when_full) == 32 &&
              offsetof(qtree_ring_options, patience_ms) == 36 &&
              offsetof(qtree_ring_options, mode) == 40);

static_assert(sizeof(qtree_witness) == 72 && offsetof(qtree_witness, source) == 64);

static_assert(sizeof(qtree_violation) == 64 && offsetof(qtree_violation, group) == 8 &&
              offsetof(qtree_violation, instance) == 16 &&
              offsetof(qtree_violation, proven) == 24 && offsetof(qtree_violation, message) == 32 &&
              offsetof(qtree_violation, explanation) == 40 &&
              offsetof(qtree_violation, witnesses) == 48 &&
              offsetof(qtree_violation, witness_count) == 56);

static_assert(sizeof(qtree_counters) == 72 && offsetof(qtree_counters, lost) == 8 &&
              offsetof(qtree_counters, invalid) == 16 &&
              offsetof(qtree_counters, unchecked) == 24 &&
              offsetof(qtree_counters, unresolved) == 32 &&
              offsetof(qtree_counters, oldest_unresolved_seconds) == 40 &&
              offsetof(qtree_counters, violations) == 48 &&
              offsetof(qtree_counters, callbacks_failed) == 56 &&
              offsetof(qtree_counters, memory_bytes) == 64);

static_assert(sizeof(qtree_report) == 104 && offsetof(qtree_report, counters) == 8 &&
              offsetof(qtree_report, violations) == 80 &&
              offsetof(qtree_report, violation_count) == 88 &&
              offsetof(qtree_report, first_invalid) == 96);

static_assert(sizeof(qtree_monitor_options) == 72 &&
              offsetof(qtree_monitor_options, on_violation) == 8 &&
              offsetof(qtree_monitor_options, context) == 16 &&
              offsetof(qtree_monitor_options, complete) == 24 &&
              offsetof(qtree_monitor_options, strict) == 25 &&
              offsetof(qtree_monitor_options, memory_bytes) == 32 &&
              offsetof(qtree_monitor_options, max_violations) == 40 &&
              offsetof(qtree_monitor_options, workers) == 48 &&
              offsetof(qtree_monitor_options, when_full) == 56 &&
              offsetof(qtree_monitor_options, queue_capacity_events) == 64);

static_assert(sizeof(qtree_number) == 16 && offsetof(qtree_number, value) == 8);

// These may grow, so only their last fields so far are pinned.
static_assert(offsetof(qtree_incident, source_count) == 104 &&
              offsetof(qtree_waiting, needs) == 72 && offsetof(qtree_notice, message) == 8 &&
              offsetof(qtree_details, groups) == 80);
static_assert(offsetof(qtree_incident, culprits) == 112 && offsetof(qtree_incident, forked) == 128);
static_assert(offsetof(qtree_incident, id) == 136 && offsetof(qtree_incident, comment) == 160);
static_assert(offsetof(qtree_details, peer_count) == 96 &&
              offsetof(qtree_details, reason_count) == 120 &&
              offsetof(qtree_peer, compared_instance) == 40);
static_assert(offsetof(qtree_current, prometheus) == 24);

#endif
