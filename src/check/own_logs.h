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

  void CheckAck(const Event& ack, const Event& cause, HighestCommitIn highest_commit_in);
  void Compare(const Staircase::Step& ack, const Staircase::Step& end, const Event& cause,
               HighestCommitIn highest_commit_in);
  void Arm(Rule rule, Round round, const Witnesses& witnesses, const Event& cause,
           HighestCommitIn highest_commit_in);

  Scope& scope_;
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
