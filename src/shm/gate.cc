#include "shm/gate.h"
#include "base/model.h"

#include <algorithm>

#include "shm/layout.h"

namespace qtree::shm {

void Gate::Deliver(std::size_t count, std::uint64_t first, std::span<const Doubt> doubts) {
  if (doubts.empty() && !reset_groups_) [[likely]] {
    return Accept({batch_.data(), count});
  }
  admitted_.clear();
  std::uint64_t lost = 0;
  for (std::size_t i = 0; i < count; ++i) {
    const Event& event = batch_[i];
    const auto covers = [&](const Doubt& doubt) {
      return first + i < doubt.until && doubt.group.value_or(event.group) == event.group &&
             (!doubt.only_promises || internal::IsPromise(event));
    };
    if (std::ranges::any_of(doubts, covers)) {
      ++lost;
    } else {
      Admit(event);
    }
  }
  if (lost != 0) sink_.NoteLost(lost);
  if (!admitted_.empty()) Accept(admitted_);
}

void Gate::Deliver(const internal::Range& range, std::uint64_t first,
                   std::span<const Doubt> doubts) {
  static_assert(kMaxRangeEvents <= kBatchEvents);
  if (doubts.empty() && !reset_groups_) [[likely]] {
    sink_.AcceptRange(range);
    delivered_events_ += range.size();
    return;
  }
  for (std::size_t i = 0; i < range.size(); ++i) batch_[i] = range[i];
  Deliver(range.size(), first, doubts);
}

void Gate::Deliver(const Event& event) {
  const Event placed = event.At(next_position());
  Accept({&placed, 1});
}

std::optional<std::vector<std::uint64_t>> Gate::reset_groups() const {
  if (!reset_groups_) return std::nullopt;
  return std::vector(reset_groups_->begin(), reset_groups_->end());
}

void Gate::Admit(const Event& event) {
  const auto place = [this](const Event& next) {
    admitted_.push_back(next.At(next_position() + admitted_.size()));
  };
  if (reset_groups_ && !reset_groups_->contains(event.group)) {
    if (reset_groups_->size() >= kMaxResetGroups) {
      reset_groups_->clear();
      sink_.NoteLost(1);
    }
    reset_groups_->insert(event.group);
    place(Event::Reset().InGroup(event.group));
  }
  place(event);
}

void Gate::Accept(std::span<const Event> events) {
  sink_.Accept(events);
  delivered_events_ += events.size();
}

}  // namespace qtree::shm
