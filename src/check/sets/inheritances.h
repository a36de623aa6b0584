// The histories that ZAB's leaders began with, each of which is reported as a base. A replica
// delivers such a history with no commit, so only this shows that it was told to.

#ifndef QTREE_CHECK_SETS_INHERITANCES_H_
#define QTREE_CHECK_SETS_INHERITANCES_H_

#include <cstddef>
#include <utility>

#include "check/account/scope.h"
#include "check/memory/lazy.h"

namespace qtree::internal {

class Inheritances {
 public:
  explicit Inheritances(Scope& scope) : ends_(scope.meter()) {}

  // Takes a base that has a source.
  void Check(const Event& base) { ends_.Obtain().try_emplace({base.round, SourceId{base.source}}); }

  // Whether one ends in [first, end), and `accept(its end, its source)` holds.
  template <typename Accept>
  bool AnyIn(Round first, Round end, Accept accept) const {
    if (ends_.get() == nullptr) return false;
    auto entry = ends_->lower_bound({first, 0});
    for (int left = kMaxSearched; left > 0 && entry != ends_->end(); --left, ++entry) {
      const auto [last, source] = entry->first;
      if (last >= end) break;
      if (accept(last, source)) return true;
    }
    return false;
  }

  void ForEachObligation(Place /*first*/, Place /*last*/, ObligationVisitor /*visit*/) const {}
  std::size_t sheddable_bytes() const { return ends_.bytes(); }
  void Shed() {
    ends_->erase(ends_->begin());
    if (ends_->empty()) ends_.Destroy();
  }

  // Bulletins carry no bases.
  void TellNewest(EventVisitor /*visit*/) const {}
  void TellAbout(const Event& /*event*/, EventVisitor /*visit*/) const {}

  void Recite(Recital recital) const {
    if (ends_.get() == nullptr) return;
    for (const auto& [end, unused] : *ends_.get())
      recital.State(Fact::Kind::kBase, Event::Base(end.first).From(end.second));
  }
  bool Recall(const Fact& fact) {
    if (fact.kind == Fact::Kind::kBase) Check(fact.event);
    return fact.kind == Fact::Kind::kBase;
  }

 private:
  static constexpr int kMaxSearched = 16;

  Lazy<Map<std::pair<Round, SourceId>, bool>> ends_;  // A set.
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_SETS_INHERITANCES_H_
