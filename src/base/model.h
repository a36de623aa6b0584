// Which events make sense under a protocol.

#ifndef QTREE_BASE_MODEL_H_
#define QTREE_BASE_MODEL_H_

#include <cstdint>
#include <string_view>

#include "base/kinds.h"
#include "base/protocols.h"
#include "qtree/event.h"

namespace qtree::internal {

// An event that says nothing but its kind.
constexpr Event BlankEvent(Kind kind) {
  Event event;
  event.op = kind <= Kind::kState ? static_cast<Op>(kind) : kTaggedOp;
  if (event.op == kTaggedOp) event.parent = {kKindTag, static_cast<std::uint64_t>(kind)};
  if (kind >= Kind::kQuorum) event.parent = {DetailHead(kind), 0};
  return event;
}

// The instance that the user gave, without what a log's events pack beside it.
constexpr std::uint64_t InstanceOf(const Event& event, Model model) {
  if (model != Model::kLog) return event.instance;
  return event.instance & ~(kIndexedBit | (event.op == kPairedOp ? kPairedBits : 0));
}

// Whether `value` is a digest, and not a life, a weight or a time.
constexpr bool HasDigest(const Event& event) {
  return event.has_value && (TraitsOf(event.kind()).in_log.used() & TraceFields::kValue) != 0;
}

constexpr bool IsReset(const Event& event) {
  return event.op == kTaggedOp && event.kind() == Kind::kReset;
}

constexpr bool IsRetire(const Event& event) {
  return event.op == kTaggedOp && (event.parent.major & ~kDetailMask) == DetailHead(Kind::kRetire);
}
constexpr bool IsOfEveryGroup(const Event& event) {
  return IsRetire(event) && event.in_every_group();
}

// It comes from an operator, and its place among the other events matters.
constexpr bool IsOrder(const Event& event) { return IsReset(event) || IsRetire(event); }

// What a member says of its own votes and log, which a retire releases it from.
constexpr bool IsPromise(const Event& event) {
  return event.kind() >= Kind::kVote && event.kind() <= Kind::kRestart;
}

// A lead that another replica tells of, so it is no sign of life from its source. A lead has no
// other use for a value, and rings, recordings and checkpoints all carry one.
constexpr Event HearsayLead(Round term) {
  Event lead = Event::Lead(term);
  lead.has_value = true;
  return lead;
}
constexpr bool IsHearsay(const Event& event) { return event.op == Op::kLead && event.has_value; }

constexpr std::uint64_t NeedsOf(const QuorumCount& count, Protocol protocol) {
  if (count.needs != 0) return count.needs;
  if (TraitsOf(protocol).faults == Faults::kCrash) return count.voters / 2 + 1;
  return count.voters / 3 * 2 + count.voters % 3 * 2 / 3 + 1;
}

// A decree's reply is for two checkers: that of its instance, as an apply, and that of its group's
// first instance, which orders all replies by time. This gives the part for one of them.
constexpr Event ShareOfReply(Event reply, bool has_instance, bool has_first_instance) {
  if (!has_instance) reply.parent.major |= kOrderOnlyFlag << 32;
  if (!has_first_instance) {
    reply.has_value = false;
    reply.parent.minor = reply.value = 0;
  }
  return reply;
}
constexpr bool IsOrderOnly(const Event& reply) {
  return (reply.parent.major >> 32 & kOrderOnlyFlag) != 0;
}

// Whether whoever checks any part of a decree group must see it.
constexpr bool SpansInstances(const Event& event) {
  const Kind kind = event.kind();
  return TraitsOf(kind).spans_instances && (kind != Kind::kReply || event.has_value);
}

// The part of WhyInvalid about the numbers of a quorum, a change of members or a reply.
constexpr std::string_view WhyImpossible(const Event& event) {
  const Kind kind = event.kind();
  if (kind == Kind::kQuorum) {
    const QuorumCount count = event.count();
    if (count.voters == 0) return "a quorum has no voters, or none with any weight";
    if (count.heard > count.voters) return "a quorum has heard more weight than its voters have";
    if (count.needs > count.voters) return "a quorum needs more weight than its voters have";
  } else if (kind == Kind::kMembers) {
    const VoterChange change = event.change();
    if (change.voters_before == 0 || change.voters_after == 0)
      return "a change of members needs from 1 to 128 voters in each of its sets";
    if (change.flaw > VoterChange::Flaw::kBeforeFirstCommit) return "a change has an unknown flaw";
  } else if (kind == Kind::kReply && event.has_value && event.ended() < event.began()) {
    return "a reply ended before it began";
  }
  return {};
}

// The part of WhyInvalid that the table of kinds decides.
constexpr std::string_view WhyRefused(const Event& event, Protocol protocol) {
  const Kind kind = event.kind();
  if (kind == Kind::kUnknown) return "unknown op";
  if (event.op == kPairedOp && !IsLog(protocol)) {
    return R"(only a log protocol has "after" and "last")";
  }
  const auto& [outside_raft, without_source, without_value] = TraitsOf(kind).refusals;
  if (protocol != Protocol::kRaft && !outside_raft.empty()) return outside_raft;
  if (event.source == 0 && !without_source.empty()) return without_source;
  return event.has_value || without_value.empty() ? WhyImpossible(event) : without_value;
}

// Empty for an event that can be checked.
constexpr std::string_view WhyInvalid(const Event& event, Protocol protocol, bool strict = false) {
  const Model model = ModelOf(protocol);
  // Adds, commits and applies are most of any run, and the table refuses none of them.
  if (event.op > Op::kApply) {
    if (const std::string_view why = WhyRefused(event, protocol); !why.empty()) return why;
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
  return {};
}

}  // namespace qtree::internal

#endif  // QTREE_BASE_MODEL_H_
