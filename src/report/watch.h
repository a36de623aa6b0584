// What a running monitor keeps in order to say how it stands now: who reports in which group, and
// when it last missed an event. Thread-safe.

#ifndef QTREE_REPORT_WATCH_H_
#define QTREE_REPORT_WATCH_H_

#include <array>
#include <cstddef>
#include <cstdint>
#include <mutex>
#include <optional>
#include <span>
#include <vector>

#include "check/account/facts.h"
#include "check/attendance.h"
#include "check/shard.h"
#include "qtree/report.h"
#include "report/budget.h"
#include "report/membership.h"

namespace qtree::internal {

// The ways to miss an event. Checkpoints store these numbers.
enum class Lapse : std::uint8_t { kLost, kInvalid, kUnchecked };
// By Lapse: the seconds since it last happened, if it has not settled.
using Lapses = std::array<std::optional<std::uint32_t>, 3>;

class Watch final : public Listener {
 public:
  static constexpr std::uint64_t kMaxSettleSeconds = 86'400;

  // Throws std::invalid_argument if `settle_seconds` is out of range.
  Watch(std::uint64_t settle_seconds, Budget& budget);

  [[nodiscard]] std::uint32_t settle_seconds() const { return settle_seconds_; }

  void Hear(std::span<const Event> events) noexcept override;
  void NoteSecond(Tick now) noexcept override { AdvanceTo(now); }
  // False if it was there already.
  bool AdvanceTo(Tick now) noexcept;
  // Dates the counts that have risen, so call it at least once a second.
  void Observe(const Counters& counters);
  // Events are being missed that nobody can count.
  void NoteBlindSpot();

  [[nodiscard]] Lapses lapses() const;
  // One that knows which obligations a loss explains.
  [[nodiscard]] Survey NewSurvey() const;

  // As for a Membership.
  [[nodiscard]] std::vector<Member> MembersOf(std::uint64_t group) const;
  [[nodiscard]] std::vector<Member> MembershipsOf(SourceId source) const;
  [[nodiscard]] std::vector<Absentee> Absentees() const;

  // For a snapshot; and for a journal, whose events have no times, what has changed with time.
  void Recite(FactSink& sink) const;
  void ReciteNews(FactSink& sink);
  [[nodiscard]] bool has_news() const;
  // False for a fact that is not its own.
  bool Recall(const Fact& fact);

 private:
  struct Count {
    std::uint64_t events = 0;
    std::int64_t rose_at = 0;  // A Tick, or negative for an earlier run.
    bool is_news = false;
    std::uint64_t settled_position = 0;  // Of the newest event then. Zero until it has settled.
  };

  [[nodiscard]] Fact FactOf(std::size_t lapse) const;
  void PayForMembers();

  const std::uint32_t settle_seconds_;
  Budget& budget_;

  mutable std::mutex mutex_;
  Tick now_ = 0;
  Membership membership_;
  std::size_t paid_bytes_ = 0;
  std::array<Count, std::tuple_size_v<Lapses>> counts_ = {};
  std::optional<Tick> blind_at_;
};

}  // namespace qtree::internal

#endif  // QTREE_REPORT_WATCH_H_
