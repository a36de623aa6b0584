// The first claim made for each key. Keys mostly come in order, so they are kept in sorted blocks,
// with a cursor for whoever repeats them.

#ifndef QTREE_CHECK_SETS_FIRST_CLAIMS_H_
#define QTREE_CHECK_SETS_FIRST_CLAIMS_H_

#include <algorithm>
#include <bit>
#include <iterator>
#include <memory>
#include <span>
#include <utility>
#include <vector>

#include "check/account/claim.h"
#include "check/memory/map.h"
#include "qtree/internal/prefetch.h"

namespace qtree::internal {

template <typename Key>
class FirstClaims {
 public:
  explicit FirstClaims(Meter& meter) : meter_(meter), blocks_(meter), late_(meter) {}

  // Returns the first claim made for `key`, which may be this one.
  const Claim& Record(const Key& key, const Claim& claim) {
    if (!empty() && !KeyOrder()(highest(), key)) {
      const Claim* const first = Seek(key);
      return first != nullptr ? *first : late_.try_emplace(key, claim).first->second;
    }
    if (tail_ == limit_) {
      // A block is forgotten whole, so it is a small part of what there has been room for.
      const std::size_t halvings =
          std::bit_width(8 * Arena::kLargeBlockBytes / (meter_.bytes() + 1));
      const std::size_t size =
          std::max<std::size_t>(1, (Arena::kLargeBlockBytes >> halvings) / sizeof(Entry));
      Block block(size, Metered<Entry>(meter_));
      first_ = tail_ = blocks_.InsertAt(blocks_.end(), key, std::move(block))->second.data();
      limit_ = tail_ + size;
    }
    return Append(key, claim);
  }

  // For the steady loops. These allocate nothing, and take a claim only if it proves nothing.
  bool TakeRepeat(const Key& key, std::uint64_t value) {
    if (next_ == end_ || !next_->Is(key, value)) return RepeatsRecent(key, value);
    ++next_;
    return true;
  }
  bool TryAppend(const Key& key, const Claim& claim) {
    if (tail_ == limit_ || !KeyOrder()(highest(), key)) return false;
    PrefetchForWrite(tail_, kColdWriteAheadBytes);
    Append(key, claim);
    return true;
  }
  [[gnu::noinline]] bool SeekRepeat(Key key, std::uint64_t value) {
    const Claim* const first = Seek(key);
    return first != nullptr && first->value == value;
  }

  // Returns the highest key that it dropped.
  [[nodiscard]] Key ForgetOldest() {
    const Key key = next_to_forget();
    if (key >= blocks_.begin()->first) {
      blocks_.erase(blocks_.begin());
      next_ = end_ = nullptr;
      if (empty()) first_ = tail_ = limit_ = nullptr;
    }
    late_.EraseThrough(key);
    return key;
  }

  const Key& next_to_forget() const {
    const auto& [first, block] = *blocks_.begin();
    return !late_.empty() && late_.begin()->first < first ? late_.begin()->first
                                                          : EntriesOf(block).back().key;
  }

  bool empty() const { return blocks_.empty(); }
  const Key& highest() const { return tail_[-1].key; }

  // Visits those from `first` to `last`, in two rising runs, until `visit` returns false.
  template <typename Visit>
  bool AllBetween(const Key& first, const Key& last, Visit visit) const {
    auto block = blocks_.upper_bound(first);
    if (block != blocks_.begin()) --block;
    for (; block != blocks_.end() && block->first <= last; ++block) {
      const std::span<const Entry> entries = EntriesOf(block->second);
      auto entry = std::ranges::lower_bound(entries, first, KeyOrder(), &Entry::key);
      for (; entry != entries.end() && entry->key <= last; ++entry) {
        if (!visit(entry->key, entry->claim)) return false;
      }
    }
    for (auto late = late_.lower_bound(first); late != late_.end() && late->first <= last; ++late) {
      if (!visit(late->first, late->second)) return false;
    }
    return true;
  }
  // The highest `count` at least, and at most twice as many.
  template <typename Visit>
  void ForEachNewest(std::size_t count, Visit visit) const {
    std::size_t left = count;
    for (auto block = blocks_.rbegin(); block != blocks_.rend() && left > 0; ++block) {
      const std::span<const Entry> entries = EntriesOf(block->second);
      for (auto entry = entries.rbegin(); entry != entries.rend() && left > 0; ++entry, --left)
        visit(entry->key, entry->claim);
    }
    for (auto late = late_.rbegin(); late != late_.rend() && count > 0; ++late, --count)
      visit(late->first, late->second);
  }
  template <typename Visit>
  void ForEach(Visit visit) const {
    for (const auto& [first, block] : blocks_) {
      for (const Entry& entry : EntriesOf(block)) visit(entry.key, entry.claim);
    }
    for (const auto& [key, claim] : late_) visit(key, claim);
  }

 private:
  struct Entry {
    Entry() {}  // NOLINT(modernize-use-equals-default): a new block must not be written to.
    bool Is(const Key& at, std::uint64_t value) const { return key == at && claim.value == value; }

    union {
      Key key;
    };
    Claim claim;
  };
  using Block = std::vector<Entry, Metered<Entry>>;  // All but the last are full.

  std::span<const Entry> EntriesOf(const Block& block) const {
    const Entry* const end = block.data() + block.size();
    return {block.data(), end == limit_ ? tail_ : end};
  }
  const Claim& Append(const Key& key, const Claim& claim) {
    Entry* const entry = tail_++;
    std::construct_at(&entry->key, key);
    return entry->claim = claim;
  }

  // The part of a key that may count up by one, and then says where in a block it is.
  static std::uint64_t CountIn(std::uint64_t key) { return key; }
  static std::uint64_t CountIn(Round key) { return key.minor; }

  // Replicas that take short turns leave the cursor nowhere useful, but stay near the end.
  bool RepeatsRecent(const Key& key, std::uint64_t value) const {
    const std::uint64_t guess = CountIn(key) - CountIn(first_->key);
    const Entry* const last = tail_ - 1;
    return first_[std::min<std::uint64_t>(guess, last - first_)].Is(key, value);
  }

  // Leaves the cursor after it.
  const Claim* Seek(const Key& key) {
    const auto after = blocks_.rbegin()->first <= key ? blocks_.end() : blocks_.upper_bound(key);
    if (after == blocks_.begin()) return nullptr;
    const std::span<const Entry> block = EntriesOf(std::prev(after)->second);
    const std::uint64_t guess = CountIn(key) - CountIn(block.front().key);
    const auto entry = guess < block.size() && block[guess].key == key
                           ? block.begin() + static_cast<std::ptrdiff_t>(guess)
                           : std::ranges::lower_bound(block, key, KeyOrder(), &Entry::key);
    if (entry == block.end() || entry->key != key) return nullptr;
    next_ = &*entry + 1;
    end_ = block.data() + block.size();
    return &entry->claim;
  }

  const Entry* next_ = nullptr;
  const Entry* end_ = nullptr;
  Entry* first_ = nullptr;  // Of the last block, whose room is from `tail_` to `limit_`.
  Entry* tail_ = nullptr;
  Entry* limit_ = nullptr;
  Meter& meter_;
  Map<Key, Block> blocks_;  // By first key.
  Map<Key, Claim> late_;    // Those that came after a higher one.
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_SETS_FIRST_CLAIMS_H_
