// A run is one source's adds, or its applies, of entry after entry of a log that counts by one.
// Once the window has taken the first at some slot, these take the rest at the slots after it, for
// as long as all are alike. Each returns the last event that it took, which is below `end`. Pairs,
// at the end of this file, are a run of two kinds, and a decree's page takes them too.
//
// They are not in line, so that each loop has the registers to itself.

#ifndef QTREE_CHECK_STORAGE_RUNS_H_
#define QTREE_CHECK_STORAGE_RUNS_H_

#include <cstddef>
#include <cstdint>

#include "check/account/claim.h"
#include "check/storage/slot.h"
#include "qtree/internal/prefetch.h"

namespace qtree::internal {

inline bool HaveOneOrigin(const Event& a, const Event& b) {
  return ((Origin::LowHalfOf(a) ^ Origin::LowHalfOf(b)) & Origin::kAllButPosition) == 0;
}

inline bool HaveOneSource(const Event& a, const Event& b) {
  return Origin::SourceOf(Origin::LowHalfOf(a) ^ Origin::LowHalfOf(b)) == 0;
}

// `kLinked` events name the entry before. `take` gets each with its slot, and may refuse.
template <bool kLinked, typename Take>
[[gnu::always_inline]] inline const Event* AlongRun(const Event* event, const Event* end,
                                                    Slot* slot, Take take) {
  const std::uint64_t group = event->group;
  const std::uint64_t instance = event->instance;
  const std::uint64_t term = event->round.major;
  const std::uint32_t origin = Origin::LowHalfOf(*event);
  const std::uint64_t parent_term = event->parent.major;
  for (std::uint64_t index = event->round.minor; ++event != end; ++index) {
    PrefetchForRead(event, kEventReadAheadBytes);
    if (((Origin::LowHalfOf(*event) ^ origin) & Origin::kAllButPosition) != 0 ||
        event->group != group || event->instance != instance || event->round.major != term ||
        event->parent.major != (kLinked ? term : parent_term) ||
        (kLinked && event->parent.minor != index) || event->round.minor != index + 1 ||
        !take(*event, *++slot)) [[unlikely]] {
      break;
    }
  }
  return event - 1;
}

// For slots that have these flags and the events' values, and so learn nothing.
template <bool kLinked, typename IsPlain>
[[gnu::always_inline]] inline const Event* AlongRepeats(const Event* first, const Event* end,
                                                        Slot* slot, std::uint32_t flags,
                                                        IsPlain is_plain) {
  if (!first->has_value) {
    return AlongRun<kLinked>(first, end, slot,
                             [&](const Event&, const Slot& next) { return next.All(flags); });
  }
  return AlongRun<kLinked>(first, end, slot, [&](const Event& event, const Slot& next) {
    return next.All(flags | Slot::kValued) && next.value() == event.value && is_plain(next);
  });
}

[[gnu::noinline]] inline const Event* AlongAdds(const Event* first, const Event* end, Slot* slot) {
  return AlongRepeats</*kLinked=*/true>(first, end, slot, Slot::kAddedHere, [](const Slot& next) {
    return !next.is_claimed_by_apply();
  });
}

// For entries whose positions have been judged.
template <bool kSaysAfter>
[[gnu::noinline]] const Event* AlongApplies(const Event* first, const Event* end, Slot* slot) {
  const std::uint32_t decided = slot[1].Any(Slot::kOnTrunk) ? Slot::kOnTrunk : Slot::kApplied;
  return AlongRepeats<kSaysAfter>(first, end, slot,
                                  decided | (kSaysAfter ? Slot::kLinked : Slot::Flag{}),
                                  [](const Slot&) { return true; });
}

// For slots that are not in use yet.
[[gnu::noinline]] inline const Event* AppendRun(const Event* first, const Event* end, Slot* slot) {
  return AlongRun</*kLinked=*/true>(first, end, slot,
                                    [mark = slot->mark()](const Event& add, Slot& next) mutable {
                                      PrefetchForWrite(&next, kColdWriteAheadBytes);
                                      next.set_mark(mark += Slot::Mark(1, 0));
                                      next.CopyClaim(add);
                                      return true;
                                    });
}

// Pairs come from a leader that commits each entry before it adds the next.
// Offers `take` up to `most` pairs like the one before `add`, which has been taken and has a value.
// They are of the indices or the instances that follow. Returns how many it took.
template <bool kOfLog, typename Take>
[[gnu::noinline]] std::size_t AlongPairs(const Event* add, std::ptrdiff_t most, Take take) {
  const Event* const commit = add - 1;
  constexpr std::size_t kRound = offsetof(Event, round);
  constexpr std::size_t kParent = offsetof(Event, parent);
  const WordPair seal = PairAt(*commit, kParent);
  const std::uint64_t compared_bits = -std::uint64_t{commit->has_value};
  WordPair tree = PairAt(*commit, 0);
  WordPair round = PairAt(*commit, kRound);
  const WordPair logs_tree = PairAt(commit[-1], 0);  // An add marks its group as indexed there.
  std::ptrdiff_t pairs = 0;
  for (const Event* pair = add; pairs < most; ++pairs, pair += 2) {
    for (const Event* event : {pair, pair + 1}) PrefetchForRead(event, kEventReadAheadBytes);
    const WordPair parent = kOfLog ? round : WordPair{};
    (kOfLog ? round : tree) += WordPair{0, 1};
    const WordPair differences =
        (PairAt(pair[0], 0) ^ (kOfLog ? logs_tree : tree)) | (PairAt(pair[1], 0) ^ tree) |
        (PairAt(pair[0], kRound) ^ round) | (PairAt(pair[1], kRound) ^ round) |
        (PairAt(pair[0], kParent) ^ parent) | (PairAt(pair[1], kParent) ^ seal);
    if (!IsZero(differences) || !HaveOneOrigin(pair[0], commit[-1]) ||
        !HaveOneOrigin(pair[1], *commit) ||
        ((pair[0].value ^ pair[1].value) & compared_bits) != 0 || !take(pair[0], pair[1]))
        [[unlikely]]
      break;
  }
  return pairs;
}

}  // namespace qtree::internal

#endif  // QTREE_CHECK_STORAGE_RUNS_H_
