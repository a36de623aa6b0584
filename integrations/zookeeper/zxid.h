// A transaction's id: its leader's epoch, then a counter that starts at 1 and leaves nothing out.

#ifndef QTREE_INTEGRATIONS_ZOOKEEPER_ZXID_H_
#define QTREE_INTEGRATIONS_ZOOKEEPER_ZXID_H_

#include <charconv>
#include <cstdint>
#include <optional>
#include <string_view>

#include "qtree/event.h"

namespace qtree::zookeeper {

using Zxid = std::uint64_t;  // 0 is the empty history.

constexpr std::uint64_t EpochOf(Zxid zxid) { return zxid >> 32; }
constexpr std::uint64_t CounterOf(Zxid zxid) { return zxid & UINT32_MAX; }
constexpr Round RoundOf(Zxid zxid) { return {EpochOf(zxid), CounterOf(zxid)}; }

// The hexadecimal number after `prefix`, if that is all there is to `text`.
inline std::optional<Zxid> ZxidAfter(std::string_view prefix, std::string_view text) {
  if (!text.starts_with(prefix)) return std::nullopt;
  Zxid zxid = 0;
  const char* const end = text.data() + text.size();
  const auto [rest, error] = std::from_chars(text.data() + prefix.size(), end, zxid, 16);
  if (error != std::errc() || rest != end) return std::nullopt;
  return zxid;
}

}  // namespace qtree::zookeeper

#endif  // QTREE_INTEGRATIONS_ZOOKEEPER_ZXID_H_
