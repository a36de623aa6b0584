#include <qtree/adapters_c.h>

static qtree_ring_options nameless;

/* Needs only the ring's library. A ring with no name is refused. */
int main(void) {
  const qtree_adapter raft = {qtree_ring_open(&nameless, NULL), 0};
  qtree_raft_elected(raft, 1);
  return raft.producer == NULL ? 0 : 1;
}
