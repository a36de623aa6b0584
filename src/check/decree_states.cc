#include "check/decree_states.h"

#include <algorithm>
#include <iterator>

namespace qtree::internal {

const Claim* DecreeStates::Record(std::uint64_t instance, const Claim& claim) {
  StateSheet* sheet = sheets_.Find(instance);
  if (sheet == nullptr && DeservesSheet(instance)) sheet = &OpenSheet(FirstInPage(instance));
  if (sheet == nullptr) {
    if (horizon_ >= instance) return loose_.Find(instance);
    return &loose_.try_emplace(loose_.end(), instance, claim)->second;
  }
  Claim& first = (*sheet)[instance];
  if (!first.present()) first = claim;
  return first.has_value() ? &first : nullptr;
}

bool DecreeStates::DeservesSheet(std::uint64_t instance) {
  const std::uint64_t first = FirstInPage(instance);
  if (horizon_ >= first) return false;
  if (StateSheet* const previous = instance == first ? sheets_.Find(first - 1) : nullptr) {
    if ((*previous)[first - 1].present()) return true;
  }
  const auto loose =
      std::distance(loose_.lower_bound(first), loose_.upper_bound(LastInPage(first)));
  return static_cast<std::size_t>(loose) >= kLoosePerSheet;
}

StateSheet& DecreeStates::OpenSheet(std::uint64_t first) {
  StateSheet& sheet = sheets_.Insert(MakeOwned<StateSheet>(meter_, first));
  for (auto loose = loose_.lower_bound(first);
       loose != loose_.end() && loose->first <= LastInPage(first); loose = loose_.erase(loose)) {
    sheet[loose->first] = loose->second;
  }
  return sheet;
}

void DecreeStates::ForEach(absl::FunctionRef<void(std::uint64_t, const Claim&)> visit) const {
  sheets_.ForEach(0, UINT64_MAX, [&](StateSheet& sheet) {
    for (std::uint64_t index = 0; index < kPageInstances; ++index) {
      if (sheet[index].has_value()) visit(sheet.first() + index, sheet[index]);
    }
  });
  for (const auto& [instance, claim] : loose_) visit(instance, claim);
}

void DecreeStates::ForgetOldest() {
  std::uint64_t forgotten = 0;
  if (sheets_.empty() || (!loose_.empty() && loose_.begin()->first < sheets_.oldest().first())) {
    forgotten = loose_.begin()->first;
    loose_.erase(loose_.begin());
  } else {
    StateSheet& sheet = sheets_.oldest();
    forgotten = LastInPage(sheet.first());
    while (!sheet[forgotten].present()) --forgotten;
    sheets_.EraseOldest();
  }
  horizon_ = std::max(horizon_.value_or(0), forgotten);
}

void DecreeStates::RaiseHorizon(std::uint64_t horizon) {
  horizon_ = std::max(horizon_.value_or(0), horizon);
  sheets_.ForEach(0, horizon, [&](StateSheet& sheet) {
    for (std::uint64_t index = 0; index < kPageInstances; ++index) {
      if (sheet.first() + index <= horizon && !sheet[index].present()) {
        sheet[index] = Claim::Folded(Op::kState);
      }
    }
  });
}

}  // namespace qtree::internal
