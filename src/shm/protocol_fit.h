// Whether events that a producer declares as one protocol may be checked as another.

#ifndef QTREE_SHM_PROTOCOL_FIT_H_
#define QTREE_SHM_PROTOCOL_FIT_H_

#include <cstdint>
#include <string>

#include "base/model.h"
#include "qtree/event.h"

namespace qtree::shm {

enum class Fit : std::uint8_t {
  kSound,
  kPartial,  // What is proven holds, and an absence may not.
  kMisjudged,
};

// Raft has rules beyond those of other logs. Without them a divergence could pass as safe. On
// another log they prove nothing, since it is never indexed, but they may find an add missing.
constexpr Fit FitOf(Protocol declared, Protocol checked) {
  if (internal::ModelOf(declared) != internal::ModelOf(checked)) return Fit::kMisjudged;
  if (declared == checked) return Fit::kSound;
  if (declared == Protocol::kRaft) return Fit::kMisjudged;
  return checked == Protocol::kRaft ? Fit::kPartial : Fit::kSound;
}

// A predicate, for a fit that is not sound.
inline std::string DescribeMisfit(Protocol declared, Protocol checked) {
  const bool partial = FitOf(declared, checked) == Fit::kPartial;
  return "carries " + std::string(Name(declared)) + " events, which the rules of " +
         std::string(Name(checked)) +
         (partial ? " fit only in part, so the run counts as partial" : " would misjudge");
}

}  // namespace qtree::shm

#endif  // QTREE_SHM_PROTOCOL_FIT_H_
