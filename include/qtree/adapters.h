// Calls in each protocol's own words, which turn its steps into events.
//
//   qtree::RaftAdapter raft(producer);  // Or raft(producer, group).
//   raft.Appended(term, index, previous_term, qtree::Digest(entry));
//
// An adapter is a pointer to an Emitter, which must outlive it, and a group. It keeps no state and
// never allocates. Make each call before sending the message that the step leads to. Repeats are
// harmless, from any replica. docs/protocols.md says where each call goes.

#ifndef QTREE_ADAPTERS_H_
#define QTREE_ADAPTERS_H_

#include "qtree/adapters/fast_paxos.h"       // IWYU pragma: export
#include "qtree/adapters/hotstuff.h"         // IWYU pragma: export
#include "qtree/adapters/hotstuff_blocks.h"  // IWYU pragma: export
#include "qtree/adapters/paxos.h"            // IWYU pragma: export
#include "qtree/adapters/pbft.h"             // IWYU pragma: export
#include "qtree/adapters/raft.h"             // IWYU pragma: export
#include "qtree/adapters/tendermint.h"       // IWYU pragma: export
#include "qtree/adapters/zab.h"              // IWYU pragma: export

#endif  // QTREE_ADAPTERS_H_
