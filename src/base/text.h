// Users' text, made harmless and short enough to show.

#ifndef QTREE_BASE_TEXT_H_
#define QTREE_BASE_TEXT_H_

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>

namespace qtree::internal {

struct Character {
  std::uint32_t code = 0;
  std::size_t bytes = 0;  // 0 if the text does not start with valid UTF-8.
};

// `text` is not empty.
Character FirstCharacter(std::string_view text);

// Controls, line separators, and the marks that reorder what a reader sees.
constexpr bool SteersDisplay(std::uint32_t code) {
  return code < 0x20 || (code >= 0x7f && code <= 0x9f) || (code >= 0x2028 && code <= 0x202e) ||
         (code >= 0x2066 && code <= 0x2069);
}

// Valid UTF-8 on one line that cannot steer a terminal. Control characters, direction overrides and
// stray bytes are spelt out, as \x1b or \u202e.
std::string Printable(std::string_view text);

// Appends a JSON string, with its quotes. Bytes that are not UTF-8 are spelt out, as \xff.
void AppendJsonString(std::string& out, std::string_view text);

// A long name, cut between UTF-8 characters and followed by "...".
std::string Shortened(std::string_view name, std::size_t max_bytes);

// At most 256 bytes. A longer name ends in a digest of all of it, so that no two look alike.
std::string ShownName(std::string_view name);

// The lowest `digits` hexadecimal digits.
std::string Hex(std::uint64_t number, std::size_t digits);

}  // namespace qtree::internal

#endif  // QTREE_BASE_TEXT_H_
