// How one group or one source stands, for a client that asks after it.

#ifndef QTREE_LIVE_STATUS_FOCUS_H_
#define QTREE_LIVE_STATUS_FOCUS_H_

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "picture/scene.h"
#include "qtree/report.h"
#include "report/standing.h"
#include "runtime/engine.h"

namespace qtree::live {

struct Question {
  [[nodiscard]] std::string title() const;  // "group 7", or "source n1"
  friend bool operator==(const Question&, const Question&) = default;

  std::optional<std::uint64_t> group = {};
  std::string source = {};  // Unless there is a group.
};

struct Focus : Question {
  static constexpr std::size_t kMaxMembers = internal::Membership::kMaxMembers;

  struct Member : internal::Member {
    std::string name;
  };

  // The group's sources, or the source in each of its groups. The longest silent come first.
  std::vector<Member> members = {};
  std::uint64_t member_count = 0;  // Listed or not.
  std::vector<Notice> silences = {};
  std::vector<Incident> incidents = {};  // Even those that the whole report has no room for.
  std::vector<picture::Scene> scenes = {};

  // These are a group's alone.
  bool has_open_incident = false;
  bool may_have_open_incident = false;  // One that has given way to others.
  bool has_unchecked = false;           // Within the time to settle.
  std::optional<internal::Place> last_commit = {};
  std::optional<internal::Stuck> stuck = {};
  std::vector<Waiting> waiting = {};
};

// Empty if the monitor knows nothing of it. A source takes a pass over the groups.
std::optional<Focus> LookInto(const Question& question, internal::Engine& engine);

}  // namespace qtree::live

#endif  // QTREE_LIVE_STATUS_FOCUS_H_
