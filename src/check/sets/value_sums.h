// Sums of a group's decided values, in blocks. They outlast the values, and spare a second pass
// over those that are still held. No rule needs them, so giving them up leaves nothing unchecked.

#ifndef QTREE_CHECK_SETS_VALUE_SUMS_H_
#define QTREE_CHECK_SETS_VALUE_SUMS_H_

#include <absl/functional/function_ref.h>

#include <cstddef>
#include <cstdint>
#include <vector>

#include "check/account/scope.h"
#include "check/account/value_sum.h"
#include "check/memory/lazy.h"

namespace qtree::internal {

// The values of several entries, where they lie.
struct ValueRun {
  Round first;
  std::size_t count;
  const void* values;
  std::size_t stride_bytes;
  const std::uint32_t* steps = nullptr;  // From the first to each. Null if they are consecutive.
  bool is_of_blocks = false;             // Then each value is the second half of its entry.
};

using ValueRunVisitor = absl::FunctionRef<void(const ValueRun&)>;
// Visits, in order, the decided values that storage holds from `begin` to below `end`.
using HeldValues = absl::FunctionRef<void(Round begin, Round end, ValueRunVisitor)>;

template <typename Storage>
auto HeldBy(const Storage& storage) {
  return [&storage](Round begin, Round end, ValueRunVisitor visit) {
    storage.ForEachDecidedValue(begin, end, visit);
  };
}

class ValueSums {
 public:
  explicit ValueSums(Scope& scope) : ledger_(scope.meter()) {}

  // For a range whose values are about to go.
  void Preserve(Round first, Round last, HeldValues held, Scope& scope);
  bool HasPreserved(Round entry) const {
    return ledger_.get() != nullptr && entry < ledger_->held_from;
  }
  // For entries that have probably just been decided. To sum them later would mean fetching them
  // again. It goes on from the last call, since what it left out would pass for a gap.
  void SumWhileInCache(Round end, HeldValues held, Scope& scope);
  // Takes in what has been decided since the last call.
  void CatchUp(HeldValues held, Scope& scope);
  // Appends, in order, sums of all that it can tell apart from `first` to `last`. Where the values
  // are still held, no sum spans a rank above `rank`.
  void Find(Round first, Round last, int rank, HeldValues held, const Scope& scope,
            std::vector<ValueSum>& sums) const;

  std::size_t bytes() const { return ledger_.bytes(); }
  void Shed(const Scope& scope);

 private:
  struct Ledger {
    explicit Ledger(Meter& meter) : blocks(Metered<ValueSum>(meter)) {}

    std::vector<ValueSum, Metered<ValueSum>> blocks;  // In order. They never overlap.
    Round held_from = kRoot;                          // No value from here on has gone.
    Round summed_below = kRoot;
  };

  void Fill(Round begin, Round end, HeldValues held, Scope& scope);
  void Insert(const ValueSum& sum, Scope& scope);
  void Coarsen(const Scope& scope);

  Lazy<Ledger> ledger_;
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_SETS_VALUE_SUMS_H_
