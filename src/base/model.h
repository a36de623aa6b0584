// How each protocol maps onto trees, and which events make sense under it.

#ifndef QTREE_BASE_MODEL_H_
#define QTREE_BASE_MODEL_H_

#include <cstdint>
#include <string>
#include <string_view>

#include "qtree/event.h"

namespace qtree::internal {

enum class Model : std::uint8_t {
  kDecree,      // A tree per instance; a child carries its parent's value.
  kFastDecree,  // The same, and an add may skip a commit that has its value.
  kLog,         // One tree per group; values are free.
};

inline constexpr int kProtocolCount = static_cast<int>(Protocol::kChainedHotStuff) + 1;

constexpr Model ModelOf(Protocol protocol) {
  switch (protocol) {
    case Protocol::kRaft:
    case Protocol::kHotStuff:
    case Protocol::kChainedHotStuff:
      return Model::kLog;
    case Protocol::kFastPaxos:
    case Protocol::kTendermint:
      return Model::kFastDecree;
    default:
      return Model::kDecree;
  }
}

// "paxos, multi-paxos, ...", for messages.
std::string ProtocolNames();

// Empty for an event that can be checked.
constexpr std::string_view WhyInvalid(const Event& event, Model model) {
  if (event.op > Op::kState) return "unknown op";
  if (event.round == kRoot && (event.op == Op::kAdd || event.op == Op::kCommit)) {
    return "round 0 is the root and cannot be added or committed; count views from 1";
  }
  if (model == Model::kLog && event.instance != 0) {
    return "a log protocol has one tree per group, so instance must be 0; "
           "put the log index in the round, as [term, index]";
  }
  if (event.op == Op::kLead && event.source == 0) {
    return "a lead event needs a source: the replica that became leader";
  }
  if (event.op == Op::kState && !event.has_value) return "a state event needs a value";
  return {};
}

}  // namespace qtree::internal

#endif  // QTREE_BASE_MODEL_H_
