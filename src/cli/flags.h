// What several commands have in common: flags, and a progress line.

#ifndef QTREE_CLI_FLAGS_H_
#define QTREE_CLI_FLAGS_H_

#include <cstdint>
#include <functional>

#include "cli/command.h"
#include "picture/pictures.h"
#include "trace/reader.h"

namespace qtree::cli {

Flag ProtocolFlag(trace::ReadOptions& options);
Flag InputFlag(trace::ReadOptions& options);
Flag FormatFlag(std::string* format);
Flag MinCommitsFlag(std::uint64_t* commits);
Flag HtmlFlag(picture::Paths& paths);
Flag DotFlag(picture::Paths& paths);

// For ReadOptions::on_progress. Null unless standard error is a terminal; quiet for a short run.
std::function<void(const trace::Progress&)> ProgressLine();

}  // namespace qtree::cli

#endif  // QTREE_CLI_FLAGS_H_
