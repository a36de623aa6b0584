#include "check/memory/meter.h"

namespace qtree::internal {

ShardMeter& Meter::shard() {
  return parent_ == nullptr ? static_cast<ShardMeter&>(*this) : parent_->shard();
}

void* Meter::Allocate(std::size_t size) {
  void* memory = nullptr;
  if (size >= kMinBlockBytes) {
    if (void* const block = shard().AllocateInArena(size)) {
      Count(Arena::Rounded(size));
      return block;
    }
    if (void** const spare = shard().SpareOf(size)) memory = std::exchange(*spare, nullptr);
  }
  if (memory == nullptr) memory = ::operator new(size);
  Count(HeapCost(size));
  return memory;
}

void Meter::Free(void* memory, std::size_t size) noexcept {
  if (size >= kMinBlockBytes) {
    if (shard().arena().Owns(memory)) {
      Count(-Arena::Rounded(size));
      return shard().arena().Free(memory, size);
    }
    if (void** const spare = shard().SpareOf(size)) std::swap(*spare, memory);
  }
  Count(-HeapCost(size));
  ::operator delete(memory);
}

}  // namespace qtree::internal
