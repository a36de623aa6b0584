// Raft's `log-diverged`: in one log, a later term holds only higher positions.
//
// It needs no add, so it sees what lies below a base. A group that is not indexed may instead start
// its count again in each term. There a conflict is an obligation, which an add that does so
// closes.

#ifndef QTREE_CHECK_POSITIONS_H_
#define QTREE_CHECK_POSITIONS_H_

#include <array>
#include <cstdint>
#include <optional>

#include "check/claim.h"
#include "check/facts.h"
#include "check/meter.h"
#include "check/scope.h"

namespace qtree::internal {

class Positions {
 public:
  // The rounds of a term that need no look.
  struct Leeway {
    Round first = kRoot;         // From here
    Round last = kLastRound;     // to here they say nothing new,
    Round highest = kLastRound;  // and up to here they conflict with no later term.
  };

  struct End {
    Event ToEvent(std::uint64_t term) const { return claim.ToEvent({term, position}); }

    std::uint64_t position;
    Claim claim;
  };

  // All but the terms themselves.
  struct Summary {
    std::uint64_t forgotten_term;
    End forgotten;  // The highest position that has been dropped.
    bool watching;
    bool indexed;
    bool count_restarts;
    bool lost_conflict;
  };

  explicit Positions(Scope& scope)
      : scope_(scope),
        by_term_(scope.meter(Part::kHistory)),
        known_{0, {0, kNoClaim}, scope.rules().protocol == Protocol::kRaft, false, false, false} {}

  // Takes a commit, an apply or a state. True if a leeway may have changed.
  bool Check(const Event& event);
  void NoteAdd(const Event& add);
  void MarkIndexed();
  bool indexed() const { return known_.indexed; }

  void Prefetch() const { by_term_.Prefetch(); }
  Leeway LeewayIn(std::uint64_t term);
  void ForEachObligation(ObligationVisitor visit) const;

  Round lowest_forgettable() const;
  void ForgetThrough(Round round);
  void Abandon();
  const Summary& Summarise() const { return known_; }
  void Resume(const Summary& summary) { known_ = summary; }
  void Recite(Recital& recital) const;
  bool Recall(const Fact& fact);

 private:
  struct Span {
    End low;
    End high;
  };
  struct Conflict {
    std::array<Event, 2> events;
    Tick since = 0;
  };

  using Terms = Map<std::uint64_t, Span>;

  Terms::iterator FirstFrom(std::uint64_t term);
  std::optional<Event> Rival(Round round, Terms::const_iterator next) const;
  void NoteConflict(const Event& rival, const Event& event);
  void OpenConflict(const Event& rival, const Event& event);
  void CloseConflict();
  bool has_obligation() const { return conflict_ != nullptr && !known_.count_restarts; }

  Scope& scope_;
  Terms by_term_;             // A round that conflicts stays out, so these never overlap.
  Owned<Conflict> conflict_;  // The first, kept until the group is indexed.
  Summary known_;
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_POSITIONS_H_
