#include "nats/fences.h"

#include <algorithm>

namespace qtree::nats {

Fences::Arrival Fences::Raise(std::uint64_t group, std::uint64_t reset_id, const Stamp& stamp) {
  if (!resets_.emplace(group, reset_id).second) return Arrival::kRepeat;
  by_age_.push_back({{group, reset_id}, stamp.sequence});
  fences_[group] = stamp;
  newest_sequence_ = stamp.sequence;
  if (by_age_.size() > kMaxResets) ForgetOldest();

  const Heard& heard = HeardOf(group);
  const std::uint64_t last = heard.sender == stamp.sender ? heard.others_sequence : heard.sequence;
  return last > stamp.since ? Arrival::kLate : Arrival::kInTime;
}

std::size_t Fences::Sift(std::vector<Event>& events, const Stamp& stamp) {
  const std::size_t dropped =
      stamp.since >= newest_sequence_
          ? 0
          : std::erase_if(events, [&](const Event& event) { return MayBeOld(event.group, stamp); });
  for (std::size_t i = 0; i < events.size(); ++i) {
    if (i != 0 && events[i].group == events[i - 1].group) continue;
    Heard& heard = HeardOf(events[i].group);
    if (std::exchange(heard.sender, stamp.sender) != stamp.sender) {
      heard.others_sequence = heard.sequence;
    }
    heard.sequence = stamp.sequence;
  }
  return dropped;
}

bool Fences::MayBeOld(std::uint64_t group, const Stamp& stamp) const {
  const auto fence = fences_.find(group);
  if (fence == fences_.end()) return stamp.since < forgotten_sequence_;
  return stamp.since < fence->second.sequence && stamp.sender != fence->second.sender;
}

void Fences::ForgetOldest() {
  const auto [key, sequence] = by_age_.front();
  by_age_.pop_front();
  resets_.erase(key);
  if (const auto fence = fences_.find(key.first);
      fence != fences_.end() && fence->second.sequence == sequence) {
    fences_.erase(fence);
    forgotten_sequence_ = sequence;
  }
}

// The ids stay, since the new stream may repeat a reset of the old one.
void Fences::StartOver() {
  fences_.clear();
  newest_sequence_ = forgotten_sequence_ = 0;
  heard_.clear();
}

}  // namespace qtree::nats
