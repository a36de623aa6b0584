// Chooses the few nodes of a forest that a drawing shows one by one.

#ifndef QTREE_PICTURE_SELECTION_H_
#define QTREE_PICTURE_SELECTION_H_

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "trees/forest.h"

namespace qtree::picture {

enum class Visibility : std::uint8_t {
  kShown,
  kOnPath,  // Between two shown nodes, with no fork towards a third.
  kAside,   // No shown node descends from it.
};

// For each node. Shows the `keys`, their nearest neighbours, and the forks that join them.
std::vector<Visibility> Select(const trees::Forest& forest, std::span<const std::size_t> keys);

}  // namespace qtree::picture

#endif  // QTREE_PICTURE_SELECTION_H_
