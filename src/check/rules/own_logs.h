// What each Raft replica says of its own log, held against the commits: `forgot-ack` and
// `truncated-commit`.
//
// Only the highest commit of a term matters to either. What would be a violation if that rose
// becomes a tripwire, so that a commit costs nothing until it reaches one.

#ifndef QTREE_CHECK_RULES_OWN_LOGS_H_
#define QTREE_CHECK_RULES_OWN_LOGS_H_

#include <array>
#include <cstdint>
#include <optional>
#include <span>
#include <tuple>

#include "check/account/horizon.h"
#include "check/memory/lazy.h"
#include "check/sets/commits.h"
#include "check/sets/staircase.h"

namespace qtree::internal {

// The highest ack of each busy source, which OwnLogs may not have filed yet. Nothing that the
// source has shown of its log is later.
class AckStreaks {
 public:
  // Quickly takes an ack that only goes further than its source's last.
  bool Advance(const Event& ack) {
    for (Streak& streak : std::span(streaks_).first(count_)) {
      if (streak.ack.origin.source != ack.source) continue;
      if (streak.round.major != ack.round.major || streak.ack.value != ack.life()) return false;
      if (streak.round.minor < ack.round.minor) streak = {ack.round, Claim::Of(ack)};
      return true;
    }
    return false;
  }

 private:
  friend class OwnLogs;

  struct Streak {
    Event ToEvent() const {
      return Event::Ack(round, ack.value).From(ack.origin.source).At(ack.origin.position);
    }

    Round round;
    Claim ack;
  };

  std::span<const Streak> all() const { return std::span(streaks_).first(count_); }

  std::array<Streak, 7> streaks_;
  std::size_t count_ = 0;
};

class OwnLogs {
 public:
  OwnLogs(Scope& scope, const Commits& commits)
      : scope_(scope), commits_(commits), notes_(scope.meter()) {}

  // Takes an ack, a restart, a truncate, or a vote that has `last`.
  void Check(const Event& event);
  // Takes one once `commits` has it.
  void CheckCommit(const Event& commit);

  // What it has cut from its log is still held against it.
  void Retire(SourceId source);
  // Null until a replica speaks of its own log.
  AckStreaks* streaks() const { return notes_.get() == nullptr ? nullptr : &notes_->streaks; }
  // Of the ends of its log that a source showed in the votes of later terms. kLastRound for none.
  Round LowestEndAfter(SourceId source, std::uint64_t term) const {
    const auto* const end =
        notes_.get() == nullptr ? nullptr : notes_->by_term.ends.Find(source, term);
    return end == nullptr ? kLastRound : end->round;
  }
  // The lowest commit of a term that needs a look.
  Round FirstTripwireIn(std::uint64_t term) const;

  void ForEachObligation(Place /*first*/, Place /*last*/, ObligationVisitor /*visit*/) const {}
  std::size_t sheddable_bytes() const { return notes_.bytes(); }
  void Shed();
  void Recite(Recital recital) const;
  bool Recall(const Fact& fact);
  void TellNewest(EventVisitor visit) const;
  // A log's end bears on its source's newest acks, and those are told already.
  void TellAbout(const Event& /*event*/, EventVisitor /*visit*/) const {}

 private:
  // A log's end, shown later, must not be below an ack. "Later" is by term for a vote, and by life
  // for a restart.
  struct Clock {
    explicit Clock(Meter& meter)
        : acks(meter, /*mirrored=*/true), ends(meter, /*mirrored=*/false) {}

    Staircase acks;  // Only those whose term has a commit.
    Staircase ends;
  };

  struct Notes {
    explicit Notes(Meter& meter)
        : by_term(meter), by_life(meter), early_acks(meter), tripwires(meter) {}

    AckStreaks streaks;
    Clock by_term;
    Clock by_life;
    // The highest ack by term, source and life, until the term has a commit.
    Map<std::tuple<std::uint64_t, SourceId, std::uint64_t>, Event> early_acks;
    // A commit of this round, or a higher one of its term, completes the witnesses.
    Map<std::tuple<Round, SourceId, Rule>, std::array<Event, 2>> tripwires;
    Horizon horizon;  // Over the terms of those two.
  };

  std::optional<Commit> HighestCommitIn(std::uint64_t term);
  void EndStreaks();
  // True if the source has shown no later end of its log.
  bool CheckAck(const Event& ack, const Event& cause);
  void Compare(const Staircase::Step& ack, const Staircase::Step& end, const Event& cause);
  void Arm(Rule rule, Round round, const Witnesses& witnesses, const Event& cause);

  Scope& scope_;
  const Commits& commits_;
  Lazy<Notes> notes_;
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_RULES_OWN_LOGS_H_
