#include "trace/frontier.h"

#include <algorithm>
#include <bit>

namespace qtree::trace {
namespace {

// The others name a term, or a place that may be far from where their replica works now.
bool ShowsProgress(Kind kind, internal::Model model) {
  if (kind == Kind::kVote) return model != internal::Model::kLog;
  return kind <= Kind::kApply || kind == Kind::kState || kind == Kind::kAck;
}

}  // namespace

void Frontier::Observe(std::span<const Event> batch, internal::Model model) {
  ++batches_;
  std::uint32_t touched = 0;
  for (const Event& event : batch) {
    if (!ShowsProgress(event.kind(), model)) continue;
    const std::uint64_t hash = event.group * 0x9e3779b97f4a7c15;
    const std::size_t index = hash >> (64 - kGaugeBits);
    Gauge& gauge = gauges_[index];
    if (hash > gauge.group_hash) continue;
    if (hash < gauge.group_hash) gauge = {.group_hash = hash};
    const Round mark =
        model == internal::Model::kLog ? event.round : Round{event.instance, event.round.major};
    if (gauge.samples == 0) gauge.recent.fill(mark);
    gauge.recent[gauge.samples++ % gauge.recent.size()] = mark;
    touched |= 1U << index;
  }
  used_ |= touched;
  for (; touched != 0; touched &= touched - 1) gauges_[std::countr_zero(touched)].Settle(batches_);
}

void Frontier::Gauge::Settle(std::uint64_t this_batch) {
  auto sorted = recent;
  std::sort(sorted.begin(), sorted.end());
  const Round median = sorted[sorted.size() / 2];
  // A restarted replica goes back once and keeps its vote; noise goes back half the time.
  trust = std::clamp(trust + (median < mark ? -3 : 1), -8, 8);
  mark = median;
  batch = this_batch;
}

bool Frontier::IsAheadOf(const Frontier& other) const {
  constexpr std::uint64_t kStaleBatches = 16;
  int votes = 0;
  for (std::uint32_t both = used_ & other.used_; both != 0; both &= both - 1) {
    const Gauge& mine = gauges_[std::countr_zero(both)];
    const Gauge& theirs = other.gauges_[std::countr_zero(both)];
    if (mine.group_hash != theirs.group_hash || mine.trust <= 0 || theirs.trust <= 0) continue;
    if (other.batches_ - theirs.batch > kStaleBatches || mine.mark == theirs.mark) continue;
    votes += mine.mark > theirs.mark ? 1 : -1;
  }
  return votes > 0;
}

}  // namespace qtree::trace
