#include "cli/catalog.h"

#include "formats/jsonl/input.h"
#include "formats/recording/input.h"

#ifdef QTREE_HAS_CEPH
#include "ceph/format.h"
#endif
#ifdef QTREE_HAS_COMETBFT
#include "cometbft/format.h"
#endif
#ifdef QTREE_HAS_ETCD
#include "etcd/formats.h"
#endif
#ifdef QTREE_HAS_OVSDB
#include "ovsdb/format.h"
#endif
#ifdef QTREE_HAS_ZOOKEEPER
#include "zookeeper/format.h"
#endif

namespace qtree::cli {

// clang-format off
std::vector<CommandMaker> Commands() {
  return {
      NewCheckCommand,
      NewConvertCommand,
      NewEmitCommand,
      NewForwardCommand,
      NewMonitorCommand,
      NewResetCommand,
      NewResolveCommand,
      NewRetireCommand,
      NewShrinkCommand,
#ifdef QTREE_HAS_SIM
      NewSimCommand,
#endif
      NewStatusCommand,
  };
}

std::vector<formats::FormatMaker> InputFormats() {
  return {
      formats::JsonlFormat,
      formats::RecordingFormat,
#ifdef QTREE_HAS_ETCD
      etcd::WalFormat,
      etcd::StateTraceFormat,
#endif
#ifdef QTREE_HAS_OVSDB
      ovsdb::ClusterLogFormat,
#endif
#ifdef QTREE_HAS_ZOOKEEPER
      zookeeper::TxnLogFormat,
#endif
#ifdef QTREE_HAS_CEPH
      ceph::MonitorFormat,
#endif
#ifdef QTREE_HAS_COMETBFT
      cometbft::HomeFormat,
#endif
  };
}
// clang-format on

}  // namespace qtree::cli
