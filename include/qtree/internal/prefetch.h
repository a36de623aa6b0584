// Not part of the API: asks for a cache line ahead of its use. The address need not be valid.

#ifndef QTREE_INTERNAL_PREFETCH_H_
#define QTREE_INTERNAL_PREFETCH_H_

#include <cstddef>
#include <cstdint>

namespace qtree::internal {

inline void PrefetchForRead(const void* base, std::size_t offset_bytes = 0) {
  // As a number, since it may lie beyond the object.
  const std::uintptr_t address = reinterpret_cast<std::uintptr_t>(base) + offset_bytes;
  __builtin_prefetch(reinterpret_cast<const void*>(address));  // NOLINT(performance-no-int-to-ptr)
}

// A line that another core has read must be taken from it, and
// stores wait for that one at a time, where prefetches overlap.
inline void PrefetchForWrite(const void* base, std::size_t offset_bytes = 0) {
#if defined(__x86_64__)
  // Without a compiler flag, the builtin asks only for a shared copy. Every x86-64 takes this one.
  __asm__("prefetchw (%0,%1)" : : "r"(base), "r"(offset_bytes));
#elif defined(__aarch64__)
  __asm__("prfm pstl1keep, [%0, %1]" : : "r"(base), "r"(offset_bytes));
#else
  PrefetchForRead(base, offset_bytes);
#endif
}

inline void PrefetchAllForWrite(const void* base, std::size_t bytes) {
  for (std::size_t offset = 0; offset < bytes; offset += 64) PrefetchForWrite(base, offset);
}

}  // namespace qtree::internal

#endif  // QTREE_INTERNAL_PREFETCH_H_
