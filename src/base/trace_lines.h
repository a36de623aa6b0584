// Makes the lines of a JSON Lines trace.

#ifndef QTREE_BASE_TRACE_LINES_H_
#define QTREE_BASE_TRACE_LINES_H_

#include <cstdint>
#include <string>
#include <string_view>
#include <unordered_set>

#include "qtree/event.h"
#include "qtree/report.h"

namespace qtree::internal {

// Events under a header of this version are indexed; the versions differ in nothing else.
inline constexpr int kIndexedVersion = 2;

using ValueTexts = decltype(Violation::value_texts);

// Appends the members of an event's JSON object, without the braces. A value in `texts` is written
// as its text.
void AppendEventFields(std::string& out, const Event& event, std::string_view source,
                       Protocol protocol, const ValueTexts& texts = {});

// The header is line 1, and each event, loss or mark takes one line. The version is 1 except for
// indexed groups, so a run with both sorts has further headers.
class TraceLines {
 public:
  // Lines are appended to `out`. With `all_indexed`, the version is 2 throughout.
  TraceLines(std::string& out, Protocol protocol, bool all_indexed = false);

  // An event that a reader would refuse is written as a loss.
  void Add(const Event& event, std::string_view source, const ValueTexts& texts = {});
  void NoteLost(std::uint64_t events);
  void MarkPartial();
  // Otherwise the first header waits for the first event.
  void EnsureHeader();

 private:
  int VersionFor(const Event& event);
  void UseVersion(int version);
  void BeginNote();

  std::string& out_;
  const Protocol protocol_;
  const bool all_indexed_;
  int version_ = 0;                                   // Of the latest header.
  std::unordered_set<std::uint64_t> indexed_groups_;  // Once it is full, headers are more frequent.
  bool partial_ = false;
};

}  // namespace qtree::internal

#endif  // QTREE_BASE_TRACE_LINES_H_
