#include "etcd/formats.h"

namespace qtree::etcd {
namespace {

[[maybe_unused]] const bool kEtcdFormatsRegistered =
    trace::RegisterFormat(WalFormat()) && trace::RegisterFormat(StateTraceFormat());

}  // namespace
}  // namespace qtree::etcd
