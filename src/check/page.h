// Consecutive instances of a decree protocol, for as long as each stays plain: one round, added on
// the root, and one value. A plain instance breaks no rule, so a page only has to notice when an
// event does not fit. The instance then moves to a DecreeTree, which does the judging.

#ifndef QTREE_CHECK_PAGE_H_
#define QTREE_CHECK_PAGE_H_

#include <absl/functional/function_ref.h>

#include <array>
#include <cstdint>
#include <optional>

#include "base/prefetch.h"
#include "check/census.h"
#include "check/claim.h"
#include "check/scope.h"

namespace qtree::internal {

class Page {
 public:
  static constexpr std::uint64_t kInstances = 256;
  static_assert(Sharding::kBlockInstances % kInstances == 0);

  static std::uint64_t FirstOf(std::uint64_t instance) { return instance - instance % kInstances; }

  // Leaves the slots uninitialised: `states_` says which are in use.
  explicit Page(std::uint64_t first) : first_(first) { states_.back() = kReleased; }

  // The in-order part of Absorb, for this group's events. Returns the first
  // event that it left alone, as it does any invalid one.
  const Event* AbsorbSteady(const Event* event, const Event* end, std::uint64_t group, bool strict,
                            Stretch& stretch);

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
  bool HasInUse(std::size_t instances) const;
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
  bool SaysNothingNew(const Event& event, std::size_t index, bool strict) const;
  bool Fits(const Event& event, bool strict) const;
  std::optional<int> RoundBits(Round round);

  Round latest_round_;
  State latest_added_ = kEmpty;  // The state of an instance just added in `latest_round_`.
  std::uint8_t round_count_ = 0;
  std::uint16_t next_add_ = 0;
  std::uint16_t next_commit_ = 0;
  std::uint64_t first_;
  std::array<Round, 1 << (8 - kRoundShift)> rounds_;
  std::array<State, kInstances + 1> states_ = {};  // The last one stops the two cursors.
  std::array<Slot, kInstances> slots_;
  std::array<Tick, kInstances> since_;  // Of the slot's obligation; it has at most one.
};

// A leader adds and commits instances in order. Expecting that, and then checking it, means that
// the address of a store does not wait for the event to be loaded.
inline const Event* Page::AbsorbSteady(const Event* event, const Event* end, std::uint64_t group,
                                       bool strict, Stretch& stretch) {
  if (latest_added_ == kEmpty) return event;
  const State added = latest_added_;
  const WordPair round = {latest_round_.major, latest_round_.minor};
  std::size_t next_add = next_add_;
  std::size_t next_commit = next_commit_;
  WordPair add_tree = {group, first_ + next_add};
  WordPair commit_tree = {group, first_ + next_commit};
  // The last of each to be noted. One comparison then settles an op and a source.
  std::uint32_t add_bits = Stretch::kNoBits;
  std::uint32_t commit_bits = Stretch::kNoBits;
  for (; event != end; ++event) {
    PrefetchForRead(event, kEventReadAheadBytes);
    const std::uint32_t bits = Stretch::BitsOf(*event);
    if (bits != add_bits && bits != commit_bits) {
      stretch.NoteSource(bits);
      if (event->op == Op::kAdd && event->has_value) add_bits = bits;
      if (event->op == Op::kCommit) commit_bits = bits;
    }
    const WordPair tree = PairAt(*event, offsetof(Event, group));
    const WordPair other_round = PairAt(*event, offsetof(Event, round)) ^ round;
    if (bits == add_bits && states_[next_add] == kEmpty &&
        IsZero((tree ^ add_tree) | other_round | PairAt(*event, offsetof(Event, parent)))) {
      PrefetchForWrite(&slots_[next_add], kColdWriteAheadBytes);
      slots_[next_add].value = Claim::Of(*event);
      states_[next_add++] = added;
      add_tree += WordPair{0, 1};
    } else if (bits == commit_bits && states_[next_commit] == added &&
               IsZero((tree ^ commit_tree) | other_round) &&
               (!event->has_value || event->value == slots_[next_commit].value.value)) {
      slots_[next_commit].decision = Origin::Of(*event);
      states_[next_commit++] = static_cast<State>(added | kCommitted);
      commit_tree += WordPair{0, 1};
    } else if (const std::uint64_t index = event->instance - first_;
               event->group != group || index >= kInstances ||
               !SaysNothingNew(*event, index, strict)) {
      break;
    } else {
      stretch.commits += event->op == Op::kCommit;
      stretch.applies += event->op == Op::kApply;
    }
  }
  stretch.commits += next_commit - next_commit_;
  if (next_add != next_add_) stretch.any_bits |= Stretch::kHasValue;
  next_add_ = static_cast<std::uint16_t>(next_add);
  next_commit_ = static_cast<std::uint16_t>(next_commit);
  return event;
}

// What the other replicas report of an instance that is well under way.
inline bool Page::SaysNothingNew(const Event& event, std::size_t index, bool strict) const {
  const State state = states_[index];
  if ((state & kAdded) == 0 || (event.has_value && event.value != slots_[index].value.value))
    return false;
  if (event.op == Op::kApply) return (state & kCommitted) != 0;
  if (strict || event.round != RoundOf(state)) return false;
  if (event.op == Op::kCommit) return (state & kCommitted) != 0;
  return event.op == Op::kAdd && event.parent == kRoot;
}

}  // namespace qtree::internal

#endif  // QTREE_CHECK_PAGE_H_
