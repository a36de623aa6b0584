// Eight characters in one word, for reading the digits that they start with all at once.

#ifndef QTREE_FORMATS_JSONL_DIGIT_WORD_H_
#define QTREE_FORMATS_JSONL_DIGIT_WORD_H_

#include <array>
#include <bit>
#include <cstdint>
#include <cstring>

namespace qtree::formats {

class DigitWord {
 public:
  explicit DigitWord(const char* text) {
    static_assert(std::endian::native == std::endian::little);
    constexpr std::uint64_t kEachByte = 0x0101010101010101;
    std::memcpy(&digits_, text, sizeof digits_);
    digits_ ^= '0' * kEachByte;
    others_ = (digits_ | (digits_ + 6 * kEachByte)) & (0xf0 * kEachByte);
  }

  [[nodiscard]] bool has_fewer_than(int digits) const { return others_ << (64 - 8 * digits) != 0; }
  // For eight digits.
  [[nodiscard]] std::uint64_t Whole() const { return Join(digits_); }

  // These are for fewer than eight.
  [[nodiscard]] unsigned count() const {
    return static_cast<unsigned>(std::countr_zero(others_)) / 8;
  }
  [[nodiscard]] std::uint64_t Leading() const { return Join(digits_ << 8 << (56 - 8 * count())); }
  [[nodiscard]] std::uint64_t scale() const {
    static constexpr std::array<std::uint64_t, 8> kPowersOfTen = {
        1, 10, 100, 1'000, 10'000, 100'000, 1'000'000, 10'000'000};
    return kPowersOfTen[count()];
  }

 private:
  // Joins neighbours into pairs, fours and an eight.
  static std::uint64_t Join(std::uint64_t digits) {
    digits = (digits * (1 + (10 << 8)) >> 8) & 0x00ff00ff00ff00ff;
    digits = (digits * (1 + (100 << 16)) >> 16) & 0x0000ffff0000ffff;
    return digits * (1 + (std::uint64_t{10'000} << 32)) >> 32;
  }

  std::uint64_t digits_ = 0;  // The first is at the bottom.
  std::uint64_t others_ = 0;  // Its lowest bit is in the first character that is no digit.
};

}  // namespace qtree::formats

#endif  // QTREE_FORMATS_JSONL_DIGIT_WORD_H_
