// Tells a running monitor who reports in which group: about one event a second of each.

#ifndef QTREE_CHECK_ATTENDANCE_H_
#define QTREE_CHECK_ATTENDANCE_H_

#include <algorithm>
#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <span>
#include <utility>

#include "base/model.h"
#include "check/account/tally.h"
#include "qtree/internal/event_layout.h"

namespace qtree::internal {

// One replica may serve reads for hours while the others have nothing to report.
constexpr bool IsProgress(const Event& event) {
  return event.kind() != Kind::kReply && event.kind() != Kind::kQuorum;
}

// Called on a shard's thread.
class Listener {
 public:
  // In order: each order, and from each named source the first event of the second in each group.
  virtual void Hear(std::span<const Event> events) noexcept = 0;
  virtual void NoteSecond(Tick now) noexcept = 0;

 protected:
  ~Listener() = default;
};

// What a group keeps for Attendance: the number of a period, and then the keys heard in it.
using Present = std::array<std::uint16_t, 8>;

class Attendance {
 public:
  // It starts afresh, and with no listener does nothing. Returns the last one.
  Listener* ReportTo(Listener* listener) {
    BeginPeriod();
    return std::exchange(listener_, listener);
  }
  bool is_on() const { return listener_ != nullptr; }

  // For valid events of the group that keeps `present`.
  void Note(const Event& event, Present& present) {
    if (listener_ != nullptr && !Has(present, event)) [[unlikely]]
      NoteAnew(event, present);
  }
  void Note(std::span<const Event> events, Present& present) {
    if (listener_ == nullptr) return;
    constexpr std::uint32_t kSourceBits = kMaxSourceId << Origin::kSourceShift;
    for (const Event *event = events.data(), *end = event + events.size(); event != end;) {
      const Event& first = *event++;
      Note(first, present);
      if (!IsProgress(first) || IsHearsay(first)) continue;
      // The rest of its run has nothing to add.
      const std::uint32_t source = Origin::LowHalfOf(first) & kSourceBits;
#pragma GCC unroll 4
      for (; event != end; ++event) {
        if ((Origin::LowHalfOf(*event) & kSourceBits) != source) break;
      }
    }
  }
  void NoteOrder(const Event& order) {
    if (listener_ == nullptr) return;
    Pass(order);
    BeginPeriod();
  }

  void SetTime(Tick now) {
    if (now <= now_) return;
    now_ = now;
    BeginPeriod();
    if (listener_ != nullptr) listener_->NoteSecond(now);
  }
  void Flush() {
    if (count_ != 0) listener_->Hear({passed_.data(), std::exchange(count_, 0)});
  }

 private:
  using Keys [[gnu::vector_size(sizeof(Present))]] = std::uint16_t;
  static constexpr SourceId kMaxKeyedSource = UINT16_MAX / 2;

  // Every source's next event is passed on.
  void BeginPeriod() { ++period_; }

  // A key is a source, above a bit that is set once it has shown progress.
  bool Has(const Present& present, const Event& event) const {
    const auto key = static_cast<std::uint16_t>(event.source << 1 | 1);
    const std::uint16_t any_will_do = event.op == kTaggedOp ? 1 : 0;
    const auto matches = std::bit_cast<std::array<std::uint64_t, 2>>(
        (std::bit_cast<Keys>(present) | any_will_do) == key);
    return present[0] == static_cast<std::uint16_t>(period_) &&
           (matches[0] >> 16 | matches[1]) != 0 && event.source <= kMaxKeyedSource;
  }

  [[gnu::noinline]] void NoteAnew(const Event& event, Present& present) {
    if (IsHearsay(event)) return;
    const auto period = static_cast<std::uint16_t>(period_);
    if (present[0] != period) present = {period};
    const SourceId source = event.source;
    const SourceId key = source << 1 | (IsProgress(event) || source == 0 ? 1 : 0);
    auto* const place = std::find_if(present.begin() + 1, present.end(), [&](std::uint16_t kept) {
      return kept == 0 || kept / 2U == source;
    });
    if (place != present.end() && source <= kMaxKeyedSource) {
      *place = static_cast<std::uint16_t>(key);
    } else {
      constexpr std::uint64_t kOdd = 0x9e37'79b9'7f4a'7c15;
      const std::uint64_t hash = (event.group * kOdd + (period_ << 21 | key)) * kOdd;
      if (std::exchange(crowd_[hash >> (64 - kCrowdBits)], hash) == hash) return;
    }
    if (source != 0) Pass(event);  // One that names none may be anyone.
  }

  void Pass(const Event& event) {
    passed_[count_++] = event;
    if (count_ == passed_.size()) Flush();
  }

  static constexpr int kCrowdBits = 9;

  Listener* listener_ = nullptr;
  std::uint64_t period_ = 1;
  Tick now_ = 0;
  std::size_t count_ = 0;
  std::array<Event, 32> passed_;
  // Hashes of the keys for which their groups have no room.
  std::array<std::uint64_t, 1 << kCrowdBits> crowd_ = {};
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_ATTENDANCE_H_
