// The histories that a fork leaves an operator to choose between.

#ifndef QTREE_TREES_BRANCHES_H_
#define QTREE_TREES_BRANCHES_H_

#include <cstddef>
#include <optional>
#include <vector>

#include "report/harm.h"
#include "trees/forest.h"

namespace qtree::trees {

// For each node of a forest, the one branch that it lies on.
using BranchByNode = std::vector<std::optional<std::size_t>>;

// Fills in the branches of `harm`, or why they are not known. `is_whole` if no event was lost on
// its way to the checker.
BranchByNode FindBranches(const Incident& incident, const Forest& forest, bool is_whole,
                          internal::Harm& harm);

}  // namespace qtree::trees

#endif  // QTREE_TREES_BRANCHES_H_
