// Keeps a server in a crash loop from filling /dev/shm while no sidecar runs.

#ifndef QTREE_SHM_DEAD_RINGS_H_
#define QTREE_SHM_DEAD_RINGS_H_

#include "shm/file.h"

namespace qtree::shm {

// Of the rings that nobody holds, frees the pages that were never written, and removes those that
// have nothing to tell. It changes nothing that a sidecar would read, so one may come at any time.
void TrimDeadRings(const Paths& paths);

}  // namespace qtree::shm

#endif  // QTREE_SHM_DEAD_RINGS_H_
