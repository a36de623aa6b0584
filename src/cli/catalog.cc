#include "cli/catalog.h"

#include "formats/jsonl/input.h"
#include "formats/recording/input.h"

#ifdef QTREE_HAS_ETCD
#include "etcd/formats.h"
#endif
#ifdef QTREE_HAS_OVSDB
#include "ovsdb/format.h"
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
      NewShrinkCommand,
#ifdef QTREE_HAS_SIM
      NewSimCommand,
#endif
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
  };
}
// clang-format on

}  // namespace qtree::cli
