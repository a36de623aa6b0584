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
  return event;
}

// The instance that the user gave, without what a log's events pack beside it.
constexpr std::uint64_t InstanceOf(const Event& event, Model model) {
  if (model != Model::kLog) return event.instance;
  return event.instance & ~(kIndexedBit | (event.op == kPairedOp ? kPairedBits : 0));
}

// A lead that another replica tells of, so it is no sign of life from its source. A lead has no
// other use for a value, and rings, recordings and checkpoints all carry one.
constexpr Event HearsayLead(Round term) {
  Event lead = Event::Lead(term);
  lead.has_value = true;
  return lead;
}
constexpr bool IsHearsay(const Event& event) { return event.op == Op::kLead && event.has_value; }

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
  return event.has_value ? std::string_view() : without_value;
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
