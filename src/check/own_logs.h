// What each Raft replica says of its own log, held against the commits: `forgot-ack` and
// `truncated-commit`.
//
// Only the highest commit of a term matters to either. What would be a violation if that rose
// becomes a tripwire, so that a commit costs nothing until it reaches one.

#ifndef QTREE_CHECK_OWN_LOGS_H_
#define QTREE_CHECK_OWN_LOGS_H_

#include <absl/functional/function_ref.h>

#include <array>
#include <cstdint>
#include <optional>
#include <span>
#include <tuple>

#include "check/commits.h"
#include "check/facts.h"
#include "check/scope.h"
#include "check/staircase.h"

namespace qtree::internal {

class OwnLogs {
 public:
  using HighestCommitIn = absl::FunctionRef<std::optional<Commit>(std::uint64_t term)>;

  explicit OwnLogs(Scope& scope);

  // Takes an ack, a restart, a truncate, or a vote that has `last`.
  void Check(const Event& event, HighestCommitIn highest_commit_in);
  // Quickly takes an ack that only goes further than its source's last, if nothing that the source
  // has shown is later.
  bool Advance(const Event& ack) {
    for (Streak& streak : std::span(streaks_).first(streak_count_)) {
      if (streak.ack.origin.source != ack.source) continue;
      if (streak.round.major != ack.round.major || streak.ack.value != ack.life()) return false;
      if (streak.round.minor < ack.round.minor) streak = {ack.round, Claim::Of(ack)};
      return true;
    }
    return false;
  }
  void CheckCommit(const Event& commit, HighestCommitIn highest_commit_in);

  // The lowest commit of a term that needs a look, given that the term has one already.
  Round FirstTripwireIn(std::uint64_t term) const;

  // Frees some memory. False if it has nothing left to give but itself.
  bool Shed();

  void Recite(Recital& recital) const;
  bool Recall(const Fact& fact);

 private:
  // A log's end, shown later, must not be below an ack. "Later" is by term for a vote, and by life
  // for a restart.
  struct Clock {
    explicit Clock(Meter& meter)
        : acks(meter, /*mirrored=*/true), ends(meter, /*mirrored=*/false) {}

    Staircase acks;  // Only those whose term has a commit.
    Staircase ends;
  };

  // The highest ack of a source, which the staircases may not have yet.
  struct Streak {
    Event ToEvent() const {
      return Event::Ack(round, ack.value).From(ack.origin.source).At(ack.origin.position);
    }

    Round round;
    Claim ack;
  };

  void EndStreaks();
  // True if the source has shown no later end of its log.
  bool CheckAck(const Event& ack, const Event& cause, HighestCommitIn highest_commit_in);
  void Compare(const Staircase::Step& ack, const Staircase::Step& end, const Event& cause,
               HighestCommitIn highest_commit_in);
  void Arm(Rule rule, Round round, const Witnesses& witnesses, const Event& cause,
           HighestCommitIn highest_commit_in);

  Scope& scope_;
  std::array<Streak, 7> streaks_;
  std::size_t streak_count_ = 0;
  Clock by_term_;
  Clock by_life_;
  // The highest ack by term, source and life, until the term has a commit.
  Map<std::tuple<std::uint64_t, SourceId, std::uint64_t>, Event> early_acks_;
  // A commit of this round, or a higher one of its term, completes the witnesses.
  Map<std::tuple<Round, SourceId, Rule>, std::array<Event, 2>> tripwires_;
  std::optional<std::uint64_t> forgotten_term_;  // The highest of which those two lack something.
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_OWN_LOGS_H_
