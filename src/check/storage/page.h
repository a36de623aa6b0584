// Consecutive instances of a decree protocol, for as long as each stays plain: one value, added on
// the root, and committed in no round but the highest. A plain instance breaks no rule, in whatever
// order its events come, so a page only has to notice when one does not fit. The instance then
// moves to a DecreeTree, which does the judging.

#ifndef QTREE_CHECK_STORAGE_PAGE_H_
#define QTREE_CHECK_STORAGE_PAGE_H_

#include <absl/functional/function_ref.h>

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>

#include "check/account/census.h"
#include "check/account/scope.h"
#include "check/sets/value_sums.h"
#include "check/storage/decree_asides.h"
#include "check/storage/shelf.h"
#include "qtree/internal/prefetch.h"

namespace qtree::internal {

class Page {
 public:
  // Leaves the slots uninitialised: `flags_` says which are in use.
  Page(std::uint64_t first, Meter& meter) : first_(first), earlier_adds_(meter) {}

  // Takes events for as long as they are valid, are of this page and leave their instances plain.
  // The other kinds go to `asides`. Returns the first event that it left alone.
  const Event* Absorb(const Event* event, const Event* end, const DecreeAsides& asides,
                      Scope& scope, Stretch& stretch);

  // Absorb gives a page no more memory, so an add or a commit may need this first.
  void MakeRoomFor(const Event& event, Meter& meter);
  // For an event that it has refused. Takes one that adds the instance's value in another round.
  bool TakeSecondRound(const Event& event, Scope& scope);

  // Events that say all that is known of the instance.
  void Recite(std::uint64_t instance, EventVisitor visit) const;

  // Gives up an instance for good, and recites it.
  void Release(std::uint64_t instance, Scope& scope, EventVisitor visit);

  // Calls `settled` for stretches of instances that are added and committed, with bounds on their
  // rounds, and `unsettled` for every other instance in use. The bounds are equal unless the round
  // changes often.
  using StretchVisitor =
      absl::FunctionRef<void(std::uint64_t first, std::uint64_t last, Round lowest, Round highest)>;
  void Survey(StretchVisitor settled, absl::FunctionRef<void(std::uint64_t)> unsettled) const;

  // What Absorb reads for an instance and the next few, were they of this page.
  void Prefetch(std::uint64_t instance) const {
    const std::size_t index = instance % kPageInstances;
    PrefetchForRead(this);
    PrefetchForRead(flags_.data());
    PrefetchForWrite(&flags_[index]);
    PrefetchForWrite(&since_[index]);
    for (const std::size_t offset : {0, 64}) PrefetchForWrite(&slots_[index], offset);
  }
  // What Survey reads first, and what the page that takes over its memory writes first.
  void PrefetchForFolding() const;

  void ForEachObligation(Place first, Place last, ObligationVisitor visit) const;
  // Those that have been committed or applied, from `first` to `last`.
  void ForEachDecidedValue(std::uint64_t first, std::uint64_t last, ValueRunVisitor visit) const;

  // Also true of an instance that has had no event yet.
  bool Holds(std::uint64_t instance) const { return flags_[instance - first_] != kReleased; }
  bool InUse(std::uint64_t instance) const { return IsUsed(flags_[instance - first_]); }
  bool HasInUse(std::size_t instances) const {
    return std::ranges::any_of(flags_,
                               [&](Flags flags) { return IsUsed(flags) && --instances == 0; });
  }

  std::uint64_t first() const { return first_; }

 private:
  // As an enum it aliases nothing, unlike a byte.
  enum Flags : std::uint8_t {
    kEmpty = 0,
    kAdded = 1,
    kCommitted = 2,
    kValued = 4,
    kWaiting = 8,  // For the add if it is committed, and otherwise for a commit.
    kReleased = 16,
    kProposed = kAdded | kValued,
    kSettled = kAdded | kValued | kCommitted,
  };

  struct Slot {
    Claim value;      // From the add, or else a commit, or else an apply.
    Origin decision;  // The commit, or else the apply that waits for one.
  };

  // Beyond this many changes of round in a page, only bounds on the rounds are kept of it.
  static constexpr std::size_t kMaxExactChanges = 16;
  // They take more room in trees, where they may all have to go at once.
  static constexpr std::size_t kMaxEarlierAdds = kPageInstances;

  template <bool kOneRound>
  class Intake;

  static bool IsUsed(Flags flags) { return flags != kEmpty && flags != kReleased; }
  static bool HasRound(Flags flags) { return (flags & (kAdded | kCommitted)) != 0; }
  const Round& RoundAt(std::size_t index) const { return rounds_ ? (*rounds_)[index] : round_; }
  Flags FlagsOfAny() const {
    std::uint8_t any = 0;
    for (const Flags flags : flags_) any |= flags;
    return static_cast<Flags>(any);
  }
  void GiveEachItsRound(Meter& meter);
  bool RoundChangesOften() const;
  Obligation ObligationAt(std::size_t index) const;

  std::uint64_t first_;
  // One round serves all the instances until two differ, and then each has its own.
  Round round_ = kLastRound;
  Owned<std::array<Round, kPageInstances>> rounds_;
  Map<Place, Origin> earlier_adds_;  // Below their slots' rounds.
  std::array<Flags, kPageInstances> flags_ = {};
  std::array<Slot, kPageInstances> slots_;
  std::array<Tick, kPageInstances> since_;  // Of a slot that waits.
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_STORAGE_PAGE_H_
