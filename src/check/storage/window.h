// A log's recent rounds, in order, for as long as each is plain: its parent is the round before it,
// it has one value, and no add has jumped over it. Its events may come in any order.
//
// A plain round breaks no rule, so the window has none: it refuses an event that does not fit. The
// LogTree then moves that round out, and does the judging.

#ifndef QTREE_CHECK_STORAGE_WINDOW_H_
#define QTREE_CHECK_STORAGE_WINDOW_H_

#include <absl/functional/function_ref.h>

#include <algorithm>
#include <cstdint>
#include <optional>
#include <span>
#include <string_view>
#include <utility>

#include "check/account/census.h"
#include "check/rules/one_answer.h"
#include "check/rules/own_logs.h"
#include "check/rules/positions.h"
#include "check/rules/replies.h"
#include "check/sets/first_claims.h"
#include "check/sets/value_sums.h"
#include "check/storage/slot.h"
#include "qtree/internal/range.h"

namespace qtree::internal {

// Rounds of one prefix, which grow only at their end. The first slot is no round of its own: it is
// the one before them, as if it had moved. After the last comes a frozen one that ends any cursor.
struct Segment {
  Slot* slots() { return reinterpret_cast<Slot*>(this + 1); }

  Round prefix;
  std::uint32_t size;  // With the first slot. Out of date while the window is aimed here.
  std::uint32_t bytes;
  bool disturbed = false;  // A later slot is frozen.
};

// Where a round is in the window.
struct Seat {
  explicit operator bool() const { return slot != nullptr; }
  bool live() const { return slot != nullptr && !slot->Any(Slot::kMoved); }
  // Then so is every round before it in the segment: live, added and on the trunk. A live round is
  // added only after the one before it, and joins the trunk together with it.
  bool is_settled() const { return !segment->disturbed && slot->All(Slot::kStanding); }
  Seat before() const { return {segment, slot - 1}; }

  Segment* segment = nullptr;
  Slot* slot = nullptr;
};

// How rounds lie in a window: index after index, or with gaps between indices, views or blocks. One
// that is stopped takes no event.
enum class Layout : std::uint8_t { kDense, kOffsets, kViews, kBlocks, kStopped };

class Window {
 public:
  // What has been taken that the rules must yet hear of: the highest of each.
  struct News {
    Seat apply;
    Seat commit;
  };

  // In a log that counts by one, an early event leaves room for up to this many before it.
  static constexpr std::uint32_t kMaxPadding = 256;

  static constexpr std::size_t kRoundsInFlight = 16;

  explicit Window(Scope& scope);
  Window(const Window&) = delete;
  Window& operator=(const Window&) = delete;
  ~Window();

  // Takes events for as long as they fit, and returns the first that does not, as any invalid one.
  // `turns` has the window for each run of one group's events. It also stops at one whose layout is
  // not the first's. These are in window_intake.h.
  static const Event* TakeAll(std::span<Window* const> turns, const Event* event, const Event* end,
                              Stretch& stretch);
  bool Take(const Event& event, Stretch& stretch);
  // Returns how many events it took. It is in window_ranges.cc.
  std::size_t TakeRange(const Range& range);
  // For a turn of this many events. True if they may need more room.
  bool Prefetch(std::size_t events) const {
    constexpr std::size_t kEventsPerRound = 6;  // A guess: three replicas each add and apply it.
    constexpr std::size_t kMaxRounds = 16;
    const Slot* const tail = head_.cursors.tail;
    if (head_.acks != nullptr) {
      for (const std::size_t offset : {0, 64, 95}) PrefetchForWrite(head_.acks, offset);
    }
    // From the key of the last slot to that of the one after the turn's.
    PrefetchForWrite(tail, -sizeof(Slot));
    PrefetchForWrite(tail, sizeof(Slot) + 3);
    if (events < kEventsPerRound) return tail == head_.end;
    const std::size_t rounds = std::min(events / kEventsPerRound + 1, kMaxRounds);
    PrefetchAllForWrite(tail, rounds * sizeof(Slot) + 64);
    return !HasRoomFor(rounds);
  }
  bool HasRoomFor(std::size_t rounds) const {
    return rounds <= static_cast<std::size_t>(head_.end - head_.cursors.tail);
  }

  // Events are taken only in the prefix of the aimed segment, and only that one grows. The rest
  // is how far the rules let them go without a look: decisions, new rounds, and commits.
  void Aim(Segment& segment, const Positions::Leeway& leeway, Round append_below,
           Round commit_below);
  void Stop() { head_.layout = Layout::kStopped; }
  // For one decision, of which the rules then hear at once. Aim must follow.
  void LiftBounds() {
    head_.decide_first = 1;
    head_.decide_count = head_.commit_below = Axis::kKeys;
    head_.cursors.highest_apply = told_apply_ = 0;
  }
  Segment* aimed() const { return is_running() ? aimed_ : nullptr; }
  bool Takes(Round round) const { return is_running() && axis().PrefixOf(round) == head_.prefix; }
  bool MayAppend(const Segment* segment, Round round) const;
  // Whether this is the next add, and the aimed segment is full.
  bool LacksRoomFor(const Event& add) const {
    return head_.cursors.tail == head_.end && add.op == Op::kAdd &&
           (add.instance & head_.instance_mask) == 0 && Takes(add.round) &&
           axis().KeyOf(add.round) - head_.end[-1].key() - 1 < head_.max_gap &&
           axis().KeyOf(add.round) < head_.append_below && add.parent == LastOf(*aimed_);
  }
  void LowerCommitBound(absl::FunctionRef<Round(std::uint64_t term)> bound_in);
  void ExpectIndexedMarks();
  void ExpectStates(FirstClaims<Round>* states) { head_.states = states; }
  void Expect(Votes& votes, Replies& replies) {
    head_.votes = &votes;
    replies_ = &replies;
  }
  void ExpectAcks(AckStreaks* acks) { head_.acks = acks; }
  void ExpectGaps(bool gaps) {
    head_.max_gap = gaps ? Axis::kKeys : 1;
    head_.dense &= !gaps;
    if (gaps && head_.layout == Layout::kDense) head_.layout = Layout::kOffsets;
  }
  bool has_news() const {
    return head_.cursors.highest_commit != 0 || head_.cursors.highest_apply != told_apply_;
  }
  News TakeNews();
  bool HasNewsThrough(Seat last) const;

  // Whether one segment could hold `round` right after `before`.
  bool CanFollow(Round before, Round round) const;
  // A segment for the rounds after `before`. It must be appended to at once.
  Segment& Open(Round before);
  void Append(Round round);
  // What that takes if the aimed segment is full. A small one moves to a larger block, and a large
  // one gets a successor.
  std::size_t GrowthBytes() const;

  // The last segment that starts below `round`, or null.
  Segment* Below(Round round) const;
  // The slot of the lowest round from `round` on, in the segment whose span has that.
  Seat SeatFrom(Round round) const;
  Seat Find(Round round) const;
  [[gnu::always_inline]] Round RoundOf(Seat seat) const {
    const Round round = axis().At(seat.segment->prefix, seat.slot->key());
    return axis().IsBlock(round) ? Round{round.major, seat.slot->value()} : round;
  }
  Event DecisionAt(Seat seat) const { return seat.slot->decision().ToEvent(RoundOf(seat)); }
  std::span<Slot> SlotsOf(Segment& segment) const {
    if (&segment == aimed_) return {head_.begin, head_.cursors.tail};
    return {segment.slots(), segment.size};
  }
  [[gnu::always_inline]] Round LastOf(Segment& segment) const {
    return RoundOf({&segment, &SlotsOf(segment).back()});
  }

  // Gives up a live round for good. Returns its slot as it was.
  Slot MoveOut(Seat seat);
  // The events that `slot` held at this seat, its add first.
  void Replay(Seat seat, const Slot& slot, EventVisitor visit) const;
  // Puts a live round that has been added, and its ancestors here, on the trunk. Returns the next
  // ancestor, or the root if there is no more to do.
  Round JoinTrunk(Seat seat);

  // These take a half-open range of rounds. Freeze returns its lowest commit.
  std::optional<Commit> Freeze(Round begin, Round end, bool& has_decision);
  void CloseApplies(Round begin, Round end, EventVisitor visit);
  void ForEachObligation(Round begin, Round end, ObligationVisitor visit) const;
  void ForEachDecidedValue(Round begin, Round end, ValueRunVisitor visit) const;
  void ForEachLive(absl::FunctionRef<void(Seat)> visit) const;

  // Both look only a short way for a round that has been committed or applied.
  std::optional<Round> FirstDecisionAbove(Round round) const;
  std::optional<Round> NewestDecision() const {
    return NewestWith(Slot::kCommitted | Slot::kApplied, 2);
  }
  // With any of those flags, in the newest `segments`.
  std::optional<Round> NewestWith(unsigned flags, std::size_t segments) const;

  // Where the newest few segments start, if the log is busy enough to have large ones.
  std::optional<Round> FirstInFlight() const;

  // Null if the window is empty.
  Segment* oldest() const { return segments_.empty() ? nullptr : segments_.begin()->second; }
  // It stops counting once it has enough.
  std::size_t CountRounds(std::size_t enough) const;
  // How far to fold the oldest segment next. Replicas are about to name the newest rounds, so a
  // third of all stay, and kRoundsInFlight if there are more.
  Seat LastToFold() const;
  // Gives back the room in the oldest segment or the growing one. False if they have little.
  bool Trim();
  // What it takes to fold the oldest segment, and to give the aimed one more room.
  void PrefetchForFolding() const;
  // For a seat in the oldest segment. Any later rounds slide to its start.
  void DropThrough(Seat last);

  // For tests: the first of the invariants in window_invariants.cc that does not hold, or empty.
  std::string_view BrokenInvariant() const;

  Axis axis() const { return {head_.by_view}; }

 private:
  // What intake changes. Each kind of event moves along the log in order, so each has a cursor at
  // the slot that it will name next. The address of a store then does not wait for the event.
  struct Cursors {
    std::uint32_t highest_decision() const { return std::max(highest_apply, highest_commit); }

    Slot* tail = nullptr;  // After the last slot of the aimed segment.
    // Zero, or as much as the rules knew, until intake raises them.
    std::uint32_t highest_apply = 0;
    std::uint32_t highest_commit = 0;
    Slot* add = nullptr;
    Slot* commit = nullptr;
    Slot* apply = nullptr;
  };

  // In a dense log, some of the slots of one segment of the aimed prefix. It may lag behind
  // appends.
  struct View {
    bool Has(std::uint64_t index) const { return index - first_index < size; }
    Slot& operator[](std::uint64_t index) const { return first[index - first_index]; }
    std::uint64_t end_index() const { return first_index + size; }

    Slot* first = nullptr;
    std::uint64_t first_index = 0;
    std::uint64_t size = 0;
  };

  // All that intake reads, side by side, and first what a dense log needs. The numbers are keys.
  struct Head {
    bool Excuses(const Slot& slot) const {
      return slot.key() < excused_below ||
             (slot.key() == excused_below && excused_digest != 0 && slot.value() <= excused_digest);
    }
    // A slot's obligation.
    void Open(Slot& slot) const {
      slot.set_since(static_cast<std::uint16_t>(tally->now()));
      if (!Excuses(slot)) tally->Open();
    }
    void Close(const Slot& slot) const {
      if (!Excuses(slot)) tally->Close(slot.since());
    }

    AckStreaks* acks = nullptr;
    Round prefix = kRoot;
    View view = {};
    Slot* end = nullptr;  // Of the room in the aimed segment.
    std::uint32_t decide_first = 0;
    std::uint32_t decide_count = 0;
    std::uint32_t append_below = 0;
    std::uint32_t commit_below = 0;
    Layout layout = Layout::kStopped;
    bool by_view = false;
    bool strict = false;
    bool has_bare_adds = false;  // Some add has had no value.
    bool dense = false;          // No key has been left out, so a round says where its slot is.
    // The first event with either mark of an indexed group needs a look, and the rest do not.
    std::uint64_t instance_mask = UINT64_MAX;
    std::uint64_t unseen_seal = kIndexedSeal.major;
    Cursors cursors = {};
    Slot* begin = nullptr;  // The aimed segment's first slot.
    Tally* tally = nullptr;
    std::uint32_t max_gap = 1;
    std::uint32_t excused_below = 0;
    FirstClaims<Round>* states = nullptr;
    Votes* votes = nullptr;
    std::uint64_t excused_digest = 0;  // Of a base that is a block at the height `excused_below`.
  };

  template <Layout kLayout>
  class Intake;
  class Remainder;

  bool is_running() const { return head_.layout != Layout::kStopped; }
  bool TakeQuorumOrReply(const Event& event, Stretch& stretch);
  // Whether a round is on the trunk, and so low that to apply it would say nothing new.
  bool HasDecided(Round round) const;
  Seat Seek(std::uint64_t key) const;
  Slot* LowerBound(Segment& segment, std::uint32_t key) const;
  Slot* LowerBound(Segment& segment, Round round) const;
  template <typename Visit>
  void ForEachIn(Round begin, Round end, bool skip_settled, Visit visit) const;
  Segment& Create(Round before, std::uint32_t flags, std::size_t bytes);
  bool IsSettled(Segment& segment) const;
  void Grow();
  std::size_t UsedBytes(Segment& segment) const;
  std::size_t SmallBytes(std::size_t least_bytes) const;
  void FitGrowing();
  Segment& Resize(Segment& old, std::size_t bytes);
  void ForgetSeatsIn(Segment& segment);
  void Point(Segment& segment);

  Head head_;
  Segment* aimed_ = nullptr;
  Segment* growing_ = nullptr;  // The last to be given room. It gives that up to the next.
  mutable Seat recent_;         // The last to be found.
  std::uint32_t told_apply_ = 0;
  Scope& scope_;
  Replies* replies_ = nullptr;
  Map<Round, Segment*> segments_;  // By the round of the first slot.
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_STORAGE_WINDOW_H_
