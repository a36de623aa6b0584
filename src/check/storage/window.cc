#include "check/storage/window.h"

#include <array>
#include <iterator>
#include <utility>

#include "check/rules/quorums.h"

namespace qtree::internal {
namespace {

constexpr std::uint32_t kNear = 16;  // Slots that are quicker to step through than to search.

constexpr std::size_t kListedRounds = 256;

}  // namespace

Window::Window(Scope& scope)
    : head_{.by_view = !TraitsOf(scope.settings().protocol).counts_entries,
            .strict = scope.settings().strict,
            .tally = &scope.tally()},
      scope_(scope),
      segments_(scope.meter(Part::kValues)) {
  head_.dense = !head_.by_view && !head_.strict;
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
  head_.layout = head_.dense              ? Layout::kDense
                 : !head_.by_view         ? Layout::kOffsets
                 : axis().IsBlock(prefix) ? Layout::kBlocks
                                          : Layout::kViews;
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
  News news;
  const std::uint32_t decided = head_.cursors.highest_apply;
  if (std::exchange(told_apply_, decided) != decided) news.apply = Seek(decided);
  if (const std::uint32_t commit = std::exchange(head_.cursors.highest_commit, 0)) {
    news.commit = Seek(commit);
    head_.cursors.highest_apply = told_apply_ = std::max(told_apply_, commit);
  }
  return news;
}

bool Window::HasNewsThrough(Seat last) const {
  const Cursors& at = head_.cursors;
  const std::uint32_t key = last.slot->key();
  return last.segment->prefix == head_.prefix &&
         (at.highest_commit - 1 < key ||
          (at.highest_apply != told_apply_ && at.highest_apply <= key));
}

bool Window::CanFollow(Round before, Round round) const {
  return axis().PrefixOf(before) == axis().PrefixOf(round) &&
         axis().KeyOf(before) < axis().KeyOf(round) &&
         axis().KeyOf(round) - axis().KeyOf(before) <= head_.max_gap + kMaxPadding;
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
  slot.Set(Slot::kStandIn);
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
    visit(DecisionAt(seat));
  });
}

void Window::ForEachObligation(Round begin, Round end, ObligationVisitor visit) const {
  ForEachIn(begin, end, /*skip_settled=*/true, [&](Seat seat) {
    const Slot& slot = *seat.slot;
    if (!slot.awaits_trunk() && !slot.awaits_add()) return;
    visit({slot.awaits_add() ? Rule::kCommitWithoutAdd : Rule::kApplyUncommitted,
           {0, RoundOf(seat)},
           DecisionAt(seat),
           head_.tally->Widen(slot.since())});
  });
}

void Window::ForEachDecidedValue(Round begin, Round end, ValueRunVisitor visit) const {
  auto entry = segments_.lower_bound(begin);
  if (entry != segments_.begin()) --entry;
  for (; entry != segments_.end() && entry->first < end; ++entry) {
    Segment& segment = *entry->second;
    Slot* const stop = LowerBound(segment, end);
    const bool is_uniform = !head_.has_bare_adds && Seat{&segment, stop - 1}.is_settled();
    for (Slot* slot = LowerBound(segment, begin); slot < stop;) {
      Slot* const first = slot++;
      if (!first->has_decided_value()) continue;
      ValueRun run = {RoundOf({&segment, first}), 0, first->value_address(), sizeof(Slot)};
      std::array<std::uint32_t, kListedRounds> steps;
      if (head_.dense) {
        slot = is_uniform ? stop : std::ranges::find_if_not(slot, stop, &Slot::has_decided_value);
      } else {
        const Slot* const last = first + std::min<std::ptrdiff_t>(stop - first, kListedRounds);
        std::uint32_t* step = steps.data();
        for (slot = first; slot != last && (is_uniform || slot->has_decided_value()); ++slot)
          *step++ = slot->key() - first->key();
        run.steps = steps.data();
        run.is_of_blocks = axis().IsBlock(segment.prefix);
      }
      run.count = slot - first;
      visit(run);
    }
  }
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

bool Window::IsSettled(Segment& segment) const {
  return Seat{&segment, &SlotsOf(segment).back()}.is_settled();
}

}  // namespace qtree::internal
