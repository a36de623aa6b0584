// One consensus cluster, as far as one shard sees it: its trees, leaders, states and base.

#ifndef QTREE_CHECK_GROUP_H_
#define QTREE_CHECK_GROUP_H_

#include <cstddef>
#include <cstdint>

#include "check/first_claims.h"
#include "check/scope.h"

namespace qtree::internal {

// `Trees` is LogTree or DecreeForest.
template <typename Trees>
class Group {
 public:
  Group(const Rules& rules, Tally& tally, Meter& shard_meter, std::uint64_t id)
      : scope_(rules, tally, shard_meter, id),
        trees_(scope_),
        leaders_(scope_.meter(Part::kLeaders)),
        states_(scope_.meter(Part::kStates)) {}

  // Checks this group's events for as long as that is quick, and returns where it stopped.
  const Event* CheckSteady(const Event* event, const Event* end) {
    return trees_.CheckSteady(event, end, scope_.group());
  }
  std::uint64_t id() const { return scope_.group(); }

  // Takes any valid event.
  void Check(const Event& event) {
    switch (event.op) {
      case Op::kBase:
        return RaiseBase({event.instance, event.round});
      case Op::kLead:
        return CheckLead(event);
      case Op::kState:
        return CheckState(event);
      default:
        return trees_.Check(event);
    }
  }

  // For the end of an input that is known to be complete.
  void ReportAbsences() {
    if (!scope_.exact()) return;
    trees_.ForEachObligation(scope_.base(), kLastPlace, [&](const Obligation& obligation) {
      if (!scope_.Excuses(obligation.place) && trees_.CanJudge(obligation)) {
        scope_.ReportAbsent(obligation);
      }
    });
  }

  // Not counting this object. All of it can be given up.
  std::size_t bytes() const { return scope_.bytes(); }

  void ShrinkTo(std::size_t target_bytes) {
    while (bytes() > target_bytes) {
      const Part part = scope_.LargestPart();
      if (part == Part::kLeaders) {
        leaders_.ForgetOldest();
      } else if (part == Part::kStates) {
        states_.ForgetOldest();
      } else {
        trees_.Shed(part);
      }
    }
  }

 private:
  void RaiseBase(Place base) {
    if (scope_.Excuses(base)) return;
    trees_.ForEachObligation(scope_.base(), base, [&](const Obligation& obligation) {
      scope_.Close(obligation.place, obligation.since);
    });
    scope_.set_base(base);
  }

  void CheckLead(const Event& lead) {
    const Claim* const first = leaders_.Record(lead.round, Claim::Of(lead));
    if (first == nullptr) {
      scope_.NoteUnchecked();
    } else if (first->origin.source != lead.source) {
      scope_.Prove(Rule::kTwoLeaders, lead, {first->ToEvent(lead.round), lead});
    }
  }

  void CheckState(const Event& state) {
    const bool is_log = scope_.rules().model == Model::kLog;
    const Claim* const first =
        states_.Record(is_log ? state.round : Round{state.instance}, Claim::Of(state));
    if (first == nullptr) {
      scope_.NoteUnchecked();
    } else if (first->value != state.value) {
      scope_.Prove(Rule::kStateDiverged, state, {first->ToEvent(state.round), state});
    }
  }

  Scope scope_;
  Trees trees_;
  FirstClaims leaders_;
  FirstClaims states_;
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_GROUP_H_
