// The terms of a stretch of a Raft log, kept as runs.

#ifndef QTREE_MEMBERS_LOG_TERMS_H_
#define QTREE_MEMBERS_LOG_TERMS_H_

#include <cstddef>
#include <cstdint>
#include <iterator>
#include <map>
#include <optional>

#include "qtree/event.h"

namespace qtree::members {

class LogTerms {
 public:
  // Beyond this many terms, the oldest is forgotten.
  static constexpr std::size_t kMaxRuns = 65536;

  // Makes this entry the last. It replaces any from its index on; after a gap, it replaces all.
  void Append(std::uint64_t term, std::uint64_t index) {
    if (index - 1 > last_index_) runs_.clear();
    if (index <= last_index_) runs_.erase(runs_.lower_bound(index), runs_.end());
    if (runs_.empty() || runs_.rbegin()->second != term) runs_.emplace(index, term);
    if (runs_.size() > kMaxRuns) runs_.erase(runs_.begin());
    last_index_ = index;
  }

  [[nodiscard]] std::optional<std::uint64_t> At(std::uint64_t index) const {
    if (index == 0) return 0;
    if (index > last_index_ || StartsAfter(index)) return std::nullopt;
    return std::prev(runs_.upper_bound(index))->second;
  }

  [[nodiscard]] bool StartsAfter(std::uint64_t index) const {
    return !runs_.empty() && index < runs_.begin()->first;
  }
  // The root if there is no entry.
  [[nodiscard]] Round last() const {
    return runs_.empty() ? kRoot : Round{runs_.rbegin()->second, last_index_};
  }

  // The entry of another term that this one would replace.
  [[nodiscard]] std::optional<Round> DisplacedBy(std::uint64_t term, std::uint64_t index) const {
    const std::optional<std::uint64_t> old_term = At(index);
    if (!old_term || old_term == term) return std::nullopt;
    return Round{*old_term, index};
  }

 private:
  std::map<std::uint64_t, std::uint64_t> runs_;  // From a run's first index to its term.
  std::uint64_t last_index_ = 0;
};

}  // namespace qtree::members

#endif  // QTREE_MEMBERS_LOG_TERMS_H_
