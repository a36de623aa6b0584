/* The C99 API: a monitor inside this process, or a ring to a sidecar.
 *
 *   qtree_error error;
 *   qtree_ring_options options = {.name = "orders", .source = "n1"};
 *   qtree_producer* producer = qtree_ring_open(&options, &error);
 *   if (producer == NULL) fprintf(stderr, "%s\n", error.message);
 *   qtree_event commit = {.op = QTREE_COMMIT, .round = {term, index}};
 *   qtree_emit(producer, &commit);
 *   qtree_producer_close(producer);
 *
 * Link with qtree::ring_c, or with qtree::c or qtree::shared to use the qtree_monitor functions
 * too. <qtree/adapters_c.h> makes events from each protocol's own words. An option left zero takes
 * its default; <qtree/options.h> and <qtree/ring.h> give the details. No function throws, prints or
 * exits. `error` may be NULL, and a NULL handle makes a call fail harmlessly.
 *
 * A compiled program keeps working with every later library, because the API grows in three ways
 * only. Structs never change otherwise, and their padding is never read.
 *
 *   An event   is a new op. Each op reads the fields that are listed for it, and no others.
 *   An option  is a new name in a list of qtree_number, as for qtree_monitor_create_with.
 *   A result   is a new function, or a field at the end of a struct that is marked "may grow". The
 *              library makes those, and hands each out by its own pointer. */

#ifndef QTREE_QTREE_C_H_
#define QTREE_QTREE_C_H_

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Filled in by a call that fails. */
typedef struct qtree_error {
  char message[256];
} qtree_error;

/* Events: see <qtree/event.h>. */

/* What each op reads, besides group, instance and source. [value] is optional. */
enum {
  QTREE_ADD,           /* round, parent, [value] */
  QTREE_COMMIT,        /* round, [value] */
  QTREE_APPLY,         /* round, [value] */
  QTREE_BASE,          /* round */
  QTREE_LEAD,          /* round */
  QTREE_STATE,         /* round, value */
  QTREE_SNAPSHOT = 16, /* round, [value] */
  QTREE_VOTE,          /* round, value */
  QTREE_ACK,           /* round, value: the life */
  QTREE_RESTART,       /* round: where the log ends; value: the life */
  QTREE_TRUNCATE,      /* round */
  QTREE_RESET,         /* nothing */
  QTREE_APPLY_AFTER,   /* round, [value], parent: where the state stood */
  QTREE_VOTE_LAST,     /* round, value, parent: where the log ends */
  /* These four: round; parent: the weight of {voters, those heard}; [value]: the weight needed */
  QTREE_QUORUM_ADD,
  QTREE_QUORUM_COMMIT,
  QTREE_QUORUM_LEAD,
  QTREE_QUORUM_READ,
  QTREE_MEMBERS,     /* round; parent: how many voters {before, after}; [value]: a QTREE_FLAW */
  QTREE_REPLY,       /* round */
  QTREE_REPLY_TIMED, /* round; parent: {began, ended} */
  QTREE_RETIRE,      /* nothing */
  QTREE_RETIRE_EVERYWHERE /* nothing, not even the group */
};

enum {
  QTREE_FLAW_NONE,
  QTREE_FLAW_QUORUMS_DISJOINT,
  QTREE_FLAW_PREVIOUS_UNCOMMITTED,
  QTREE_FLAW_BEFORE_FIRST_COMMIT
};

/* Raft only: `op | QTREE_INDEXED` promises that, in this group, the second half of a round is a
 * position in the log, which no term starts again. Witnesses come back without it. */
#define QTREE_INDEXED 128

/* (term, index), (ballot, node) or (view, 0). {0, 0} is the root. */
typedef struct qtree_round {
  uint64_t major;
  uint64_t minor;
} qtree_round;

/* Decree protocols: initialises the parent of an add whose promises were not seen. */
#define QTREE_UNKNOWN_PARENT \
  { UINT64_MAX, UINT64_C(0x8d1e5c0f93b7a461) }

typedef struct qtree_event {
  uint64_t group;
  uint64_t instance;
  qtree_round round;  /* A base that covers its whole instance has UINT64_MAX in both halves. */
  qtree_round parent; /* Ignored unless the op lists it. */
  uint64_t value;     /* Ignored unless has_value is set. */
  uint32_t source;    /* From qtree_producer_source, or 0 for the producer's own name. */
  uint8_t op;         /* QTREE_ADD and so on. */
  bool has_value;
} qtree_event;

/* XXH3-64, the digest that traces use for values that are not numbers. */
uint64_t qtree_digest(const void* bytes, size_t size);

/* Members by any numbers that tell them apart, up to 128 in each set. */
typedef struct qtree_voter_sets {
  const uint64_t* voters;
  size_t voter_count;
  const uint64_t* outgoing; /* The second set of a joint configuration. */
  size_t outgoing_count;
} qtree_voter_sets;

typedef struct qtree_last_change {
  qtree_round previous;  /* The entry of the last change of voters. */
  qtree_round committed; /* The leader's newest commit. */
} qtree_last_change;

/* The QTREE_MEMBERS event of a Raft leader that appends a change of voters at `round`; its group is
 * 0. `last` is NULL where changes take effect only once they are applied. On failure, as when a
 * side has no voters, it is an event that the checker refuses as invalid. */
qtree_event qtree_judge_change(qtree_round round, qtree_voter_sets from, qtree_voter_sets to,
                               const qtree_last_change* last);

/* Producers: one for each thread, from qtree_ring_open or qtree_monitor_new_producer. */

typedef struct qtree_producer qtree_producer;

/* By default a ring drops and a monitor waits. */
enum { QTREE_FULL_DEFAULT, QTREE_FULL_DROP, QTREE_FULL_WAIT };

/* False means that an event was dropped. It is counted, so the run cannot be safe. */
bool qtree_emit(qtree_producer* producer, const qtree_event* event);
bool qtree_emit_batch(qtree_producer* producer, const qtree_event* events, size_t count);

/* The id for qtree_event.source, to speak for another replica. Returns 0 on failure. */
uint32_t qtree_producer_source(qtree_producer* producer, const char* name, qtree_error* error);

/* Events went missing before they reached the producer. */
void qtree_producer_note_lost(qtree_producer* producer, uint64_t events);
/* The input may have been cut short, so a missing event proves nothing. */
void qtree_producer_mark_partial(qtree_producer* producer);

/* Takes over a producer, and returns one that any number of threads may use at once, at the cost of
 * a lock: see <qtree/shared_producer.h>. On failure it closes the producer and returns NULL. Given
 * NULL, it leaves `error` as it is. */
qtree_producer* qtree_producer_share(qtree_producer* producer, qtree_error* error);

/* Frees the producer. What it has emitted is still checked. */
void qtree_producer_close(qtree_producer* producer);

/* A ring to `qtree monitor --shm NAME`. */

typedef struct qtree_ring_options {
  const char* name;       /* Required. */
  const char* source;     /* The replica's name. */
  const char* protocol;   /* Such as "raft". If set, the sidecar must check by the same rules. */
  size_t capacity_events; /* 65,536. */
  int when_full;          /* QTREE_FULL_DROP. */
  uint32_t patience_ms;   /* 1,000: how long to wait when no sidecar holds the ring. */
  unsigned mode;          /* 0600. */
} qtree_ring_options;

/* Returns NULL on failure, as when /dev/shm is full. */
qtree_producer* qtree_ring_open(const qtree_ring_options* options, qtree_error* error);

/* Resets a group after all that the rings of `name` hold, and returns true once that has taken
 * effect. False if no sidecar has answered after `patience_ms` (5,000). */
bool qtree_ring_reset(const char* name, uint64_t group, uint32_t patience_ms, qtree_error* error);

/* A monitor in this process. Any thread may call it. */

typedef struct qtree_monitor qtree_monitor;

typedef struct qtree_witness {
  qtree_event event;
  const char* source;
} qtree_witness;

typedef struct qtree_violation {
  const char* rule; /* Such as "skipped-commit". */
  uint64_t group;
  uint64_t instance;
  bool proven;             /* False if it rests on an event that a complete input lacks. */
  const char* message;     /* One line. */
  const char* explanation; /* Several lines, for someone who was just paged. */
  const qtree_witness* witnesses;
  size_t witness_count;
} qtree_violation;

/* For these three, pass a violation that the library made, or a copy of one. Texts last as long as
 * the violation's. */

/* The replica that this violation convicts, or empty. */
const char* qtree_violation_at_fault(const qtree_violation* violation);
/* All that its incident convicts so far, sorted. The list ends with NULL. */
const char* const* qtree_violation_culprits(const qtree_violation* violation);
/* Whether its incident has two histories that conflict, and not only a broken promise. */
bool qtree_violation_forked(const qtree_violation* violation);

typedef struct qtree_counters {
  uint64_t events;
  uint64_t lost;
  uint64_t invalid;
  uint64_t unchecked;
  uint64_t unresolved;
  uint64_t oldest_unresolved_seconds;
  uint64_t violations;
  uint64_t callbacks_failed;
  uint64_t memory_bytes;
} qtree_counters;

/* The exit codes of `qtree check`. */
enum { QTREE_SAFE = 0, QTREE_VIOLATED = 1, QTREE_INCONCLUSIVE = 3 };

typedef struct qtree_report {
  int verdict;
  qtree_counters counters;
  const qtree_violation* violations;
  size_t violation_count;
  const char* first_invalid; /* Why the first invalid event was refused; empty if none was. */
} qtree_report;

/* An option, or a count. */
typedef struct qtree_number {
  const char* name;
  uint64_t value;
} qtree_number;

/* Violations that share a cause. May grow. */
typedef struct qtree_incident {
  qtree_violation first;
  const char* explanation; /* That of the first, with a count of the rest. */
  uint64_t violations;
  const qtree_number* violations_by_rule;
  size_t rule_count;
  const char* const* sources;
  size_t source_count;
  const char* const* culprits; /* The replicas that it convicts. */
  size_t culprit_count;
  bool forked;      /* Two histories conflict. False where a replica only broke a promise. */
  const char* id;   /* For qtree_monitor_resolve. */
  int64_t began;    /* In seconds since 1970, UTC. */
  int64_t resolved; /* The same, or 0 while it is open. */
  const char* comment;
} qtree_incident;

/* An event whose obligation is open. May grow. */
typedef struct qtree_waiting {
  qtree_witness witness;
  const char* needs; /* What would close it. */
} qtree_waiting;

/* A reason why a verdict says less than it seems to. May grow. */
typedef struct qtree_notice {
  const char* kind; /* Such as "no-commits". */
  const char* message;
} qtree_notice;

/* Another monitor, whose bulletins about one group have been received. May grow. */
typedef struct qtree_peer {
  const char* name;
  uint64_t group;
  uint64_t seconds_since_heard;
  bool resets_differ; /* Then nothing is compared. */
  /* The highest entry of a log, or the highest instance, whose value was found to be the same. Each
   * is NULL if there is none. */
  const qtree_round* compared_round;
  const uint64_t* compared_instance;
} qtree_peer;

/* The rest of a report: see <qtree/report.h>. May grow. */
typedef struct qtree_details {
  uint64_t incidents_found; /* Whether listed or not. */
  const qtree_incident* const* incidents;
  size_t incident_count;
  const qtree_waiting* const* waiting;
  size_t waiting_count;
  const qtree_notice* const* notices;
  size_t notice_count;
  /* What the verdict covers. Ops are named as in traces, such as "add". */
  const qtree_number* events_by_op;
  size_t op_count;
  uint64_t sources;
  uint64_t groups;
  const qtree_peer* const* peers;
  size_t peer_count;
  const char* standing; /* "watching", "impaired" or "alarm". Empty once the monitor is finished. */
  const qtree_notice* const* reasons; /* Why a fork could be missed now. */
  size_t reason_count;
} qtree_details;

typedef struct qtree_monitor_options {
  const char* protocol; /* Required. */
  /* Gets the first violation of each incident, on a thread of the monitor's. The violation is valid
   * until it returns. */
  void (*on_violation)(const qtree_violation* violation, void* context);
  void* context;
  bool complete;
  bool strict;
  size_t memory_bytes;          /* 256 MiB. */
  size_t max_violations;        /* 100. */
  size_t workers;               /* 1. */
  int when_full;                /* QTREE_FULL_WAIT. */
  size_t queue_capacity_events; /* 16,384. */
} qtree_monitor_options;

/* All three return NULL on failure. A producer may outlive its monitor. */
qtree_monitor* qtree_monitor_create(const qtree_monitor_options* options, qtree_error* error);
/* With more options. A name that the library does not know is a failure.
 *   "min_commits"    A run with fewer commit events is inconclusive, not safe.
 *   "recent_events"  How many events each worker keeps for qtree_monitor_recent_trace.
 *   "settle_seconds" How long a loss impairs the standing, and a wait or a silence may last (60).
 */
qtree_monitor* qtree_monitor_create_with(const qtree_monitor_options* options,
                                         const qtree_number* more, size_t count,
                                         qtree_error* error);
qtree_producer* qtree_monitor_new_producer(qtree_monitor* monitor, const char* source,
                                           qtree_error* error);

/* Returns once every event emitted before the call is checked. Both return false on failure. */
bool qtree_monitor_flush(qtree_monitor* monitor, qtree_error* error);
bool qtree_monitor_counters(qtree_monitor* monitor, qtree_counters* counters, qtree_error* error);

/* The report so far. May grow. */
typedef struct qtree_current {
  const qtree_report* report;
  const qtree_details* details;
  const char* json;       /* As `qtree check --format json` prints it. */
  const char* prometheus; /* Its counters, under the names that `qtree monitor` gives them. */
} qtree_current;

/* Checking goes on. The result is NULL on failure, and otherwise lasts until it is freed. */
const qtree_current* qtree_monitor_current(qtree_monitor* monitor, qtree_error* error);
void qtree_current_free(const qtree_current* current);

/* Marks an incident as dealt with, or every one if `id` is "all". `comment` may be NULL. False if
 * no incident has the id. */
bool qtree_monitor_resolve(qtree_monitor* monitor, const char* id, const char* comment,
                           qtree_error* error);
/* Releases a member that was removed on purpose from its acks and votes, in every group if `group`
 * is NULL. Call it after the member has stopped and before its successor starts. */
bool qtree_monitor_retire(qtree_monitor* monitor, const char* source, const uint64_t* group,
                          qtree_error* error);

/* Recent events and witnesses in JSON Lines, for `qtree check --html`, or NULL on failure. Pass it
 * to free(). */
char* qtree_monitor_recent_trace(qtree_monitor* monitor, qtree_error* error);

/* Bulletins tell the monitors of other replicas what this one has seen: see <qtree/monitor.h>. */
#define QTREE_MAX_BULLETIN_BYTES 512

/* The first is of one group, and the second of as many as fit. `capacity` must be at least
 * QTREE_MAX_BULLETIN_BYTES. Both return how many bytes they wrote, or 0 on failure. */
size_t qtree_monitor_bulletin(qtree_monitor* monitor, uint64_t group, void* buffer, size_t capacity,
                              qtree_error* error);
size_t qtree_monitor_bulletins(qtree_monitor* monitor, void* buffer, size_t capacity,
                               qtree_error* error);
/* Takes what either gave a peer. False, with no effect, if it is damaged or of another protocol. */
bool qtree_monitor_receive(qtree_monitor* monitor, const void* bytes, size_t size,
                           qtree_error* error);

/* Either ends the run. The result lasts as long as the monitor, and is NULL on failure. */
const qtree_report* qtree_monitor_finish(qtree_monitor* monitor, qtree_error* error);
const qtree_details* qtree_monitor_details(qtree_monitor* monitor, qtree_error* error);

void qtree_monitor_destroy(qtree_monitor* monitor);

#ifdef __cplusplus
} /* extern "C" */
#endif

#endif /* QTREE_QTREE_C_H_ */
