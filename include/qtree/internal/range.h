// Not part of the API: a batch of a log's entries on its way to the checker, at 8 bytes an entry.

#ifndef QTREE_INTERNAL_RANGE_H_
#define QTREE_INTERNAL_RANGE_H_

#include <algorithm>
#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <utility>

#include "qtree/event.h"
#include "qtree/internal/event_layout.h"
#include "qtree/internal/packed_event.h"

namespace qtree::internal {

// Stands for one event for each digest, which is its value. Each is the one before it, an index
// further on: its parent or its `after` is that event's round, and its position, unless it has
// none, is the next.
class Range {
 public:
  // Shorter batches travel as single events.
  static constexpr std::size_t kMinEvents = 8;

  // Adds and applies, each of which one worker checks.
  static constexpr bool MayStartWith(Op op) {
    return op == Op::kAdd || op == Op::kApply || op == kPairedOp;
  }

  // Whether `next` comes after `event` in a range that has no positions.
  static constexpr bool Follows(const Event& event, const Event& next) {
    return MayStartWith(event.op) &&
           next.round == Round{event.round.major, event.round.minor + 1} &&
           next.parent == (event.op == Op::kApply ? event.parent : event.round) &&
           next.op == event.op && next.group == event.group && next.instance == event.instance &&
           next.source == event.source && event.has_value && next.has_value &&
           event.position == 0 && next.position == 0;
  }

  // The value of `first` is ignored. The digests must outlast the range.
  Range(const PackedEvent& first, std::span<const std::uint64_t> digests) noexcept
      : first_(first), digests_(digests) {
    first_.rest |= WordPair{0, Origin::kHasValueBit};
  }

  std::size_t size() const noexcept { return digests_.size(); }
  bool empty() const noexcept { return digests_.empty(); }
  std::span<const std::uint64_t> digests() const noexcept { return digests_; }
  // What each event's origin word is above the last one's.
  std::uint64_t origin_step() const noexcept {
    return std::uint64_t{first_.origin() > Origin::kAllButPosition} << Origin::kPositionShift;
  }

  // The event at `index`, with another value.
  PackedEvent Head(std::size_t index, std::uint64_t value) const noexcept {
    PackedEvent event = first_;
    event.round += WordPair{0, index};
    if (index != 0 && event.op() != Op::kApply) event.parent = event.round - WordPair{0, 1};
    event.rest = WordPair{value, first_.origin() + index * origin_step()};
    return event;
  }
  PackedEvent front() const noexcept { return Head(0, digests_.front()); }
  Event operator[](std::size_t index) const noexcept {
    return std::bit_cast<Event>(Head(index, digests_[index]));
  }

  Range First(std::size_t count) const noexcept { return {first_, digests_.first(count)}; }
  Range Without(std::size_t count) const noexcept {
    return {Head(count, 0), digests_.subspan(count)};
  }
  // Events that name no source come from this one.
  Range From(SourceId source) const noexcept {
    Range range = *this;
    if (Origin::SourceOf(first_.origin()) == 0)
      range.first_.rest |= WordPair{0, std::uint64_t{source} << Origin::kSourceShift};
    return range;
  }

  // For whoever knows no ranges: passes all the events to `take`, a span at a time.
  template <typename Take>
  void Spell(Take&& take) const {
    std::array<PackedEvent, 64> packed;
    for (std::size_t done = 0; done < size(); done += packed.size()) {
      const std::size_t count = std::min(packed.size(), size() - done);
      for (std::size_t index = 0; index < count; ++index)
        Head(done + index, digests_[done + index]).CopyTo(&packed[index]);
      take(std::span<const Event>(AsEvents(packed.data(), count), count));
    }
  }

 private:
  PackedEvent first_;
  std::span<const std::uint64_t> digests_;
};

// Whether a producer's next batch should travel as a range. Among single events, a checker fetches
// many groups at once, which is worth more than a short range saves.
class RangeChooser {
 public:
  bool Chooses(const Range& range) noexcept {
    constexpr std::size_t kLongEvents = 32;
    const std::uint64_t group = range.Head(0, 0).tree[0];
    return std::exchange(last_group_, group).value_or(group) == group ||
           range.size() >= kLongEvents;
  }

 private:
  std::optional<std::uint64_t> last_group_;
};

}  // namespace qtree::internal

#endif  // QTREE_INTERNAL_RANGE_H_
