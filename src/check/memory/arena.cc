#include "check/memory/arena.h"

#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <memory>
#include <utility>

namespace qtree::internal {

Arena::~Arena() {
  if (!mapping_.empty()) munmap(mapping_.data(), mapping_.size());
}

void* Arena::Allocate(std::size_t size) noexcept {
  const std::size_t bytes = Rounded(size);
  const std::size_t pages = bytes / kPageBytes;
  if (pages == 0 || pages > kMaxPages || bytes - size > size / 8) return nullptr;
  if (spare_[pages] != 0) {
    spare_bytes_ -= bytes;
    return Pop(spare_[pages]);
  }
  if (given_back_[pages] != 0) return Pop(given_back_[pages]);
  if ((max_bytes_ != 0 && !Reserve()) || blocks_.size() - used_bytes_ < bytes) return nullptr;
  return &blocks_[std::exchange(used_bytes_, used_bytes_ + bytes)];
}

// Tried once. Larger pages could not be given back a block at a time.
bool Arena::Reserve() {
  const std::size_t bytes = std::min(std::exchange(max_bytes_, 0), std::size_t{1} << 40);
  if (sysconf(_SC_PAGESIZE) != kPageBytes) return false;
  const std::size_t link_bytes = Rounded(bytes / kPageBytes * sizeof(Link));
  std::size_t room = bytes + kHugePageBytes;
  void* start = mmap(nullptr, link_bytes + room, PROT_READ | PROT_WRITE,
                     MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (start == MAP_FAILED) return false;
  mapping_ = {static_cast<std::byte*>(start), link_bytes + room};
  next_ = static_cast<Link*>(start);
  start = &mapping_[link_bytes];
  blocks_ = {static_cast<std::byte*>(std::align(kHugePageBytes, bytes, start, room)), bytes};
  madvise(blocks_.data(), blocks_.size(), MADV_HUGEPAGE);
  return true;
}

void Arena::Free(void* block, std::size_t size) noexcept {
  Push(spare_[Rounded(size) / kPageBytes], static_cast<std::byte*>(block));
  spare_bytes_ += Rounded(size);
}

void Arena::TrimTo(std::size_t bytes) noexcept {
  // Or the kernel would fill the holes again, to make huge pages of them.
  if (spare_bytes_ > bytes && std::exchange(small_paged_bytes_, used_bytes_) != used_bytes_) {
    madvise(blocks_.data(), used_bytes_, MADV_NOHUGEPAGE);
  }
  for (std::size_t pages = 1; pages <= kMaxPages; ++pages) {
    for (; spare_bytes_ > bytes && spare_[pages] != 0; spare_bytes_ -= pages * kPageBytes) {
      std::byte* const block = Pop(spare_[pages]);
      madvise(block, pages * kPageBytes, MADV_DONTNEED);
      Push(given_back_[pages], block);
    }
  }
}

void Arena::Push(Link& list, std::byte* block) {
  const auto page = static_cast<Link>((block - blocks_.data()) / kPageBytes);
  next_[page] = std::exchange(list, page + 1);
}

std::byte* Arena::Pop(Link& list) {
  const std::size_t page = list - 1;
  list = next_[page];
  return &blocks_[page * kPageBytes];
}

}  // namespace qtree::internal
