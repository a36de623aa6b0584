// The input format that ZooKeeper writes.

#ifndef QTREE_INTEGRATIONS_ZOOKEEPER_FORMAT_H_
#define QTREE_INTEGRATIONS_ZOOKEEPER_FORMAT_H_

#include "formats/input.h"

namespace qtree::zookeeper {

// "zookeeper": a member's dataDir or dataLogDir, or the one and then the other. The files do not
// name their ensemble, so the group is 0. A "line" counts records and file headers.
formats::Format TxnLogFormat();

}  // namespace qtree::zookeeper

#endif  // QTREE_INTEGRATIONS_ZOOKEEPER_FORMAT_H_
