// The input format of OVSDB clusters, as under OVN.

#ifndef QTREE_INTEGRATIONS_OVSDB_FORMAT_H_
#define QTREE_INTEGRATIONS_OVSDB_FORMAT_H_

#include "formats/input.h"

namespace qtree::ovsdb {

// "ovsdb": a server's database file, or a directory that holds one. Its group is the first half of
// the cluster's id. A "line" counts records.
formats::Format ClusterLogFormat();

}  // namespace qtree::ovsdb

#endif  // QTREE_INTEGRATIONS_OVSDB_FORMAT_H_
