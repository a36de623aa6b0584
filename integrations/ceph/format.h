// The input format that Ceph's monitors write.

#ifndef QTREE_INTEGRATIONS_CEPH_FORMAT_H_
#define QTREE_INTEGRATIONS_CEPH_FORMAT_H_

#include "formats/input.h"

namespace qtree::ceph {

// "ceph-mon": a monitor's data directory. Its group is the first half of the cluster's fsid. The
// store's tables are one "line", and each batch of its write-ahead log another.
formats::Format MonitorFormat();

}  // namespace qtree::ceph

#endif  // QTREE_INTEGRATIONS_CEPH_FORMAT_H_
