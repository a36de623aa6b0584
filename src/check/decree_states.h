// The first state digest for each instance of a decree protocol: in sheets where replicas report
// many, and one by one where they report few.

#ifndef QTREE_CHECK_DECREE_STATES_H_
#define QTREE_CHECK_DECREE_STATES_H_

#include <absl/functional/function_ref.h>

#include <array>
#include <cstdint>
#include <optional>

#include "check/claim.h"
#include "check/shelf.h"

namespace qtree::internal {

class StateSheet {
 public:
  explicit StateSheet(std::uint64_t first) : first_(first) { claims_.fill(kNoClaim); }

  // Takes a valid state, unless that may prove something.
  bool Absorb(const Event& state) {
    Claim& first = (*this)[state.instance];
    if (first.present()) return first.has_value() && first.value == state.value;
    first = Claim::Of(state);
    return true;
  }

  std::uint64_t first() const { return first_; }
  // A claim with no value stands for one that has been forgotten.
  Claim& operator[](std::uint64_t instance) { return claims_[instance % kPageInstances]; }

 private:
  std::uint64_t first_;
  std::array<Claim, kPageInstances> claims_;
};

class DecreeStates {
 public:
  DecreeStates(Meter& meter, std::optional<std::uint64_t> horizon)
      : meter_(meter), sheets_(meter), loose_(meter), horizon_(horizon) {}

  StateSheet* SheetOf(std::uint64_t instance) { return sheets_.Find(instance); }

  // The first claim made for the instance, which may be this one. Null if that has been forgotten.
  const Claim* Record(std::uint64_t instance, const Claim& claim);

  void ForEach(absl::FunctionRef<void(std::uint64_t instance, const Claim&)> visit) const;

  bool empty() const { return sheets_.empty() && loose_.empty(); }
  void ForgetOldest();

  // An instance at or below it that has no claim may have had one.
  std::optional<std::uint64_t> horizon() const { return horizon_; }
  void RaiseHorizon(std::uint64_t horizon);

 private:
  // They cost a quarter as much as a sheet.
  static constexpr std::size_t kLoosePerSheet = 32;

  bool DeservesSheet(std::uint64_t instance);
  StateSheet& OpenSheet(std::uint64_t first);

  Meter& meter_;
  Shelf<StateSheet> sheets_;
  Map<std::uint64_t, Claim> loose_;
  std::optional<std::uint64_t> horizon_;
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_DECREE_STATES_H_
