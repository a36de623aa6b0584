#include "qtree/event.h"

#include <string>

#include "base/kinds.h"
#include "base/protocols.h"

// Inlined so that users need not link libxxhash.
#define XXH_INLINE_ALL
#include <xxhash.h>

namespace qtree {
namespace {

std::string_view OrUnknown(std::string_view name) { return name.empty() ? "unknown" : name; }

}  // namespace

std::string_view Name(Protocol protocol) noexcept {
  return OrUnknown(internal::TraitsOf(protocol).name);
}

std::optional<Protocol> ParseProtocol(std::string_view name) noexcept {
  for (int number = 0; number < internal::kProtocolCount; ++number) {
    if (Name(static_cast<Protocol>(number)) == name) return static_cast<Protocol>(number);
  }
  return std::nullopt;
}

std::string_view Name(Op op) noexcept {
  return Name(op <= Op::kState ? static_cast<Kind>(op) : Kind::kUnknown);
}

std::string_view Name(Kind kind) noexcept { return OrUnknown(internal::TraitsOf(kind).name); }

std::uint64_t Digest(std::string_view bytes) noexcept {
  return XXH3_64bits(bytes.data(), bytes.size());
}

std::uint64_t Digest(std::span<const std::byte> bytes) noexcept {
  return XXH3_64bits(bytes.data(), bytes.size());
}

std::string internal::ProtocolNames() {
  std::string names;
  for (int number = 0; number < kProtocolCount; ++number) {
    if (!names.empty()) names += ", ";
    names += Name(static_cast<Protocol>(number));
  }
  return names;
}

}  // namespace qtree
