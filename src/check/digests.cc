#include "check/digests.h"

#include <algorithm>
#include <bit>
#include <iterator>
#include <utility>

namespace qtree::internal {

[[gnu::noinline]] const Claim* Digests::Record(Round round, const Claim& claim) {
  if (horizon_ >= round) return nullptr;
  if (last_ == nullptr || last_->back().round < round) {
    if (last_ == nullptr || last_->size() == last_->capacity()) {
      // A block is forgotten whole, so it is a small part of what there has been room for.
      Block block{Metered<Entry>(meter_)};
      block.reserve(
          std::clamp<std::size_t>(std::bit_floor(meter_.bytes() / 8 / sizeof(Entry)), 1, 1024));
      last_ = &blocks_.emplace_hint(blocks_.end(), round, std::move(block))->second;
    }
    return &last_->emplace_back(round, claim).claim;
  }
  if (const auto after = blocks_.upper_bound(round); after != blocks_.begin()) {
    const Block& block = std::prev(after)->second;
    const std::uint64_t guess = round.minor - block.front().round.minor;
    const auto entry = guess < block.size() && block[guess].round == round
                           ? block.begin() + static_cast<std::ptrdiff_t>(guess)
                           : std::ranges::lower_bound(block, round, KeyOrder(), &Entry::round);
    if (entry != block.end() && entry->round == round) {
      next_ = &*entry + 1;
      end_ = block.data() + block.size();
      return &entry->claim;
    }
  }
  return &late_.try_emplace(round, claim).first->second;
}

void Digests::ForgetOldest() {
  if (!late_.empty() && late_.begin()->first < blocks_.begin()->first) {
    horizon_ = late_.begin()->first;
  } else {
    horizon_ = blocks_.begin()->second.back().round;
    blocks_.erase(blocks_.begin());
    next_ = end_ = nullptr;
    last_ = blocks_.empty() ? nullptr : &blocks_.rbegin()->second;
  }
  late_.EraseThrough(*horizon_);
}

void Digests::ForEach(absl::FunctionRef<void(Round, const Claim&)> visit) const {
  for (const auto& [first, block] : blocks_) {
    for (const Entry& entry : block) visit(entry.round, entry.claim);
  }
  for (const auto& [round, claim] : late_) visit(round, claim);
}

}  // namespace qtree::internal
