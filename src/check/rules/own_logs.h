// What each Raft replica says of its own log, held against the commits: `forgot-ack` and
// `truncated-commit`.
//
// Only the highest commit of a term matters to either. What would be a violation if that rose
// becomes a tripwire, so that a commit costs nothing until it reaches one.

#ifndef QTREE_CHECK_RULES_OWN_LOGS_H_
#define QTREE_CHECK_RULES_OWN_LOGS_H_

#include <array>
#include <bit>
#include <cstdint>
#include <optional>
#include <span>
#include <tuple>

#include "check/account/horizon.h"
#include "check/memory/lazy.h"
#include "check/sets/commits.h"
#include "check/sets/staircase.h"

namespace qtree::internal {

struct Ack {
  static Ack Of(const Event& ack) { return {ack.round, Claim::Of(ack)}; }
  Event ToEvent() const {
    return Event::Ack(round, life()).From(source()).At(claim.origin.position);
  }
  SourceId source() const { return claim.origin.source; }
  std::uint64_t life() const { return claim.value; }

  Round round;
  Claim claim;
};

// The highest ack of each busy source, which OwnLogs has not filed yet. Nothing that the source has
// shown of its log is later.
class AckStreaks {
 public:
  // Quickly takes an ack that only goes further than its source's last.
  bool Advance(const Event& ack) {
    for (Ack& last : acks_) {
      // It has the op, `has_value` and the source, and an unused one has none of them.
      if (((std::bit_cast<std::uint64_t>(last.claim.origin) ^ Origin::LowHalfOf(ack)) &
           Origin::kAllButPosition) != 0)
        continue;
      if (last.round.major != ack.round.major || last.life() != ack.life()) return false;
      if (last.round.minor < ack.round.minor) {
        last.round.minor = ack.round.minor;
        last.claim.origin = Origin::Of(ack);
      }
      return true;
    }
    return false;
  }

 private:
  friend class OwnLogs;
  static constexpr std::size_t kMaxSources = 7;

  Ack* Of(SourceId source) {
    for (Ack& ack : std::span(acks_).first(count_)) {
      if (ack.source() == source) return &ack;
    }
    return nullptr;
  }

  std::array<Ack, kMaxSources> acks_ = {};
  std::array<bool, kMaxSources> is_early_ = {};  // Its term has no commit yet.
  std::uint8_t count_ = 0;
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
  Round LowestEndAfter(SourceId source, std::uint64_t term) const;
  // The lowest commit of a term that needs a look.
  Round FirstTripwireIn(std::uint64_t term) const;

  void ForEachObligation(Place /*first*/, Place /*last*/, ObligationVisitor /*visit*/) const {}
  std::size_t sheddable_bytes() const {
    return notes_.get() != nullptr && notes_->is_bare ? 1 : notes_.bytes();
  }
  void Shed();
  void Recite(Recital recital) const;
  bool Recall(const Fact& fact);
  void TellNewest(EventVisitor visit) const;
  // A log's end bears on its source's newest acks, and those are told already.
  void TellAbout(const Event& /*event*/, EventVisitor /*visit*/) const {}

 private:
  struct AckStep : Ack {
    bool blurred = false;
  };
  // A vote or a restart.
  struct End {
    static End Of(const Event& event) { return {*event.last(), Claim::Of(event), event.round}; }
    Event ToEvent() const;

    Round round;  // Its `last`.
    Claim claim;
    Round vote;
    bool blurred = false;
  };

  // A log's end, shown later, must not be below an ack. "Later" is by term for a vote, and by life
  // for a restart.
  struct Clock {
    explicit Clock(Meter& meter) : acks(meter), ends(meter) {}

    Staircase<AckStep, Looking::kBack> acks;  // Only those whose term has a commit.
    Staircase<End, Looking::kAhead> ends;
  };
  struct Replica {
    explicit Replica(Meter& meter) : by_term(meter), by_life(meter) {}

    Clock by_term;
    Clock by_life;
  };

  struct Notes {
    explicit Notes(Meter& meter) : replicas(meter), early_acks(meter), tripwires(meter) {}

    AckStreaks streaks;
    Map<SourceId, Replica> replicas;
    // The highest ack by term, source and life, until the term has a commit.
    Map<std::tuple<std::uint64_t, SourceId, std::uint64_t>, Ack> early_acks;
    // A commit of this round, or a higher one of its term, completes the witnesses.
    Map<std::tuple<Round, SourceId, Rule>, std::array<Event, 2>> tripwires;
    Horizon horizon;       // Over the terms of those two.
    bool is_bare = false;  // It is small, and a healthy group needs all of it.
  };

  Replica& ReplicaOf(SourceId source);
  std::optional<Commit> HighestCommitIn(std::uint64_t term);
  void CheckEnd(const Event& event);
  void CheckNewAck(const Event& event);
  void EndStreak(Ack& streak);
  void File(const Ack& ack, bool is_early, const Event& cause);
  bool Blur();
  void Compare(const AckStep& ack, const End& end, const Event& cause);
  void Arm(Rule rule, Round round, const Witnesses& witnesses, const Event& cause);

  Scope& scope_;
  const Commits& commits_;
  Lazy<Notes> notes_;
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_RULES_OWN_LOGS_H_
