// How often each source has been retired. Monitors compare a source's promises only if they agree
// on this, since otherwise one may know of the old member and the other of its successor.

#ifndef QTREE_CHECK_ACCOUNT_RETIREMENTS_H_
#define QTREE_CHECK_ACCOUNT_RETIREMENTS_H_

#include <cstddef>
#include <cstdint>
#include <map>
#include <optional>
#include <utility>

#include "check/account/facts.h"

namespace qtree::internal {

class Retirements {
 public:
  void Count(const Event& retire) {
    Key key = KeyOf(retire);
    if (counts_.size() >= kMaxEntries && !counts_.contains(key)) key.first.reset();
    ++counts_[key];
    ++total_;
  }

  // A source may come twice, and its counts then add up.
  template <typename Visit>
  void ForEachIn(std::uint64_t group, Visit visit) const {
    for (const auto scope : {std::optional<std::uint64_t>(), std::optional(group)}) {
      for (auto entry = counts_.lower_bound({scope, 0});
           entry != counts_.end() && entry->first.first == scope; ++entry) {
        visit(entry->first.second, entry->second);
      }
    }
  }
  std::uint64_t total() const { return total_; }

  void Recite(FactSink& sink) const {
    for (const auto& [key, count] : counts_) {
      const auto& [group, source] = key;
      Recital{sink, group.value_or(0)}.State(Fact::Kind::kRetirements,
                                             Event::Retire(!group).From(source), {count});
    }
  }

  // Every shard has recited the same.
  void Recall(const Fact& fact) {
    std::uint64_t& count = counts_[KeyOf(fact.event)];
    total_ += fact.numbers[0] - std::exchange(count, fact.numbers[0]);
  }

 private:
  using Key = std::pair<std::optional<std::uint64_t>, SourceId>;  // No group stands for all.

  // Beyond this, a source gets one entry for all further groups, and less may be compared.
  static constexpr std::size_t kMaxEntries = 4096;

  static Key KeyOf(const Event& retire) {
    return {retire.in_every_group() ? std::nullopt : std::optional(retire.group),
            SourceId{retire.source}};
  }

  std::map<Key, std::uint64_t> counts_;
  std::uint64_t total_ = 0;
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_ACCOUNT_RETIREMENTS_H_
