// An event as the formats store it: in plain fields, whatever Event packs where.

#ifndef QTREE_FORMATS_EVENT_PARTS_H_
#define QTREE_FORMATS_EVENT_PARTS_H_

#include <array>
#include <cstddef>
#include <cstdint>

#include "base/model.h"
#include "qtree/event.h"

namespace qtree::formats {

using internal::HasDigest;
using internal::IsLog;

constexpr bool IsIndexed(const Event& event, Protocol protocol) {
  return protocol == Protocol::kRaft && event.indexed();
}

// Whether an event of this kind has numbers of its own in place of a parent and a value.
constexpr bool HasDetails(Kind kind) { return kind >= Kind::kQuorum; }

// An event of each kind with nothing in it but its packing, by kind, link and mark.
inline constexpr auto kBlankEvents = [] {
  std::array<std::array<std::array<Event, 2>, 2>, internal::kKindCount> blanks;
  const auto put = [&blanks](const Event& event, bool linked) {
    blanks[static_cast<std::size_t>(event.kind())][linked ? 1 : 0] = {event, event.Indexed()};
  };
  for (int kind = 0; kind < internal::kKindCount; ++kind) {
    const Event event = internal::BlankEvent(static_cast<Kind>(kind));
    put(event, false);
    put(event, true);
  }
  put(Event::ApplyAfter({}, {}), true);
  put(Event::Vote({}, 0, {}), true);
  return blanks;
}();

struct EventParts {
  static constexpr EventParts Of(const Event& event, Protocol protocol) {
    EventParts parts = {.kind = event.kind(),
                        .has_link = HasLink(event),
                        .has_value = event.has_value,
                        .indexed = IsIndexed(event, protocol),
                        .group = event.group,
                        .instance = internal::InstanceOf(event, internal::ModelOf(protocol)),
                        .round = event.round,
                        .link = event.parent,
                        .value = event.value};
    if (HasDetails(parts.kind)) parts.TakeDetails(event);
    return parts;
  }

  constexpr void TakeDetails(const Event& event) {
    has_link = true;
    link = {event.parent.major & internal::kDetailMask, event.parent.minor};
    has_value = event.has_value;
    value = event.value;
  }

  // The result may be invalid under the protocol. It works in place, since copying a freshly built
  // event costs half as much as parsing its line.
  constexpr void StoreIn(Event& event, Protocol protocol, SourceId source,
                         std::uint64_t position) const {
    const bool marked = indexed && protocol == Protocol::kRaft;
    const Event& blank =
        kBlankEvents[static_cast<std::size_t>(kind)][has_link ? 1 : 0][marked ? 1 : 0];
    const bool linked = has_link && HasLink(blank);
    event.group = group;
    // A log refuses any instance but 0, and the high bits of one must not pass for marks.
    event.instance = blank.instance | (instance != 0 && IsLog(protocol) ? 1 : instance);
    event.round = round;
    event.parent = linked ? link : blank.parent;
    event.value = has_value ? value : 0;
    // The widest store first, or the next load would stall on a narrower one.
    event.position = position & kMaxPosition;
    event.op = blank.op;
    event.has_value = has_value;
    event.source = source & kMaxSourceId;
    if (HasDetails(kind)) [[unlikely]]
      event.parent = PackedDetails();
  }

  Kind kind = Kind::kAdd;
  bool has_link = false;
  bool has_value = false;
  bool indexed = false;
  std::uint64_t group = 0;
  std::uint64_t instance = 0;
  Round round = kRoot;      // Or a restart's `last`.
  Round link = kRoot;       // An add's parent, an apply's `after`, a vote's `last`, or details.
  std::uint64_t value = 0;  // Or an ack's or a restart's `life`, or the last of the details.

 private:
  // Through the factories, so that no bit is set which they would not set.
  [[nodiscard]] constexpr Round PackedDetails() const {
    Event raw = internal::BlankEvent(kind);
    if (has_link)
      raw.parent = {raw.parent.major | (link.major & internal::kDetailMask), link.minor};
    raw.value = value;
    if (kind == Kind::kQuorum) return Event::Quorum(raw.quorum_for(), round, raw.count()).parent;
    if (kind == Kind::kMembers) return Event::Members(round, raw.change()).parent;
    if (kind == Kind::kRetire) return Event::Retire(raw.in_every_group()).parent;
    const Event reply = Event::Reply(round, raw.began(), raw.ended());
    return internal::ShareOfReply(reply, !has_value || !internal::IsOrderOnly(raw), has_value)
        .parent;
  }

  static constexpr bool HasLink(const Event& event) {
    return event.op == Op::kAdd || event.op == internal::kPairedOp;
  }
};

}  // namespace qtree::formats

#endif  // QTREE_FORMATS_EVENT_PARTS_H_
