// How a Window's segments take memory and give it back.

#include <algorithm>
#include <array>
#include <bit>
#include <iterator>
#include <new>

#include "check/storage/window.h"

namespace qtree::internal {
namespace {

// A busy log folds a segment at a time, so this is the grain of its memory.
constexpr std::size_t kMaxSegmentBytes = Arena::kLargeBlockBytes;
// Small segments come in few sizes, so that groups can trade blocks.
constexpr std::array<std::size_t, 8> kSmallSizes = {256, 512, 768, 1024, 1536, 2048, 3072, 4096};
constexpr std::size_t kMaxSmallBytes = kSmallSizes.back();

constexpr std::size_t BytesFor(std::size_t slots) {
  return sizeof(Segment) + (slots + 1) * sizeof(Slot);
}

std::size_t SmallSizeFor(std::size_t bytes) {
  return *std::ranges::lower_bound(kSmallSizes, bytes);
}

bool IsSmall(const Segment& segment) { return segment.bytes + sizeof(Slot) <= kMaxSmallBytes; }

}  // namespace

Window::~Window() {
  for (const auto& [before, segment] : segments_) {
    scope_.meter(Part::kValues).Free(segment, segment->bytes);
  }
}

void Window::Point(Segment& segment) {
  if (aimed_ != nullptr) aimed_->size = static_cast<std::uint32_t>(SlotsOf(*aimed_).size());
  aimed_ = &segment;
  head_.begin = segment.slots();
  head_.view = {head_.begin + 1, segment.prefix.minor + head_.begin->key() + 1, segment.size - 1};
  head_.cursors.tail = head_.begin + segment.size;
  head_.end = head_.begin + (segment.bytes - BytesFor(0)) / sizeof(Slot);
}

Segment& Window::Open(Round before) {
  FitGrowing();
  return Create(before, 0, SmallBytes(0));
}

std::size_t Window::UsedBytes(Segment& segment) const { return BytesFor(SlotsOf(segment).size()); }

// A log that has many values can afford to skip the smallest sizes.
std::size_t Window::SmallBytes(std::size_t least_bytes) const {
  const std::size_t part = std::min(scope_.meter(Part::kValues).bytes() / 8, kMaxSmallBytes);
  return SmallSizeFor(std::max(least_bytes, part));
}

// A successor is a part of the whole, or it would push out rounds in flight.
std::size_t Window::GrowthBytes() const {
  if (IsSmall(*aimed_)) return SmallBytes(aimed_->bytes + sizeof(Slot)) - aimed_->bytes;
  const std::size_t part = std::bit_floor(scope_.meter(Part::kValues).bytes() / 3);
  return std::clamp(part, kMaxSmallBytes, kMaxSegmentBytes);
}

void Window::Grow() {
  if (growing_ != aimed_) FitGrowing();
  const std::size_t growth = GrowthBytes();
  if (IsSmall(*aimed_)) {
    growing_ = &Resize(*aimed_, aimed_->bytes + growth);
  } else {
    Point(Create(LastOf(*aimed_), head_.end[-1].flags(), growth));
  }
}

// A term may end with its segment all but empty.
void Window::FitGrowing() {
  if (growing_ == nullptr) return;
  const std::size_t used = UsedBytes(*growing_);
  if (growing_->bytes - used > kSmallSizes.front()) Resize(*growing_, used);
}

Segment& Window::Resize(Segment& old, std::size_t bytes) {
  Meter& meter = scope_.meter(Part::kValues);
  const std::span<Slot> slots = SlotsOf(old);
  auto* const segment =
      new (meter.Allocate(bytes)) Segment{old.prefix, static_cast<std::uint32_t>(slots.size()),
                                          static_cast<std::uint32_t>(bytes), old.disturbed};
  std::copy_n(slots.data(), slots.size() + 1, segment->slots());
  *segments_.Find(RoundOf({&old, old.slots()})) = segment;
  if (aimed_ == &old) Point(*segment);
  if (growing_ == &old) growing_ = segment;
  ForgetSeatsIn(old);
  meter.Free(&old, old.bytes);
  return *segment;
}

// For one whose slots have moved or gone.
void Window::ForgetSeatsIn(Segment& segment) {
  const auto is_inside = [&](const Slot* slot) {
    return reinterpret_cast<std::uintptr_t>(slot) - reinterpret_cast<std::uintptr_t>(&segment) <
           segment.bytes;
  };
  Cursors& at = head_.cursors;
  for (Slot** cursor : {&at.add, &at.commit, &at.apply}) {
    if (is_inside(*cursor)) *cursor = at.tail;
  }
  if (is_inside(head_.view.first)) head_.view = {};
  recent_ = {};
}

Segment& Window::Create(Round before, std::uint32_t flags, std::size_t bytes) {
  Meter& meter = scope_.meter(Part::kValues);
  auto* const segment = new (meter.Allocate(bytes))
      Segment{axis().PrefixOf(before), 1, static_cast<std::uint32_t>(bytes)};
  segment->slots()[0].MakeStandIn(axis().KeyOf(before), flags);
  segment->slots()[0].set_digest(before);
  segment->slots()[1].MakeLast();
  try {
    segments_[before] = segment;
  } catch (const std::bad_alloc&) {
    meter.Free(segment, bytes);
    throw;
  }
  return *(growing_ = segment);
}

void Window::Append(Round round) {
  const std::uint32_t last = axis().KeyOf(round);
  Slot*& tail = head_.cursors.tail;
  const bool pads = head_.max_gap == 1 && !axis().IsBlock(round);
  for (std::uint32_t key = pads ? tail[-1].key() + 1 : last; key <= last; ++key) {
    if (tail == head_.end) Grow();
    tail->set_digest(round);
    tail++->Reset(key, 0);
    tail->MakeLast();
  }
}

std::optional<Round> Window::FirstInFlight() const {
  constexpr std::ptrdiff_t kSegmentsInFlight = 3;
  if (aimed_ == nullptr || aimed_->bytes < kMaxSegmentBytes ||
      std::ssize(segments_) <= kSegmentsInFlight) {
    return std::nullopt;
  }
  return Successor(std::next(segments_.rbegin(), kSegmentsInFlight - 1)->first);
}

void Window::PrefetchForFolding() const {
  // The oldest segment is probably as large as the aimed one.
  const std::size_t bytes = BytesFor(head_.end - head_.begin);
  PrefetchForWrite(aimed_);
  if (segments_.size() == 1) {  // It will move or slide.
    segments_.Prefetch();
    return PrefetchAllForWrite(aimed_, std::min(bytes, kMaxSmallBytes));
  }
  if (segments_.size() > 2) PrefetchForRead(std::next(segments_.begin())->second);
  PrefetchAllForWrite(oldest(), scope_.settings().keeps_sums ? kMaxSmallBytes : 128);
  PrefetchForRead(oldest(), bytes - 2 * sizeof(Slot));
}

std::size_t Window::CountRounds(std::size_t enough) const {
  std::size_t rounds = 0;
  for (auto entry = segments_.begin(); entry != segments_.end() && rounds < enough; ++entry)
    rounds += SlotsOf(*entry->second).size() - 1;
  return rounds;
}

Seat Window::LastToFold() const {
  Segment* const segment = oldest();
  const std::size_t rounds = SlotsOf(*segment).size() - 1;
  const std::size_t all = CountRounds(rounds + std::max(rounds / 2 + 1, kRoundsInFlight));
  const std::size_t most = 2 * (all - rounds) >= rounds ? rounds : all - all / 3;
  return {segment, segment->slots() +
                       (all > kRoundsInFlight ? std::min(most, all - kRoundsInFlight) : most)};
}

bool Window::Trim() {
  // Room for rounds to come must not push out those in flight.
  const bool is_roomy = growing_ != nullptr && growing_->bytes - UsedBytes(*growing_) >
                                                   scope_.meter(Part::kValues).bytes() / 5 * 2;
  Segment& segment = is_roomy ? *growing_ : *segments_.front().second;
  const std::size_t used = UsedBytes(segment);
  const bool may_grow = &segment == aimed_ && used <= kMaxSmallBytes;
  const std::size_t bytes = may_grow ? SmallSizeFor(used) : used;
  if (bytes > segment.bytes / 4 * 3) return false;
  if (LastToFold().slot == &SlotsOf(segment).back()) return false;  // It can go without a copy.
  Resize(segment, bytes);
  return true;
}

void Window::DropThrough(Seat last) {
  Segment& segment = *last.segment;
  const auto kept = static_cast<std::uint32_t>(&SlotsOf(segment).back() - last.slot);
  if (kept != 0) {
    segments_.front().first = RoundOf(last);
    last.slot->MakeStandIn(last.slot->key(), last.slot->flags());
    std::copy_n(last.slot, kept + 2, segment.slots());
    segment.size = kept + 1;
    if (aimed_ == &segment) head_.cursors.tail = head_.begin + segment.size;
    return ForgetSeatsIn(segment);
  }
  if (aimed_ == &segment) {
    aimed_ = nullptr;
    Stop();
  }
  if (growing_ == &segment) growing_ = nullptr;
  ForgetSeatsIn(segment);
  segments_.erase(segments_.begin());
  scope_.meter(Part::kValues).Free(&segment, segment.bytes);
  if (segments_.size() > 1 && scope_.settings().keeps_sums) PrefetchForFolding();
}

}  // namespace qtree::internal
