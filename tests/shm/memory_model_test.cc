// Runs the ring's real cursors under Relacy, which explores schedules and the stale values that the
// C++ memory model allows. Then it weakens each acquire and release in turn, and expects a failure.
//
// Relacy replaces operator new, so this is a program of its own, without GoogleTest.

#include <atomic>
#include <cstdint>
#include <cstdlib>
#include <iostream>
#include <memory>

#include "shm/cursors.h"

// These come before Relacy, whose macros take over their names.
constexpr std::memory_order kRelaxed = std::memory_order_relaxed;
constexpr std::memory_order kAcquire = std::memory_order_acquire;
constexpr std::memory_order kRelease = std::memory_order_release;

#include <relacy/relacy.hpp>

namespace qtree::shm {
namespace {

class ModelAtomic {
 public:
  ModelAtomic() { word_.store(0, rl::mo_relaxed, $); }

  [[nodiscard]] std::uint64_t load(std::memory_order order) const {
    return word_.load(Translate(order), $);
  }
  void store(std::uint64_t value, std::memory_order order) {
    word_.store(value, Translate(order), $);
  }

  std::memory_order weakened = kRelaxed;

 private:
  [[nodiscard]] rl::memory_order Translate(std::memory_order order) const {
    if (order == kRelaxed || order == weakened) return rl::mo_relaxed;
    if (order == kAcquire) return rl::mo_acquire;
    return order == kRelease ? rl::mo_release : rl::mo_seq_cst;
  }

  rl::atomic<std::uint64_t> word_;
};

using ModelProgress = Progress<ModelAtomic>;

struct Weakening {
  const char* name;
  ModelAtomic ModelProgress::*word;
  std::memory_order order;
};
Weakening weakening;

// A producer offers batches to a small ring and drops what does not fit, while a reader takes one
// event at a time. Slots are plain variables, so an unordered access is a reported race.
class RingModel : public rl::test_suite<RingModel, 2> {
 public:
  RingModel() {
    // Relacy allocates a suite without regard to its alignment.
    void* place = storage_;
    std::size_t room = sizeof(storage_);
    std::align(alignof(ModelProgress), sizeof(ModelProgress), place, room);
    progress_ = std::construct_at(static_cast<ModelProgress*>(place));
    (progress_->*weakening.word).weakened = weakening.order;
  }
  ~RingModel() { std::destroy_at(progress_); }

  void thread(unsigned index) { index == 0 ? Produce() : Consume(); }

 private:
  static constexpr std::uint64_t kCapacity = 2;
  static constexpr std::uint64_t kOffered = 6;

  void Produce() {
    WriteCursor<ModelAtomic> cursor(*progress_, kCapacity);
    std::uint64_t offered = 0;
    std::uint64_t lost = 0;
    for (const std::uint64_t batch : {1, 2, 1, 2}) {
      const std::uint64_t room = cursor.Room(batch);
      cursor.Publish(room, [&](std::uint64_t number) {
        slots_[number % kCapacity]($) = offered++;
        return true;
      });
      if (room == batch) continue;
      offered += batch - room;
      cursor.SetLost(lost += batch - room);
    }
    cursor.MarkPartial();
    cursor.Close();
  }

  void Consume() {
    std::uint64_t next_offer = 0;
    for (rl::backoff backoff;; backoff.yield($)) {
      // A new cursor each time, as if the sidecar had restarted.
      ReadCursor<ModelAtomic> cursor(*progress_);
      const Claims claims = cursor.Look();
      // What RingReader takes for corruption must never be seen in a sound ring.
      RL_ASSERT(claims.published - cursor.next() <= kCapacity);
      RL_ASSERT(claims.closed_at <= claims.published + 1);
      while (cursor.next() < claims.published) {
        const std::uint64_t offer = slots_[cursor.next() % kCapacity]($);
        RL_ASSERT(offer >= next_offer);                   // In order, and none twice.
        RL_ASSERT(offer - cursor.next() <= claims.lost);  // Each gap is already counted.
        next_offer = offer + 1;
        cursor.Advance(1);
        cursor.Release(cursor.next());
      }
      if (claims.closed_at != 0) {
        RL_ASSERT(claims.published + claims.lost == kOffered && claims.partial);
        return;
      }
    }
  }

  std::byte storage_[sizeof(ModelProgress) + alignof(ModelProgress)];
  ModelProgress* progress_;
  rl::var<std::uint64_t> slots_[kCapacity];
};

bool Holds(const Weakening& trial, rl::iteration_t schedules) {
  weakening = trial;
  rl::ostringstream log;
  rl::test_params params;
  params.iteration_count = schedules;
  params.output_stream = params.progress_stream = &log;
  const bool holds = rl::simulate<RingModel>(params);
  std::cout << "weakening " << trial.name << ": " << rl::test_result_str(params.test_result)
            << " after " << params.stop_iteration << " schedules\n";
  if (!holds && trial.order == kRelaxed) std::cout << log.str();
  return holds;
}

}  // namespace
}  // namespace qtree::shm

int main() {
  using qtree::shm::Holds;
  using Progress = qtree::shm::ModelProgress;
  const char* const count = std::getenv("QTREE_SCHEDULES");
  const rl::iteration_t schedules = count != nullptr ? std::strtoull(count, nullptr, 10) : 100'000;
  bool passed = Holds({"nothing", &Progress::published, kRelaxed}, schedules);
  for (const qtree::shm::Weakening& trial : std::initializer_list<qtree::shm::Weakening>{
           {"the release of published", &Progress::published, kRelease},
           {"the acquire of published", &Progress::published, kAcquire},
           {"the release of released", &Progress::released, kRelease},
           {"the acquire of released", &Progress::released, kAcquire},
           {"the release of closed_at", &Progress::closed_at, kRelease},
           {"the acquire of closed_at", &Progress::closed_at, kAcquire}}) {
    if (Holds(trial, schedules)) passed = false;
  }
  return passed ? 0 : 1;
}
