#include "check/memory/arena.h"

#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <bit>
#include <new>
#include <utility>

namespace qtree::internal {
namespace {

constexpr std::size_t kHugePageBytes = 2 << 20;

// Four bins for each doubling. The last stays empty, so that every size has one above it.
std::size_t BinOf(std::size_t bytes) {
  const std::size_t shift = std::bit_width(bytes / Arena::kGrainBytes | 4) - 3;
  return std::min<std::size_t>(shift * 4 + (bytes / Arena::kGrainBytes >> shift), 62);
}

}  // namespace

Arena::~Arena() {
  if (base_ != nullptr) munmap(base_, end_);
}

[[gnu::flatten]] void* Arena::Allocate(std::size_t size) noexcept {
  const std::size_t bytes = Rounded(size);
  if (bytes == last_freed_.size()) return std::exchange(last_freed_, {}).data();
  std::size_t bin = BinOf(bytes);
  if (bins_[bin] == nullptr || bins_[bin]->bytes < bytes) {
    if (filled_bins_ >> ++bin == 0 && (bytes > kHugePageBytes / 2 || !Grow())) return nullptr;
    bin += std::countr_zero(filled_bins_ >> bin);
  }
  const std::size_t at = OffsetOf(bins_[bin]);
  if (const std::size_t rest = RemoveHole(at) - bytes) AddHole(at + bytes, rest);
  for (std::size_t page = (at & -page_bytes_) + page_bytes_; page <= at + bytes;
       page += page_bytes_) {
    if (std::exchange(given_back_[page / kPageBytes], false)) spare_bytes_ += page_bytes_;
  }
  return base_ + at;
}

// Once the budget is full, large blocks of one size are freed and taken in turn. To merge each with
// its neighbours would visit memory that has long left the cache, so the last one waits.
void Arena::Free(void* block, std::size_t size) noexcept {
  std::span freed(static_cast<std::byte*>(block), Rounded(size));
  if (size >= 512) std::swap(freed, last_freed_);
  if (!freed.empty()) Merge(OffsetOf(freed.data()), OffsetOf(freed.data()) + freed.size());
}

void Arena::Trim() noexcept {
  madvise(base_, top_, MADV_NOHUGEPAGE);  // Or the kernel would fill the holes again.
  for (const Hole* hole : std::span(bins_).subspan(BinOf(page_bytes_))) {
    for (; hole != nullptr; hole = hole->next) {
      const std::size_t first = (OffsetOf(hole) & -page_bytes_) + page_bytes_;
      const std::size_t bytes = InnerBytes(OffsetOf(hole), hole->bytes);
      const std::span pages(given_back_ + first / kPageBytes, bytes / kPageBytes);
      if (std::ranges::count(pages, false) != 0) madvise(base_ + first, bytes, MADV_DONTNEED);
      std::ranges::fill(pages, true);
    }
  }
  spare_bytes_ = 0;
}

// Of a hole's pages but the first and last, in which it is written down.
std::size_t Arena::InnerBytes(std::size_t at, std::size_t bytes) const {
  if (bytes <= page_bytes_) return 0;
  return ((at + bytes - 1) & -page_bytes_) - (at & -page_bytes_) - page_bytes_;
}

void Arena::AddHole(std::size_t at, std::size_t bytes) {
  const std::size_t bin = BinOf(bytes);
  const std::size_t inner_bytes = InnerBytes(at, bytes);
  Hole* const hole = bins_[bin] = new (base_ + at) Hole{bytes, bins_[bin], &bins_[bin]};
  if (hole->next != nullptr) hole->next->link = &hole->next;
  new (base_ + at + bytes - sizeof bytes) std::size_t(bytes);
  filled_bins_ |= std::uint64_t{1} << bin;
  Edge(at) = Edge(at + bytes - 1) = true;
  spare_bytes_ += inner_bytes;
  stranded_bytes_ += bytes - inner_bytes;
}

std::size_t Arena::RemoveHole(std::size_t at) {
  const auto [bytes, next, link] = *reinterpret_cast<Hole*>(base_ + at);
  const std::size_t inner_bytes = InnerBytes(at, bytes);
  *link = next;
  if (next != nullptr) next->link = link;
  const bool was_first = !Owns(static_cast<void*>(link));
  if (next == nullptr && was_first) filled_bins_ ^= std::uint64_t{1} << (link - bins_.data());
  Edge(at) = Edge(at + bytes - 1) = false;
  spare_bytes_ -= inner_bytes;
  stranded_bytes_ -= bytes - inner_bytes;
  return bytes;
}

[[gnu::flatten]] void Arena::Merge(std::size_t begin, std::size_t end) {
  if (Edge(end)) end += RemoveHole(end);
  if (Edge(begin - 1))
    begin -= RemoveHole(begin - reinterpret_cast<std::size_t*>(base_ + begin)[-1]);
  AddHole(begin, end - begin);
}

// Tried once. Holes that are too small to use take address space, so it is several budgets.
bool Arena::Reserve() {
  const std::size_t budget = std::min(std::exchange(budget_bytes_, 0), std::size_t{1} << 40);
  if (budget == 0) return false;
  const std::size_t bytes = 4 * budget + 3 * kHugePageBytes;
  void* const start = mmap(nullptr, bytes, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (start == MAP_FAILED) return false;
  page_bytes_ = getpagesize();
  base_ = static_cast<std::byte*>(start);
  end_ = bytes;
  edges_ = static_cast<std::bitset<64>*>(start);
  given_back_ = static_cast<bool*>(start) + bytes / kGrainBytes / 8 + sizeof *edges_;
  top_ = OffsetOf(given_back_ + bytes / kPageBytes) + 1;
  top_ += -reinterpret_cast<std::uintptr_t>(base_ + top_) % kHugePageBytes;
  // On a virtual machine, the first touch of a small page costs more than checking the events that
  // fill it. But a huge one is too much for a shard that needs little.
  const std::size_t huge_from = budget < 8 * kHugePageBytes ? end_ : top_ + kHugePageBytes;
  madvise(base_, huge_from, MADV_NOHUGEPAGE);
  madvise(base_ + huge_from, end_ - huge_from, MADV_HUGEPAGE);
  return true;
}

[[gnu::noinline]] bool Arena::Grow() {
  if ((base_ == nullptr && !Reserve()) || end_ - top_ < kHugePageBytes) return false;
  if (mprotect(base_, top_ + kHugePageBytes, PROT_READ | PROT_WRITE) != 0) return false;
  top_ += kHugePageBytes;
  Merge(top_ - kHugePageBytes, top_);
  return true;
}

}  // namespace qtree::internal
