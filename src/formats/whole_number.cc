#include "formats/whole_number.h"

#include <algorithm>
#include <charconv>

namespace qtree::formats {
namespace {

bool TakeOneOf(std::string_view& text, char one, char other) {
  if (!text.starts_with(one) && !text.starts_with(other)) return false;
  text.remove_prefix(1);
  return true;
}

std::string_view TakeDigits(std::string_view& text) {
  const std::string_view digits(text.begin(), std::find_if_not(text.begin(), text.end(), IsDigit));
  text.remove_prefix(digits.size());
  return digits;
}

bool AppendDigit(std::uint64_t& value, int digit) {
  return !__builtin_mul_overflow(value, 10, &value) &&
         !__builtin_add_overflow(value, digit, &value);
}

}  // namespace

WholeNumber ParseWholeNumber(std::string_view text) {
  using enum WholeNumber::Fault;
  std::uint64_t value = 0;
  const auto plain = std::from_chars(text.begin(), text.end(), value);
  if (plain.ec == std::errc() && plain.ptr == text.end()) return {kNone, value};

  const bool negative = TakeOneOf(text, '-', '-');
  const std::string_view whole = TakeDigits(text);
  const bool has_point = TakeOneOf(text, '.', '.');
  const std::string_view fraction = TakeDigits(text);
  std::int64_t exponent = 0;
  if (TakeOneOf(text, 'e', 'E')) {
    const bool downward = text.starts_with('-');
    TakeOneOf(text, '-', '+');
    const std::string_view digits = TakeDigits(text);
    if (digits.empty()) return {kNotANumber};
    for (const char c : digits) exponent = std::min<std::int64_t>(exponent * 10 + c - '0', 1 << 30);
    if (downward) exponent = -exponent;
  }
  if (whole.empty() || (has_point && fraction.empty()) || !text.empty()) return {kNotANumber};

  value = 0;
  std::int64_t places_left = static_cast<std::int64_t>(whole.size()) + exponent;
  for (const std::string_view digits : {whole, fraction}) {
    for (const char c : digits) {
      if (negative && c != '0') return {kNegative};
      if (places_left <= 0 && c != '0') return {kFraction};
      if (places_left-- > 0 && !AppendDigit(value, c - '0')) return {kTooLarge};
    }
  }
  const bool padded = places_left > 0;
  for (; places_left > 0 && value != 0; --places_left) {
    if (!AppendDigit(value, 0)) return {kTooLarge};
  }
  if (padded && value > std::uint64_t{1} << 53) return {kRounded};
  return {kNone, value};
}

std::string_view Describe(WholeNumber::Fault fault) {
  switch (fault) {
    case WholeNumber::Fault::kNegative:
      return "is negative; numbers are unsigned";
    case WholeNumber::Fault::kFraction:
      return "is not a whole number";
    case WholeNumber::Fault::kTooLarge:
      return "is too large: it overflows 64 bits";
    case WholeNumber::Fault::kRounded:
      return "has lost digits in floating point; write it in full, or as a string";
    default:
      return "is not a number";
  }
}

}  // namespace qtree::formats
