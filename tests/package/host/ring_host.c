#include <qtree/qtree_c.h>

/* Needs only the ring's library. A ring with no name is refused. */
int main(void) {
  const qtree_ring_options options = {.source = "n1"};
  return qtree_ring_open(&options, NULL) == NULL ? 0 : 1;
}
