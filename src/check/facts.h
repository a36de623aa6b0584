// What a shard knows, stated so that a later one can take it up, whatever its storage and however
// many shards there are. Most of it is the events themselves. A Fact says the rest.

#ifndef QTREE_CHECK_FACTS_H_
#define QTREE_CHECK_FACTS_H_

#include <array>
#include <cstdint>
#include <span>

#include "qtree/event.h"

namespace qtree::internal {

struct Fact {
  // Checkpoints store these numbers, and what each says of `event` and `numbers`.
  enum class Kind : std::uint8_t {
    // Decree instances from `event.instance` to numbers[0], as far as one of numbers[1] shards
    // would
    // check them together. Each had a commit between `event.round` and `event.parent`, inclusive.
    kPlainInstances = 32,    // It was their only round, and was added on the root.
    kDecidedInstances = 33,  // All else about them is forgotten.
    // Instances up to `event.instance` that are not recited may have had events, or state digests.
    kInstanceHorizon = 34,
    kInstanceStateHorizon = 35,
  };

  Kind kind = {};
  Event event = {};  // Its group is the fact's.
  std::array<std::uint64_t, 4> numbers = {};
};

// Takes both in the order in which they must be recalled.
class FactSink {
 public:
  virtual ~FactSink() = default;

  virtual void Accept(std::span<const Event> events) = 0;
  virtual void Note(const Fact& fact) = 0;
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_FACTS_H_
