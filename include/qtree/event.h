// What a replica reports: rounds, events, and the protocols that give them their meaning.
//
//   producer.Emit(qtree::Event::Add({term, index}, {previous_term, index - 1}, digest));
//   producer.Emit(qtree::Event::Commit({ballot, node}).InInstance(slot).InGroup(shard));
//
// The adapters in <qtree/adapters.h> build these events from each protocol's own words.

#ifndef QTREE_EVENT_H_
#define QTREE_EVENT_H_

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
};

// The name used in traces and on the command line, such as "multi-paxos".
std::string_view Name(Protocol protocol) noexcept;
std::optional<Protocol> ParseProtocol(std::string_view name) noexcept;

// (term, index), (ballot, node) or (view, 0), in lexicographic order.
struct Round {
  std::uint64_t major = 0;
  std::uint64_t minor = 0;

  friend constexpr auto operator<=>(const Round&, const Round&) = default;
};

// The parent of a round that builds on nothing. It is never added or committed: count from 1.
inline constexpr Round kRoot;
inline constexpr Round kLastRound = {UINT64_MAX, UINT64_MAX};

enum class Op : std::uint8_t { kAdd, kCommit, kApply, kBase, kLead, kState };

std::string_view Name(Op op) noexcept;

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

  [[nodiscard]] constexpr Event InGroup(std::uint64_t id) const noexcept {
    Event event = *this;
    event.group = id;
    return event;
  }
  [[nodiscard]] constexpr Event InInstance(std::uint64_t sequence_number) const noexcept {
    Event event = *this;
    event.instance = sequence_number;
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

  friend constexpr bool operator==(const Event&, const Event&) = default;

  std::uint64_t group = 0;     // One consensus cluster.
  std::uint64_t instance = 0;  // A sequence number in it. Always 0 under Raft and HotStuff.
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
