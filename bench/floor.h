// The least that any checker must do, to show how much of a target is within reach.

#ifndef QTREE_BENCH_FLOOR_H_
#define QTREE_BENCH_FLOOR_H_

#include <absl/container/flat_hash_map.h>

#include <algorithm>
#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <span>
#include <utility>
#include <vector>

#include "check/account/claim.h"
#include "check/storage/slot.h"
#include "qtree/event.h"
#include "qtree/internal/prefetch.h"
#include "qtree/internal/range.h"
#include "qtree/options.h"

namespace qtree::bench {

// Accepts SteadyRaft and nothing else: one group, one term, and each commit right after its add. It
// keeps what a witness needs, in as much memory as the default budget.
class OneStreamChecker {
 public:
  [[gnu::noinline]] void Check(std::span<const Event> events) {
    if (slots_.size() - used_ < events.size()) used_ = 1;
    internal::Slot* last = &slots_[used_ - 1];
    std::uint64_t index = index_;
    for (const Event& event : events) {
      internal::PrefetchForRead(&event, internal::kEventReadAheadBytes);
      bool fits = event.group == 0 && event.instance == 0 && event.round.major == 2;
      if (event.op == Op::kAdd) {
        fits = fits && (event.parent == Round{2, index} || index == 0) &&
               event.round.minor == index + 1;
        internal::PrefetchForWrite(last, internal::kColdWriteAheadBytes);
        (++last)->Reset(static_cast<std::uint32_t>(++index), internal::Slot::kAdded);
        last->set_claim(event);
      } else {
        fits = fits && event.op == Op::kCommit && !event.has_value && event.round.minor == index;
        last->set_decision(event, internal::Slot::kCommitted);
      }
      if (!fits) [[unlikely]]
        ++refused_;
    }
    used_ = last + 1 - slots_.data();
    index_ = index;
  }

  // A figure counts only if this holds.
  bool accepted_all() const { return refused_ == 0 && index_ != 0; }

 private:
  std::vector<internal::Slot> slots_ =
      std::vector<internal::Slot>(Options().memory_bytes / sizeof(internal::Slot));
  std::size_t used_ = 1;
  std::uint64_t index_ = 0;
  std::uint64_t refused_ = 0;
};

// The number that a protocol's entries are counted by.
template <Protocol kProtocol>
std::uint64_t EntryOf(const Event& event) {
  if (kProtocol == Protocol::kRaft) return event.round.minor;
  return kProtocol == Protocol::kChainedHotStuff ? event.round.major : event.instance;
}

// Takes any stream. It reads each event, and keeps or compares its value in a slot that it finds by
// arithmetic alone. It has no rules and no terms, and overwrites the oldest slots of the default
// budget.
template <Protocol kProtocol>
class SlotChecker {
 public:
  explicit SlotChecker(std::size_t groups = 1) : group_slots_(std::bit_floor(kSlots / groups)) {}

  [[gnu::noinline]] void Check(std::span<const Event> events) {
    const bool has_one_group = group_slots_ == kSlots;
    while (!events.empty()) {
      const auto some = events.first(std::min(events.size(), kGatheredEvents));
      has_one_group ? Take<true>(some) : (FetchSlots(some), Take<false>(some));
      events = events.subspan(some.size());
    }
  }

  // Of the one group.
  [[gnu::noinline]] void Check(const internal::Range& range) {
    const Event first = range[0];
    std::uint64_t entry = EntryOf<kProtocol>(first);
    std::uint64_t differences = 0;
    for (const std::uint64_t digest : range.digests()) {
      Slot& slot = slots_[entry++ % kSlots];
      if (first.op == Op::kAdd) {
        internal::PrefetchForWrite(&slot, 2 * internal::kColdWriteAheadBytes);
        slot = {entry, {digest, internal::Origin::Of(first)}};
      } else {
        differences |= slot.claim.value ^ digest;
      }
    }
    seen_ ^= differences;
  }

 private:
  struct alignas(32) Slot {
    std::uint64_t next_entry;
    internal::Claim claim;
  };
  static constexpr std::size_t kSlots = (std::size_t{256} << 20) / sizeof(Slot);
  static constexpr std::size_t kGatheredEvents = 256;

  Slot& SlotOf(const Event& event, Slot* group) const {
    return group[EntryOf<kProtocol>(event) & (group_slots_ - 1)];
  }

  // In passes, so that misses in the cache overlap.
  void FetchSlots(std::span<const Event> events) {
    std::array<const Event*, kGatheredEvents + 1> firsts;
    std::size_t turns = 0;
    std::uint64_t id = ~events[0].group;
    for (const Event& event : events) {
      firsts[turns] = &event;
      turns += std::exchange(id, event.group) != event.group ? 1 : 0;
    }
    for (std::size_t turn = 0; turn < turns; ++turn) {
      const Event& first = *firsts[turn];
      // With a gap between groups, or their newest slots would share a few sets of the cache.
      const std::size_t place = groups_.size() * (group_slots_ + 2) % kSlots;
      turns_[turn] = groups_.try_emplace(first.group, &slots_[place]).first->second;
      for (const std::size_t offset : {0, 64})
        internal::PrefetchForWrite(&SlotOf(first, turns_[turn]), offset);
    }
  }

  template <bool kOneGroup>
  void Take(std::span<const Event> events) {
    internal::WordPair seen = {};
    std::uint64_t id = events[0].group;
    Slot* const* turn = turns_.data();
    for (const Event& event : events) {
      internal::PrefetchForRead(&event, internal::kEventReadAheadBytes);
      if (!kOneGroup) turn += std::exchange(id, event.group) != event.group ? 1 : 0;
      for (const std::size_t offset : {0, 16, 32}) seen ^= internal::PairAt(event, offset);
      if (event.op == internal::kTaggedOp) continue;
      Slot& slot = SlotOf(event, kOneGroup ? slots_.data() : *turn);
      if (const std::uint64_t next = EntryOf<kProtocol>(event) + 1; slot.next_entry != next) {
        if (kOneGroup) internal::PrefetchForWrite(&slot, internal::kColdWriteAheadBytes);
        slot = {next, internal::Claim::Of(event)};
      }
      seen ^= internal::WordPair{slot.claim.value ^ event.value, 0};
    }
    seen_ ^= seen[0] ^ seen[1];
  }

  const std::size_t group_slots_;
  std::vector<Slot> slots_ =
      std::vector<Slot>(group_slots_ == kSlots ? kSlots : kSlots + group_slots_);
  absl::flat_hash_map<std::uint64_t, Slot*> groups_;
  std::array<Slot*, kGatheredEvents> turns_ = {};
  std::uint64_t seen_ = 0;  // So that nothing is optimised away.
};

}  // namespace qtree::bench

#endif  // QTREE_BENCH_FLOOR_H_
