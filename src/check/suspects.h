// Findings whose culprit depends on an event that has not come yet.

#ifndef QTREE_CHECK_SUSPECTS_H_
#define QTREE_CHECK_SUSPECTS_H_

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <tuple>

#include "check/account/finding.h"
#include "check/memory/map.h"

namespace qtree::internal {

constexpr std::size_t MaxKeptFindings(std::size_t budget_bytes) {
  return std::min<std::size_t>(256, budget_bytes / 64 / sizeof(Finding));
}

// Beyond the limit, or across a snapshot, such a finding convicts nobody.
class Suspects {
 public:
  Suspects(Meter& meter, std::size_t budget_bytes)
      : limit_(MaxKeptFindings(budget_bytes)), findings_(meter) {}

  bool empty() const { return findings_.empty(); }
  void Add(const Finding& finding) {
    if (findings_.size() < limit_)
      findings_.try_emplace({finding.group, finding.instance, ++count_}, finding);
  }

  // Offers those of one tree, or of all, and drops each for which `settles` returns true.
  template <typename Settles>
  void Review(std::uint64_t group, std::uint64_t instance, Settles settles) {
    for (auto entry = findings_.lower_bound({group, instance, 0});
         entry != findings_.end() && entry->first < Key(group, instance, UINT64_MAX);) {
      entry = settles(entry->second) ? findings_.erase(entry) : std::next(entry);
    }
  }
  template <typename Settles>
  void Review(Settles settles) {
    findings_.EraseIf([&](const auto& entry) { return settles(entry.second); });
  }

 private:
  using Key = std::tuple<std::uint64_t, std::uint64_t, std::uint64_t>;  // The tree, and a count.

  const std::size_t limit_;
  std::uint64_t count_ = 0;
  Map<Key, Finding> findings_;
};

// The latest findings whose culprit a later event may clear.
class Accused {
 public:
  Accused(Meter& meter, std::size_t budget_bytes)
      : limit_(MaxKeptFindings(budget_bytes)), findings_(meter) {}

  // `review` has a last look at the oldest, if that must give way.
  template <typename Review>
  void Add(const Finding& finding, Review review) {
    findings_.try_emplace(++count_, finding);
    if (findings_.size() <= limit_) return;
    review(findings_.begin()->second);
    findings_.erase(findings_.begin());
  }

  template <typename Review>
  void ForEach(Review review) const {
    for (const auto& [count, finding] : findings_) review(finding);
  }

 private:
  const std::size_t limit_;
  std::uint64_t count_ = 0;
  Map<std::uint64_t, Finding> findings_;
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_SUSPECTS_H_
