// Blocks of whole pages for one shard, from memory that the kernel may map in huge pages. On a
// virtual machine, the first touch of a small page costs more than checking the events that fill
// it.

#ifndef QTREE_CHECK_MEMORY_ARENA_H_
#define QTREE_CHECK_MEMORY_ARENA_H_

#include <array>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <span>

namespace qtree::internal {

class Arena {
 public:
  static constexpr std::size_t kPageBytes = 4096;

  static constexpr std::size_t Rounded(std::size_t size) {
    return (size + kPageBytes - 1) / kPageBytes * kPageBytes;
  }

  // It takes that much address space at its first block, and memory only as blocks are used.
  explicit Arena(std::size_t max_bytes) : max_bytes_(max_bytes) {}
  Arena(const Arena&) = delete;
  Arena& operator=(const Arena&) = delete;
  ~Arena();

  // Null for a size that suits it badly, or when it has no room.
  void* Allocate(std::size_t size) noexcept;
  void Free(void* block, std::size_t size) noexcept;
  bool Owns(const void* block) const {
    return std::greater_equal<const void*>()(block, blocks_.data()) &&
           std::less<const void*>()(block, blocks_.data() + blocks_.size());
  }

  // Of freed blocks that it keeps for the next Allocate.
  std::size_t spare_bytes() const { return spare_bytes_; }
  // Gives those back to the kernel, down to `bytes`.
  void TrimTo(std::size_t bytes) noexcept;

 private:
  static constexpr std::size_t kMaxPages = 8;
  static constexpr std::size_t kHugePageBytes = 2 << 20;

  // A page's index plus one, or zero for none.
  using Link = std::uint32_t;

  bool Reserve();
  void Push(Link& list, std::byte* block);
  std::byte* Pop(Link& list);

  std::size_t max_bytes_;
  std::span<std::byte> mapping_;
  Link* next_ = nullptr;  // For each page, the next free block of its list.
  std::span<std::byte> blocks_;
  std::size_t used_bytes_ = 0;
  std::size_t spare_bytes_ = 0;
  std::size_t small_paged_bytes_ = 0;
  // By their number of pages.
  std::array<Link, kMaxPages + 1> spare_ = {};
  std::array<Link, kMaxPages + 1> given_back_ = {};
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_MEMORY_ARENA_H_
