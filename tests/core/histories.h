// Seeded histories: correct to begin with, then damaged in the ways that real ones are.

#ifndef QTREE_TESTS_CORE_HISTORIES_H_
#define QTREE_TESTS_CORE_HISTORIES_H_

#include <cstdint>
#include <vector>

#include "qtree/event.h"

namespace qtree::test {

// About `size` events in up to three groups. Depending on the seed they are also corrupted,
// thinned, repeated, shuffled, and given a base. Positions count from 1.
std::vector<Event> RandomHistory(Protocol protocol, std::uint64_t seed, std::size_t size);

}  // namespace qtree::test

#endif  // QTREE_TESTS_CORE_HISTORIES_H_
