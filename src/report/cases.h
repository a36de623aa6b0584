// What a running monitor keeps of an incident for its operator: its id, its times, and enough to
// tell a further violation from a repeat.

#ifndef QTREE_REPORT_CASES_H_
#define QTREE_REPORT_CASES_H_

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "check/account/finding.h"

namespace qtree::internal {

// An id is the place where the incident began. So it is the same whenever the events are checked
// again, and still leads to the incident after that has grown or joined another. It does not count
// resets, since a stream that is replayed may have discarded some.
struct IncidentId {
  static std::optional<IncidentId> Parse(std::string_view text);
  std::string Text() const;  // The four numbers, as in "7-0-2-5".

  std::uint64_t group = 0;
  std::uint64_t earlier = 0;  // Incidents at that round, before the group was reset.
  Round round = kRoot;
};

struct Case {
  // Beyond this many, the repeat of a violation opens its incident again.
  static constexpr std::size_t kMaxWitnesses = 128;

  void Note(const Finding& finding);
  void Note(const Case& other);
  // Whether it has had each of the witnesses.
  bool Knows(const Finding& finding) const;

  Round origin = kRoot;  // Of its id.
  std::optional<std::chrono::sys_seconds> began = {};
  std::optional<std::chrono::sys_seconds> resolved = {};
  std::string comment = {};
  std::vector<std::uint32_t> witnesses = {};  // Their hashes. Checkpoints store them.
};

}  // namespace qtree::internal

#endif  // QTREE_REPORT_CASES_H_
