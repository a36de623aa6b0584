// How far some state has been forgotten. An event that it covers cannot be judged in full.

#ifndef QTREE_CHECK_ACCOUNT_HORIZON_H_
#define QTREE_CHECK_ACCOUNT_HORIZON_H_

#include <algorithm>
#include <optional>

#include "check/account/scope.h"

namespace qtree::internal {

class Horizon {
 public:
  // It never goes back.
  void Raise(Place place) { last_ = std::max(last(), place); }
  void Raise(const Horizon& other) { last_ = std::max(last_, other.last_); }

  bool Covers(Place place) const { return last_ >= place; }
  // The same, for an event that needs what was there. If it is gone, the event counts as unchecked.
  bool Hides(Place place, Scope& scope) const {
    if (Covers(place)) scope.NoteUnchecked();
    return Covers(place);
  }

  bool empty() const { return !last_; }
  Place last() const { return last_.value_or(Place{}); }

  void Recite(Recital recital, Fact::Kind kind, const Fact::Numbers& numbers = {}) const {
    if (last_) recital.State(kind, Event::Base(last_->round).InInstance(last_->instance), numbers);
  }
  void Recall(const Fact& fact) { Raise({fact.event.instance, fact.event.round}); }

 private:
  std::optional<Place> last_;
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_ACCOUNT_HORIZON_H_
