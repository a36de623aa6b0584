// A qtree_event into an Event, and back.

#ifndef QTREE_C_API_EVENT_H_
#define QTREE_C_API_EVENT_H_

#include <cstdint>

#include "base/model.h"
#include "qtree/event.h"
#include "qtree/qtree_c.h"

namespace qtree::c {

constexpr int OpOf(Kind kind) {
  switch (kind) {
    case Kind::kAdd:
      return QTREE_ADD;
    case Kind::kCommit:
      return QTREE_COMMIT;
    case Kind::kApply:
      return QTREE_APPLY;
    case Kind::kBase:
      return QTREE_BASE;
    case Kind::kLead:
      return QTREE_LEAD;
    case Kind::kState:
      return QTREE_STATE;
    case Kind::kSnapshot:
      return QTREE_SNAPSHOT;
    case Kind::kVote:
      return QTREE_VOTE;
    case Kind::kAck:
      return QTREE_ACK;
    case Kind::kRestart:
      return QTREE_RESTART;
    case Kind::kTruncate:
      return QTREE_TRUNCATE;
    case Kind::kReset:
      return QTREE_RESET;
    case Kind::kQuorum:
      return QTREE_QUORUM_ADD;
    case Kind::kMembers:
      return QTREE_MEMBERS;
    case Kind::kReply:
      return QTREE_REPLY;
    case Kind::kRetire:
      return QTREE_RETIRE;
    case Kind::kUnknown:
      break;
  }
  return UINT8_MAX & ~QTREE_INDEXED;
}

static_assert(Round QTREE_UNKNOWN_PARENT == kUnknownParent);

// Cutting a field down to fit could make another, valid event. The checker refuses this one.
inline constexpr Event kRefused = {.op = internal::kTaggedOp};
static_assert(kRefused.kind() == Kind::kUnknown);

constexpr Round ToRound(qtree_round round) { return {round.major, round.minor}; }

// All but the tree and the source.
constexpr Event BodyOf(int op, const qtree_event& from) {
  const Round round = ToRound(from.round);
  const auto parent = [&] { return ToRound(from.parent); };
  const std::uint64_t value = from.has_value ? from.value : 0;
  // Not left to the constructors, so that the checker can say that a value is missing.
  const auto with_value = [&](Event event) {
    event.value = value;
    event.has_value = from.has_value;
    return event;
  };
  if (op <= QTREE_STATE) {
    Event event = Event::Add(round, op == QTREE_ADD ? parent() : kRoot, {});
    event.op = static_cast<Op>(op);
    return with_value(event);
  }
  switch (op) {
    case QTREE_SNAPSHOT:
      return with_value(Event::Snapshot(round));
    case QTREE_VOTE:
      return with_value(Event::Vote(round, 0));
    case QTREE_ACK:
      return with_value(Event::Ack(round, 0));
    case QTREE_RESTART:
      return with_value(Event::Restart(round, 0));
    case QTREE_TRUNCATE:
      return Event::Truncate(round);
    case QTREE_RESET:
      return Event::Reset();
    case QTREE_APPLY_AFTER:
      return with_value(Event::ApplyAfter(round, parent()));
    case QTREE_VOTE_LAST:
      return with_value(Event::Vote(round, 0, parent()));
    case QTREE_QUORUM_ADD:
    case QTREE_QUORUM_COMMIT:
    case QTREE_QUORUM_LEAD:
    case QTREE_QUORUM_READ:
      return Event::Quorum(static_cast<QuorumFor>(op - QTREE_QUORUM_ADD), round,
                           {from.parent.major, from.parent.minor, value});
    case QTREE_MEMBERS:
      if (value > UINT8_MAX) return kRefused;
      return Event::Members(
          round, {from.parent.major, from.parent.minor, static_cast<VoterChange::Flaw>(value)});
    case QTREE_REPLY:
      return Event::Reply(round);
    case QTREE_REPLY_TIMED:
      return Event::Reply(round, from.parent.major, from.parent.minor);
    case QTREE_RETIRE:
    case QTREE_RETIRE_EVERYWHERE:
      return Event::Retire(op == QTREE_RETIRE_EVERYWHERE);
    default:
      return kRefused;
  }
}

static_assert(
    [] {
      for (int number = 0; number < internal::kKindCount; ++number) {
        const auto kind = static_cast<Kind>(number);
        if (BodyOf(OpOf(kind), {}).kind() != kind) return false;
      }
      return true;
    }(),
    "BodyOf lacks a kind");

inline Event ToEvent(const qtree_event& from) {
  if (from.source > kMaxSourceId) return kRefused;
  const Event event = BodyOf(from.op & ~QTREE_INDEXED, from)
                          .InGroup(from.group)
                          .InInstance(from.instance)
                          .From(from.source);
  return (from.op & QTREE_INDEXED) != 0 ? event.Indexed() : event;
}

inline qtree_event ToC(const Event& event, Protocol protocol) {
  const bool paired = event.op == internal::kPairedOp;
  const int paired_op = event.kind() == Kind::kApply ? QTREE_APPLY_AFTER : QTREE_VOTE_LAST;
  const Round parent = paired || event.op == Op::kAdd ? event.parent : kRoot;
  qtree_event to = {.group = event.group,
                    .instance = internal::InstanceOf(event, internal::ModelOf(protocol)),
                    .round = {event.round.major, event.round.minor},
                    .parent = {parent.major, parent.minor},
                    .value = event.value,
                    .source = event.source,
                    .op = static_cast<std::uint8_t>(paired ? paired_op : OpOf(event.kind())),
                    .has_value = event.has_value};
  const auto set = [&to](int op, qtree_round numbers, std::uint64_t value) {
    to.op = static_cast<std::uint8_t>(op);
    to.parent = numbers;
    to.value = value;
    to.has_value = value != 0;
  };
  if (event.kind() == Kind::kQuorum) {
    const QuorumCount count = event.count();
    set(QTREE_QUORUM_ADD + static_cast<int>(event.quorum_for()), {count.voters, count.heard},
        count.needs);
  } else if (event.kind() == Kind::kMembers) {
    const auto [before, after, flaw] = event.change();
    set(QTREE_MEMBERS, {before, after}, static_cast<std::uint64_t>(flaw));
  } else if (event.kind() == Kind::kReply && event.has_value) {
    set(QTREE_REPLY_TIMED, {event.began(), event.ended()}, 0);
  } else if (event.kind() == Kind::kRetire && event.in_every_group()) {
    to.op = QTREE_RETIRE_EVERYWHERE;
  }
  return to;
}

}  // namespace qtree::c

#endif  // QTREE_C_API_EVENT_H_
