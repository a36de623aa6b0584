// An event as the formats store it: in plain fields, whatever Event packs where.

#ifndef QTREE_FORMATS_EVENT_PARTS_H_
#define QTREE_FORMATS_EVENT_PARTS_H_

#include <cstdint>
#include <optional>

#include "base/model.h"
#include "qtree/event.h"

namespace qtree::formats {

constexpr bool IsLog(Protocol protocol) {
  return internal::ModelOf(protocol) == internal::Model::kLog;
}

constexpr bool IsIndexed(const Event& event, Protocol protocol) {
  return protocol == Protocol::kRaft && event.indexed();
}

struct EventParts {
  static constexpr EventParts Of(const Event& event, Protocol protocol) {
    EventParts parts = {.kind = event.kind(),
                        .group = event.group,
                        .instance = internal::InstanceOf(event, internal::ModelOf(protocol)),
                        .round = event.round,
                        .indexed = IsIndexed(event, protocol)};
    if (event.op == Op::kAdd || event.op == internal::kPairedOp) parts.link = event.parent;
    if (event.has_value) parts.value = event.value;
    return parts;
  }

  // The result may still be invalid under the protocol.
  [[nodiscard]] constexpr Event ToEvent(Protocol protocol) const {
    // A log refuses any instance but 0, and the high bits of one must not pass for marks.
    const std::uint64_t stored_instance = IsLog(protocol) && instance != 0 ? 1 : instance;
    const Event event = Unplaced().InGroup(group).InInstance(stored_instance);
    return indexed && protocol == Protocol::kRaft ? event.Indexed() : event;
  }

  Kind kind = Kind::kAdd;
  std::uint64_t group = 0;
  std::uint64_t instance = 0;
  Round round = kRoot;             // A restart's `last`.
  std::optional<Round> link = {};  // An add's parent, an apply's `after` or a vote's `last`.
  Event::Value value = {};         // An ack's or a restart's `life`.
  bool indexed = false;

 private:
  [[nodiscard]] constexpr Event Unplaced() const {
    const auto with_value = [this](Event event) {
      event.has_value = value.has_value();
      event.value = value.value_or(0);
      return event;
    };
    switch (kind) {
      case Kind::kAdd:
        return Event::Add(round, link.value_or(kRoot), value);
      case Kind::kCommit:
        return Event::Commit(round, value);
      case Kind::kApply:
        return link ? Event::ApplyAfter(round, *link, value) : Event::Apply(round, value);
      case Kind::kBase:
        return Event::Base(round);
      case Kind::kLead:
        return Event::Lead(round);
      case Kind::kState:
        return with_value(Event::State(round, 0));
      case Kind::kSnapshot:
        return Event::Snapshot(round, value);
      case Kind::kVote:
        return with_value(link ? Event::Vote(round, 0, *link) : Event::Vote(round, 0));
      case Kind::kAck:
        return with_value(Event::Ack(round, 0));
      case Kind::kRestart:
        return with_value(Event::Restart(round, 0));
      case Kind::kTruncate:
        return Event::Truncate(round);
      default:
        return Event::Reset();
    }
  }
};

}  // namespace qtree::formats

#endif  // QTREE_FORMATS_EVENT_PARTS_H_
