// Consecutive instances of a decree protocol, for as long as each stays plain: one round, added on
// the root, and one value. A plain instance breaks no rule, so a page only has to notice when an
// event does not fit. The instance then moves to a DecreeTree, which does the judging.

#ifndef QTREE_CHECK_PAGE_H_
#define QTREE_CHECK_PAGE_H_

#include <absl/functional/function_ref.h>

#include <array>
#include <cstdint>
#include <optional>

#include "check/claim.h"
#include "check/scope.h"

namespace qtree::internal {

class Page {
 public:
  static constexpr std::uint64_t kInstances = 256;
  static_assert(Sharding::kBlockInstances % kInstances == 0);

  static std::uint64_t FirstOf(std::uint64_t instance) { return instance - instance % kInstances; }

  // Leaves the slots uninitialised: `states_` says which are in use.
  explicit Page(std::uint64_t first) : first_(first) {}

  // The in-order part of Absorb. False means that nothing was done. It accepts no invalid event.
  bool TryAbsorb(const Event& event, bool strict) {
    const std::size_t index = event.instance % kInstances;
    const State state = states_[index];
    Slot& slot = slots_[index];
    if (event.op == Op::kAdd) {
      if (event.parent != kRoot || !event.has_value) return false;
      if (state == kEmpty) {
        if (event.round != latest_round_ || latest_added_ == kEmpty) return false;
        slot.value = Claim::Of(event);
        states_[index] = latest_added_;
        return true;
      }
      return (state & kAdded) != 0 && !strict && event.round == RoundOf(state) &&
             event.value == slot.value.value;
    }
    if ((state & kAdded) == 0 || (event.has_value && event.value != slot.value.value)) return false;
    if (event.op == Op::kCommit && event.round == RoundOf(state)) {
      if ((state & (kCommitted | kApplied)) != 0) return (state & kCommitted) != 0 && !strict;
      slot.decision = Origin::Of(event);
      states_[index] = static_cast<State>(state | kCommitted);
      return true;
    }
    return event.op == Op::kApply && (state & kCommitted) != 0;
  }

  // Takes any valid add, commit or apply. False if the instance is not plain with it.
  bool Absorb(const Event& event, Scope& scope);

  // Gives up an instance for good, and replays the events that it held.
  void Release(std::uint64_t instance, Scope& scope, absl::FunctionRef<void(const Event&)> replay);

  // Calls `settled` for each stretch of instances that are added and committed in one round, and
  // `unsettled` for every other instance in use.
  void Survey(absl::FunctionRef<void(std::uint64_t first, std::uint64_t last, Round)> settled,
              absl::FunctionRef<void(std::uint64_t instance)> unsettled) const;

  // Also true of an instance that has had no event yet.
  bool Holds(std::uint64_t instance) const { return states_[instance % kInstances] != kReleased; }
  std::size_t CountInUse() const;
  std::optional<Obligation> ObligationOf(std::uint64_t instance) const;

  std::uint64_t first() const { return first_; }
  std::uint64_t last() const { return first_ + kInstances - 1; }

 private:
  // Flags, and above them an index into `rounds_`. As an enum it aliases nothing, unlike a byte.
  enum State : std::uint8_t {
    kEmpty = 0,
    kAdded = 1,
    kCommitted = 2,
    kApplied = 4,  // And not yet committed.
    kValued = 8,
    kReleased = 16,
  };
  static constexpr int kRoundShift = 5;

  struct Slot {
    Claim value;      // From the add, or else a commit, or else an apply.
    Origin decision;  // The commit, or else the apply that waits for one.
  };

  const Round& RoundOf(State state) const { return rounds_[state >> kRoundShift]; }
  static bool InUse(State state) { return state != kEmpty && state != kReleased; }
  bool Fits(const Event& event, bool strict) const;
  std::optional<int> RoundBits(Round round);

  Round latest_round_;
  State latest_added_ = kEmpty;  // The state of an instance just added in `latest_round_`.
  std::uint8_t round_count_ = 0;
  std::uint64_t first_;
  std::array<Round, 1 << (8 - kRoundShift)> rounds_;
  std::array<State, kInstances> states_ = {};
  std::array<Slot, kInstances> slots_;
  std::array<Tick, kInstances> since_;  // Of the slot's obligation; it has at most one.
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_PAGE_H_
