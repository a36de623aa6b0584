#include "formats/jsonl/json_string.h"

#include <charconv>
#include <optional>

#include "io/text.h"

namespace qtree::formats {
namespace {

// What a backslash and this character stand for, or zero.
constexpr std::array<char, 256> kShortEscapes = [] {
  std::array<char, 256> table = {};
  constexpr std::string_view kWritten = R"("\/bfnrt)";
  constexpr std::string_view kMeant = "\"\\/\b\f\n\r\t";
  for (std::size_t index = 0; index < kWritten.size(); ++index) {
    table[kWritten[index]] = kMeant[index];
  }
  return table;
}();

// Takes \uXXXX.
std::optional<std::uint32_t> TakeCodeUnit(const char*& text) {
  std::uint32_t unit = 0;
  if (text[0] != '\\' || text[1] != 'u') return std::nullopt;
  if (std::from_chars(text + 2, text + 6, unit, 16).ptr != text + 6) return std::nullopt;
  text += 6;
  return unit;
}

// Takes one code unit, or a pair of surrogates.
std::optional<std::uint32_t> TakeCodePoint(const char*& text) {
  const std::optional<std::uint32_t> high = TakeCodeUnit(text);
  if (!high || (*high & 0xf800) != 0xd800) return high;
  const std::optional<std::uint32_t> low = TakeCodeUnit(text);
  if (*high >= 0xdc00 || !low || (*low & 0xfc00) != 0xdc00) return std::nullopt;
  return 0x10000 + ((*high & 0x3ff) << 10 | (*low & 0x3ff));
}

char* PutUtf8(std::uint32_t code_point, char* out) {
  constexpr std::array<std::uint32_t, 4> kLeads = {0, 0xc0, 0xe0, 0xf0};
  int trailing = code_point < 0x80 ? 0 : code_point < 0x800 ? 1 : code_point < 0x10000 ? 2 : 3;
  *out++ = static_cast<char>(kLeads[trailing] | code_point >> 6 * trailing);
  while (trailing-- > 0) *out++ = static_cast<char>(0x80 | (code_point >> 6 * trailing & 0x3f));
  return out;
}

}  // namespace

// A block's stops are found once, so that no escape waits for the one before it.
Unescaped Unescape(const char* const first, std::span<char> out) {
  constexpr std::size_t kBlock = TextBlock::kBytes;
  const char* from = first;
  char* to = out.data();
  const auto copy_up_to = [&](const char* last) {
    std::memcpy(to, from, kBlock);
    to += last - from;
    from = last;
  };
  unsigned non_ascii = 0;
  for (const char* block = first; to - out.data() + 3 * kBlock <= out.size(); block += kBlock) {
    const TextBlock bytes(block);
    non_ascii |= bytes.non_ascii();
    for (unsigned stops = bytes.stops(); stops != 0; stops &= stops - 1) {
      const char* const stop = block + std::countr_zero(stops);
      if (stop < from) continue;  // It is part of an escape.
      copy_up_to(stop);
      if (*stop != '\\') {
        if (*stop != '"' || (non_ascii != 0 && !io::IsUtf8({first, stop}))) return {};
        return {stop, static_cast<std::size_t>(to - out.data())};
      }
      if (const char meant = kShortEscapes[static_cast<unsigned char>(stop[1])]; meant != 0) {
        *to++ = meant;
        from += 2;
      } else if (const std::optional<std::uint32_t> code_point = TakeCodePoint(from)) {
        to = PutUtf8(*code_point, to);
      } else {
        return {};
      }
    }
    if (from < block + kBlock) copy_up_to(block + kBlock);
  }
  return {};
}

}  // namespace qtree::formats
