/* Strict C99, linked with qtree::ring alone: c99_producer NAME publishes a Raft violation. */

#include <stdio.h>

#include "qtree/qtree_c.h"

int main(int argc, char** argv) {
  const qtree_ring_options options = {
      .name = argc > 1 ? argv[1] : NULL, .source = "n1", .protocol = "raft"};
  const qtree_event events[] = {
      {.op = QTREE_ADD, .round = {1, 1}, .value = qtree_digest("x=1", 3), .has_value = true},
      {.op = QTREE_COMMIT, .round = {1, 1}},
      {.op = QTREE_ADD, .round = {2, 1}, .value = qtree_digest("x=2", 3), .has_value = true}};
  qtree_error error;
  qtree_producer* producer = qtree_ring_open(&options, &error);
  if (producer == NULL) {
    fprintf(stderr, "%s\n", error.message);
    return 2;
  }
  const bool emitted = qtree_emit_batch(producer, events, 3);
  qtree_producer_close(producer);
  return emitted ? 0 : 1;
}
