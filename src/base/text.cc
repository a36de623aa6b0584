#include "base/text.h"

#include <array>

#include "base/concat.h"
#include "qtree/event.h"

namespace qtree::internal {

Character FirstCharacter(std::string_view text) {
  const auto lead = static_cast<unsigned char>(text[0]);
  if (lead < 0x80) return {lead, 1};
  const std::size_t bytes = lead >= 0xf0 ? 4 : lead >= 0xe0 ? 3 : 2;
  if (lead < 0xc0 || lead > 0xf4 || text.size() < bytes) return {};
  std::uint32_t code = lead & (0x7fU >> bytes);
  for (const char byte : text.substr(1, bytes - 1)) {
    if ((byte & 0xc0) != 0x80) return {};
    code = code << 6 | (byte & 0x3f);
  }
  constexpr std::array<std::uint32_t, 5> kSmallest = {0, 0, 0x80, 0x800, 0x10000};
  const bool surrogate = code >= 0xd800 && code <= 0xdfff;
  if (code < kSmallest[bytes] || code > 0x10ffff || surrogate) return {};
  return {code, bytes};
}

std::string Printable(std::string_view text) {
  std::string out;
  while (!text.empty()) {
    const auto [code, bytes] = FirstCharacter(text);
    if (bytes > 0 && !SteersDisplay(code)) {
      out += text.substr(0, bytes);
    } else if (bytes > 1) {
      out += Concat("\\u", Hex(code, 4));
    } else {
      out += Concat("\\x", Hex(static_cast<unsigned char>(text[0]), 2));
    }
    text.remove_prefix(bytes > 0 ? bytes : 1);
  }
  return out;
}

std::string Shortened(std::string_view name, std::size_t max_bytes) {
  if (name.size() <= max_bytes) return std::string(name);
  std::size_t size = max_bytes;
  while (size > 0 && (static_cast<unsigned char>(name[size]) & 0xC0) == 0x80) --size;
  return Concat(name.substr(0, size), "...");
}

std::string ShownName(std::string_view name) {
  constexpr std::size_t kMaxBytes = 256;
  constexpr std::size_t kDigits = 16;
  if (name.size() <= kMaxBytes) return std::string(name);
  return Shortened(name, kMaxBytes - kDigits - 3) + Hex(Digest(name), kDigits);
}

std::string Hex(std::uint64_t number, std::size_t digits) {
  std::string text(digits, '0');
  for (; digits > 0; number >>= 4) text[--digits] = "0123456789abcdef"[number & 15];
  return text;
}

void AppendJsonString(std::string& out, std::string_view text) {
  out += '"';
  while (!text.empty()) {
    const auto [code, bytes] = FirstCharacter(text);
    if (bytes == 0) {
      out += "\\\\x" + Hex(text[0] & 0xff, 2);
    } else if (SteersDisplay(code)) {
      out += "\\u" + Hex(code, 4);
    } else {
      if (code == '"' || code == '\\') out += '\\';
      out += text.substr(0, bytes);
    }
    text.remove_prefix(bytes > 0 ? bytes : 1);
  }
  out += '"';
}

}  // namespace qtree::internal
