// What a replica reports: rounds, events, and the protocols that give them their meaning.
//
//   producer.Emit(qtree::Event::Add({term, index}, {previous_term, index - 1}, digest));
//   producer.Emit(qtree::Event::Commit({ballot, node}).InInstance(slot).InGroup(shard));
//
// The adapters in <qtree/adapters.h> build these events from each protocol's own words.

#ifndef QTREE_EVENT_H_
#define QTREE_EVENT_H_

// Unlike #error, a missing file stops the compiler, which spares the reader fifty more errors.
#if __cplusplus <= 201703L
#include "qtree: this header needs C++20; older code uses qtree/qtree_c.h and qtree/adapters_c.h"
#endif

#include <compare>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <string_view>

namespace qtree {

enum class Protocol : std::uint8_t {
  kPaxos,
  kMultiPaxos,
  kCheapPaxos,
  kStoppablePaxos,
  kFlexiblePaxos,
  kPbft,
  kFastPaxos,
  kTendermint,
  kRaft,
  kHotStuff,
  kChainedHotStuff,
  kZab,
};

// The name used in traces and on the command line, such as "multi-paxos".
std::string_view Name(Protocol protocol) noexcept;
std::optional<Protocol> ParseProtocol(std::string_view name) noexcept;

// (term, index), (ballot, node) or (view, 0), in lexicographic order.
struct Round {
  std::uint64_t major = 0;
  std::uint64_t minor = 0;

  [[gnu::always_inline]] friend constexpr auto operator<=>(const Round&, const Round&) = default;
};

// The parent of a round that builds on nothing. It is never added or committed: count from 1.
inline constexpr Round kRoot;
inline constexpr Round kLastRound = {UINT64_MAX, UINT64_MAX};
// Decree protocols: the parent of an add, for an observer that sees proposals but not promises.
inline constexpr Round kUnknownParent = {UINT64_MAX, 0x8d1e'5c0f'93b7'a461};

// What Event::op holds. It has no room for every kind of event, so read Event::kind instead.
enum class Op : std::uint8_t { kAdd, kCommit, kApply, kBase, kLead, kState };

// What an event reports. Later releases may add to this.
enum class Kind : std::uint8_t {
  kAdd,
  kCommit,
  kApply,
  kBase,
  kLead,
  kState,
  kSnapshot,
  kVote,
  kAck,
  kRestart,
  kTruncate,
  kReset,
  kQuorum,
  kMembers,
  kReply,
  kRetire,
  kUnknown = 255,
};

// The step that a replica is about to take on a quorum.
enum class QuorumFor : std::uint8_t { kAdd, kCommit, kLead, kRead };

// What a replica has heard from one set of voters, by weight. <qtree/tellers.h> works it out.
struct QuorumCount {
  std::uint64_t voters = 0;
  std::uint64_t heard = 0;
  // Zero for the protocol's own: over two thirds under PBFT, HotStuff and Tendermint, and otherwise
  // over half.
  std::uint64_t needs = 0;
  bool outgoing = false;  // It is the set that a joint configuration is leaving.

  friend constexpr bool operator==(const QuorumCount&, const QuorumCount&) = default;
};

// A Raft leader's change of voters, as JudgeChange in <qtree/voters.h> sums it up.
struct VoterChange {
  enum class Flaw : std::uint8_t {
    kNone,
    kQuorumsDisjoint,      // An old quorum and a new one can share no member.
    kPreviousUncommitted,  // The change before it has not been committed.
    kBeforeFirstCommit,    // The leader has committed nothing of its own term.
  };

  std::uint64_t voters_before = 0;
  std::uint64_t voters_after = 0;
  Flaw flaw = Flaw::kNone;

  friend constexpr bool operator==(const VoterChange&, const VoterChange&) = default;
};

std::string_view Name(QuorumFor step) noexcept;          // "commit"
std::string_view Name(VoterChange::Flaw flaw) noexcept;  // "quorums-disjoint"
std::string_view Name(Op op) noexcept;
std::string_view Name(Kind kind) noexcept;

namespace internal {

inline constexpr Kind kLastKind = Kind::kRetire;

// How an event says more than its fields have names for. Rings and recordings store these.
//
// A log has no use for `instance`, and only an add has for `parent`. But a program may leave
// anything in an unused `parent`, so what is put there needs an op of its own, or is unguessable.
inline constexpr Op kTaggedOp = static_cast<Op>(6);  // `parent` is {kKindTag, the kind}.
inline constexpr Op kPairedOp = static_cast<Op>(7);  // `parent` is `after` or `last`.
inline constexpr std::uint64_t kKindTag = 0x6b69'6e64;
// From kQuorum on, a tagged event has two numbers of its own, in `parent.minor` and `value`. Then
// `parent.major` is this tag (16 bits), the kind (8), flags (8) and a small number (32).
inline constexpr std::uint64_t kDetailTag = 0x7174;
inline constexpr std::uint64_t kDetailMask = (std::uint64_t{1} << 40) - 1;  // The last two.
inline constexpr std::uint64_t kStepFlags = 3;                              // Of a quorum.
inline constexpr std::uint64_t kOwnNeedsFlag = 4;
inline constexpr std::uint64_t kOutgoingFlag = 8;
inline constexpr std::uint64_t kOrderOnlyFlag = 1;   // Of a reply that does not stand for an apply.
inline constexpr std::uint64_t kEveryGroupFlag = 1;  // Of a retire.
constexpr std::uint64_t DetailHead(Kind kind) {
  return kDetailTag << 48 | static_cast<std::uint64_t>(kind) << 40;
}
inline constexpr std::uint64_t kPairedVoteBit = std::uint64_t{1} << 61;   // In `instance`.
inline constexpr std::uint64_t kPairedApplyBit = std::uint64_t{1} << 62;  // In `instance`.
inline constexpr std::uint64_t kPairedBits = kPairedVoteBit | kPairedApplyBit;
// Indexed: the seal where `parent` is unused, and otherwise the bit in `instance`.
inline constexpr Round kIndexedSeal = {0xc3a9'41f7'5be2'086d, 0x7e15'b8d4'29c6'f03a};
inline constexpr std::uint64_t kIndexedBit = std::uint64_t{1} << 63;

}  // namespace internal

// Stands for a replica's name; see Monitor::Source. Zero is "not named".
using SourceId = std::uint32_t;
inline constexpr SourceId kMaxSourceId = (SourceId{1} << 20) - 1;
inline constexpr std::uint64_t kMaxPosition = (std::uint64_t{1} << 40) - 1;

struct Event {
  // A value is a 64-bit digest. An event without one says nothing about values.
  using Value = std::optional<std::uint64_t>;

  // `round` was proposed on top of `parent`.
  static constexpr Event Add(Round round, Round parent, Value value) noexcept {
    return Make(Op::kAdd, round, parent, value);
  }
  // A quorum decision landed on `round`. Its ancestors are implied: do not report them.
  static constexpr Event Commit(Round round, Value value = {}) noexcept {
    return Make(Op::kCommit, round, kRoot, value);
  }
  // A replica executed the log entry `round`. Decree protocols pass kRoot and the decision.
  static constexpr Event Apply(Round round, Value value = {}) noexcept {
    return Make(Op::kApply, round, kRoot, value);
  }
  // History up to this instance and round will not be reported. The default covers every round.
  static constexpr Event Base(Round round = kLastRound) noexcept {
    return Make(Op::kBase, round, kRoot, {});
  }
  // The source became the only leader of this term or ballot.
  static constexpr Event Lead(Round term) noexcept { return Make(Op::kLead, term, kRoot, {}); }
  // A state machine's digest after the log entry `round`. Decree protocols pass kRoot.
  static constexpr Event State(Round round, std::uint64_t digest) noexcept {
    return Make(Op::kState, round, kRoot, digest);
  }
  // Logs: an apply by a replica whose state stood at the round `after`, or was empty (kRoot).
  static constexpr Event ApplyAfter(Round round, Round after, Value value = {}) noexcept {
    return MakePaired(internal::kPairedApplyBit, round, after, value);
  }
  // A replica installed a snapshot that ends at `round`; decree protocols pass kRoot. Short for a
  // base, a log's apply and, given the digest of exactly that state, a state.
  static constexpr Event Snapshot(Round round, Value digest = {}) noexcept {
    return MakeTagged(Kind::kSnapshot, round, digest);
  }
  // The source cast its one binding vote of this round. Never report a pre-vote.
  static constexpr Event Vote(Round round, std::uint64_t choice) noexcept {
    return MakeTagged(Kind::kVote, round, choice);
  }
  // Raft: the same, by a source whose log ends at `last`.
  static constexpr Event Vote(Round round, std::uint64_t choice, Round last) noexcept {
    return MakePaired(internal::kPairedVoteBit, round, last, choice);
  }
  // Raft: the source treats its log as durable up to this entry of its current term. `life` grows
  // at each start of the source.
  static constexpr Event Ack(Round round, std::uint64_t life) noexcept {
    return MakeTagged(Kind::kAck, round, life);
  }
  // Raft: the source came up with a log, or else a snapshot, that ends at `last`.
  static constexpr Event Restart(Round last, std::uint64_t life) noexcept {
    return MakeTagged(Kind::kRestart, last, life);
  }
  // Raft: the source removed this entry, and those after it, from its log.
  static constexpr Event Truncate(Round round) noexcept {
    return MakeTagged(Kind::kTruncate, round, {});
  }
  // An operator replaced the group's history. Send it once, after the old replicas have stopped and
  // before the new ones start: its place matters.
  static constexpr Event Reset() noexcept { return MakeTagged(Kind::kReset, kRoot, {}); }
  // An operator removed the source on purpose, so its acks and votes bind no later holder of its
  // name. Send it after the source has stopped and before its successor starts.
  static constexpr Event Retire(bool in_every_group = false) noexcept {
    return MakeDetailed(Kind::kRetire, kRoot, in_every_group ? internal::kEveryGroupFlag : 0, 0,
                        {});
  }
  // The source is about to act on a quorum. In a joint configuration, report each set.
  static constexpr Event Quorum(QuorumFor step, Round round, QuorumCount count) noexcept {
    const std::uint64_t flags = static_cast<std::uint64_t>(step) |
                                (count.needs != 0 ? internal::kOwnNeedsFlag : 0) |
                                (count.outgoing ? internal::kOutgoingFlag : 0);
    if (count.needs == 0)
      return MakeDetailed(Kind::kQuorum, round, flags, count.voters, count.heard);
    const std::uint64_t voters = count.voters < UINT32_MAX ? count.voters : UINT32_MAX;
    return MakeDetailed(Kind::kQuorum, round, flags, count.needs, count.heard, voters);
  }
  // Raft: the source, a leader, appended a change of voters as this entry.
  static constexpr Event Members(Round round, VoterChange change) noexcept {
    return MakeDetailed(Kind::kMembers, round, static_cast<std::uint8_t>(change.flaw),
                        change.voters_before, change.voters_after);
  }
  // The source answered a client. `round` is a write's own entry, or the newest that a read
  // reflects; decree protocols pass kRoot. Short for an apply with no value.
  static constexpr Event Reply(Round round) noexcept {
    return MakeDetailed(Kind::kReply, round, 0, 0, {});
  }
  // The same, for an answer that must not be stale. The times are on a clock that the group's
  // sources share: no later than the source began on the request, and no earlier than it decided to
  // answer. Move each outwards by that clock's error.
  static constexpr Event Reply(Round round, std::uint64_t began, std::uint64_t ended) noexcept {
    return MakeDetailed(Kind::kReply, round, 0, began, ended);
  }

  [[nodiscard, gnu::always_inline]] constexpr Kind kind() const noexcept {
    if (op <= Op::kState) return static_cast<Kind>(op);
    if (op == internal::kPairedOp) {
      const std::uint64_t bit = instance & internal::kPairedBits;
      if (bit == internal::kPairedApplyBit) return Kind::kApply;
      return bit == internal::kPairedVoteBit ? Kind::kVote : Kind::kUnknown;
    }
    const bool detailed = parent.major >> 48 == internal::kDetailTag;
    if (!detailed && parent.major != internal::kKindTag) return Kind::kUnknown;
    const std::uint64_t number = detailed ? parent.major >> 40 & UINT8_MAX : parent.minor;
    const auto lowest = static_cast<std::uint64_t>(detailed ? Kind::kQuorum : Kind::kSnapshot);
    const auto highest = static_cast<std::uint64_t>(detailed ? internal::kLastKind : Kind::kReset);
    return lowest <= number && number <= highest ? static_cast<Kind>(number) : Kind::kUnknown;
  }
  // Of an apply.
  [[nodiscard]] constexpr std::optional<Round> after() const noexcept {
    if (op == internal::kPairedOp && kind() == Kind::kApply) return parent;
    return std::nullopt;
  }
  // Of a vote or a restart.
  [[nodiscard]] constexpr std::optional<Round> last() const noexcept {
    if (kind() == Kind::kRestart) return round;
    if (op == internal::kPairedOp && kind() == Kind::kVote) return parent;
    return std::nullopt;
  }
  // Of an ack or a restart.
  [[nodiscard]] constexpr std::uint64_t life() const noexcept { return value; }

  // Of a quorum. Where it has `needs` of its own, `voters` is exact only below 2^32.
  [[nodiscard]] constexpr QuorumFor quorum_for() const noexcept {
    return static_cast<QuorumFor>(flags() & internal::kStepFlags);
  }
  [[nodiscard]] constexpr QuorumCount count() const noexcept {
    const bool outgoing = (flags() & internal::kOutgoingFlag) != 0;
    if ((flags() & internal::kOwnNeedsFlag) == 0) return {parent.minor, value, 0, outgoing};
    std::uint64_t voters = parent.major & UINT32_MAX;
    if (voters == UINT32_MAX && voters < value) voters = value;
    if (voters >= UINT32_MAX && voters < parent.minor) voters = parent.minor;
    return {voters, value, parent.minor, outgoing};
  }
  // Of a change of members.
  [[nodiscard]] constexpr VoterChange change() const noexcept {
    return {parent.minor, value, static_cast<VoterChange::Flaw>(flags())};
  }
  // Of a reply that has times, as `has_value` says.
  [[nodiscard]] constexpr std::uint64_t began() const noexcept { return parent.minor; }
  [[nodiscard]] constexpr std::uint64_t ended() const noexcept { return value; }

  // Of a retire.
  [[nodiscard]] constexpr bool in_every_group() const noexcept {
    return (flags() & internal::kEveryGroupFlag) != 0;
  }

  // Raft: promises that in this event's group the second half of a round is a position in the log,
  // which no term starts again. RaftAdapter does this for you. Call it after InInstance.
  [[nodiscard]] constexpr Event Indexed(bool is_indexed = true) const noexcept {
    Event event = *this;
    event.instance &= ~internal::kIndexedBit;
    if (!uses_parent()) {
      event.parent = is_indexed ? internal::kIndexedSeal : kRoot;
    } else if (is_indexed) {
      event.instance |= internal::kIndexedBit;
    }
    return event;
  }
  // Has a meaning under log protocols only.
  [[nodiscard]] constexpr bool indexed() const noexcept {
    return (instance & internal::kIndexedBit) != 0 ||
           (!uses_parent() && parent == internal::kIndexedSeal);
  }

  [[nodiscard]] constexpr Event InGroup(std::uint64_t id) const noexcept {
    Event event = *this;
    event.group = id;
    return event;
  }
  [[nodiscard]] constexpr Event InInstance(std::uint64_t sequence_number) const noexcept {
    Event event = *this;
    event.instance =
        sequence_number | (op == internal::kPairedOp ? instance & internal::kPairedBits : 0);
    return event;
  }
  // Without this, an event comes from the source that its producer is named after.
  [[nodiscard]] constexpr Event From(SourceId id) const noexcept {
    Event event = *this;
    event.source = id & kMaxSourceId;
    return event;
  }
  // Tags the event with a number of your own, such as a line, that comes back in violations.
  [[nodiscard]] constexpr Event At(std::uint64_t place) const noexcept {
    Event event = *this;
    event.position = place & kMaxPosition;
    return event;
  }

  // The seal is left out, so that an adapter's event equals the plain one that it stands for.
  friend constexpr bool operator==(const Event& a, const Event& b) noexcept {
    return a.group == b.group && a.instance == b.instance && a.round == b.round &&
           a.unsealed_parent() == b.unsealed_parent() && a.value == b.value && a.op == b.op &&
           a.has_value == b.has_value && a.source == b.source && a.position == b.position;
  }

  std::uint64_t group = 0;     // One consensus cluster.
  std::uint64_t instance = 0;  // A sequence number in it. Leave it alone under a log protocol.
  Round round = kRoot;
  Round parent = kRoot;
  std::uint64_t value = 0;
  // Packed so that an event is one cache line.
  Op op : 3 = Op::kAdd;
  bool has_value : 1 = false;
  SourceId source : 20 = 0;
  std::uint64_t position : 40 = 0;

 private:
  static constexpr Event Make(Op op, Round round, Round parent, Value value) noexcept {
    Event event;
    event.round = round;
    event.parent = parent;
    event.value = value.value_or(0);
    event.op = op;
    event.has_value = value.has_value();
    return event;
  }
  static constexpr Event MakeTagged(Kind kind, Round round, Value value) noexcept {
    return Make(internal::kTaggedOp, round, {internal::kKindTag, static_cast<std::uint64_t>(kind)},
                value);
  }
  static constexpr Event MakeDetailed(Kind kind, Round round, std::uint64_t flags,
                                      std::uint64_t first, Value second,
                                      std::uint64_t small = 0) noexcept {
    return Make(internal::kTaggedOp, round,
                {internal::DetailHead(kind) | flags << 32 | small, first}, second);
  }
  static constexpr Event MakePaired(std::uint64_t bit, Round round, Round second,
                                    Value value) noexcept {
    Event event = Make(internal::kPairedOp, round, second, value);
    event.instance = bit;
    return event;
  }

  constexpr std::uint64_t flags() const noexcept { return parent.major >> 32 & UINT8_MAX; }
  constexpr bool uses_parent() const noexcept { return op == Op::kAdd || op > Op::kState; }
  constexpr Round unsealed_parent() const noexcept {
    return !uses_parent() && parent == internal::kIndexedSeal ? kRoot : parent;
  }
};
static_assert(sizeof(Event) == 64);

// What the adapters write to: a Producer, a ring producer, or a type of your own.
template <typename T>
concept Emitter = requires(T& emitter, const Event& event) {
  emitter.Emit(event);
};

// XXH3-64, the digest that traces use for values that are not numbers.
std::uint64_t Digest(std::string_view bytes) noexcept;
std::uint64_t Digest(std::span<const std::byte> bytes) noexcept;

}  // namespace qtree

#endif  // QTREE_EVENT_H_
