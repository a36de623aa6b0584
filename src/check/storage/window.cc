#include "check/storage/window.h"

#include <array>
#include <bit>
#include <functional>
#include <iterator>
#include <new>
#include <utility>

#include "check/rules/quorums.h"

namespace qtree::internal {
namespace {

// Values are freed a segment at a time, so this is the grain of folding.
constexpr std::size_t kMaxSegmentBytes = Arena::kLargeBlockBytes;
constexpr std::size_t kMinSegmentBytes = 256;

constexpr std::uint32_t kNear = 16;  // Slots that are quicker to step through than to search.

constexpr std::size_t kListedRounds = 64;

constexpr std::uint32_t kStandIn = Slot::kMoved | Slot::kFrozen;

constexpr std::size_t BytesFor(std::size_t slots) {
  return sizeof(Segment) + (slots + 1) * sizeof(Slot);
}

}  // namespace

Window::Window(Scope& scope)
    : head_{.tally = &scope.tally(),
            .by_view = !TraitsOf(scope.settings().protocol).counts_entries,
            .strict = scope.settings().strict},
      scope_(scope),
      segments_(scope.meter(Part::kValues)) {
  head_.dense = !head_.by_view && !head_.strict;
}

Window::~Window() {
  for (const auto& [before, segment] : segments_) {
    scope_.meter(Part::kValues).Free(segment, segment->bytes);
  }
}

void Window::Aim(Segment& segment, const Positions::Leeway& leeway, Round append_below,
                 Round commit_below) {
  const Round prefix = segment.prefix;
  const bool keeps_cursors = aimed_ != nullptr && head_.prefix == prefix;
  Point(segment);
  Cursors& cursors = head_.cursors;
  if (!keeps_cursors) cursors.add = cursors.commit = cursors.apply = cursors.tail;

  const auto below = [&](Round bound) { return axis().KeysBelow(prefix, bound); };
  const auto through = [&](Round last) { return axis().KeysThrough(prefix, last); };
  const auto next = segments_.upper_bound(RoundOf({&segment, segment.slots()}));
  head_.prefix = prefix;
  head_.running = true;
  head_.append_below =
      std::min(below(append_below), through(next == segments_.end() ? kLastRound : next->first));
  // Key 0 is never a slot's, and stands for "none" in the cursors.
  head_.decide_first = std::max(below(leeway.first), 1U);
  head_.decide_count = std::max(through(leeway.highest), head_.decide_first) - head_.decide_first;
  head_.commit_below = below(commit_below);
  const Place base = scope_.base().value_or(Place{});
  head_.excused_below = through(base.instance == 0 ? base.round : kLastRound);
  const bool splits_height =
      axis().IsBlock(prefix) && base.round.major == prefix.major + head_.excused_below;
  head_.excused_digest = splits_height ? base.round.minor : 0;
  cursors.highest_apply = told_apply_ = std::max(through(leeway.last), 1U) - 1;
}

void Window::Point(Segment& segment) {
  if (aimed_ != nullptr) aimed_->size = static_cast<std::uint32_t>(SlotsOf(*aimed_).size());
  aimed_ = &segment;
  head_.begin = segment.slots();
  head_.cursors.tail = head_.begin + segment.size;
  head_.end = head_.begin + (segment.bytes - BytesFor(0)) / sizeof(Slot);
}

bool Window::MayAppend(const Segment* segment, Round round) const {
  return segment == aimed_ && Takes(round) && axis().KeyOf(round) < head_.append_below &&
         CanFollow(LastOf(*aimed_), round);
}

void Window::LowerCommitBound(absl::FunctionRef<Round(std::uint64_t)> bound_in) {
  head_.commit_below =
      std::min(head_.commit_below, axis().KeysBelow(head_.prefix, bound_in(head_.prefix.major)));
}

void Window::ExpectIndexedMarks() {
  head_.instance_mask = ~kIndexedBit;
  head_.unseen_seal = ~kIndexedSeal.major;
}

Window::News Window::TakeNews() {
  const auto decision = [this](std::uint32_t key) {
    const Seat seat = Seek(key);
    return seat ? std::optional(seat.slot->decision().ToEvent(RoundOf(seat))) : std::nullopt;
  };
  News news;
  const std::uint32_t decided = head_.cursors.highest_apply;
  if (std::exchange(told_apply_, decided) != decided) news.apply = decision(decided);
  if (const std::uint32_t commit = std::exchange(head_.cursors.highest_commit, 0)) {
    news.commit = decision(commit);
    head_.cursors.highest_apply = told_apply_ = std::max(told_apply_, commit);
  }
  return news;
}

bool Window::CanFollow(Round before, Round round) const {
  return axis().PrefixOf(before) == axis().PrefixOf(round) &&
         axis().KeyOf(before) < axis().KeyOf(round) &&
         axis().KeyOf(round) - axis().KeyOf(before) <= head_.max_gap + kMaxPadding;
}

Segment& Window::Open(Round before) {
  return Create(before, 0, NextSegmentBytes(Below(Successor(before))));
}

// Sizes double while segments fill.
std::size_t Window::NextSegmentBytes(Segment* previous) const {
  const std::size_t size = previous == nullptr ? 0 : SlotsOf(*previous).size();
  return std::clamp(std::bit_ceil(BytesFor(size + 1)), kMinSegmentBytes, AffordableBytes());
}

// A group must have room for two segments, or a new one would push out all the rest. Groups that
// are short of room take the same size, so that they can trade blocks.
std::size_t Window::AffordableBytes() const {
  const std::size_t level = scope_.meter().shard().level();
  const std::size_t others = scope_.bytes() - scope_.meter(Part::kValues).bytes();
  const std::size_t room = (level - std::min(others, level / 2)) / 5 * 2;
  const std::size_t share = room < Arena::kPageBytes ? room / 256 * 256 : std::bit_floor(room);
  return std::clamp(share, 2 * kMinSegmentBytes, kMaxSegmentBytes);
}

Segment& Window::Create(Round before, std::uint32_t flags, std::size_t bytes) {
  Meter& meter = scope_.meter(Part::kValues);
  auto* const segment = new (meter.Allocate(bytes))
      Segment{axis().PrefixOf(before), 1, static_cast<std::uint32_t>(bytes)};
  segment->slots()[0].Reset(axis().KeyOf(before), (flags & Slot::kStanding) | kStandIn);
  segment->slots()[0].set_digest(before);
  segment->slots()[1].MakeLast();
  try {
    segments_[before] = segment;
  } catch (const std::bad_alloc&) {
    meter.Free(segment, bytes);
    throw;
  }
  return *segment;
}

void Window::Append(Round round) {
  const std::uint32_t last = axis().KeyOf(round);
  Slot*& tail = head_.cursors.tail;
  const bool pads = head_.max_gap == 1 && !axis().IsBlock(round);
  for (std::uint32_t key = pads ? tail[-1].key() + 1 : last; key <= last; ++key) {
    if (tail == head_.end) {
      Point(Create(LastOf(*aimed_), tail[-1].flags(), NextSegmentBytes(aimed_)));
    }
    tail->set_digest(round);
    tail++->Reset(key, 0);
    tail->MakeLast();
  }
}

Segment* Window::Below(Round round) const {
  const auto next = segments_.lower_bound(round);
  return next == segments_.begin() ? nullptr : std::prev(next)->second;
}

// Keys rise about evenly, so a guess in proportion is at most a few slots out.
Slot* Window::LowerBound(Segment& segment, std::uint32_t key) const {
  const std::span<Slot> slots = SlotsOf(segment);
  const std::uint32_t low = slots.front().key();
  const std::uint32_t high = slots.back().key();
  Slot* const first = slots.data() + 1;
  Slot* const end = slots.data() + slots.size();
  if (key <= low) return first;
  if (key > high) return end;
  Slot* const guess = first + (key - low - 1) * (slots.size() - 1) / (high - low);
  if (guess->key() == key) return guess;
  const auto is_below = [key](const Slot& slot) { return slot.key() < key; };
  Slot* const from = guess - std::min<std::ptrdiff_t>(kNear, guess - first);
  Slot* const to = guess + std::min<std::ptrdiff_t>(kNear, end - 1 - guess);
  if (is_below(from[-1]) && !is_below(*to)) return from + std::count_if(from, to, is_below);
  return std::partition_point(first, end, is_below);
}

// Keys alone leave out how a block compares with its sibling.
Slot* Window::LowerBound(Segment& segment, Round round) const {
  if (round > LastOf(segment)) return std::to_address(SlotsOf(segment).end());
  Slot* const slot = LowerBound(segment, axis().KeysBelow(segment.prefix, round));
  const bool is_below = slot <= &SlotsOf(segment).back() && RoundOf({&segment, slot}) < round;
  return is_below ? slot + 1 : slot;
}

Seat Window::SeatFrom(Round round) const {
  if (head_.dense) {
    auto entry = segments_.lower_bound(round);
    if (entry == segments_.begin()) return {};
    const auto& [before, segment] = *--entry;
    const std::uint64_t offset = round.minor - before.minor;
    if (round.major != before.major || offset >= SlotsOf(*segment).size()) return {};
    return {segment, segment->slots() + offset};
  }
  const auto spans = [&](Segment* segment) {
    return segment != nullptr && RoundOf({segment, segment->slots()}) < round &&
           round <= LastOf(*segment);
  };
  Segment* const segment = spans(aimed_)            ? aimed_
                           : spans(recent_.segment) ? recent_.segment
                                                    : Below(round);
  if (!spans(segment)) return {};
  const std::uint32_t key = axis().KeysBelow(segment->prefix, round);
  // The rules ask about the same few rounds several times over.
  if (segment != recent_.segment || key - recent_.slot->key() + kNear > 2 * kNear) {
    return recent_ = {segment, LowerBound(*segment, round)};
  }
  while (RoundOf(recent_) < round) ++recent_.slot;
  while (RoundOf(recent_.before()) >= round) --recent_.slot;
  return recent_;
}

Seat Window::Find(Round round) const {
  const Seat seat = SeatFrom(round);
  return seat && (head_.dense || RoundOf(seat) == round) ? seat : Seat{};
}

[[gnu::noinline]] Seat Window::Seek(std::uint64_t key) const {
  if (key >= Axis::kKeys) return {};
  const Round round = axis().At(head_.prefix, static_cast<std::uint32_t>(key));
  const Seat seat = SeatFrom(axis().IsBlock(round) ? Round{round.major, 1} : round);
  return seat && seat.segment->prefix == head_.prefix && seat.slot->key() == key ? seat : Seat{};
}

// A busy leader has as many of these as it has commits.
[[gnu::noinline]] bool Window::TakeQuorumOrReply(const Event& event, Stretch& stretch) {
  const Kind kind = event.kind();
  if (kind == Kind::kQuorum && IsFullQuorum(event, scope_.settings().protocol)) {
    ++stretch.quorums;
    return true;
  }
  if (kind != Kind::kReply || !WhyImpossible(event).empty() || !HasDecided(event.round))
    return false;
  ++stretch.replies;
  if (event.has_value) replies_->Check(event);
  return true;
}

bool Window::HasDecided(Round round) const {
  const std::uint32_t key = axis().KeyOf(round);
  if (!Takes(round) || key < head_.decide_first || key > head_.cursors.highest_decision())
    return false;
  const std::size_t back = head_.cursors.tail[-1].key() - key;
  if (head_.dense && back + 1 < SlotsOf(*aimed_).size())
    return (head_.cursors.tail - back - 1)->Any(Slot::kOnTrunk);
  const Seat seat = Find(round);
  return seat && seat.slot->Any(Slot::kOnTrunk);
}

Slot Window::MoveOut(Seat seat) {
  Slot& slot = *seat.slot;
  const Slot old = slot;
  if (slot.awaits_trunk() || slot.awaits_add()) scope_.Close({0, RoundOf(seat)}, slot.since());
  slot.Clear(Slot::kApplied | (slot.Any(Slot::kAdded) ? Slot::Flag{} : Slot::kLinked));
  if (slot.Any(Slot::kValued) && slot.is_claimed_by_apply()) slot.Clear(Slot::kValued);
  slot.Set(kStandIn);
  seat.segment->disturbed = true;
  return old;
}

void Window::Replay(Seat seat, const Slot& slot, EventVisitor visit) const {
  const Round round = RoundOf(seat);
  const Round parent = RoundOf(seat.before());
  if (slot.has_claim()) {
    const Claim claim = slot.claim();
    const Origin& origin = claim.origin;
    if (origin.op != Op::kAdd && slot.Any(Slot::kAdded)) {
      visit(Claim::Folded(Op::kAdd).ToEvent(round, parent));
    }
    const Event::Value value = claim.has_value() ? Event::Value(claim.value) : std::nullopt;
    visit(origin.op == kPairedOp
              ? Event::ApplyAfter(round, parent, value).From(origin.source).At(origin.position)
              : claim.ToEvent(round, parent));
  }
  if (slot.Any(Slot::kCommitted | Slot::kApplied)) visit(slot.decision().ToEvent(round));
}

Round Window::JoinTrunk(Seat seat) {
  for (; !seat.slot->Any(Slot::kOnTrunk); seat = seat.before()) {
    if (seat.slot->awaits_trunk()) scope_.Close({0, RoundOf(seat)}, seat.slot->since());
    seat.slot->Set(Slot::kOnTrunk);
    if (!seat.live()) return RoundOf(seat);
  }
  return kRoot;
}

// Visits the live slots in a half-open range.
template <typename Visit>
void Window::ForEachIn(Round begin, Round end, bool skip_settled, Visit visit) const {
  auto entry = segments_.lower_bound(begin);
  if (entry != segments_.begin()) --entry;
  for (; entry != segments_.end() && entry->first < end; ++entry) {
    Segment& segment = *entry->second;
    if (skip_settled && IsSettled(segment)) continue;
    Slot* const last = LowerBound(segment, end);
    for (Slot* slot = LowerBound(segment, begin); slot < last; ++slot) {
      if (!slot->Any(Slot::kMoved)) visit(Seat{&segment, slot});
    }
  }
}

std::optional<Commit> Window::Freeze(Round begin, Round end, bool& has_decision) {
  std::optional<Commit> lowest;
  ForEachIn(begin, end, /*skip_settled=*/false, [&](Seat seat) {
    seat.slot->Set(Slot::kFrozen);
    seat.segment->disturbed = true;
    has_decision |= seat.slot->Any(Slot::kCommitted | Slot::kApplied);
    if (!lowest && seat.slot->Any(Slot::kCommitted))
      lowest = {RoundOf(seat), seat.slot->decision()};
  });
  return lowest;
}

void Window::CloseApplies(Round begin, Round end, EventVisitor visit) {
  ForEachIn(begin, end, /*skip_settled=*/true, [&](Seat seat) {
    if (!seat.slot->awaits_trunk()) return;
    scope_.Close({0, RoundOf(seat)}, seat.slot->since());
    seat.slot->Clear(Slot::kApplied);
    visit(seat.slot->decision().ToEvent(RoundOf(seat)));
  });
}

void Window::ForEachObligation(Round begin, Round end, ObligationVisitor visit) const {
  ForEachIn(begin, end, /*skip_settled=*/true, [&](Seat seat) {
    const Slot& slot = *seat.slot;
    if (!slot.awaits_trunk() && !slot.awaits_add()) return;
    visit({slot.awaits_add() ? Rule::kCommitWithoutAdd : Rule::kApplyUncommitted,
           {0, RoundOf(seat)},
           slot.decision().ToEvent(RoundOf(seat)),
           head_.tally->Widen(slot.since())});
  });
}

void Window::ForEachDecidedValue(Round begin, Round end, ValueRunVisitor visit) const {
  auto entry = segments_.lower_bound(begin);
  if (entry != segments_.begin()) --entry;
  for (; entry != segments_.end() && entry->first < end; ++entry) {
    Segment& segment = *entry->second;
    Slot* const stop = LowerBound(segment, end);
    const bool is_uniform = head_.dense && !head_.has_bare_adds && IsSettled(segment);
    for (Slot* slot = LowerBound(segment, begin); slot < stop;) {
      Slot* const first = slot++;
      if (!first->has_decided_value()) continue;
      // No block's round implies the next.
      Slot* const run_stop = axis().IsBlock(segment.prefix) ? slot : stop;
      if (is_uniform) slot = stop;
#pragma GCC unroll 4
      for (std::uint32_t like = first->mark(); slot < run_stop; ++slot) {
        // Neighbours mostly have the same flags, and one comparison then settles the key too.
        like += Slot::Mark(1, 0);
        if (slot->mark() == like) [[likely]]
          continue;
        if (slot->key() != slot[-1].key() + 1 || !slot->has_decided_value()) break;
        like = slot->mark();
      }
      const auto count = static_cast<std::size_t>(slot - first);
      ValueRun run = {RoundOf({&segment, first}), count, first->value_address(), sizeof(Slot)};
      if (head_.dense || count >= kListedRounds || slot == stop) {
        visit(run);
        continue;
      }
      // Offsets, views and blocks come in short runs, and a visit for each would be slow.
      std::array<Round, kListedRounds> rounds;
      for (slot = first, run.count = 0;
           slot < stop && run.count < rounds.size() && slot->has_decided_value(); ++slot) {
        rounds[run.count++] = RoundOf({&segment, slot});
      }
      run.entries = rounds.data();
      visit(run);
    }
  }
}

std::optional<Round> Window::FirstInFlight() const {
  constexpr std::ptrdiff_t kSegmentsInFlight = 3;
  if (aimed_ == nullptr || aimed_->bytes < kMaxSegmentBytes ||
      std::ssize(segments_) <= kSegmentsInFlight) {
    return std::nullopt;
  }
  return Successor(std::next(segments_.rbegin(), kSegmentsInFlight - 1)->first);
}

std::optional<Round> Window::FirstDecisionAbove(Round round) const {
  Seat seat = SeatFrom(Successor(round));
  if (!seat) return std::nullopt;
  const Slot* const last = &SlotsOf(*seat.segment).back();
  for (; seat.slot <= last; ++seat.slot) {
    if (seat.live() && seat.slot->Any(Slot::kCommitted | Slot::kApplied)) return RoundOf(seat);
  }
  return std::nullopt;
}

std::optional<Round> Window::NewestWith(unsigned flags, std::size_t segments) const {
  auto entry = segments_.rbegin();
  for (; segments > 0 && entry != segments_.rend(); --segments, ++entry) {
    Segment& segment = *entry->second;
    for (Seat seat = {&segment, &SlotsOf(segment).back()}; seat.slot != segment.slots();
         --seat.slot) {
      if (seat.live() && seat.slot->Any(flags)) return RoundOf(seat);
    }
  }
  return std::nullopt;
}

void Window::ForEachLive(absl::FunctionRef<void(Seat)> visit) const {
  ForEachIn(kRoot, kLastRound, /*skip_settled=*/false, visit);
}

// A live round is added only after the one before it, and joins the trunk together with it.
bool Window::IsSettled(Segment& segment) const {
  return !segment.disturbed && SlotsOf(segment).back().All(Slot::kStanding);
}

void Window::PrefetchEnds() const {
  PrefetchForWrite(aimed_);
  Segment* const segment = oldest();
  for (const std::size_t offset : {0, 64}) PrefetchForWrite(segment, offset);
  if (segments_.size() > 2) PrefetchForRead(std::next(segments_.begin())->second);
  // It is probably as large as the newest.
  const auto bytes = static_cast<std::size_t>(head_.end - head_.begin) * sizeof(Slot);
  PrefetchForRead(segment, bytes);
}

std::size_t Window::CountRounds(std::size_t enough) const {
  std::size_t rounds = 0;
  for (auto entry = segments_.begin(); entry != segments_.end() && rounds < enough; ++entry)
    rounds += SlotsOf(*entry->second).size() - 1;
  return rounds;
}

std::size_t Window::FoldableRounds() const {
  const std::size_t rounds = SlotsOf(*oldest()).size() - 1;
  const std::size_t all = CountRounds(rounds + std::max(rounds / 2 + 1, kRoundsInFlight));
  const std::size_t most = 2 * (all - rounds) >= rounds ? rounds : (rounds + 1) / 2;
  return all > kRoundsInFlight ? std::min(most, all - kRoundsInFlight) : most;
}

// An election leaves a segment part empty, and its room must not push out entries in flight.
bool Window::Trim() {
  constexpr int kRecentSegments = 8;
  const std::size_t affordable = AffordableBytes();
  auto entry = segments_.rbegin();
  for (int age = 0; age < kRecentSegments && entry != segments_.rend(); ++age, ++entry) {
    Segment& segment = *entry->second;
    if (segment.bytes - BytesFor(SlotsOf(segment).size()) > affordable / (age == 0 ? 1 : 8)) {
      DropThrough({&segment, segment.slots()});
      return true;
    }
  }
  return false;
}

void Window::DropThrough(Seat before) {
  Segment& old = *before.segment;
  const std::span<Slot> slots = SlotsOf(old);
  const std::span kept(before.slot + 1, slots.data() + slots.size());
  if (!kept.empty()) {
    Segment& rest = Create(RoundOf(before), before.slot->flags(), BytesFor(1 + kept.size()));
    std::copy_n(kept.data(), kept.size() + 1, rest.slots() + 1);
    rest.size += static_cast<std::uint32_t>(kept.size());
    rest.disturbed = old.disturbed;
  }
  if (aimed_ == &old) {
    aimed_ = nullptr;
    Stop();
  }
  Cursors& cursors = head_.cursors;
  for (Slot** cursor : {&cursors.add, &cursors.commit, &cursors.apply}) {
    if (std::less_equal()(slots.data(), *cursor) &&
        std::less_equal()(*cursor, kept.data() + kept.size())) {
      *cursor = cursors.tail;
    }
  }
  recent_ = {};
  if (oldest() == &old) segments_.erase(segments_.begin());
  scope_.meter(Part::kValues).Free(&old, old.bytes);
  PrefetchEnds();
}

}  // namespace qtree::internal
