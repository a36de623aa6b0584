// Tellers count a replica's quorums again, since a library that miscounts also misreports its
// count.
//
//   qtree::RaftTeller teller(producer, my_id);
//   teller.Acknowledged(term, follower, index);  // As each answer arrives.
//   teller.Committed(term, entry_term, index);   // Reports who has really answered.
//
// Show a teller each answer before the library sees it. It may hear more than the library does, but
// never less. Where it may have missed an answer, it reports nothing.
//
// A teller serves one replica of one group. Its emitter must outlive it, and name that replica. It
// has no lock: call it from one thread at a time, and only where its emitter may be called.

#ifndef QTREE_TELLERS_H_
#define QTREE_TELLERS_H_

#include "qtree/tellers/raft.h"   // IWYU pragma: export
#include "qtree/tellers/sizes.h"  // IWYU pragma: export
#include "qtree/tellers/votes.h"  // IWYU pragma: export

#endif  // QTREE_TELLERS_H_
