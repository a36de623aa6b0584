// What an operator tells a running monitor. All three kinds travel alike, and have a place among
// the events.

#ifndef QTREE_BASE_ORDER_H_
#define QTREE_BASE_ORDER_H_

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <utility>

#include "qtree/event.h"

namespace qtree::internal {

inline constexpr std::string_view kEveryIncident = "all";
inline constexpr std::size_t kMaxCommentBytes = 512;

struct Order {
  static Order Reset(std::uint64_t group) { return {Event::Reset().InGroup(group)}; }
  static Order Retire(std::string source, std::optional<std::uint64_t> group) {
    return {Event::Retire(!group).InGroup(group.value_or(0)), std::move(source)};
  }
  static Order Resolve(std::string id, std::string comment) {
    return {std::nullopt, std::move(id), std::move(comment)};
  }

  bool is_reset() const { return event && event->kind() == Kind::kReset; }

  // For messages: "the reset of group 7", "group 7 was not reset", and how to make sure of it.
  std::string Name() const {
    return (!event       ? "the resolution of "
            : is_reset() ? "the reset of "
                         : "the retirement of ") +
           Object();
  }
  std::string Failure() const {
    return Object() + (!event       ? " was not resolved"
                       : is_reset() ? " was not reset"
                                    : " was not retired");
  }
  std::string Retry() const {
    if (!event) return "resolve it again";
    return is_reset() ? "reset the group again before its new replicas start"
                      : "retire it again before its successor starts";
  }
  std::string Object() const {
    if (!event) return "incident " + subject;
    return is_reset() ? "group " + std::to_string(event->group) : subject;
  }

  // A reset or a retire. A resolve is no event, since it changes nothing that is checked.
  std::optional<Event> event;
  std::string subject = {};  // The name of the event's source, or the incident's id.
  std::string comment = {};
};

}  // namespace qtree::internal

#endif  // QTREE_BASE_ORDER_H_
