// The table of kinds of event: what each is about, which fields it has, and when it is refused.

#ifndef QTREE_BASE_KINDS_H_
#define QTREE_BASE_KINDS_H_

#include <cstdint>
#include <string_view>

#include "base/protocols.h"
#include "base/table.h"
#include "qtree/event.h"

namespace qtree::internal {

// As JSON Lines names them.
struct TraceFields {
  enum Field : unsigned {
    kOp = 1 << 0,
    kSource = 1 << 1,
    kGroup = 1 << 2,
    kInstance = 1 << 3,
    kRound = 1 << 4,
    kParent = 1 << 5,
    kValue = 1 << 6,
    kAfter = 1 << 7,
    kLast = 1 << 8,
    kLife = 1 << 9,
  };

  friend bool operator==(const TraceFields&, const TraceFields&) = default;
};

// Sets of TraceFields::Field. Any kind may have a source, a group and an instance besides.
struct Shape {
  [[nodiscard]] constexpr unsigned used() const { return needed | optional; }

  unsigned needed = 0;
  unsigned optional = 0;
};

enum class Topic : std::uint8_t {
  kNode,      // Its round is a node of the tree, and its value that node's.
  kOutcome,   // The same, and a replica acted on the decision.
  kState,     // An outcome whose value is the digest of a state machine.
  kElection,  // Its round is a term or a ballot, and no node.
  kOwnLog,    // What one replica holds.
  kHistory,   // What the input leaves out.
};

// The error for an event in each of these cases. Empty where the case is allowed.
struct Refusals {
  std::string_view outside_raft = {};
  std::string_view without_source = {};
  std::string_view without_value = {};
};

struct KindTraits {
  std::string_view name;
  Topic topic;
  Shape in_log;
  Shape in_decree;
  // It bears on other instances than its own, so whoever has part of its group must see it.
  bool spans_instances;
  Refusals refusals;
};

constexpr KindTraits KindRow(Kind kind) {
  using enum TraceFields::Field;
  constexpr Refusals kOfOwnLog = {
      .outside_raft = "only raft has ack, restart and truncate",
      .without_source = "an ack, restart or truncate needs a source: the replica that did it"};
  constexpr Refusals kOfLife = {kOfOwnLog.outside_raft, kOfOwnLog.without_source,
                                "an ack or restart needs a life"};
  constexpr std::string_view kOfVote = "a vote needs a source and a value: who voted, and for what";
  switch (kind) {
    case Kind::kAdd:
      return {.name = "add",
              .topic = Topic::kNode,
              .in_log = {kRound | kParent, kValue},
              .in_decree = {kRound | kParent, kValue},
              .spans_instances = false,
              .refusals = {}};
    case Kind::kCommit:
      return {.name = "commit",
              .topic = Topic::kNode,
              .in_log = {kRound, kValue},
              .in_decree = {kRound, kValue},
              .spans_instances = false,
              .refusals = {}};
    case Kind::kApply:
      return {.name = "apply",
              .topic = Topic::kOutcome,
              .in_log = {kRound, kValue | kAfter},
              .in_decree = {kValue},
              .spans_instances = false,
              .refusals = {}};
    case Kind::kBase:
      return {.name = "base",
              .topic = Topic::kHistory,
              .in_log = {0, kRound},
              .in_decree = {0, kRound},
              .spans_instances = true,
              .refusals = {}};
    case Kind::kLead:
      return {.name = "lead",
              .topic = Topic::kElection,
              .in_log = {kRound},
              .in_decree = {kRound},
              .spans_instances = false,
              .refusals = {.without_source =
                               "a lead event needs a source: the replica that became leader"}};
    case Kind::kState:
      return {.name = "state",
              .topic = Topic::kState,
              .in_log = {kRound, kValue},
              .in_decree = {kValue},
              .spans_instances = false,
              .refusals = {.without_value = "a state event needs a value"}};
    case Kind::kSnapshot:
      return {.name = "snapshot",
              .topic = Topic::kState,
              .in_log = {kRound, kValue},
              .in_decree = {0, kValue},
              .spans_instances = true,
              .refusals = {}};
    case Kind::kVote:
      return {.name = "vote",
              .topic = Topic::kElection,
              .in_log = {kRound | kValue, kLast},
              .in_decree = {kRound | kValue},
              .spans_instances = false,
              .refusals = {.without_source = kOfVote, .without_value = kOfVote}};
    case Kind::kAck:
      return {.name = "ack",
              .topic = Topic::kOwnLog,
              .in_log = {kRound | kLife},
              .in_decree = {kRound | kLife},
              .spans_instances = false,
              .refusals = kOfLife};
    case Kind::kRestart:
      return {.name = "restart",
              .topic = Topic::kOwnLog,
              .in_log = {kLast | kLife},
              .in_decree = {kLast | kLife},
              .spans_instances = false,
              .refusals = kOfLife};
    case Kind::kTruncate:
      return {.name = "truncate",
              .topic = Topic::kOwnLog,
              .in_log = {kRound},
              .in_decree = {kRound},
              .spans_instances = false,
              .refusals = kOfOwnLog};
    case Kind::kReset:
      return {.name = "reset",
              .topic = Topic::kHistory,
              .in_log = {},
              .in_decree = {},
              .spans_instances = true,
              .refusals = {}};
    case Kind::kQuorum:
      return {.name = "quorum",
              .topic = Topic::kElection,
              .in_log = {kRound},
              .in_decree = {kRound},
              .spans_instances = false,
              .refusals = {.without_source = "a quorum needs a source: the replica that counted",
                           .without_value = "a quorum needs the weight that was heard"}};
    case Kind::kMembers:
      return {.name = "members",
              .topic = Topic::kOwnLog,
              .in_log = {kRound},
              .in_decree = {kRound},
              .spans_instances = false,
              .refusals = {"only raft has members",
                           "a change of members needs a source: the leader that appended it",
                           "a change of members needs the voters that it leads to"}};
    case Kind::kReply:
      return {.name = "reply",
              .topic = Topic::kOutcome,
              .in_log = {kRound},
              .in_decree = {},
              .spans_instances = true,
              .refusals = {}};
    case Kind::kRetire:
      return {
          .name = "retire",
          .topic = Topic::kHistory,
          .in_log = {},
          .in_decree = {},
          .spans_instances = true,
          .refusals = {.without_source = "a retire needs a source: the member that was removed"}};
    case Kind::kUnknown:
      break;
  }
  return {};
}

using KindTable = Table<Kind, KindRow>;
inline constexpr int kKindCount = KindTable::kRows;
static_assert(static_cast<int>(kLastKind) == kKindCount - 1, "update kLastKind in qtree/event.h");

constexpr const KindTraits& TraitsOf(Kind kind) { return KindTable::Row(kind); }

constexpr Shape ShapeOf(Kind kind, Protocol protocol) {
  Shape shape = IsLog(protocol) ? TraitsOf(kind).in_log : TraitsOf(kind).in_decree;
  // Only Raft compares the ends of logs.
  if (protocol != Protocol::kRaft) shape.optional &= ~TraceFields::kLast;
  return shape;
}

}  // namespace qtree::internal

#endif  // QTREE_BASE_KINDS_H_
