// What a shard knows, stated so that a later one can take it up, whatever its storage and however
// many shards there are. Most of it is the events themselves. A Fact says the rest.

#ifndef QTREE_CHECK_ACCOUNT_FACTS_H_
#define QTREE_CHECK_ACCOUNT_FACTS_H_

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>

#include "qtree/event.h"

namespace qtree::internal {

struct Fact {
  // Checkpoints store these numbers, and what each says of `event` and `numbers`. A horizon means
  // that up to it, something may have been reported that is not recited.
  enum class Kind : std::uint8_t {
    // Of a shard.
    kTotals = 1,          // Events, invalid, unchecked, and groups forgotten.
    kCountOfKind = 2,     // A qtree::Kind, its count, and whether any event had a value.
    kSource = 3,          // `event.source` has reported.
    kGroupHorizon = 4,    // At `event.group`.
    kRanOutOfMemory = 5,  // So no absence proves anything.
    kRetirements = 41,    // How often there has been such a retire as `event`.

    // Of any group. Its facts start with kGroup, whose source is the first that reported on it,
    // and whose round is not the root if resets may be missing from its count.
    kGroup = 6,            // Resets, whether an absence proves anything, has unchecked, is idle.
    kLead = 7,             // The first of its term.
    kVote = 8,             // The first of its source in its round.
    kLeadHorizon = 9,      // At `event.round`.
    kVoteHorizon = 10,     // At the event's instance and round.
    kState = 14,           // The first digest of its round, or of its instance.
    kBase = 30,            // The highest, at the event's place. With a source, an inheritance.
    kRivalHistories = 36,  // They have been seen, and no rule may be able to show it.
    // Timed replies. The first two are kept for when they ended, and for when they began.
    kReplyEnd = 37,
    kReplyStart = 38,
    kForgottenReply = 39,  // The highest of those whose end is forgotten.
    kReplyHorizon = 40,    // Starts are forgotten up to the time `event.instance`.

    // Of a log.
    kLogHorizon = 11,       // At `event.round`. It is on the trunk; some round has a bad parent.
    kForgottenCommit = 12,  // The highest below the horizon.
    kStateHorizon = 13,     // At `event.round`.
    // The add starts a chain of consecutive rounds: its length, how many are on the trunk, and
    // whether their values are forgotten.
    kChain = 15,
    kCommit = 16,
    kSkip = 17,       // An add that jumps over rounds.
    kTrunkSkip = 18,  // The same, on the trunk.
    kValue = 19,      // The first value named for a round whose add has not given one.
    kAfter = 20,      // An apply whose `after` has no add to be compared with.
    kWait = 21,       // An add lacks its parent, a commit its add, or an apply the trunk.
    kOnTrunk = 22,    // `event.round` is.
    // Raft: conflicts are looked for; indexed; counts restart; a conflict was forgotten.
    kPositions = 23,
    kTermEnd = 24,   // The lowest or highest position named in a term. That term is forgotten.
    kConflict = 25,  // Side 0 or 1 of a `log-diverged` that waits for the group to be indexed.
    // An ack, vote or restart that no other outdoes: ordered by life, else by term; stands for
    // several; that life or term.
    kOwnLogStep = 26,
    kEarlyAck = 27,  // Its term has no commit.
    // A truncate, or a vote or restart that lacks an ack of its source: that ack's term, index,
    // life and position. A commit may yet make it a violation.
    kTripwire = 28,
    kOwnLogHorizon = 29,  // At the term `event.round.major`.

    // Of a decree group: instances from `event.instance` to numbers[0], as far as one of numbers[1]
    // shards would check them together. Each had a commit from `event.round` to `event.parent`.
    kPlainInstances = 32,    // It was their only round, and was added on the root.
    kDecidedInstances = 33,  // All else about them is forgotten.
    kInstanceHorizon = 34,   // At `event.instance`.
    kInstanceStateHorizon = 35,

    // Of a running monitor's Watch, which a journal may hold too.
    kMember = 50,  // `event.source` is one of the group, which has gone on so many seconds since.
    kLapse = 51,   // A Lapse, its count, the Unix time when that rose, and where it settled.
  };
  using Numbers = std::array<std::uint64_t, 4>;

  Kind kind = {};
  Event event = {};  // Its group is the fact's.
  Numbers numbers = {};
};

// Takes both in the order in which they must be recalled.
class FactSink {
 public:
  virtual ~FactSink() = default;

  virtual void Accept(std::span<const Event> events) = 0;
  virtual void Note(const Fact& fact) = 0;
};

// Which of the shards that take over need a fact.
enum class Audience : std::uint8_t {
  kUnknown,   // It is of a later release, or no shard's.
  kOneShard,  // It is a total.
  kAllShards,
  kHome,    // The one that checks the group's first instance.
  kOwner,   // The one that would check its event.
  kOwners,  // Each that would check an instance up to the event's, or up to numbers[0].
};

constexpr Audience AudienceOf(Fact::Kind kind) {
  using enum Fact::Kind;
  // clang-format off
  switch (kind) {
    case kTotals: case kCountOfKind: case kSource:
      return Audience::kOneShard;
    case kGroupHorizon: case kRanOutOfMemory: case kRetirements:
      return Audience::kAllShards;
    case kReplyEnd: case kReplyStart: case kForgottenReply: case kReplyHorizon:
      return Audience::kHome;
    case kGroup: case kLead: case kVote: case kState: case kLeadHorizon: case kRivalHistories:
    case kLogHorizon: case kForgottenCommit: case kStateHorizon: case kChain: case kCommit:
    case kSkip: case kTrunkSkip: case kValue: case kAfter: case kWait: case kOnTrunk:
    case kPositions: case kTermEnd: case kConflict: case kOwnLogStep: case kEarlyAck:
    case kTripwire: case kOwnLogHorizon:
      return Audience::kOwner;
    case kVoteHorizon: case kBase: case kPlainInstances: case kDecidedInstances:
    case kInstanceHorizon: case kInstanceStateHorizon:
      return Audience::kOwners;
    case kMember: case kLapse:
      break;
  }
  // clang-format on
  return Audience::kUnknown;
}

// Passes one group's events and facts to a sink.
struct Recital {
  void Repeat(Event event) const {
    event.group = group;
    sink.Accept({&event, 1});
  }
  void State(Fact::Kind kind, const Event& event = Event(),
             const Fact::Numbers& numbers = {}) const {
    sink.Note({kind, event.InGroup(group), numbers});
  }

  FactSink& sink;
  std::uint64_t group = 0;
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_ACCOUNT_FACTS_H_
