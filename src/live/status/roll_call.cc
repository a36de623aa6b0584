#include "live/status/roll_call.h"

#include <algorithm>
#include <tuple>
#include <utility>

#include "base/model.h"
#include "qtree/internal/event_layout.h"
#include "report/standing.h"

namespace qtree::live {
namespace {

std::uint32_t SourceAndOp(const Event& event) {
  return internal::Origin::LowHalfOf(event) & internal::Origin::kAllButPosition;
}

}  // namespace

RollCall::RollCall(Protocol protocol, Instant now) : protocol_(protocol), now_(now) {
  marks_.fill(kNoMark);
}

std::span<const Event> RollCall::Accept(std::span<const Event> events) {
  accepted_orders_.clear();
  for (std::size_t at = 0; at < events.size(); at += kSliceEvents) {
    Sift(events.subspan(at, std::min(kSliceEvents, events.size() - at)));
  }
  return accepted_orders_;
}

// Notes only the orders, and each source's last event of each op. Every event passes through this
// loop, which going backwards leaves with nothing to store.
void RollCall::Sift(std::span<const Event> slice) {
  constexpr std::uint32_t kUnlessOrder = 1U << 31;
  std::array<const Event*, kSliceEvents> picked;
  std::size_t count = 0;
#pragma GCC unroll 4
  for (std::size_t left = slice.size(); left > 0; --left) {
    const Event& event = slice[left - 1];
    const std::uint32_t key = SourceAndOp(event);
    std::uint32_t& mark = marks_[key % marks_.size()];
    if (mark == key) [[likely]] {
      continue;
    }
    const Kind kind = event.kind();
    if (mark == (key | kUnlessOrder) && !internal::IsOrder(event)) continue;
    picked[count++] = &event;
    // These share their ops with events that they must not hide.
    if (kind == Kind::kVote || internal::IsOrder(event)) continue;
    mark = event.op == internal::kTaggedOp ? key | kUnlessOrder : key;
  }
  while (count > 0) {
    const Event& event = *picked[--count];
    marks_[SourceAndOp(event) % marks_.size()] = kNoMark;
    Note(event);
  }
}

void RollCall::Note(const Event& event) {
  if (internal::IsHearsay(event)) return;
  const Kind kind = event.kind();
  const bool is_valid = internal::WhyInvalid(event, protocol_).empty();
  if (internal::IsOrder(event)) {
    if (is_valid) NoteOrder(event);
    return;
  }
  if (sources_.size() == kMaxSources && !sources_.contains(event.source)) return;
  Roll::Source& source = sources_[event.source];
  source.heard_at = now_;
  if (is_valid && kind <= Kind::kApply) source.latest[static_cast<int>(kind)] = event;
}

void RollCall::NoteOrder(const Event& event) {
  accepted_orders_.push_back(event);
  if (!internal::IsReset(event)) return;
  ++resets_seen_;
  resets_.push_front({event.group, now_});
  if (resets_.size() > kMaxResets) resets_.pop_back();
}

void RollCall::MakeRoom() {
  if (sources_.size() < kMaxSources) return;
  std::vector<std::pair<Instant, SourceId>> order;
  order.reserve(sources_.size());
  for (const auto& [id, source] : sources_) order.emplace_back(source.heard_at, id);
  std::ranges::sort(order);
  order.resize(kMaxSources / 4);
  for (const auto& [heard_at, id] : order) sources_.erase(id);
}

Roll RollCall::Take(internal::Collector& collector) {
  MakeRoom();
  const std::vector<internal::Absentee> absentees = collector.watch().Absentees();
  Roll roll = {{}, {resets_.begin(), resets_.end()}, resets_seen_};
  roll.silences = SilenceReasons(absentees, collector);
  absl::flat_hash_map<SourceId, Roll::Source> sources = sources_;
  for (const auto& [worst, silent_groups] : absentees) {
    if (silent_groups > 0 && ++roll.silent_sources <= kMaxSources) {
      // It may have been heard last by an earlier run, or have given way here.
      const Instant heard_at = now_ - std::chrono::seconds(worst.unheard_seconds);
      sources.try_emplace(worst.source, Roll::Source{.heard_at = heard_at});
    }
    if (const auto source = sources.find(worst.source); source != sources.end()) {
      source->second.silent_for = std::chrono::seconds(worst.silent_seconds);
      source->second.silent_groups = silent_groups;
    }
  }

  std::vector<std::tuple<bool, bool, std::string, const Roll::Source*>> order;
  order.reserve(sources.size());
  for (const auto& [id, source] : sources) {
    order.emplace_back(!source.is_silent(), now_ - source.heard_at > std::chrono::minutes(1),
                       collector.NameOf(id), &source);
  }
  std::ranges::sort(order);
  order.resize(std::min(order.size(), kMaxSources));
  roll.sources.reserve(order.size());
  for (auto& [is_present, is_idle, name, source] : order) {
    roll.sources.emplace_back(*source).name = std::move(name);
  }
  return roll;
}

}  // namespace qtree::live
