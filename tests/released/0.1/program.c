/* A user's program, written against version 0.1. It sends a fork to the ring that it is given.
 *
 * Built with that version's header, it stands for a binary that is not compiled again. So each
 * struct has rubbish in its padding and after its end, which the library must neither read nor
 * overwrite. */

#include <qtree/qtree_c.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define CHECK(condition) check((condition), #condition, __LINE__)
#define FENCED(type)    \
  struct {              \
    type it;            \
    uint64_t fence[32]; \
  }
#define SOIL(object) memset(&(object), 0xab, sizeof(object))
#define IS_INTACT(fenced) ((fenced).fence[0] == 0xababababababababU)

static void check(bool holds, const char* text, int line) {
  if (holds) return;
  fprintf(stderr, "program.c:%d: %s\n", line, text);
  exit(1);
}

/* Leaves rubbish in the parent, unless it is an add, and in the value, unless there is one. */
static void fill(qtree_event* event, uint64_t group, uint8_t op, uint64_t term, uint64_t value) {
  SOIL(*event);
  event->group = group;
  event->instance = 0;
  event->round.major = term;
  event->round.minor = op == QTREE_LEAD ? 0 : 1;
  if (op == QTREE_ADD) event->parent = (qtree_round){0, 0};
  if (value != 0) event->value = value;
  event->has_value = value != 0;
  event->source = 0;
  event->op = op;
}

static void emit_fork(qtree_producer* producer, uint64_t group) {
  qtree_event events[3];
  fill(&events[0], group, QTREE_ADD, 1, 10);
  fill(&events[1], group, QTREE_COMMIT, 1, 0);
  fill(&events[2], group, QTREE_ADD, 2, 20);
  events[2].source = qtree_producer_source(producer, "n2", NULL);
  CHECK(events[2].source != 0);
  CHECK(qtree_emit_batch(producer, events, 2) && qtree_emit(producer, &events[2]));
}

static void check_fork(const qtree_violation* violation) {
  CHECK(strcmp(violation->rule, "skipped-commit") == 0 && violation->proven);
  CHECK(violation->instance == 0 && violation->message[0] != 0);
  CHECK(strstr(violation->explanation, "skipped-commit") != NULL);
  CHECK(violation->witness_count == 2);
  const qtree_witness* add = &violation->witnesses[0];
  const qtree_witness* commit = &violation->witnesses[1];
  CHECK(strcmp(add->source, "n2") == 0 && strcmp(commit->source, "n1") == 0);
  CHECK(add->event.op == QTREE_ADD && add->event.group == violation->group);
  CHECK(add->event.round.major == 2 && add->event.parent.major == 0 && add->event.instance == 0);
  CHECK(add->event.has_value && add->event.value == 20);
  CHECK(commit->event.op == QTREE_COMMIT && commit->event.round.minor == 1);
}

static void count_alarm(const qtree_violation* violation, void* context) {
  check_fork(violation);
  ++*(int*)context;
}

static qtree_monitor* create(int* alarms) {
  FENCED(qtree_monitor_options) options;
  SOIL(options);
  options.it.protocol = "raft";
  options.it.on_violation = count_alarm;
  options.it.context = alarms;
  options.it.complete = true;
  options.it.strict = false;
  options.it.memory_bytes = 8 << 20;
  options.it.max_violations = 10;
  options.it.workers = 2;
  options.it.when_full = QTREE_FULL_WAIT;
  options.it.queue_capacity_events = 256;
  qtree_monitor* monitor = qtree_monitor_create(&options.it, NULL);
  CHECK(monitor != NULL);
  return monitor;
}

static void a_safe_run(void) {
  int alarms = 0;
  qtree_monitor* monitor = create(&alarms);
  qtree_producer* producer = qtree_monitor_new_producer(monitor, "n1", NULL);
  qtree_event events[6];
  fill(&events[0], 0, QTREE_BASE, 1, 0);
  fill(&events[1], 0, QTREE_LEAD, 2, 0);
  fill(&events[2], 0, QTREE_ADD, 2, 7);
  fill(&events[3], 0, QTREE_COMMIT, 2, 0);
  fill(&events[4], 0, QTREE_APPLY, 2, 7);
  fill(&events[5], 0, QTREE_STATE, 2, 8);
  CHECK(qtree_emit_batch(producer, events, 6) && qtree_monitor_flush(monitor, NULL));

  FENCED(qtree_counters) counters;
  SOIL(counters);
  CHECK(qtree_monitor_counters(monitor, &counters.it, NULL) && IS_INTACT(counters));
  CHECK(counters.it.events == 6 && counters.it.lost == 0 && counters.it.invalid == 0);
  CHECK(counters.it.unchecked == 0 && counters.it.unresolved == 0 && counters.it.violations == 0);
  CHECK(counters.it.oldest_unresolved_seconds == 0 && counters.it.callbacks_failed == 0);
  CHECK(counters.it.memory_bytes > 0 && counters.it.memory_bytes <= 8 << 20);

  const qtree_report* report = qtree_monitor_finish(monitor, NULL);
  CHECK(report->verdict == QTREE_SAFE && report->violation_count == 0 && alarms == 0);
  CHECK(strcmp(report->first_invalid, "") == 0);
  qtree_monitor_destroy(monitor);
  CHECK(!qtree_emit(producer, events));
  qtree_producer_close(producer);
}

static void two_forks(void) {
  int alarms = 0;
  qtree_monitor* monitor = create(&alarms);
  qtree_producer* producer = qtree_monitor_new_producer(monitor, "n1", NULL);
  emit_fork(producer, 1);
  emit_fork(producer, 2);
  qtree_producer_close(producer);
  const qtree_report* report = qtree_monitor_finish(monitor, NULL);
  CHECK(report->verdict == QTREE_VIOLATED && report->counters.violations == 2 && alarms == 2);
  CHECK(report->violation_count == 2);
  check_fork(&report->violations[0]);
  check_fork(&report->violations[1]);
  CHECK(report->violations[0].group + report->violations[1].group == 3);
  qtree_monitor_destroy(monitor);
}

static void a_partial_run(void) {
  const qtree_monitor_options options = {
      .protocol = "paxos", .complete = true, .when_full = QTREE_FULL_DEFAULT};
  qtree_monitor* monitor = qtree_monitor_create(&options, NULL);
  qtree_producer* producer = qtree_monitor_new_producer(monitor, NULL, NULL);
  const qtree_event events[] = {{.op = QTREE_COMMIT, .instance = UINT64_MAX, .round = {1, 0}},
                                {.op = QTREE_COMMIT}};
  qtree_emit_batch(producer, events, 2);
  qtree_producer_mark_partial(producer);
  qtree_producer_close(producer);
  const qtree_report* report = qtree_monitor_finish(monitor, NULL);
  CHECK(report->verdict == QTREE_INCONCLUSIVE && report->counters.unresolved == 1);
  CHECK(report->counters.invalid == 1 && report->first_invalid[0] != 0);
  qtree_monitor_destroy(monitor);
}

static void failures(void) {
  FENCED(qtree_error) error;
  SOIL(error);
  const qtree_monitor_options options = {.protocol = "no such protocol"};
  CHECK(qtree_monitor_create(&options, &error.it) == NULL && IS_INTACT(error));
  CHECK(memchr(error.it.message, 0, sizeof error.it.message) > (void*)error.it.message);
  CHECK(qtree_monitor_finish(NULL, NULL) == NULL && !qtree_monitor_flush(NULL, &error.it));
  qtree_producer_close(NULL);
  qtree_monitor_destroy(NULL);
}

static void send_fork(const char* name) {
  FENCED(qtree_ring_options) options;
  SOIL(options);
  options.it.name = name;
  options.it.source = "n1";
  options.it.protocol = "raft";
  options.it.capacity_events = 1024;
  options.it.when_full = QTREE_FULL_DROP;
  options.it.patience_ms = 1000;
  options.it.mode = 0600;
  qtree_producer* producer = qtree_ring_open(&options.it, NULL);
  CHECK(producer != NULL);
  emit_fork(producer, 0);
  qtree_producer_note_lost(producer, 5);
  qtree_producer_close(producer);
}

int main(int argc, char** argv) {
  CHECK(argc == 2);
  CHECK(QTREE_SAFE == 0 && QTREE_VIOLATED == 1 && QTREE_INCONCLUSIVE == 3);
  CHECK(qtree_digest("y", 1) == 2822446240451570149U);
  a_safe_run();
  two_forks();
  a_partial_run();
  failures();
  send_fork(argv[1]);
  return 0;
}
