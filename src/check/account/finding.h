// A violation as the checker finds it: fixed in size, and not yet put into words.

#ifndef QTREE_CHECK_ACCOUNT_FINDING_H_
#define QTREE_CHECK_ACCOUNT_FINDING_H_

#include <algorithm>
#include <array>
#include <cstdint>
#include <functional>
#include <span>

#include "qtree/event.h"
#include "qtree/report.h"

namespace qtree::internal {

// One side of a disagreement is an event, or an add together with its commit.
struct Witnesses {
  template <typename... Events>
  Witnesses(const Events&... given)  // NOLINT(google-explicit-constructor)
      : events{given...}, count(sizeof...(given)) {}

  void Append(const Event& event) { events[count++] = event; }
  std::span<Event> all() { return {events.data(), count}; }
  std::span<const Event> all() const { return {events.data(), count}; }

  std::array<Event, 4> events;
  std::uint8_t count;
};

// What speaks for a culprit. See check/rules/alibis.h.
struct Alibis {
  friend bool operator==(const Alibis&, const Alibis&) = default;

  bool rival_leader = false;  // A leader began with a history that conflicts with a commit.
  bool rival_log = false;     // The culprit's log ends at an entry that another log lacks.
  bool early_answer = false;  // The answer before its own may have come before its commit.
};

struct Finding {
  Rule rule = Rule::kDuplicateRound;
  bool proven = true;
  // Its tree was reported lately, so it gives way to other trees when the list is full.
  bool follow_up = false;
  std::uint64_t group = 0;
  std::uint64_t instance = 0;
  std::uint64_t position = 0;
  Witnesses witnesses = {};
  std::uint32_t resets = 0;    // Of its group so far. Histories on either side share no cause.
  SourceId culprit = 0;        // Its incident may yet pardon it.
  std::uint8_t followers = 0;  // As in Violation.
  // It has been reported before, and comes again only to name a culprit or to clear one.
  bool is_amendment = false;
  Alibis alibis = {};
};

// Two monitors' sums show that some entry from the first witness to the second has two values.
// Until they know which, the witnesses only mark those ends, and name a replica of each side.
template <typename Range, typename ToEvent = std::identity>
bool IsUnlocated(Rule rule, const Range& witnesses, ToEvent to_event = {}) {
  return rule == Rule::kWrongValue &&
         std::ranges::none_of(
             witnesses, [](const Event& event) { return event.has_value; }, to_event);
}
inline bool IsUnlocated(const Finding& finding) {
  return IsUnlocated(finding.rule, finding.witnesses.all());
}

}  // namespace qtree::internal

#endif  // QTREE_CHECK_ACCOUNT_FINDING_H_
