// Raft's `log-diverged`: in one log, a later term holds only higher positions.
//
// It needs no add, so it sees what lies below a base. A group that is not indexed may instead start
// its count again in each term. There a conflict is an obligation, which an add that does so
// closes.

#ifndef QTREE_CHECK_RULES_POSITIONS_H_
#define QTREE_CHECK_RULES_POSITIONS_H_

#include <array>
#include <cstdint>
#include <optional>

#include "check/account/scope.h"
#include "check/sets/commits.h"

namespace qtree::internal {

class Positions {
 public:
  // The rounds of a term that need no look.
  struct Leeway {
    Round first = kRoot;         // From here
    Round last = kLastRound;     // to here they say nothing new,
    Round highest = kLastRound;  // and up to here they conflict with no later term.
  };

  Positions(Scope& scope, const Commits& /*commits*/)
      : scope_(scope),
        by_term_(scope.meter(Part::kHistory)),
        watching_(scope.settings().protocol == Protocol::kRaft) {}

  // Takes a commit, an apply or a state. True if a leeway may have changed.
  bool Check(const Event& event);
  // Whether a round would say nothing new.
  bool Covers(Round round) const {
    const Span* const span = by_term_.Find(round.major);
    return !watching_ || (span != nullptr && span->low.position <= round.minor &&
                          round.minor <= span->high.position);
  }
  void NoteAdd(const Event& add);
  void MarkIndexed();
  bool indexed() const { return indexed_; }

  void Prefetch() const { by_term_.Prefetch(); }
  Leeway LeewayIn(std::uint64_t term);
  void ForEachObligation(Place first, Place last, ObligationVisitor visit) const;

  // The terms are part of the log's history, and go when its horizon passes them.
  Round lowest_forgettable() const;
  void ForgetThrough(Round round);
  std::size_t sheddable_bytes() const { return conflict_ == nullptr ? 0 : sizeof(Conflict); }
  void Shed();

  void Recite(Recital recital) const;
  bool Recall(const Fact& fact);
  void TellNewest(EventVisitor visit) const;
  void TellAbout(const Event& event, EventVisitor visit) const;

 private:
  struct End {
    Event ToEvent(std::uint64_t term) const { return claim.ToEvent({term, position}); }

    std::uint64_t position;
    Claim claim;
  };
  struct Span {
    End low;
    End high;
  };
  struct Conflict {
    std::array<Event, 2> events;
    Tick since = 0;
  };

  using Terms = Map<std::uint64_t, Span>;

  std::optional<Event> Rival(Round round, Terms::const_iterator next) const;
  void OpenConflict(const Event& rival, const Event& event);
  void CloseConflict();
  bool has_obligation() const { return conflict_ != nullptr && !count_restarts_; }

  Scope& scope_;
  Terms by_term_;             // A round that conflicts stays out, so these never overlap.
  Owned<Conflict> conflict_;  // The first, kept until the group is indexed.
  std::uint64_t forgotten_term_ = 0;
  End forgotten_ = {0, kNoClaim};  // The highest position that has been dropped.
  bool watching_;
  bool indexed_ = false;
  bool count_restarts_ = false;
  bool lost_conflict_ = false;
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_RULES_POSITIONS_H_
