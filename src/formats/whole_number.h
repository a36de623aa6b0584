// Reads a decimal number exactly, never through a double.

#ifndef QTREE_FORMATS_WHOLE_NUMBER_H_
#define QTREE_FORMATS_WHOLE_NUMBER_H_

#include <cstdint>
#include <string_view>

namespace qtree::formats {

struct WholeNumber {
  enum class Fault : std::uint8_t { kNone, kNotANumber, kNegative, kFraction, kTooLarge, kRounded };

  Fault fault = Fault::kNone;
  std::uint64_t value = 0;
};

// Takes 3, 3.0 and 3e0 alike. kRounded is for one such as 1.2345678901234567e18, whose last digits
// were lost in a double.
WholeNumber ParseWholeNumber(std::string_view text);

// Completes a sentence about the number: "is negative".
std::string_view Describe(WholeNumber::Fault fault);

constexpr bool IsDigit(char c) { return c >= '0' && c <= '9'; }

}  // namespace qtree::formats

#endif  // QTREE_FORMATS_WHOLE_NUMBER_H_
