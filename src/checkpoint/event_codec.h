// Any 64 bytes as an event, in a few bytes and a few nanoseconds. Both sides predict the event's
// eight words from those before it, and only what the prediction misses is stored: after the op, a
// byte with a bit for each word missed, and each difference in zigzag form as a count and its
// bytes.

#ifndef QTREE_CHECKPOINT_EVENT_CODEC_H_
#define QTREE_CHECKPOINT_EVENT_CODEC_H_

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>

#include "base/model.h"
#include "qtree/event.h"
#include "qtree/internal/event_layout.h"

namespace qtree::checkpoint {

class EventCodec {
 public:
  // An encoded event starts with its op, which is below this.
  static constexpr unsigned kOps = internal::Origin::kOpBits + 1;
  static constexpr std::size_t kMaxEventBytes = 2 + 8 * 9;

  explicit EventCodec(Protocol protocol) : is_log_(internal::IsLog(protocol)) {}

  // `out` has room for kMaxEventBytes each. Returns the end of what was written.
  char* Encode(std::span<const Event> events, char* out);
  // Takes from the front of `in`. Throws wire::Damaged.
  Event Decode(std::string_view& in);

 private:
  static constexpr std::size_t kPlaceWords =
      internal::kValueWord;  // Group, instance, round and parent.
  static constexpr std::size_t kValueSlots = 4096;
  using Words = internal::EventWords;

  // Events of one op tend to move on by the same step.
  struct Trend {
    std::array<std::uint64_t, kPlaceWords> last = {};
    std::array<std::uint64_t, kPlaceWords> step = {};
    std::uint64_t origin = 0;  // The last word, less its position.
  };

  std::uint64_t& ValueAt(const Words& words);

  bool is_log_;
  std::array<Trend, kOps> trends_ = {};
  std::uint64_t position_ = 0;  // In its place in the last word.
  std::array<std::uint64_t, kValueSlots> values_ = {};
};

}  // namespace qtree::checkpoint

#endif  // QTREE_CHECKPOINT_EVENT_CODEC_H_
