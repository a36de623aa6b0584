// What `qtree check` does, without the command line or the printing.
//
//   const qtree::Report report = trace::CheckTraces({.read = {.paths = {"run.jsonl"}}}).report;

#ifndef QTREE_TRACE_CHECK_H_
#define QTREE_TRACE_CHECK_H_

#include <cstddef>
#include <functional>
#include <string_view>

#include "base/event_sink.h"
#include "base/protocols.h"
#include "qtree/event.h"
#include "qtree/report.h"
#include "trace/locator.h"
#include "trace/reader.h"
#include "trace/watcher.h"

namespace qtree::trace {

struct CheckOptions {
  ReadOptions read = {};  // Its memory_bytes is the monitor's budget too.
  bool strict = false;    // Also reads the files one after another.
  bool partial = false;
  std::uint64_t min_commits = 0;
  std::size_t workers = 1;
  std::size_t max_violations = 100;
  std::function<void(std::string_view message)> on_warning = nullptr;
  // Called on this thread. It may not hear of the last violations, or of all in a flood.
  Watcher* watcher = nullptr;
};

struct CheckResult {
  Protocol protocol = Protocol::kPaxos;
  internal::SystemWords words;
  Report report;
  Locator locator;
  bool partial = false;  // By the option, or by what was read.
};

// Streams the files through a Monitor. Throws InputError.
CheckResult CheckTraces(const CheckOptions& options);

}  // namespace qtree::trace

#endif  // QTREE_TRACE_CHECK_H_
