// The members of each group, and how long the group has gone on without each. Not thread-safe.

#ifndef QTREE_REPORT_MEMBERSHIP_H_
#define QTREE_REPORT_MEMBERSHIP_H_

#include <absl/container/flat_hash_map.h>
#include <absl/container/inlined_vector.h>

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "check/account/facts.h"
#include "check/account/tally.h"
#include "qtree/event.h"

namespace qtree::internal {

// A source in one group.
struct Member {
  std::uint64_t group = 0;
  SourceId source = 0;
  std::uint32_t unheard_seconds = 0;  // At least: a restart forgets when it was.
  std::uint32_t silent_seconds = 0;   // The part of that for which its group has gone on.
  bool is_silent = false;
};

// A source that some of its groups have gone on without.
struct Absentee {
  Member worst;
  std::uint64_t silent_groups = 0;
};

// The longest silent first.
std::vector<Absentee> AbsenteesAmong(std::span<const Member> members);

class Membership {
 public:
  static constexpr std::size_t kMaxMembers = 1024;  // Of one group.

  // Past `limit_bytes`, the idlest groups give way, and those that miss a member last.
  Membership(std::uint32_t settle_seconds, std::size_t limit_bytes);

  // As a Listener hears them.
  void Hear(std::span<const Event> events, Tick now) noexcept;

  [[nodiscard]] std::vector<Member> MembersOf(std::uint64_t group, Tick now) const;
  // Both take a pass over the groups.
  [[nodiscard]] std::vector<Member> MembershipsOf(SourceId source, Tick now) const;
  [[nodiscard]] std::vector<Absentee> Absentees(Tick now) const;

  void Recite(FactSink& sink) const;
  // The members that have fallen silent since the last call. Events show the rest again.
  void ReciteNews(FactSink& sink);
  [[nodiscard]] bool has_news() const { return has_news_; }
  void Recall(const Fact& fact);

  [[nodiscard]] std::size_t bytes() const { return TableBytes(groups_.capacity()) + spilt_bytes_; }

 private:
  struct Seat {
    static constexpr std::uint32_t kTickMask = (1 << 25) - 1;    // A year.
    static constexpr std::uint32_t kMaxSilence = (1 << 18) - 1;  // Three days.

    [[nodiscard]] std::uint32_t AgeAt(Tick now) const { return (now - heard_at) & kTickMask; }

    SourceId source : 20;
    std::uint64_t heard_at : 25;
    std::uint64_t silent_seconds : 18;
    std::uint64_t is_news : 1;
  };
  static constexpr std::size_t kInlineSeats = 5;
  struct Group {
    absl::InlinedVector<Seat, kInlineSeats> seats;  // By source.
    Tick moved_at = 0;
  };
  using Table = absl::flat_hash_map<std::uint64_t, Group>;

  static std::size_t TableBytes(std::size_t capacity) {
    return capacity * (sizeof(Table::value_type) + 1);
  }
  static std::size_t SpiltBytes(const Group& group);
  static Fact FactOf(std::uint64_t group, Seat seat);

  void Note(const Event& event, Tick now);
  void MoveOn(Group& group, Tick now);
  void Release(const Event& order);
  // Null if there is no room.
  Group* Enrol(std::uint64_t id, Tick now);
  Seat* Enrol(Group& group, SourceId source);
  void MakeRoom();
  [[nodiscard]] Member MemberOf(std::uint64_t group, Seat seat, Tick now) const;

  const std::uint32_t silence_seconds_;
  // An idle group is not going on without anyone, so its pauses count only up to this.
  const std::uint32_t longest_pause_seconds_;
  const std::size_t limit_bytes_;
  // It is never left to grow by itself, nor has entries erased: see Groups::NewTable.
  Table groups_;
  std::size_t spilt_bytes_ = 0;
  bool lacks_room_ = false;  // For a seat.
  bool has_news_ = false;
};

}  // namespace qtree::internal

#endif  // QTREE_REPORT_MEMBERSHIP_H_
