// Where in a tree an event belongs, and which events can disagree.

#ifndef QTREE_PICTURE_DEEDS_H_
#define QTREE_PICTURE_DEEDS_H_

#include <optional>

#include "base/model.h"
#include "formats/event_parts.h"
#include "qtree/event.h"

namespace qtree::picture {

using internal::IsLog;
using internal::Topic;

inline Topic TopicOf(const Event& event) { return internal::TraitsOf(event.kind()).topic; }
inline bool IsElection(const Event& event) { return TopicOf(event) == Topic::kElection; }
inline bool IsState(const Event& event) { return TopicOf(event) == Topic::kState; }
inline bool IsOutcome(const Event& event) {
  return TopicOf(event) == Topic::kOutcome || IsState(event);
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
  return formats::HasDigest(a) && formats::HasDigest(b) && a.value != b.value &&
         IsState(a) == IsState(b);
}

}  // namespace qtree::picture

#endif  // QTREE_PICTURE_DEEDS_H_
