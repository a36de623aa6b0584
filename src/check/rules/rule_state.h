// What a group asks of the state that a rule keeps. A state that leaves out any of it does not
// compile.

#ifndef QTREE_CHECK_RULES_RULE_STATE_H_
#define QTREE_CHECK_RULES_RULE_STATE_H_

#include <algorithm>
#include <array>
#include <concepts>
#include <cstddef>

#include "check/account/packed_facts.h"
#include "check/account/scope.h"

namespace qtree::internal {

// A healthy group needs about this much of a state for what is in flight.
inline constexpr std::size_t kInFlightBytes = 512;

template <typename T>
concept RuleState = requires(T& state, const T& view, const Event& event, const Fact& fact,
                             Recital recital, Place place, ObligationVisitor visit,
                             EventVisitor tell) {
  // Judges a valid event of a kind that the rule is about.
  state.Check(event);
  // Lists at least the obligations from the first place to the second, excused or not.
  view.ForEachObligation(place, place, visit);
  // The size of what Shed would take from. It is zero only if the state holds no memory. A state
  // that needs more than kInFlightBytes understates it, so that the others give way first.
  { view.sheddable_bytes() } -> std::same_as<std::size_t>;
  // Frees some of it, oldest first. It raises a Horizon over what it forgets, and gives each
  // obligation that it drops to Scope::Abandon.
  state.Shed();
  // States all that it knows, with its horizons, for a checkpoint or for a group that goes idle.
  view.Recite(recital);
  // Takes one of those up again. False if the fact is not one of its own, or makes no sense.
  { state.Recall(fact) } -> std::same_as<bool>;
  // Both list a few events that have been reported, for bulletins: the newest, and those with which
  // another monitor's event may break a rule.
  view.TellNewest(tell);
  view.TellAbout(event, tell);
};

// Makes a state forget one source's promises. It goes by way of a recital, so that no storage needs
// a way to erase.
template <RuleState State, typename Clear>
void ReleaseFromPromises(SourceId source, State& state, Scope& scope, Clear clear) {
  PackedFacts facts(scope.meter());
  state.Recite({facts, scope.group()});
  clear();
  facts.ForEach([&](const Fact& fact) {
    if (fact.event.source != source || !IsPromise(fact.event)) state.Recall(fact);
  });
}

// Several, which are listed, shed, recited, recalled and told as one.
template <RuleState... States>
class RuleStates : private States... {
 public:
  template <typename... Context>
  explicit RuleStates(Context&... context) : States(context...)... {}

  template <typename State>
  State& Get() {
    return *this;
  }
  template <typename State>
  const State& Get() const {
    return *this;
  }

  void ForEachObligation(Place first, Place last, ObligationVisitor visit) const {
    (States::ForEachObligation(first, last, visit), ...);
  }
  std::size_t sheddable_bytes() const { return std::max({States::sheddable_bytes()...}); }
  // The largest gives way, so a flood of one kind cannot push out the few recent facts of another.
  // False if none is larger than this.
  bool ShedAbove(std::size_t bytes) {
    const std::array sizes = {States::sheddable_bytes()...};
    const std::size_t most = std::ranges::max(sizes);
    auto size = sizes.begin();
    return most > bytes && ((*size++ == most && (States::Shed(), true)) || ...);
  }
  void Recite(Recital recital) const { (States::Recite(recital), ...); }
  bool Recall(const Fact& fact) { return (States::Recall(fact) || ...); }
  void TellNewest(EventVisitor visit) const { (States::TellNewest(visit), ...); }
  void TellAbout(const Event& event, EventVisitor visit) const {
    (States::TellAbout(event, visit), ...);
  }
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_RULES_RULE_STATE_H_
