#include "live/status/roll_call.h"

#include <algorithm>
#include <tuple>
#include <utility>

#include "base/model.h"
#include "qtree/internal/event_layout.h"

namespace qtree::live {
namespace {

auto& SlotOf(auto& table, std::uint64_t group) {
  return table[(group * 0x9e37'79b9'7f4a'7c15 >> 32) * table.size() >> 32];
}

std::uint32_t SourceAndOp(const Event& event) {
  return internal::Origin::LowHalfOf(event) & internal::Origin::kAllButPosition;
}

}  // namespace

RollCall::RollCall(Protocol protocol, Instant now) : protocol_(protocol), now_(now) {
  marks_.fill(kNoMark);
}

std::span<const Event> RollCall::Accept(std::span<const Event> events) {
  accepted_resets_.clear();
  const std::size_t unsifted = std::min(unsifted_events_, events.size());
  unsifted_events_ -= unsifted;
  for (const Event& event : events.first(unsifted)) Note(event);
  for (std::size_t at = unsifted; at < events.size(); at += kSliceEvents) {
    Sift(events.subspan(at, std::min(kSliceEvents, events.size() - at)));
  }
  return accepted_resets_;
}

// Notes only the resets, and each source's last event of each op. Every event passes through this
// loop, which going backwards leaves with nothing to store.
void RollCall::Sift(std::span<const Event> slice) {
  constexpr std::uint32_t kUnlessReset = 1U << 31;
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
    if (mark == (key | kUnlessReset) && kind != Kind::kReset) continue;
    picked[count++] = &event;
    // These share their ops with events that they must not hide.
    if (kind == Kind::kVote || kind == Kind::kReset) continue;
    mark = event.op == internal::kTaggedOp ? key | kUnlessReset : key;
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
  if (kind == Kind::kReset) {
    if (is_valid) NoteReset(event);
    return;
  }
  const SourceId id = event.source;
  if (members_.size() == kMaxSources && !members_.contains(id)) return;
  Member& member = members_[id];
  member.source.heard_at = member.peers_heard_at = now_;
  member.source.silent_for = {};
  if (is_valid && kind <= Kind::kApply) member.source.latest[static_cast<int>(kind)] = event;
  if (id == 0) return;  // It may be anyone, so it is no one's peer.
  SlotOf(member.groups, event.group) = event.group;
  SlotOf(activity_, event.group) = {event.group, now_};
}

void RollCall::NoteReset(const Event& event) {
  accepted_resets_.push_back(event);
  ++resets_seen_;
  resets_.push_front({event.group, now_});
  if (resets_.size() > kMaxResets) resets_.pop_back();
  // A pass over the members for each would let a flood of resets slow the checker.
  reset_groups_[event.group] = now_;
  if (reset_groups_.size() == kMaxSources) LeaveResetGroups();
}

// A group's old replicas were stopped on purpose, and its new ones are not their peers.
void RollCall::LeaveResetGroups() {
  if (reset_groups_.empty()) return;
  for (auto& [id, member] : members_) {
    for (std::optional<std::uint64_t>& group : member.groups) {
      const auto reset = group ? reset_groups_.find(*group) : reset_groups_.end();
      if (reset == reset_groups_.end() || reset->second < member.source.heard_at) continue;
      group.reset();
      member.source.silent_for = {};
    }
  }
  reset_groups_.clear();
}

void RollCall::SetTime(Instant now) {
  now_ = now;
  unsifted_events_ = kUnsiftedEvents;
}

// What a member did itself is no later than `peers_heard_at`, so anything later is a peer's.
void RollCall::MeasureSilence(Member& member) const {
  Instant latest = member.peers_heard_at;
  for (const std::optional<std::uint64_t>& group : member.groups) {
    if (!group) continue;
    const Activity& activity = SlotOf(activity_, *group);
    if (activity.group == *group) latest = std::max(latest, activity.heard_at);
  }
  member.source.silent_for +=
      std::min<Duration>(latest - std::exchange(member.peers_heard_at, latest), kLongestPause);
}

void RollCall::MakeRoom() {
  absl::erase_if(members_, [this](const auto& entry) {
    const Roll::Source& source = entry.second.source;
    return source.is_silent() && now_ - source.heard_at > kRetirement;
  });
  if (members_.size() < kMaxSources) return;
  std::vector<std::tuple<bool, Instant, SourceId>> order;
  order.reserve(members_.size());
  for (const auto& [id, member] : members_) {
    order.emplace_back(member.source.silent_for > kLongestPause, member.source.heard_at, id);
  }
  std::ranges::sort(order);
  order.resize(kMaxSources / 4);
  for (const auto& [is_missed, heard_at, id] : order) members_.erase(id);
}

Roll RollCall::Take(const std::function<std::string(SourceId)>& name_of) {
  LeaveResetGroups();
  MakeRoom();
  std::vector<std::tuple<bool, bool, std::string, const Roll::Source*>> order;
  order.reserve(members_.size());
  for (auto& [id, member] : members_) {
    MeasureSilence(member);
    const Roll::Source& source = member.source;
    order.emplace_back(!source.is_silent(), now_ - source.heard_at > Roll::kSilence, name_of(id),
                       &source);
  }
  std::ranges::sort(order);
  Roll roll = {{}, {resets_.begin(), resets_.end()}, resets_seen_};
  roll.sources.reserve(order.size());
  for (auto& [is_present, is_idle, name, source] : order) {
    roll.sources.emplace_back(*source).name = std::move(name);
  }
  return roll;
}

}  // namespace qtree::live
