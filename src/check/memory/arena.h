// A shard's memory, kept apart from the host's heap so that it can tell what is resident and give
// back the rest. A block is cut from about the smallest hole that fits, and a freed one joins the
// holes beside it, so what one size leaves serves any other.

#ifndef QTREE_CHECK_MEMORY_ARENA_H_
#define QTREE_CHECK_MEMORY_ARENA_H_

#include <array>
#include <bitset>
#include <cstddef>
#include <cstdint>
#include <span>

namespace qtree::internal {

class Arena {
 public:
  static constexpr std::size_t kPageBytes = 4096;  // The kernel's may be a multiple.
  static constexpr std::size_t kGrainBytes = 32;
  // Whatever grows in large blocks takes this size, so that each can use what another frees. With a
  // power of two, those that grow in step would all write to the same few lines of the cache.
  static constexpr std::size_t kLargeBlockBytes = (32 << 10) - 256;
  static std::size_t Rounded(std::size_t size) { return (size + kGrainBytes - 1) & -kGrainBytes; }

  // It takes address space at its first block, and memory only as blocks are used.
  explicit Arena(std::size_t budget_bytes) : budget_bytes_(budget_bytes) {}
  Arena(const Arena&) = delete;
  Arena& operator=(const Arena&) = delete;
  ~Arena();

  void* Allocate(std::size_t size) noexcept;  // Null when it can get no room.
  void Free(void* block, std::size_t size) noexcept;
  bool Owns(const void* block) const { return OffsetOf(block) < top_; }

  // What is resident in holes. Trim gives back the spare bytes, which are whole pages, but not the
  // stranded ones, which share a page with a block.
  std::size_t spare_bytes() const { return spare_bytes_; }
  std::size_t stranded_bytes() const { return stranded_bytes_; }
  void Trim() noexcept;

 private:
  // At the start of the space that it describes, whose last word repeats `bytes`.
  struct Hole {
    std::size_t bytes;
    Hole* next;
    Hole** link;  // What points to this one.
  };

  std::size_t OffsetOf(const void* address) const {
    return reinterpret_cast<std::uintptr_t>(address) - reinterpret_cast<std::uintptr_t>(base_);
  }
  auto Edge(std::size_t at) { return edges_[at / kGrainBytes / 64][at / kGrainBytes % 64]; }
  std::size_t InnerBytes(std::size_t at, std::size_t bytes) const;
  void AddHole(std::size_t at, std::size_t bytes);
  std::size_t RemoveHole(std::size_t at);  // Returns its size.
  void Merge(std::size_t begin, std::size_t end);
  bool Reserve();
  bool Grow();

  std::size_t budget_bytes_;
  std::size_t page_bytes_ = kPageBytes;
  std::byte* base_ = nullptr;
  std::size_t top_ = 0;  // Of what is usable so far.
  std::size_t end_ = 0;
  std::bitset<64>* edges_ = nullptr;  // For each grain: is it the first or last of a hole?
  bool* given_back_ = nullptr;        // For each kPageBytes.
  std::size_t spare_bytes_ = 0;
  std::size_t stranded_bytes_ = 0;
  std::span<std::byte> last_freed_;  // Not a hole yet.
  std::uint64_t filled_bins_ = 0;
  std::array<Hole*, 64> bins_ = {};  // By size, the latest first.
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_MEMORY_ARENA_H_
