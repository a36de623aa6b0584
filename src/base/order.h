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

  // A reset or a retire. A resolve is no event, since it changes nothing that is checked.
  std::optional<Event> event;
  std::string subject = {};  // The name of the event's source, or the incident's id.
  std::string comment = {};
};

}  // namespace qtree::internal

#endif  // QTREE_BASE_ORDER_H_
