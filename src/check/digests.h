// The first state digest of each round of a log. Replicas report them in order, so they are kept in
// sorted blocks, with a cursor for whoever repeats them.

#ifndef QTREE_CHECK_DIGESTS_H_
#define QTREE_CHECK_DIGESTS_H_

#include <absl/functional/function_ref.h>

#include <optional>
#include <vector>

#include "check/burst.h"
#include "check/claim.h"
#include "check/meter.h"
#include "qtree/internal/prefetch.h"

namespace qtree::internal {

class Digests {
 public:
  Digests(Meter& meter, std::optional<Round> horizon)
      : meter_(meter), blocks_(meter), late_(meter), horizon_(horizon) {}

  // The first claim made for `round`, which may be this one. Null if that has been forgotten.
  const Claim* Record(Round round, const Claim& claim);

  // These need no search, and take a state only if it proves nothing.
  bool TakeRepeat(const Event& state) {
    if (next_ == end_ || !next_->Is(state)) return false;
    ++next_;
    return true;
  }
  std::size_t TakeRepeats(const Strand& states) {
    const std::size_t taken =
        states.AtMost(end_ - next_).TakeWhile([entry = next_](const Event& state) mutable {
          return entry++->Is(state);
        });
    next_ += taken;
    return taken;
  }
  bool TryAppend(const Event& state) {
    if (last_ == nullptr || last_->size() == last_->capacity() ||
        !KeyOrder()(last_->back().round, state.round)) {
      return false;
    }
    PrefetchForWrite(&last_->back(), kColdWriteAheadBytes);
    last_->emplace_back(state.round, Claim::Of(state));
    return true;
  }

  bool empty() const { return blocks_.empty(); }
  void ForgetOldest();
  const std::optional<Round>& horizon() const { return horizon_; }
  void ForEach(absl::FunctionRef<void(Round, const Claim&)> visit) const;

 private:
  struct Entry {
    Entry(Round at, const Claim& first) : round(at), claim(first) {}
    bool Is(const Event& state) const { return round == state.round && claim.value == state.value; }

    Round round;
    Claim claim;
  };
  using Block = std::vector<Entry, Metered<Entry>>;

  const Entry* next_ = nullptr;
  const Entry* end_ = nullptr;
  Block* last_ = nullptr;
  Meter& meter_;
  Map<Round, Block> blocks_;  // By first round.
  Map<Round, Claim> late_;    // Those that came after a higher one.
  std::optional<Round> horizon_;
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_DIGESTS_H_
