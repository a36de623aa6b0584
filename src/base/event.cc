#include "qtree/event.h"

#include <array>
#include <string>

#include "base/model.h"

// Inlined so that users need not link libxxhash.
#define XXH_INLINE_ALL
#include <xxhash.h>

namespace qtree {
namespace {

constexpr std::array<std::string_view, internal::kProtocolCount> kProtocolNames = {
    "paxos",      "multi-paxos", "cheap-paxos", "stoppable-paxos", "flexible-paxos",   "pbft",
    "fast-paxos", "tendermint",  "raft",        "hotstuff",        "chained-hotstuff", "zab"};

constexpr std::array<std::string_view, internal::kKindCount> kKindNames = {
    "add",      "commit", "apply", "base",    "lead",     "state",
    "snapshot", "vote",   "ack",   "restart", "truncate", "reset"};

}  // namespace

std::string_view Name(Protocol protocol) noexcept {
  const auto index = static_cast<std::size_t>(protocol);
  return index < kProtocolNames.size() ? kProtocolNames[index] : "unknown";
}

std::optional<Protocol> ParseProtocol(std::string_view name) noexcept {
  for (std::size_t index = 0; index < kProtocolNames.size(); ++index) {
    if (kProtocolNames[index] == name) return static_cast<Protocol>(index);
  }
  return std::nullopt;
}

std::string_view Name(Op op) noexcept {
  return Name(op <= Op::kState ? static_cast<Kind>(op) : Kind::kUnknown);
}

std::string_view Name(Kind kind) noexcept {
  const auto index = static_cast<std::size_t>(kind);
  return index < kKindNames.size() ? kKindNames[index] : "unknown";
}

std::uint64_t Digest(std::string_view bytes) noexcept {
  return XXH3_64bits(bytes.data(), bytes.size());
}

std::uint64_t Digest(std::span<const std::byte> bytes) noexcept {
  return XXH3_64bits(bytes.data(), bytes.size());
}

std::string internal::ProtocolNames() {
  std::string names;
  for (const std::string_view name : kProtocolNames) {
    if (!names.empty()) names += ", ";
    names += name;
  }
  return names;
}

}  // namespace qtree
