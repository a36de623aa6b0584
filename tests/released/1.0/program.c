/* A user's program, written against version 1.0. It uses what 0.1 lacked, and sends a reset and a
 * double vote to the ring that it is given.
 *
 * Built with that version's header, it stands for a binary that is not compiled again. So an event
 * has rubbish in its padding, and in each field that its op does not list. */

#include <qtree/qtree_c.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define CHECK(condition) check((condition), #condition, __LINE__)
#define IS(text, expected) (strcmp((text), (expected)) == 0)
#define ROUND(major, minor) ((qtree_round){(major), (minor)})
#define RUBBISH 0xababababababababU
#define UNUSED ROUND(RUBBISH, RUBBISH)

static void check(bool holds, const char* text, int line) {
  if (holds) return;
  fprintf(stderr, "program.c:%d: %s\n", line, text);
  exit(1);
}

/* A value of 0 is left out. */
static void emit(qtree_producer* producer, int op, qtree_round round, qtree_round parent,
                 uint64_t value) {
  qtree_event event;
  memset(&event, 0xab, sizeof event);
  event.group = 7;
  event.instance = 0;
  event.round = round;
  event.parent = parent;
  if (value != 0) event.value = value;
  event.has_value = value != 0;
  event.source = 0;
  event.op = (uint8_t)op;
  CHECK(qtree_emit(producer, &event));
}

static void commit_first_entry(qtree_producer* producer, uint64_t value) {
  emit(producer, QTREE_ADD | QTREE_INDEXED, ROUND(1, 1), ROUND(0, 0), value);
  emit(producer, QTREE_COMMIT | QTREE_INDEXED, ROUND(1, 1), UNUSED, 0);
}

static void vote_twice(qtree_producer* producer) {
  emit(producer, QTREE_VOTE_LAST | QTREE_INDEXED, ROUND(2, 0), ROUND(1, 1), 1);
  emit(producer, QTREE_VOTE, ROUND(2, 0), UNUSED, 3);
}

static uint64_t count_of(const char* name, const qtree_number* numbers, size_t count) {
  for (size_t i = 0; i < count; ++i) {
    if (IS(numbers[i].name, name)) return numbers[i].value;
  }
  return 0;
}

static bool has_notice(const qtree_details* details, const char* kind) {
  for (size_t i = 0; i < details->notice_count; ++i) {
    if (IS(details->notices[i]->kind, kind)) return details->notices[i]->message[0] != 0;
  }
  return false;
}

static const qtree_event* witness_of(const qtree_violation* violation, int op) {
  for (size_t i = 0; i < violation->witness_count; ++i) {
    if (violation->witnesses[i].event.op == op) return &violation->witnesses[i].event;
  }
  CHECK(!"a witness has that op");
  return NULL;
}

typedef struct run {
  qtree_monitor* monitor;
  qtree_producer* n1;
  const qtree_report* report;
  const qtree_details* details;
} run;

static run start(const char* protocol, uint64_t min_commits) {
  const qtree_monitor_options options = {.protocol = protocol};
  const qtree_number more = {"min_commits", min_commits};
  run started = {.monitor = qtree_monitor_create_with(&options, &more, 1, NULL)};
  started.n1 = qtree_monitor_new_producer(started.monitor, "n1", NULL);
  CHECK(started.n1 != NULL);
  return started;
}

static int finish(run* it) {
  qtree_producer_close(it->n1);
  it->details = qtree_monitor_details(it->monitor, NULL);
  it->report = qtree_monitor_finish(it->monitor, NULL);
  CHECK(it->details != NULL && it->report != NULL);
  return it->report->verdict;
}

static void a_safe_run(void) {
  run it = start("raft", 2);
  commit_first_entry(it.n1, 10);
  emit(it.n1, QTREE_RESET, UNUSED, UNUSED, 0);
  commit_first_entry(it.n1, 20);
  emit(it.n1, QTREE_ACK, ROUND(1, 1), UNUSED, 1);
  emit(it.n1, QTREE_APPLY_AFTER, ROUND(1, 1), ROUND(0, 0), 20);
  emit(it.n1, QTREE_SNAPSHOT, ROUND(1, 1), UNUSED, 8);
  emit(it.n1, QTREE_TRUNCATE, ROUND(1, 2), UNUSED, 0);
  emit(it.n1, QTREE_RESTART, ROUND(1, 1), UNUSED, 2);
  emit(it.n1, QTREE_VOTE_LAST, ROUND(2, 0), ROUND(1, 1), 3);
  CHECK(finish(&it) == QTREE_SAFE && it.report->counters.events == 11);
  const char* const once[] = {"reset", "ack", "apply", "snapshot", "truncate", "restart", "vote"};
  for (size_t i = 0; i < sizeof once / sizeof *once; ++i) {
    CHECK(count_of(once[i], it.details->events_by_op, it.details->op_count) == 1);
  }
  CHECK(it.details->sources == 1 && it.details->groups == 1 &&
        has_notice(it.details, "one-source"));
  CHECK(it.details->incident_count == 0 && it.details->waiting_count == 0);
  qtree_monitor_destroy(it.monitor);
}

static void a_double_vote(void) {
  run it = start("raft", 0);
  vote_twice(it.n1);
  CHECK(finish(&it) == QTREE_VIOLATED);
  const qtree_violation copy = it.report->violations[0];
  CHECK(IS(copy.rule, "double-vote") && IS(qtree_violation_at_fault(&copy), "n1"));
  CHECK(copy.witness_count == 2 && witness_of(&copy, QTREE_VOTE)->round.major == 2);
  CHECK(it.details->incidents_found == 1 && it.details->incident_count == 1);
  const qtree_incident* incident = it.details->incidents[0];
  CHECK(incident->first.group == 7 && IS(qtree_violation_at_fault(&incident->first), "n1"));
  CHECK(strstr(incident->explanation, "double-vote") != NULL && incident->violations == 1);
  CHECK(count_of("double-vote", incident->violations_by_rule, incident->rule_count) == 1);
  CHECK(incident->source_count == 1 && IS(incident->sources[0], "n1"));
  qtree_monitor_destroy(it.monitor);
}

static void a_forgotten_ack(void) {
  run it = start("raft", 0);
  emit(it.n1, QTREE_ACK | QTREE_INDEXED, ROUND(1, 2), UNUSED, 5);
  emit(it.n1, QTREE_COMMIT | QTREE_INDEXED, ROUND(1, 2), UNUSED, 0);
  emit(it.n1, QTREE_VOTE_LAST | QTREE_INDEXED, ROUND(2, 0), ROUND(1, 1), 3);
  CHECK(finish(&it) == QTREE_VIOLATED && IS(it.report->violations[0].rule, "forgot-ack"));
  CHECK(witness_of(it.report->violations, QTREE_ACK)->value == 5);
  CHECK(witness_of(it.report->violations, QTREE_VOTE_LAST)->parent.minor == 1);
  qtree_monitor_destroy(it.monitor);
}

static void doubts(void) {
  run it = start("zab", 0);
  emit(it.n1, QTREE_COMMIT, ROUND(1, 1), UNUSED, 0);
  emit(it.n1, QTREE_COMMIT, ROUND(1, 2), UNUSED, 0);
  CHECK(finish(&it) == QTREE_INCONCLUSIVE && it.details->waiting_count == 2);
  const qtree_waiting* waiting = it.details->waiting[1];
  CHECK(waiting->witness.event.op == QTREE_COMMIT && IS(waiting->witness.source, "n1"));
  CHECK(waiting->needs[0] != 0 && has_notice(it.details, "no-adds"));
  qtree_monitor_destroy(it.monitor);

  it = start("paxos", 2);
  const qtree_round unknown = QTREE_UNKNOWN_PARENT;
  emit(it.n1, QTREE_ADD, ROUND(1, 0), unknown, 7);
  emit(it.n1, QTREE_COMMIT, ROUND(1, 0), UNUSED, 0);
  CHECK(finish(&it) == QTREE_INCONCLUSIVE && has_notice(it.details, "few-commits"));
  CHECK(it.report->counters.unresolved == 0 && it.report->counters.invalid == 0);
  qtree_monitor_destroy(it.monitor);
}

static void failures(void) {
  qtree_error error;
  const qtree_monitor_options options = {.protocol = "raft"};
  const qtree_number more = {"no_such_option", 1};
  CHECK(qtree_monitor_create_with(&options, &more, 1, &error) == NULL);
  CHECK(strstr(error.message, "no_such_option") != NULL);
  CHECK(qtree_monitor_details(NULL, NULL) == NULL && !qtree_ring_reset("no/slash", 7, 0, NULL));
}

static void send_reset_and_double_vote(const char* name) {
  const qtree_ring_options options = {.name = name, .source = "n1", .protocol = "raft"};
  qtree_producer* producer = qtree_ring_open(&options, NULL);
  commit_first_entry(producer, 10);
  CHECK(qtree_ring_reset(name, 7, 60000, NULL));
  commit_first_entry(producer, 20);
  emit(producer, QTREE_RESET, UNUSED, UNUSED, 0);
  commit_first_entry(producer, 30);
  vote_twice(producer);
  qtree_producer_close(producer);
}

int main(int argc, char** argv) {
  CHECK(argc == 2);
  CHECK(QTREE_SNAPSHOT == 16 && QTREE_VOTE_LAST == 23 && QTREE_INDEXED == 128);
  a_safe_run();
  a_double_vote();
  a_forgotten_ack();
  doubts();
  failures();
  send_reset_and_double_vote(argv[1]);
  return 0;
}
