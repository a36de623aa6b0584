// What a system's decoder says of the bytes at one place in its log. No I/O.

#ifndef QTREE_MEMBERS_FRAME_H_
#define QTREE_MEMBERS_FRAME_H_

#include <cstddef>
#include <cstdint>
#include <string_view>

namespace qtree::members {

struct Frame {
  enum class Status : std::uint8_t {
    kRecord,
    kEnd,      // No bytes, or the zeros of preallocated space.
    kShort,    // The bytes end inside the frame.
    kTorn,     // Invalid in the way of an unfinished write to preallocated space.
    kCorrupt,  // Invalid otherwise.
  };

  Status status = Status::kEnd;
  // What the frame takes or, for kShort, at least how much is needed. The reader loads this much
  // if the file has it, so a decoder must call anything above its own limit kCorrupt.
  std::size_t size_bytes = 0;
  // Why it is not a record. A literal.
  std::string_view cause = "a blank hides the records after it";

  static constexpr Frame Short(std::size_t needed_bytes) {
    return {Status::kShort, needed_bytes, "the file ends inside a record"};
  }
};

inline bool AllZero(std::string_view bytes) {
  return bytes.find_first_not_of('\0') == std::string_view::npos;
}

}  // namespace qtree::members

#endif  // QTREE_MEMBERS_FRAME_H_
