// Traces and assertions that several tests share.

#ifndef QTREE_TESTS_TRACE_SAMPLES_H_
#define QTREE_TESTS_TRACE_SAMPLES_H_

#include <fmt/format.h>
#include <gtest/gtest.h>

#include <cstdint>
#include <string>
#include <string_view>

#include "support/files.h"
#include "support/process.h"
#include "trace/collected.h"

namespace qtree::trace {

inline constexpr const char* kRaftHeader = "{\"qtree\":1,\"protocol\":\"raft\"}\n";
inline constexpr const char* kIndexedHeader = "{\"qtree\":2,\"protocol\":\"raft\"}\n";

inline std::string DataPath(std::string_view name) {
  return fmt::format("{}/tests/data/{}", QTREE_SOURCE_DIR, name);
}

// One event about an entry of a Raft log in which term 1 never ends.
inline std::string RaftLine(std::string_view op, std::string_view source, std::uint64_t index,
                            std::uint64_t group = 0) {
  const std::string parent =
      op == "add" ? fmt::format(R"(,"parent":[{},{}])", index > 1 ? 1 : 0, index - 1) : "";
  const std::string_view life = op == "ack" ? R"(,"life":1)" : "";
  return fmt::format(R"({{"op":"{}","source":"{}","group":{},"round":[1,{}]{}{},"value":{}}})"
                     "\n",
                     op, source, group, index, parent, life, index * 7919);
}

// The leader adds and commits each entry from `first` to `last`.
inline std::string LeaderLines(std::uint64_t first, std::uint64_t last) {
  std::string lines;
  for (std::uint64_t index = first; index <= last; ++index) {
    lines += RaftLine("add", "n1", index) + RaftLine("commit", "n1", index);
  }
  return lines;
}

inline testing::AssertionResult Mentions(std::string_view text, std::string_view part) {
  if (test::Contains(text, part)) return testing::AssertionSuccess();
  return testing::AssertionFailure() << "no '" << part << "' in: " << text.substr(0, 2000);
}

inline testing::AssertionResult SameRun(const Collected& actual, const Collected& expected) {
  if (actual.error.empty() && actual.SameRunAs(expected)) return testing::AssertionSuccess();
  return testing::AssertionFailure()
         << actual.events.size() << " events, not the expected " << expected.events.size() << "; "
         << actual.error << actual.warnings;
}

}  // namespace qtree::trace

#endif  // QTREE_TESTS_TRACE_SAMPLES_H_
