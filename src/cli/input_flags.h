// What the commands that read traces have in common: two flags, and a progress line.

#ifndef QTREE_CLI_INPUT_FLAGS_H_
#define QTREE_CLI_INPUT_FLAGS_H_

#include <functional>

#include "cli/command.h"
#include "trace/reader.h"

namespace qtree::cli {

Flag ProtocolFlag(trace::ReadOptions& options);
Flag InputFlag(trace::ReadOptions& options);

// For ReadOptions::on_progress. Null unless standard error is a terminal; quiet for a short run.
std::function<void(const trace::Progress&)> ProgressLine();

}  // namespace qtree::cli

#endif  // QTREE_CLI_INPUT_FLAGS_H_
