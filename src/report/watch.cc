#include "report/watch.h"

#include <algorithm>
#include <chrono>
#include <stdexcept>
#include <utility>

#include "base/concat.h"

namespace qtree::internal {
namespace {

std::uint32_t CheckedSettle(std::uint64_t seconds) {
  if (seconds < 1 || seconds > Watch::kMaxSettleSeconds) {
    throw std::invalid_argument(Concat("the time to settle must be from 1 to ",
                                       Watch::kMaxSettleSeconds, " seconds, not ", seconds));
  }
  return static_cast<std::uint32_t>(seconds);
}

std::uint64_t UnixSecondsNow() {
  return std::chrono::system_clock::now().time_since_epoch() / std::chrono::seconds(1);
}

}  // namespace

Watch::Watch(std::uint64_t settle_seconds, Budget& budget)
    : settle_seconds_(CheckedSettle(settle_seconds)),
      budget_(budget),
      membership_(settle_seconds_, budget.for_members()) {}

void Watch::Hear(std::span<const Event> events) noexcept {
  const std::lock_guard lock(mutex_);
  membership_.Hear(events, now_);
  PayForMembers();
}

void Watch::PayForMembers() {
  if (membership_.bytes() <= paid_bytes_) return;
  budget_.Take(membership_.bytes() - paid_bytes_);
  paid_bytes_ = membership_.bytes();
}

bool Watch::AdvanceTo(Tick now) noexcept {
  const std::lock_guard lock(mutex_);
  return now > std::exchange(now_, std::max(now_, now));
}

void Watch::Observe(const Counters& counters) {
  const std::array events = {counters.lost, counters.invalid, counters.unchecked};
  const std::lock_guard lock(mutex_);
  for (std::size_t lapse = 0; lapse < counts_.size(); ++lapse) {
    Count& count = counts_[lapse];
    // One may fall at a restart, if there is then more memory to check the journal with.
    if (events[lapse] > std::exchange(count.events, events[lapse]))
      count = {events[lapse], now_, true};
    // Time with no monitor does not count, since the events of that time are read only now.
    const std::int64_t watched_seconds = now_ - std::max<std::int64_t>(count.rose_at, 0);
    if (count.events > 0 && count.settled_position == 0 && watched_seconds > settle_seconds_) {
      count.settled_position = counters.events;
      count.is_news = count.settled_position != 0;
    }
  }
}

void Watch::NoteBlindSpot() {
  const std::lock_guard lock(mutex_);
  blind_at_ = now_;
}

Lapses Watch::lapses() const {
  Lapses lapses;
  const std::lock_guard lock(mutex_);
  for (std::size_t lapse = 0; lapse < counts_.size(); ++lapse) {
    const std::int64_t age = now_ - counts_[lapse].rose_at;
    if (counts_[lapse].events > 0 && age <= settle_seconds_) lapses[lapse] = static_cast<Tick>(age);
  }
  return lapses;
}

// What waits for a lost event began to wait before the loss had settled. A restart dates all that
// waits to itself, so a loss that had settled by then goes by positions.
Survey Watch::NewSurvey() const {
  Survey survey;
  survey.settle_seconds = settle_seconds_;
  const std::lock_guard lock(mutex_);
  const auto excuse = [&](std::int64_t lost_at) {
    const auto through = std::clamp<std::int64_t>(lost_at + settle_seconds_, 0, now_);
    survey.excused_age_seconds =
        std::min(survey.excused_age_seconds, now_ - static_cast<Tick>(through));
  };
  if (blind_at_) excuse(*blind_at_);
  for (const Lapse lapse : {Lapse::kLost, Lapse::kInvalid}) {
    const Count& count = counts_[static_cast<std::size_t>(lapse)];
    if (count.settled_position != 0 && count.rose_at + settle_seconds_ < 0) {
      survey.excused_position =
          std::max(survey.excused_position.value_or(0), count.settled_position);
    } else if (count.events > 0) {
      excuse(count.rose_at);
    }
  }
  return survey;
}

std::vector<Member> Watch::MembersOf(std::uint64_t group) const {
  const std::lock_guard lock(mutex_);
  return membership_.MembersOf(group, now_);
}

std::vector<Member> Watch::MembershipsOf(SourceId source) const {
  const std::lock_guard lock(mutex_);
  return membership_.MembershipsOf(source, now_);
}

std::vector<Absentee> Watch::Absentees() const {
  const std::lock_guard lock(mutex_);
  return membership_.Absentees(now_);
}

Fact Watch::FactOf(std::size_t lapse) const {
  const Count& count = counts_[lapse];
  return {Fact::Kind::kLapse,
          Event(),
          {lapse, count.events, UnixSecondsNow() - (now_ - count.rose_at), count.settled_position}};
}

void Watch::Recite(FactSink& sink) const {
  const std::lock_guard lock(mutex_);
  for (std::size_t lapse = 0; lapse < counts_.size(); ++lapse) {
    if (counts_[lapse].events > 0) sink.Note(FactOf(lapse));
  }
  membership_.Recite(sink);
}

void Watch::ReciteNews(FactSink& sink) {
  const std::lock_guard lock(mutex_);
  for (std::size_t lapse = 0; lapse < counts_.size(); ++lapse) {
    if (std::exchange(counts_[lapse].is_news, false)) sink.Note(FactOf(lapse));
  }
  membership_.ReciteNews(sink);
}

bool Watch::has_news() const {
  const std::lock_guard lock(mutex_);
  return membership_.has_news() || std::ranges::any_of(counts_, &Count::is_news);
}

bool Watch::Recall(const Fact& fact) {
  const std::lock_guard lock(mutex_);
  if (fact.kind == Fact::Kind::kMember) {
    membership_.Recall(fact);
    PayForMembers();
    return true;
  }
  if (fact.kind != Fact::Kind::kLapse || fact.numbers[0] >= counts_.size()) return false;
  const std::uint64_t now = UnixSecondsNow();
  const auto age = static_cast<std::int64_t>(now - std::min(now, fact.numbers[2]));
  counts_[fact.numbers[0]] = {fact.numbers[1], now_ - age, false, fact.numbers[3]};
  return true;
}

}  // namespace qtree::internal
