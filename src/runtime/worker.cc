#include "runtime/worker.h"

#include <algorithm>
#include <utility>

#include "runtime/thread.h"

namespace qtree::internal {
namespace {

// At a server's usual rates, waking costs more than checking does. So a nap takes most of the 20 ms
// in which an alarm is due.
constexpr std::chrono::milliseconds kNap(15);
constexpr int kNapsBeforeParking = 2;
// A parked worker still wakes to age its obligations.
constexpr std::chrono::seconds kPark(1);
// A nap is not worth taking if a lane would end it within the time of this many polls.
constexpr std::size_t kShortestNapPolls = 64;
// Each brisk poll pays for one slow poll before the next nap, up to this many.
constexpr int kMaxCredit = 8;
// What has gathered in a whole nap only looks brisk, and takes two polls from a usual lane.
constexpr int kCreditAfterWholeNap = -2;

}  // namespace

Worker::Worker(ShardOptions options, const Budget& budget, RecentEvents& recent)
    : budget_(budget),
      shard_count_(options.sharding.count),
      recent_(recent),
      shard_(Shard::Create(std::move(options))),
      thread_(StartThread("qtree-worker", [this] { Run(); })) {}

Worker::~Worker() {
  if (thread_.joinable()) Stop();
}

void Worker::Attach(Lane& lane) noexcept {
  lane.next = lanes_.load(std::memory_order_relaxed);
  lanes_.store(&lane, std::memory_order_release);  // Acquired in Poll and Drain.
}

std::uint64_t Worker::RequestFlush() {
  // Acquired in Run, which then sees every event pushed before this call.
  const std::uint64_t ticket = flushes_requested_.fetch_add(1, std::memory_order_release) + 1;
  doorbell_.Ring();
  return ticket;
}

void Worker::AwaitFlush(std::uint64_t ticket) {
  std::unique_lock lock(mutex_);
  flushed_.wait(lock, [&] { return flushes_served_ >= ticket; });
}

std::uint64_t Worker::Stop() {
  stopping_.store(true, std::memory_order_release);  // Acquired in Run, like a flush.
  doorbell_.Ring();
  thread_.join();
  doorbell_.set_state(Doorbell::State::kStopped);
  std::uint64_t late = 0;
  for (Lane* lane = lanes_.load(std::memory_order_acquire); lane != nullptr; lane = lane->next) {
    lane->Pop(SIZE_MAX, [&](const auto& events) { late += events.size(); });
  }
  return late;
}

void Worker::ReportAbsences() {
  const auto lock = LockShard();
  shard_->ReportAbsences();
  Publish();
}

ShardCounters Worker::counters() const {
  const std::lock_guard lock(mutex_);
  return published_;
}

// A mutex is not fair: with one alone, a busy worker would take it again before a waiter woke.
std::unique_lock<std::mutex> Worker::LockShard() {
  const std::lock_guard next(next_mutex_);
  return std::unique_lock(shard_mutex_);
}

void Worker::Run() {
  std::uint64_t served = 0;
  int credit = 0;
  int naps = 0;
  while (served != UINT64_MAX) {
    const std::uint64_t requested = stopping_.load(std::memory_order_acquire)
                                        ? UINT64_MAX
                                        : flushes_requested_.load(std::memory_order_acquire);
    if (requested != served) {
      Drain();
      const std::lock_guard lock(mutex_);
      flushes_served_ = served = requested;
      flushed_.notify_all();
      continue;
    }

    const Pace pace = Poll();
    if (pace != Pace::kNone) naps = 0;
    credit = std::min(credit + (pace >= Pace::kBrisk ? 1 : -1), kMaxCredit);
    if (pace == Pace::kAhead) continue;
    if (credit > 0) {
      PauseBetweenPolls();
    } else {
      credit = Sleep(naps) ? 0 : kCreditAfterWholeNap;
      naps = std::min(naps + 1, kNapsBeforeParking);
    }
  }
}

// One batch from each lane, so that none starves.
Worker::Pace Worker::Poll() {
  const auto lock = LockShard();
  const auto elapsed = std::chrono::steady_clock::now() - start_;
  shard_->SetTime(static_cast<std::uint32_t>(elapsed / std::chrono::seconds(1)));
  Pace pace = Pace::kNone;
  for (Lane* lane = lanes_.load(std::memory_order_acquire); lane != nullptr; lane = lane->next) {
    const std::size_t count = CheckBatch(*lane);
    if (count == 0) continue;
    if (count >= kBatchEvents) pace = Pace::kAhead;
    const bool is_brisk = count * kShortestNapPolls >= lane->room_for_nap();
    pace = std::max(pace, is_brisk ? Pace::kBrisk : Pace::kSlow);
  }
  Publish();
  return pace;
}

// Checks what is queued now, and does not chase producers that keep going. It takes turns among
// the lanes like Poll, so that one replica's obligations do not pile up.
void Worker::Drain() {
  const auto lock = LockShard();
  Lane* const lanes = lanes_.load(std::memory_order_acquire);
  std::size_t longest = 0;
  for (Lane* lane = lanes; lane != nullptr; lane = lane->next) {
    longest = std::max(longest, lane->size());
  }
  for (std::size_t done = 0; done < longest; done += kBatchEvents) {
    for (Lane* lane = lanes; lane != nullptr; lane = lane->next) CheckBatch(*lane);
  }
  Publish();
}

std::size_t Worker::CheckBatch(Lane& lane) {
  const std::size_t count =
      lane.Pop(kBatchEvents, [this](const auto& events) { recent_.Check(*shard_, events); });
  if (count > 0 && doorbell_.state() != Doorbell::State::kAwake)
    doorbell_.set_state(Doorbell::State::kAwake);
  return count;
}

void Worker::Publish() {
  shard_->SetMemoryLimit(budget_.for_trees() / shard_count_);
  const ShardCounters counters = shard_->counters();
  const std::lock_guard lock(mutex_);
  published_ = counters;
}

// True if it was cut short.
bool Worker::Sleep(int naps_so_far) {
  if (naps_so_far < kNapsBeforeParking) {
    doorbell_.set_state(Doorbell::State::kNapping);
  } else if (doorbell_.state() != Doorbell::State::kParked) {
    doorbell_.set_state(Doorbell::State::kParked);
  } else {
    return doorbell_.Wait(kPark);
  }
  return doorbell_.Wait(kNap);
}

}  // namespace qtree::internal
