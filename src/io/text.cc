#include "io/text.h"

#include <fmt/format.h>

#include <array>

#include "base/model.h"
#include "base/text.h"

namespace qtree::io {
namespace {

std::string WithoutSeparators(std::string_view name) {
  std::string letters = Folded(name);
  std::erase_if(letters, [](char c) { return c == '-' || c == '_' || c == ' '; });
  return letters;
}

}  // namespace

std::string Quoted(std::string_view text) {
  constexpr std::size_t kExcerptBytes = 60;
  if (text.size() <= kExcerptBytes) return fmt::format("'{}'", internal::Printable(text));
  std::size_t end = kExcerptBytes;
  while (end > kExcerptBytes - 3 && (text[end] & 0xc0) == 0x80) --end;
  return fmt::format("'{}...'", internal::Printable(text.substr(0, end)));
}

std::string_view TrimmedSlowly(std::string_view text) {
  constexpr std::array<std::string_view, 7> kSpaces = {
      " ", "\t", "\r", "\n", "\xc2\xa0", "\xe2\x80\x8b", "\xef\xbb\xbf"};
  for (bool again = true; again;) {
    const std::size_t size = text.size();
    for (const std::string_view space : kSpaces) {
      if (text.starts_with(space)) text.remove_prefix(space.size());
      if (text.ends_with(space)) text.remove_suffix(space.size());
    }
    again = text.size() < size;
  }
  return text;
}

bool IsUtf8(std::string_view text) {
  while (!text.empty()) {
    const std::size_t bytes = internal::FirstCharacter(text).bytes;
    if (bytes == 0) return false;
    text.remove_prefix(bytes);
  }
  return true;
}

std::string Folded(std::string_view text) {
  std::string folded(Trimmed(text));
  for (char& c : folded) {
    if (c >= 'A' && c <= 'Z') c = static_cast<char>(c - 'A' + 'a');
  }
  return folded;
}

std::optional<Protocol> MatchProtocol(std::string_view name) {
  const std::string letters = WithoutSeparators(name);
  for (int index = 0; index < internal::kProtocolCount; ++index) {
    const auto protocol = static_cast<Protocol>(index);
    if (WithoutSeparators(Name(protocol)) == letters) return protocol;
  }
  return std::nullopt;
}

std::string UnknownProtocol(std::string_view name) {
  return fmt::format("unknown protocol {}; use one of {}", Quoted(name), internal::ProtocolNames());
}

std::string Counted(std::uint64_t count, std::string_view noun) {
  std::string digits = std::to_string(count);
  for (std::size_t end = digits.size(); end > 3; end -= 3) digits.insert(end - 3, 1, ',');
  return fmt::format("{} {}{}", digits, noun, count == 1 ? "" : "s");
}

}  // namespace qtree::io
