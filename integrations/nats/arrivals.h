// Which of one publisher's events have arrived. A message that was sent again may come twice, or
// after a later one.

#ifndef QTREE_NATS_ARRIVALS_H_
#define QTREE_NATS_ARRIVALS_H_

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <map>
#include <string>
#include <string_view>

#include "base/wire.h"

namespace qtree::nats {

class Arrivals {
 public:
  // False for events that are already accounted for.
  bool Add(std::uint64_t first, std::uint64_t end) {
    Expect(end);
    if (first < settled_ || !early_.emplace(first, end).second) return false;
    GiveUpBefore(settled_);
    return true;
  }

  // The events before `end` were sent.
  void Expect(std::uint64_t end) { expected_ = std::max(expected_, end); }

  // Stops waiting for events before `limit`, and returns how many of them never came.
  std::uint64_t GiveUpBefore(std::uint64_t limit) {
    Expect(limit);
    std::uint64_t missing = 0;
    const auto skip_to = [&](std::uint64_t event) {
      if (event <= settled_) return;
      missing += event - settled_;
      settled_ = event;
    };
    for (auto next = early_.begin(); next != early_.end(); next = early_.erase(next)) {
      if (next->first > limit && next->first > settled_) break;
      skip_to(next->first);
      if (next->second > settled_) settled_ = next->second;
    }
    skip_to(limit);
    return missing;
  }
  std::uint64_t GiveUp() { return GiveUpBefore(expected_); }

  void Save(std::string& out) const {
    wire::PutVarints(out, settled_, expected_ - settled_, early_.size());
    for (const auto& [first, end] : early_) wire::PutVarints(out, first, end - first);
  }
  // Takes from the front of `in`. Throws wire::Damaged.
  static Arrivals Restore(std::string_view& in) {
    Arrivals arrivals;
    arrivals.settled_ = wire::GetVarint(in);
    arrivals.expected_ = arrivals.settled_ + wire::GetVarint(in);
    for (std::uint64_t left = wire::GetVarint(in); left > 0; --left) {
      const std::uint64_t first = wire::GetVarint(in);
      arrivals.early_[first] = first + wire::GetVarint(in);
    }
    return arrivals;
  }

  // Messages that are ahead of one still awaited.
  [[nodiscard]] std::size_t early_messages() const { return early_.size(); }

 private:
  std::uint64_t settled_ = 0;  // Every event before this has arrived, or is given up.
  std::uint64_t expected_ = 0;
  std::map<std::uint64_t, std::uint64_t> early_;
};

}  // namespace qtree::nats

#endif  // QTREE_NATS_ARRIVALS_H_
