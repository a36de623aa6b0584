// The input formats that etcd writes.

#ifndef QTREE_INTEGRATIONS_ETCD_FORMATS_H_
#define QTREE_INTEGRATIONS_ETCD_FORMATS_H_

#include "formats/input.h"

namespace qtree::etcd {

// "etcd-wal": a member's data directory. Its group is the cluster's id, and its source the
// member's. A "line" counts records.
formats::Format WalFormat();

// "etcd-trace": the state traces that etcd-io/raft writes for TLA+ validation.
formats::Format StateTraceFormat();

}  // namespace qtree::etcd

#endif  // QTREE_INTEGRATIONS_ETCD_FORMATS_H_
