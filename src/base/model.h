// How each protocol maps onto trees, and which events make sense under it.

#ifndef QTREE_BASE_MODEL_H_
#define QTREE_BASE_MODEL_H_

#include <cstdint>
#include <string>
#include <string_view>

#include "qtree/event.h"
#include "qtree/report.h"

namespace qtree::internal {

enum class Model : std::uint8_t {
  kDecree,      // A tree per instance; a child carries its parent's value.
  kFastDecree,  // The same, and an add may skip a commit that has its value.
  kLog,         // One tree per group; values are free.
};

inline constexpr int kProtocolCount = static_cast<int>(Protocol::kZab) + 1;
inline constexpr int kKindCount = static_cast<int>(Kind::kReset) + 1;
inline constexpr int kRuleCount = static_cast<int>(Rule::kTruncatedCommit) + 1;

constexpr Model ModelOf(Protocol protocol) {
  switch (protocol) {
    case Protocol::kRaft:
    case Protocol::kHotStuff:
    case Protocol::kChainedHotStuff:
    case Protocol::kZab:
      return Model::kLog;
    case Protocol::kFastPaxos:
    case Protocol::kTendermint:
      return Model::kFastDecree;
    default:
      return Model::kDecree;
  }
}
constexpr bool IsLog(Protocol protocol) { return ModelOf(protocol) == Model::kLog; }

// "paxos, multi-paxos, ...", for messages.
std::string ProtocolNames();

// The instance that the user gave, without what a log's events pack beside it.
constexpr std::uint64_t InstanceOf(const Event& event, Model model) {
  if (model != Model::kLog) return event.instance;
  return event.instance & ~(kIndexedBit | (event.op == kPairedOp ? kPairedBits : 0));
}

// The part of WhyInvalid for kinds beyond Op, and for `after`.
constexpr std::string_view WhyInvalidReport(const Event& event, Protocol protocol) {
  const Kind kind = event.kind();
  if (kind == Kind::kUnknown) return "unknown op";
  if (event.op == kPairedOp && !IsLog(protocol)) {
    return R"(only a log protocol has "after" and "last")";
  }
  if (kind == Kind::kAck || kind == Kind::kRestart || kind == Kind::kTruncate) {
    if (protocol != Protocol::kRaft) return "only raft has ack, restart and truncate";
    if (event.source == 0)
      return "an ack, restart or truncate needs a source: the replica that did it";
    if (kind != Kind::kTruncate && !event.has_value) return "an ack or restart needs a life";
  }
  if (kind == Kind::kVote && (event.source == 0 || !event.has_value)) {
    return "a vote needs a source and a value: who voted, and for what";
  }
  return {};
}

// Empty for an event that can be checked.
constexpr std::string_view WhyInvalid(const Event& event, Protocol protocol, bool strict = false) {
  const Model model = ModelOf(protocol);
  if (event.op > Op::kState) {
    if (const std::string_view why = WhyInvalidReport(event, protocol); !why.empty()) return why;
  }
  if (event.round == kRoot && (event.op == Op::kAdd || event.op == Op::kCommit)) {
    return "round 0 is the root and cannot be added or committed; count views from 1";
  }
  if (model == Model::kLog && InstanceOf(event, model) != 0) {
    return "a log protocol has one tree per group, so instance must be 0; "
           "put the log index in the round, as [term, index]";
  }
  if (event.op == Op::kAdd && event.parent == kUnknownParent) {
    if (model == Model::kLog) return "a log has no unknown parents; report the gap with a base";
    if (strict) return "strict mode needs every parent, and this one is unknown";
  }
  if (event.op == Op::kLead && event.source == 0) {
    return "a lead event needs a source: the replica that became leader";
  }
  if (event.op == Op::kState && !event.has_value) return "a state event needs a value";
  return {};
}

}  // namespace qtree::internal

#endif  // QTREE_BASE_MODEL_H_
