// Whether replicas have acted on a fork. Only applies, snapshots and state digests count as
// evidence: an unsafe commit may never do harm.

#ifndef QTREE_PICTURE_DIVERGENCE_H_
#define QTREE_PICTURE_DIVERGENCE_H_

#include <cstdint>
#include <string>
#include <vector>

#include "picture/forest.h"

namespace qtree::picture {

struct Divergence {
  enum class Answer : std::uint8_t {
    kYes,
    kNotSeen,  // Every apply and state of the tree was compared.
    kUnknown,  // There were too few, or some were not kept.
  };

  Answer answer = Answer::kUnknown;
  std::string reason = {};             // A sentence.
  std::vector<Witness> evidence = {};  // For kYes, the two events that conflict.
};

Divergence FindDivergence(const Forest& forest);

// A `log-diverged` between two applies is evidence by itself, even at different positions.
Divergence InLightOf(const Violation& violation, Divergence of_tree);

}  // namespace qtree::picture

#endif  // QTREE_PICTURE_DIVERGENCE_H_
