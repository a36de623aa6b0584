// Not part of the API: an Event as eight words, for code that moves or compares several fields at
// once. Rings and checkpoints store these words, so none of this may change.

#ifndef QTREE_INTERNAL_EVENT_LAYOUT_H_
#define QTREE_INTERNAL_EVENT_LAYOUT_H_

#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <cstring>

#include "qtree/event.h"

namespace qtree::internal {

inline constexpr std::size_t kGroupWord = 0;
inline constexpr std::size_t kInstanceWord = 1;
inline constexpr std::size_t kRoundWord = 2;   // The major half, and then the minor.
inline constexpr std::size_t kParentWord = 4;  // Likewise.
inline constexpr std::size_t kValueWord = 6;
inline constexpr std::size_t kOriginWord = 7;
using EventWords = std::array<std::uint64_t, 8>;

// The last word. It has no initialisers, so that arrays of it cost nothing to create.
struct Origin {
  static constexpr int kHasValueShift = 3;
  static constexpr int kSourceShift = 4;
  static constexpr int kPositionShift = 24;

  static constexpr std::uint32_t kHasValueBit = 1U << kHasValueShift;
  static constexpr std::uint32_t kOpBits = kHasValueBit - 1;
  static constexpr std::uint32_t kAllButPosition = (1U << kPositionShift) - 1;

  // Each field must fit its bits.
  static constexpr std::uint64_t Word(Op op, bool has_value, std::uint64_t source,
                                      std::uint64_t position) {
    return static_cast<std::uint64_t>(op) | std::uint64_t{has_value} << kHasValueShift |
           source << kSourceShift | position << kPositionShift;
  }
  static constexpr std::uint64_t Reissued(std::uint64_t word, std::uint64_t source,
                                          std::uint64_t position) {
    return (word & (kOpBits | kHasValueBit)) | source << kSourceShift | position << kPositionShift;
  }
  static constexpr Op OpOf(std::uint64_t word) { return static_cast<Op>(word & kOpBits); }
  static constexpr SourceId SourceOf(std::uint64_t word) {
    return word >> kSourceShift & kMaxSourceId;
  }

  // One move each, where compilers take the named fields apart and put them back together.
  static Origin Of(const Event& event) { return Load<Origin>(event); }
  // The op, has_value and source, under the low end of the position.
  static std::uint32_t LowHalfOf(const Event& event) { return Load<std::uint32_t>(event); }

  friend bool operator==(const Origin&, const Origin&) = default;

  Op op : kHasValueShift;
  bool has_value : 1;
  SourceId source : kPositionShift - kSourceShift;
  std::uint64_t position : 64 - kPositionShift;

 private:
  template <typename Bits>
  static Bits Load(const Event& event) {
    Bits bits;
    std::memcpy(&bits, reinterpret_cast<const std::byte*>(&event) + 8 * kOriginWord, sizeof bits);
    return bits;
  }
};

// No constant expression can see where a bit-field lies, so EventLayoutTest pins those.
static_assert(std::endian::native == std::endian::little, "bit-fields are packed from the bottom");
static_assert(sizeof(Event) == sizeof(EventWords) && sizeof(Origin) == 8);
static_assert(offsetof(Event, group) == 8 * kGroupWord &&
              offsetof(Event, instance) == 8 * kInstanceWord &&
              offsetof(Event, round) == 8 * kRoundWord &&
              offsetof(Event, parent) == 8 * kParentWord &&
              offsetof(Event, value) == 8 * kValueWord);
static_assert(kMaxSourceId == Origin::kAllButPosition >> Origin::kSourceShift &&
              kMaxPosition == UINT64_MAX >> Origin::kPositionShift);

}  // namespace qtree::internal

#endif  // QTREE_INTERNAL_EVENT_LAYOUT_H_
