// What a shard can tell other monitors of one group. It changes no verdict.

#ifndef QTREE_CHECK_INFORMANT_H_
#define QTREE_CHECK_INFORMANT_H_

#include <cstdint>
#include <optional>
#include <vector>

#include "check/account/scope.h"
#include "check/account/value_sum.h"

namespace qtree::internal {

// Each event that it tells of has been reported, but may have lost its value and its source.
class Informant {
 public:
  virtual ~Informant() = default;

  // It rises whenever the group has had an event.
  virtual std::uint64_t version() const = 0;
  virtual const Past& past() const = 0;
  virtual bool indexed() const = 0;
  virtual std::optional<Place> base() const = 0;

  // As for a RuleState.
  virtual void TellNewest(EventVisitor visit) const = 0;
  virtual void TellAbout(const Event& event, EventVisitor visit) const = 0;
  virtual bool IsOnTrunk(Round round) const = 0;
  // As for ValueSums::Find.
  virtual void SumValues(Round first, Round last, int rank, std::vector<ValueSum>& sums) const = 0;
};

// A template only so that a Group needs no table of virtual functions.
template <typename Group>
class InformantOf final : public Informant {
 public:
  explicit InformantOf(const Group& group) : group_(group) {}

  std::uint64_t version() const override { return group_.last_heard(); }
  const Past& past() const override { return group_.past(); }
  bool indexed() const override { return group_.trees().indexed(); }
  std::optional<Place> base() const override { return group_.unseen_up_to(); }
  void TellNewest(EventVisitor visit) const override { group_.rules().TellNewest(visit); }
  void TellAbout(const Event& event, EventVisitor visit) const override {
    group_.rules().TellAbout(event, visit);
  }
  bool IsOnTrunk(Round round) const override { return group_.trees().IsCommittedOrAncestor(round); }
  void SumValues(Round first, Round last, int rank, std::vector<ValueSum>& sums) const override {
    group_.trees().SumValues(first, last, rank, sums);
  }

 private:
  const Group& group_;
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_INFORMANT_H_
