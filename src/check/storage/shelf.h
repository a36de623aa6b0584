// Objects that each cover a fixed range of a decree protocol's instances.

#ifndef QTREE_CHECK_STORAGE_SHELF_H_
#define QTREE_CHECK_STORAGE_SHELF_H_

#include <array>
#include <cstdint>
#include <utility>

#include "base/sharding.h"
#include "check/memory/map.h"

namespace qtree::internal {

inline constexpr std::uint64_t kPageInstances = 256;
static_assert(Sharding::kBlockInstances % kPageInstances == 0);

constexpr std::uint64_t FirstInPage(std::uint64_t instance) {
  return instance - instance % kPageInstances;
}
constexpr std::uint64_t LastInPage(std::uint64_t instance) {
  return FirstInPage(instance) + kPageInstances - 1;
}

// T has first(), the instance that it starts at.
template <typename T>
class Shelf {
 public:
  explicit Shelf(Meter& meter) : by_first_(meter) {}

  T* Find(std::uint64_t instance) {
    T*& recent = RecentFor(instance);
    if (recent != nullptr && recent->first() == FirstInPage(instance)) return recent;
    const Owned<T>* const found = by_first_.Find(FirstInPage(instance));
    return found == nullptr ? nullptr : recent = found->get();
  }

  // What Find will probably give, without a look at it.
  const T* Guess(std::uint64_t instance) const { return recent_[PlaceOf(instance)]; }

  T& Insert(Owned<T> object) {
    const std::uint64_t first = object->first();
    by_first_.try_emplace(first, std::move(object));
    return *Find(first);
  }

  bool empty() const { return by_first_.empty(); }
  T& oldest() { return *by_first_.begin()->second; }
  const T& newest() const { return *by_first_.rbegin()->second; }
  void EraseOldest() {
    if (T*& recent = RecentFor(oldest().first()); recent == &oldest()) recent = nullptr;
    by_first_.erase(by_first_.begin());
  }

  // In order, those that cover any of these instances.
  template <typename Visit>
  void ForEach(std::uint64_t first, std::uint64_t last, Visit visit) const {
    for (auto entry = by_first_.lower_bound(FirstInPage(first));
         entry != by_first_.end() && entry->first <= last; ++entry) {
      visit(*entry->second);
    }
  }

 private:
  // Each replica is at a place of its own, so several are busy at once.
  static constexpr std::size_t kRecent = 8;

  static std::size_t PlaceOf(std::uint64_t instance) { return instance / kPageInstances % kRecent; }
  T*& RecentFor(std::uint64_t instance) { return recent_[PlaceOf(instance)]; }

  std::array<T*, kRecent> recent_ = {};
  Map<std::uint64_t, Owned<T>> by_first_;
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_STORAGE_SHELF_H_
