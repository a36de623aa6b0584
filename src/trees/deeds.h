// Where in a tree an event belongs, and which events can disagree.

#ifndef QTREE_TREES_DEEDS_H_
#define QTREE_TREES_DEEDS_H_

#include <optional>

#include "base/model.h"
#include "qtree/event.h"
#include "report/harm.h"

namespace qtree::trees {

using internal::IsLog;
using internal::IsOutcome;
using internal::IsState;
using internal::Topic;

inline Topic TopicOf(const Event& event) { return internal::TraitsOf(event.kind()).topic; }
inline bool IsElection(const Event& event) { return TopicOf(event) == Topic::kElection; }

// Whether a tree keeps it. Of the rest, such as votes and acks, only witnesses are drawn.
inline bool IsFact(const Event& event) {
  if (event.kind() == Kind::kReply) return false;
  return event.op <= Op::kCommit || IsOutcome(event) || event.kind() == Kind::kTruncate;
}

// Under a decree protocol, outcomes belong to the whole instance: they go under kRoot.
inline Round RoundOf(const Event& event, Protocol protocol) {
  return IsLog(protocol) || !IsOutcome(event) ? event.round : kRoot;
}

// Of an add, if it is known.
inline std::optional<Round> ParentOf(const Event& event) {
  if (event.op != Op::kAdd || event.parent == kUnknownParent) return std::nullopt;
  return event.parent;
}

// The other round that an event names: a parent, an `after` or a `last`.
inline std::optional<Round> CitedBy(const Event& event) {
  if (event.op == Op::kAdd) return ParentOf(event);
  return event.after() ? event.after() : event.last();
}

inline bool ValuesDiffer(const Event& a, const Event& b) {
  return a.value != b.value && internal::ValuesCompare(a, b);
}

}  // namespace qtree::trees

#endif  // QTREE_TREES_DEEDS_H_
