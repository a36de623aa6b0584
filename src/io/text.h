// Users' text: matched leniently on the way in, and kept harmless on the way out.

#ifndef QTREE_IO_TEXT_H_
#define QTREE_IO_TEXT_H_

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "base/text.h"
#include "qtree/event.h"

namespace qtree::io {

// A printable excerpt in quotes, for messages.
std::string Quoted(std::string_view text);

using internal::AppendJsonString;

std::string_view TrimmedSlowly(std::string_view text);

// Without the spaces around it, including no-break and zero-width ones.
inline std::string_view Trimmed(std::string_view text) {
  const auto visible = [](char c) { return c > ' ' && c < '\x7f'; };
  if (text.empty() || (visible(text.front()) && visible(text.back()))) return text;
  return TrimmedSlowly(text);
}

inline bool IsTrimmed(std::string_view text) { return Trimmed(text).size() == text.size(); }

bool IsUtf8(std::string_view text);

// Trimmed and in lower case: the form in which keys, ops and protocol names are compared.
std::string Folded(std::string_view text);

// Takes " Multi-Paxos", "multi_paxos" and "MultiPaxos" alike.
std::optional<Protocol> MatchProtocol(std::string_view name);
// Says that `name` is unknown, and lists the valid names.
std::string UnknownProtocol(std::string_view name);

// "1 event", "12,345 events".
std::string Counted(std::uint64_t count, std::string_view noun);

}  // namespace qtree::io

#endif  // QTREE_IO_TEXT_H_
