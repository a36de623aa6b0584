// Seeded histories: correct to begin with, then damaged in the ways that real ones are.

#ifndef QTREE_TESTS_CORE_HISTORIES_H_
#define QTREE_TESTS_CORE_HISTORIES_H_

#include <cstdint>
#include <vector>

#include "qtree/event.h"

namespace qtree::test {

// In all of these, positions count from 1.

// About `size` events in up to three groups, which a complete check finds safe.
std::vector<Event> LawfulHistory(Protocol protocol, std::uint64_t seed, std::size_t size);

// The same. Depending on the seed they are also corrupted, thinned, repeated, shuffled, and given a
// base or a reset.
std::vector<Event> RandomHistory(Protocol protocol, std::uint64_t seed, std::size_t size);

// `size` events that follow no protocol, about so few rounds that most of them meet.
std::vector<Event> DenseHistory(Protocol protocol, std::uint64_t seed, std::size_t size);

// Timed replies to clients of one log or one run of instances. Some seeds have stale ones.
std::vector<Event> ReplyHistory(Protocol protocol, std::uint64_t seed, std::size_t size);

// A few dense events, then a base that excuses them, and lawful events until there are `size`. A
// small budget forgets the first few, and nothing after them needs them.
std::vector<Event> BuriedHistory(Protocol protocol, std::uint64_t seed, std::size_t size);

}  // namespace qtree::test

#endif  // QTREE_TESTS_CORE_HISTORIES_H_
