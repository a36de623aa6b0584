// Reads a JSON string sixteen bytes at a time, with the vectors that every x86-64 and ARM has.

#ifndef QTREE_FORMATS_JSONL_JSON_STRING_H_
#define QTREE_FORMATS_JSONL_JSON_STRING_H_

#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <span>
#include <string_view>

namespace qtree::formats {

class TextBlock {
 public:
  static constexpr std::size_t kBytes = 16;

  explicit TextBlock(const char* text) { std::memcpy(&bytes_, text, kBytes); }

  // Each has a bit for each byte, from the bottom.
  [[nodiscard]] unsigned non_ascii() const { return TopBits(bytes_); }
  // Quotes, backslashes and control characters.
  [[nodiscard]] unsigned stops() const {
    return TopBits((bytes_ == '"') | (bytes_ == '\\') | ((bytes_ & ~0x1f) == 0));
  }

 private:
  using Bytes = signed char __attribute__((vector_size(kBytes)));

  static unsigned TopBits(Bytes bytes) {
#if defined(__SSE2__)
    using Chars = char __attribute__((vector_size(kBytes)));
    return __builtin_ia32_pmovmskb128(std::bit_cast<Chars>(bytes));
#else
    const auto gather = [](std::uint64_t word) {
      return static_cast<unsigned>((word & 0x8080808080808080) * 0x0002040810204081 >> 56);
    };
    const auto words = std::bit_cast<std::array<std::uint64_t, 2> >(bytes);
    return gather(words[0]) | gather(words[1]) << 8;
#endif
  }

  Bytes bytes_;
};

// The first quote, backslash, control character or byte that is not ASCII.
inline const char* EndOfPlainText(const char* text) {
  // A name is over before a vector would give its answer, and its length is easy to predict.
  for (const char* const end = text + 8; text != end; ++text) {
    if (*text == '"' || static_cast<signed char>(*text) < ' ' || *text == '\\') return text;
  }
  for (;; text += TextBlock::kBytes) {
    const TextBlock block(text);
    if (const unsigned stops = block.stops() | block.non_ascii())
      return text + std::countr_zero(stops);
  }
}

struct Unescaped {
  const char* quote = nullptr;  // The closing one. Null if the string is malformed or too long.
  std::size_t size = 0;
};

// Decodes into `out` the string whose text starts at `first`, and ends in ByteStream's padding at
// the latest.
Unescaped Unescape(const char* first, std::span<char> out);

}  // namespace qtree::formats

#endif  // QTREE_FORMATS_JSONL_JSON_STRING_H_
