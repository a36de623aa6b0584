#include "check/memory/meter.h"

#include <absl/base/config.h>

namespace qtree::internal {

ShardMeter::ShardMeter(std::size_t budget_bytes)
    : Meter(nullptr),
      level_(budget_bytes),
      allowance_bytes_(budget_bytes / 16 + (128 << 10)),
      arena_from_bytes_(std::max<std::size_t>(budget_bytes / 128, 128 << 10)),
      arena_(budget_bytes) {
#ifdef ABSL_HAVE_ADDRESS_SANITIZER
  arena_from_bytes_ = SIZE_MAX;  // The sanitizer guards only what comes from the heap.
#endif
}

ShardMeter& Meter::shard() {
  return parent_ == nullptr ? static_cast<ShardMeter&>(*this) : parent_->shard();
}

// What a shard takes for itself, such as its groups, it cannot give up. That stays on the heap, so
// that shedding can always free the arena's pages.
void* Meter::Allocate(std::size_t size) {
  ShardMeter& root = shard();
  root.has_grown_ = true;
  if (this == &root) {
    root.left_on_heap_bytes_ -= std::min(root.left_on_heap_bytes_, HeapCost(size));
  } else if (root.bytes() >= root.arena_from_bytes_) {
    root.arena_from_bytes_ = 0;
    if (void* const block = root.arena_.Allocate(size)) {
      Count(Arena::Rounded(size));
      root.TrimTo(root.limit_bytes_);  // One event may move much, from some holes to others.
      return block;
    }
  }
  void* const memory = ::operator new(size);
  Count(HeapCost(size));
  return memory;
}

void Meter::Free(void* memory, std::size_t size) noexcept {
  ShardMeter& root = shard();
  if (root.arena_.Owns(memory)) {
    Count(-Arena::Rounded(size));
    return root.arena_.Free(memory, size);
  }
  if (this == &root) root.left_on_heap_bytes_ += HeapCost(size);
  Count(-HeapCost(size));
  ::operator delete(memory);
}

}  // namespace qtree::internal
