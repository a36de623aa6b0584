// Events that report entry after entry of a log in the same way, as a busy replica's do. Each is
// the one a period earlier, one index further on. A vector loop shows that, so a Window has only to
// look at the first of each kind, and at the values of the rest.

#ifndef QTREE_CHECK_STORAGE_BURST_H_
#define QTREE_CHECK_STORAGE_BURST_H_

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <span>

#include "qtree/event.h"

namespace qtree::internal {

// Every `period`th event of a burst. Apart from their values and positions, they differ only in
// that the index rises by one, and with it that of an add's parent or an apply's `after`.
struct Strand {
  const Event& operator[](std::size_t index) const { return first[index * period]; }
  Strand From(std::size_t index) const { return {&(*this)[index], period, size - index}; }
  Strand AtMost(std::size_t count) const { return {first, period, std::min(size, count)}; }

  // Returns how many events `take` took before it refused one.
  template <typename Take>
  std::size_t TakeWhile(Take take) const {
    const Strand copy = *this;  // Which no store of `take` can touch.
    std::size_t taken = 0;
#pragma GCC unroll 2
    for (; taken < copy.size; ++taken) {
      if (!take(copy[taken])) [[unlikely]]
        break;
    }
    return taken;
  }

  const Event* first;
  std::size_t period;
  std::size_t size;
};

// Its strands may be taken one after another: each entry still gets its events in their order.
class Burst {
 public:
  static constexpr std::size_t kMinEvents = 16;

  explicit Burst(const Strand& first) : first_(first) {}

  bool empty() const { return entries() == 0; }
  const Event* begin() const { return first_.first; }
  const Event* end() const { return begin() + entries() * period(); }

  std::size_t period() const { return first_.period; }
  std::size_t entries() const { return first_.size; }
  Strand strand(std::size_t index) const { return {begin() + index, period(), entries()}; }
  void CutTo(std::size_t entries) { first_.size = entries; }

 private:
  Strand first_;
};

// Each search that comes to nothing doubles the wait for the next, so a stream with no bursts pays
// little.
class BurstFinder {
 public:
  // How many events the caller must take singly before the next search, and then has.
  std::size_t wait() const { return events_to_skip_; }
  void NoteSkipped(std::size_t events) { events_to_skip_ -= static_cast<std::uint16_t>(events); }

  // The next burst among at least Burst::kMinEvents, of the first event's group. It may be empty.
  // The events before it, if any, are for the caller to take singly.
  Burst Find(std::span<const Event> events);
  // For one that is not empty, with the first event that was not taken.
  void NoteStop(const Burst& burst, const Event* stop);

 private:
  void BackOff();

  std::uint16_t events_to_skip_ = 0;
  std::uint16_t last_wait_ = 0;
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_STORAGE_BURST_H_
