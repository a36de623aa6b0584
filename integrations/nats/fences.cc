#include "nats/fences.h"

#include <algorithm>
#include <array>
#include <span>

#include "base/model.h"
#include "base/wire.h"

namespace qtree::nats {

void Fences::Heard::Note(const Stamp& stamp) {
  if (std::exchange(sender, stamp.sender) != stamp.sender) others_sequence = sequence;
  sequence = stamp.sequence;
}

std::uint64_t Fences::SubjectOf(const Event& order) {
  if (internal::IsReset(order)) return order.group;
  const bool everywhere = order.in_every_group();
  const std::array<std::uint64_t, 3> words = {order.source, everywhere,
                                              everywhere ? 0 : order.group};
  return Digest(std::as_bytes(std::span(words)));
}

std::uint64_t Fences::SubjectOfRetiring(const Event& promise, bool everywhere) {
  return SubjectOf(Event::Retire(everywhere).InGroup(promise.group).From(promise.source));
}

Fences::Arrival Fences::Raise(const Event& order, std::uint64_t order_id, const Stamp& stamp) {
  const std::uint64_t subject = SubjectOf(order);
  if (resets_.contains({subject, order_id})) return Arrival::kRepeat;
  Remember({subject, order_id}, stamp);
  ++unsaved_resets_;
  const Heard& heard = internal::IsReset(order) ? HeardOf(subject) : PromisesOf(subject);
  const std::uint64_t last = std::max(heard.LastFromOthersThan(stamp.sender),
                                      heard_before_restore_.LastFromOthersThan(stamp.sender));
  return last > stamp.since ? Arrival::kLate : Arrival::kInTime;
}

void Fences::Remember(const ResetKey& key, const Stamp& stamp) {
  resets_.insert(key);
  by_age_.emplace_back(key, stamp);
  if (stamp.sequence != 0) fences_[key.first] = stamp;
  newest_sequence_ = stamp.sequence;
  if (by_age_.size() > kMaxResets) ForgetOldest();
}

std::size_t Fences::Sift(std::vector<Event>& events, const Stamp& stamp) {
  const std::size_t dropped =
      stamp.since >= newest_sequence_
          ? 0
          : std::erase_if(events, [&](const Event& event) { return MayBeOld(event, stamp); });
  for (std::size_t i = 0; i < events.size(); ++i) {
    if (i == 0 || events[i].group != events[i - 1].group) HeardOf(events[i].group).Note(stamp);
    if (!internal::IsPromise(events[i])) continue;
    for (const bool everywhere : {false, true})
      PromisesOf(SubjectOfRetiring(events[i], everywhere)).Note(stamp);
  }
  if (!events.empty()) heard_of_any_.Note(stamp);
  return dropped;
}

bool Fences::MayBeOld(const Event& event, const Stamp& stamp) const {
  const auto is_retired = [&](bool everywhere) {
    return MayBeOld(SubjectOfRetiring(event, everywhere), stamp);
  };
  return MayBeOld(event.group, stamp) ||
         (internal::IsPromise(event) && (is_retired(false) || is_retired(true)));
}

bool Fences::MayBeOld(std::uint64_t group, const Stamp& stamp) const {
  const auto fence = fences_.find(group);
  if (fence == fences_.end()) return stamp.since < forgotten_sequence_;
  return stamp.since < fence->second.sequence && stamp.sender != fence->second.sender;
}

void Fences::ForgetOldest() {
  const auto [key, stamp] = by_age_.front();
  by_age_.pop_front();
  resets_.erase(key);
  if (const auto fence = fences_.find(key.first);
      fence != fences_.end() && fence->second.sequence == stamp.sequence) {
    fences_.erase(fence);
    forgotten_sequence_ = stamp.sequence;
  }
}

// The ids stay, since the new stream may repeat a reset of the old one.
void Fences::StartOver() {
  fences_.clear();
  newest_sequence_ = forgotten_sequence_ = 0;
  for (auto& [key, stamp] : by_age_) stamp = {};
  heard_.clear();
  promises_.clear();
  heard_of_any_ = heard_before_restore_ = {};
}

void Fences::Save(std::string& out, bool whole) {
  const std::size_t count = std::min(whole ? SIZE_MAX : unsaved_resets_, by_age_.size());
  unsaved_resets_ = 0;
  wire::PutVarint(out, count);
  for (std::size_t index = by_age_.size() - count; index < by_age_.size(); ++index) {
    const auto& [key, stamp] = by_age_[index];
    wire::PutVarints(out, key.first, key.second, stamp.sequence, stamp.since, stamp.sender);
  }
  wire::PutVarints(out, forgotten_sequence_, heard_of_any_.sender, heard_of_any_.sequence,
                   heard_of_any_.others_sequence);
}

void Fences::Restore(std::string_view& in) {
  const auto next = [&in] { return wire::GetVarint(in); };
  for (std::uint64_t left = wire::GetAtMost(in, kMaxResets); left > 0; --left) {
    const ResetKey key = {next(), next()};
    Remember(key, {next(), next(), next()});
  }
  forgotten_sequence_ = next();
  heard_of_any_ = heard_before_restore_ = {next(), next(), next()};
}

}  // namespace qtree::nats
