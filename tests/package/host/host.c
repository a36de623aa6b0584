#include <qtree/qtree_c.h>

int main(void) {
  const qtree_monitor_options options = {.protocol = "paxos"};
  const qtree_event events[] = {{.op = QTREE_ADD, .round = {1, 0}},
                                {.op = QTREE_COMMIT, .round = {1, 0}}};
  qtree_monitor* monitor = qtree_monitor_create(&options, NULL);
  qtree_producer* producer = qtree_monitor_new_producer(monitor, "n1", NULL);
  qtree_emit_batch(producer, events, 2);
  qtree_producer_close(producer);
  const int verdict = qtree_monitor_finish(monitor, NULL)->verdict;
  qtree_monitor_destroy(monitor);
  return verdict;
}
