// The table of protocols: how each maps onto trees, and its own words.

#ifndef QTREE_BASE_PROTOCOLS_H_
#define QTREE_BASE_PROTOCOLS_H_

#include <cstdint>
#include <string>
#include <string_view>

#include "base/table.h"
#include "qtree/event.h"

namespace qtree::internal {

enum class Model : std::uint8_t {
  kDecree,      // A tree per instance; a child carries its parent's value.
  kFastDecree,  // The same, and an add may skip a commit that has its value.
  kLog,         // One tree per group; values are free.
};

// What a protocol tolerates, and so how large its quorums are.
enum class Faults : std::uint8_t { kCrash, kByzantine };

// "n1 ADDED ROUND 3 AFTER ROUND 2", or "n1 ADDED ROUND 3 ON_ROOT".
struct ProtocolWords {
  std::string_view round;
  std::string_view added;
  std::string_view after;
  std::string_view on_root;
};

// One system's own names for things, as literals. An empty one keeps the protocol's.
struct SystemWords {
  std::string_view instance = {};
  std::string_view round = {};
};

struct ProtocolTraits {
  std::string_view name;
  Model model;
  // The second half of a round counts a leader's entries. Otherwise a round is a view or a ballot.
  bool counts_entries;
  Faults faults;
  ProtocolWords words;
};

constexpr ProtocolTraits ProtocolRow(Protocol protocol) {
  using enum Faults;
  using enum Model;
  const auto decree = [](std::string_view round, std::string_view added) {
    return ProtocolWords{round, added, "carrying on from", "as a fresh value"};
  };
  const ProtocolWords paxos = decree("ballot", "proposed");
  const ProtocolWords hotstuff = {"view", "certified", "on top of", "on top of genesis"};
  switch (protocol) {
    case Protocol::kPaxos:
      return {"paxos", kDecree, false, kCrash, paxos};
    case Protocol::kMultiPaxos:
      return {"multi-paxos", kDecree, false, kCrash, paxos};
    case Protocol::kCheapPaxos:
      return {"cheap-paxos", kDecree, false, kCrash, paxos};
    case Protocol::kStoppablePaxos:
      return {"stoppable-paxos", kDecree, false, kCrash, paxos};
    case Protocol::kFlexiblePaxos:
      return {"flexible-paxos", kDecree, false, kCrash, paxos};
    case Protocol::kPbft:
      return {"pbft", kDecree, false, kByzantine, decree("view", "prepared")};
    case Protocol::kFastPaxos:
      return {"fast-paxos", kFastDecree, false, kCrash, paxos};
    case Protocol::kTendermint:
      return {"tendermint", kFastDecree, false, kByzantine, decree("round", "saw a polka in")};
    case Protocol::kRaft:
      return {"raft", kLog, true, kCrash, {"term", "appended", "after", "as the first entry"}};
    case Protocol::kHotStuff:
      return {"hotstuff", kLog, false, kByzantine, hotstuff};
    case Protocol::kChainedHotStuff:
      return {"chained-hotstuff", kLog, false, kByzantine, hotstuff};
    case Protocol::kZab:
      return {
          "zab", kLog, true, kCrash, {"epoch", "proposed", "after", "as the first transaction"}};
  }
  return {};
}

using ProtocolTable = Table<Protocol, ProtocolRow>;
inline constexpr int kProtocolCount = ProtocolTable::kRows;

constexpr const ProtocolTraits& TraitsOf(Protocol protocol) { return ProtocolTable::Row(protocol); }
constexpr Model ModelOf(Protocol protocol) { return TraitsOf(protocol).model; }
constexpr bool IsLog(Protocol protocol) { return ModelOf(protocol) == Model::kLog; }

// "paxos, multi-paxos, ...", for messages.
std::string ProtocolNames();

}  // namespace qtree::internal

#endif  // QTREE_BASE_PROTOCOLS_H_
