#include "check/storage/burst.h"

#include <array>
#include <cstring>

#include "check/account/claim.h"

namespace qtree::internal {
namespace {

// Add, ack, commit, apply and state.
constexpr std::size_t kMaxPeriod = 5;
// Each strand reads them again, so they must stay in the first-level cache.
constexpr std::size_t kMaxBurstEvents = 384;

constexpr EventWords kCompared = [] {
  EventWords bits;
  bits.fill(UINT64_MAX);
  bits[kValueWord] = 0;
  bits[kOriginWord] = Origin::kAllButPosition;
  return bits;
}();

constexpr EventWords StepOf(bool is_linked) {
  EventWords step = {};
  step[kRoundWord + 1] = 1;
  step[kParentWord + 1] = is_linked ? 1 : 0;
  return step;
}
constexpr EventWords kStep = StepOf(false);
constexpr EventWords kLinkedStep = StepOf(true);

// Follows a strand, with vectors of one size.
template <typename Vector>
class Ruler {
 public:
  [[gnu::always_inline]] explicit Ruler(const Strand& strand)
      : next_(strand.first), period_(strand.period) {
    const bool is_linked = next_->op == Op::kAdd || next_->op == kPairedOp;
    for (std::size_t part = 0; part < kParts; ++part) {
      Load(step_[part], is_linked ? &kLinkedStep : &kStep, part);
      Load(expected_[part], next_, part);
    }
  }

  // Passes the next `kCount` events, if all are as expected. Testing the differences costs more
  // than finding them.
  template <std::size_t kCount>
  [[gnu::always_inline]] bool Pass() {
    Ruler ahead = *this;
    Vector differences[kParts] = {};
#pragma GCC unroll 4
    for (std::size_t index = 0; index < kCount; ++index, ahead.next_ += period_) {
      for (std::size_t part = 0; part < kParts; ++part) {
        Vector found;
        Load(found, ahead.next_, part);
        differences[part] |= found ^ ahead.expected_[part];
        ahead.expected_[part] += step_[part];
      }
    }
    Vector all = {};
    for (std::size_t part = 0; part < kParts; ++part) {
      Vector compared;
      Load(compared, &kCompared, part);
      all |= differences[part] & compared;
    }
    std::uint64_t any = 0;
    for (std::size_t word = 0; word < sizeof all / sizeof any; ++word) any |= all[word];
    if (any == 0) *this = ahead;
    return any == 0;
  }

 private:
  static constexpr std::size_t kParts = sizeof(Event) / sizeof(Vector);

  [[gnu::always_inline]] static void Load(Vector& vector, const void* words, std::size_t part) {
    std::memcpy(&vector, static_cast<const std::byte*>(words) + part * sizeof vector,
                sizeof vector);
  }

  const Event* next_;
  std::size_t period_;
  Vector step_[kParts];
  Vector expected_[kParts];
};

// How many of these events really make a strand.
template <typename Vector>
[[gnu::always_inline]] inline std::size_t MeasureWith(const Strand& strand) {
  Ruler<Vector> ruler(strand);
  std::size_t size = 0;
  while (size + 16 <= strand.size && ruler.template Pass<16>()) size += 16;
  while (size + 4 <= strand.size && ruler.template Pass<4>()) size += 4;
  while (size < strand.size && ruler.template Pass<1>()) ++size;
  return size;
}

#if defined(__x86_64__)
// No wider, since AVX-512 slows the clock of some processors, and so the host's own threads.
[[gnu::target("avx2")]] std::size_t MeasureWithAvx2(const Strand& strand) {
  return MeasureWith<std::uint64_t __attribute__((vector_size(32)))>(strand);
}
#endif

std::size_t Measure(const Strand& strand) {
#if defined(__x86_64__)
  if (__builtin_cpu_supports("avx2")) return MeasureWithAvx2(strand);
#endif
  return MeasureWith<std::uint64_t __attribute__((vector_size(16)))>(strand);
}

// The shortest with which the ops of the first events repeat, or zero.
std::size_t PeriodOf(const Event* events) {
  static_assert(Burst::kMinEvents * 4 == 64);
  std::uint64_t ops = 0;
  for (std::size_t index = 0; index < Burst::kMinEvents; ++index) {
    ops = ops << 4 | static_cast<std::uint64_t>(events[index].op);
  }
  for (std::size_t period = 1; period <= kMaxPeriod; ++period) {
    if ((ops ^ ops >> 4 * period) << 4 * period == 0) return period;
  }
  return 0;
}

// The first event of a period that names a later entry than the one before it does, or zero.
std::size_t FirstAhead(const Event* events, std::size_t period) {
  for (std::size_t index = 1; index < period; ++index) {
    if (events[index].round > events[index - 1].round) return index;
  }
  return 0;
}

// One that starts within a period of the first event.
Burst BurstAt(std::span<const Event> events) {
  const Burst none({events.data(), 0, 0});
  const std::size_t period = PeriodOf(events.data());
  if (period == 0 || !Adjacent(events[0].round, events[period].round)) return none;
  const std::size_t skipped = FirstAhead(events.data(), period);
  if (FirstAhead(&events[skipped], period) != 0) return none;

  Burst burst(
      {&events[skipped], period, std::min(events.size() - skipped, kMaxBurstEvents) / period});
  for (std::size_t index = 0; index < period; ++index) {
    burst.CutTo(Measure(burst.strand(index)));
    if (burst.strand(index)[0].group != events[0].group ||
        burst.entries() * period + kMaxPeriod < Burst::kMinEvents)
      return none;
  }
  return burst;
}

}  // namespace

Burst BurstFinder::Find(std::span<const Event> events) {
  const Burst burst = BurstAt(events);
  if (burst.empty()) BackOff();
  return burst;
}

void BurstFinder::NoteStop(const Burst& burst, const Event* stop) {
  if (stop - burst.begin() > burst.end() - stop) {
    last_wait_ /= 2;
  } else {
    BackOff();
  }
}

void BurstFinder::BackOff() {
  constexpr int kLongestWaitEvents = 2047;
  events_to_skip_ = last_wait_ =
      static_cast<std::uint16_t>(std::min(2 * last_wait_ + 1, kLongestWaitEvents));
}

}  // namespace qtree::internal
