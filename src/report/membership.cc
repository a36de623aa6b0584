#include "report/membership.h"

#include <algorithm>
#include <map>
#include <new>
#include <tuple>
#include <utility>

#include "base/model.h"
#include "check/attendance.h"

namespace qtree::internal {
namespace {

auto SeatFrom(auto& seats, SourceId source) {
  return std::ranges::lower_bound(seats, source, {},
                                  [](const auto& seat) -> SourceId { return seat.source; });
}

class AbsenteeList {
 public:
  void Add(const Member& member) {
    Absentee& absentee = by_source_.try_emplace(member.source, Absentee{member}).first->second;
    if (Rank(member) < Rank(absentee.worst)) absentee.worst = member;
    absentee.silent_groups += member.is_silent ? 1 : 0;
  }

  [[nodiscard]] std::vector<Absentee> Sorted() const {
    std::vector<Absentee> absentees;
    absentees.reserve(by_source_.size());
    for (const auto& [source, absentee] : by_source_) absentees.push_back(absentee);
    std::ranges::sort(absentees, {}, [](const Absentee& each) { return Rank(each.worst); });
    return absentees;
  }

 private:
  static std::tuple<std::uint32_t, std::uint64_t, SourceId> Rank(const Member& member) {
    return {~member.silent_seconds, member.group, member.source};
  }

  std::map<SourceId, Absentee> by_source_;
};

}  // namespace

std::vector<Absentee> AbsenteesAmong(std::span<const Member> members) {
  AbsenteeList list;
  for (const Member& member : members) list.Add(member);
  return list.Sorted();
}

// Time is in whole seconds, so a group that wakes may seem to go on for two before all are heard.
Membership::Membership(std::uint32_t settle_seconds, std::size_t limit_bytes)
    : silence_seconds_(std::max(settle_seconds, 3U)),
      longest_pause_seconds_(std::max(settle_seconds / 6, 1U)),
      limit_bytes_(limit_bytes) {}

void Membership::Hear(std::span<const Event> events, Tick now) noexcept {
  for (const Event& event : events) groups_.prefetch(event.group);
  for (const Event& event : events) {
    try {
      IsOrder(event) ? Release(event) : Note(event, now);
    } catch (const std::bad_alloc&) {  // NOLINT(bugprone-empty-catch)
      // A new member waits for its next event.
    }
  }
}

void Membership::Note(const Event& event, Tick now) {
  Group* const group = Enrol(event.group, now);
  if (group == nullptr) return;
  if (Seat* const seat = Enrol(*group, event.source)) {
    *seat = {event.source, now & Seat::kTickMask, 0, 0};
  }
  if (now > group->moved_at && IsProgress(event)) MoveOn(*group, now);
}

void Membership::MoveOn(Group& group, Tick now) {
  const std::uint32_t step =
      std::min(now - std::exchange(group.moved_at, now), longest_pause_seconds_);
  for (Seat& seat : group.seats) {
    const std::uint32_t before = seat.silent_seconds;
    const std::uint32_t after = before + std::min(step, seat.AgeAt(now));
    seat.silent_seconds = std::min(after, Seat::kMaxSilence) & Seat::kMaxSilence;
    if (before < silence_seconds_ && after >= silence_seconds_) seat.is_news = has_news_ = true;
  }
}

// The members that an order removes were stopped on purpose. Their memory stays, as it is counted.
void Membership::Release(const Event& order) {
  const auto release = [&](Group& group) {
    const auto leaves = [&](Seat seat) { return IsReset(order) || seat.source == order.source; };
    group.seats.erase(std::ranges::remove_if(group.seats, leaves).begin(), group.seats.end());
  };
  if (IsOfEveryGroup(order)) {
    for (auto& [id, group] : groups_) release(group);
  } else if (const auto found = groups_.find(order.group); found != groups_.end()) {
    release(found->second);
  }
}

Membership::Group* Membership::Enrol(std::uint64_t id, Tick now) {
  if (std::exchange(lacks_room_, false)) MakeRoom();
  if (const auto known = groups_.find(id); known != groups_.end()) return &known->second;
  const auto is_full = [this] { return groups_.size() >= groups_.capacity() * 13 / 16; };
  if (is_full()) MakeRoom();
  return is_full() ? nullptr : &groups_.try_emplace(id, Group{{}, now}).first->second;
}

Membership::Seat* Membership::Enrol(Group& group, SourceId source) {
  auto& seats = group.seats;
  Seat* seat = SeatFrom(seats, source);
  if (seat != seats.end() && seat->source == source) return seat;
  if (seats.size() == kMaxMembers) return nullptr;
  if (seats.size() == seats.capacity() &&
      bytes() + 2 * seats.size() * sizeof(Seat) > limit_bytes_) {
    lacks_room_ = true;  // Its next event finds some.
    return nullptr;
  }
  const std::size_t before = SpiltBytes(group);
  seat = seats.insert(seat, Seat{source & kMaxSourceId, 0, 0, 0});
  spilt_bytes_ += SpiltBytes(group) - before;
  return seat;
}

std::size_t Membership::SpiltBytes(const Group& group) {
  constexpr std::size_t kHeapOverheadBytes = 16;
  const std::size_t capacity = group.seats.capacity();
  return capacity > kInlineSeats ? capacity * sizeof(Seat) + kHeapOverheadBytes : 0;
}

// Doubles a full table if that fits. Otherwise an eighth of the groups go, which pays for the pass.
void Membership::MakeRoom() {
  const std::size_t capacity = groups_.capacity();
  const std::size_t doubled = std::max<std::size_t>(2 * capacity + 1, 15);
  const bool grows =
      groups_.size() >= capacity * 13 / 16 && TableBytes(doubled) + spilt_bytes_ <= limit_bytes_;
  const std::size_t leaving = grows ? 0 : groups_.size() / 8;
  if (!grows && leaving == 0) return;

  using Worth = std::tuple<bool, Tick, std::uint64_t>;
  const auto worth = [this](const Table::value_type& entry) {
    const auto is_silent = [this](Seat seat) { return seat.silent_seconds >= silence_seconds_; };
    return Worth(std::ranges::any_of(entry.second.seats, is_silent), entry.second.moved_at,
                 entry.first);
  };
  Worth least_kept;
  if (leaving > 0) {
    std::vector<Worth> order(groups_.size());
    std::ranges::transform(groups_, order.begin(), worth);
    std::ranges::nth_element(order, order.begin() + static_cast<std::ptrdiff_t>(leaving));
    least_kept = order[leaving];
  }
  Table kept(grows ? doubled : capacity);
  for (auto& entry : groups_) {
    if (worth(entry) < least_kept) {
      spilt_bytes_ -= SpiltBytes(entry.second);
    } else {
      kept.emplace(entry.first, std::move(entry.second));
    }
  }
  groups_.swap(kept);
}

Member Membership::MemberOf(std::uint64_t group, Seat seat, Tick now) const {
  const std::uint32_t silence = seat.silent_seconds;
  return {group, seat.source, std::max(seat.AgeAt(now), silence), silence,
          silence >= silence_seconds_};
}

std::vector<Member> Membership::MembersOf(std::uint64_t group, Tick now) const {
  std::vector<Member> members;
  if (const auto found = groups_.find(group); found != groups_.end()) {
    for (const Seat seat : found->second.seats) members.push_back(MemberOf(group, seat, now));
  }
  return members;
}

std::vector<Member> Membership::MembershipsOf(SourceId source, Tick now) const {
  std::vector<Member> members;
  for (const auto& [id, group] : groups_) {
    const Seat* const seat = SeatFrom(group.seats, source);
    if (seat != group.seats.end() && seat->source == source)
      members.push_back(MemberOf(id, *seat, now));
  }
  return members;
}

std::vector<Absentee> Membership::Absentees(Tick now) const {
  AbsenteeList list;
  for (const auto& [id, group] : groups_) {
    for (const Seat seat : group.seats) {
      if (seat.silent_seconds > 0) list.Add(MemberOf(id, seat, now));
    }
  }
  return list.Sorted();
}

Fact Membership::FactOf(std::uint64_t group, Seat seat) {
  return {Fact::Kind::kMember, Event().InGroup(group).From(seat.source), {seat.silent_seconds}};
}

void Membership::Recite(FactSink& sink) const {
  for (const auto& [id, group] : groups_) {
    for (const Seat seat : group.seats) sink.Note(FactOf(id, seat));
  }
}

void Membership::ReciteNews(FactSink& sink) {
  if (!std::exchange(has_news_, false)) return;
  for (auto& [id, group] : groups_) {
    for (Seat& seat : group.seats) {
      if (seat.is_news != 0) sink.Note(FactOf(id, seat));
      seat.is_news = 0;
    }
  }
}

void Membership::Recall(const Fact& fact) {
  Group* const group = Enrol(fact.event.group, 0);
  if (Seat* const seat = group != nullptr ? Enrol(*group, fact.event.source) : nullptr) {
    seat->silent_seconds =
        std::min<std::uint64_t>(fact.numbers[0], Seat::kMaxSilence) & Seat::kMaxSilence;
  }
}

}  // namespace qtree::internal
