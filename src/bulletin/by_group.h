// Something for each group, within a limit. The least recently used gives way.

#ifndef QTREE_BULLETIN_BY_GROUP_H_
#define QTREE_BULLETIN_BY_GROUP_H_

#include <cstddef>
#include <cstdint>
#include <list>
#include <map>
#include <utility>
#include <vector>

namespace qtree::bulletin {

template <typename T>
class ByGroup {
 public:
  explicit ByGroup(std::size_t limit_bytes) : limit_bytes_(limit_bytes) {}

  // Null if there is none.
  T* Find(std::uint64_t group) {
    const auto found = index_.find(group);
    return found == index_.end() ? nullptr : &found->second->value;
  }
  T& Use(std::uint64_t group) {
    auto found = index_.find(group);
    if (found == index_.end()) {
      std::list<Entry> fresh(1, {group});  // So that a failure to allocate changes nothing.
      found = index_.emplace(group, fresh.begin()).first;
      by_use_.splice(by_use_.end(), fresh);
    }
    by_use_.splice(by_use_.end(), by_use_, found->second);
    return found->second->value;
  }

  // Says how much the last to be used holds beyond itself. That one always stays.
  template <typename OnEvicted>
  void Weigh(std::size_t bytes, OnEvicted on_evicted) {
    bytes += sizeof(Entry) + kLinkBytes;
    bytes_ += bytes - std::exchange(by_use_.back().bytes, bytes);
    for (; bytes_ > limit_bytes_ && by_use_.size() > 1; by_use_.pop_front()) {
      bytes_ -= by_use_.front().bytes;
      index_.erase(by_use_.front().group);
      on_evicted(by_use_.front().group);
    }
  }

  // The least recently used first.
  std::vector<std::uint64_t> groups() const {
    std::vector<std::uint64_t> groups;
    groups.reserve(size());
    for (const Entry& entry : by_use_) groups.push_back(entry.group);
    return groups;
  }
  std::size_t bytes() const { return bytes_; }
  std::size_t size() const { return by_use_.size(); }

 private:
  static constexpr std::size_t kLinkBytes = 96;

  struct Entry {
    std::uint64_t group;
    std::size_t bytes = 0;
    T value = {};
  };

  const std::size_t limit_bytes_;
  std::size_t bytes_ = 0;
  std::list<Entry> by_use_;
  std::map<std::uint64_t, typename std::list<Entry>::iterator> index_;
};

}  // namespace qtree::bulletin

#endif  // QTREE_BULLETIN_BY_GROUP_H_
