#include "check/sets/first_votes.h"

#include <algorithm>
#include <bit>
#include <functional>

namespace qtree::internal {

FirstVotes::FirstVotes(Meter& meter)
    : shortcuts_(Metered<Shortcut>(meter)), lanes_(Metered<Lane>(meter)), loose_(meter) {}

const Claim& FirstVotes::Record(const Key& key, const Claim& claim) {
  if (const Claim* const first = loose_.Find(key)) return *first;
  const Lane* lane = FindLane(OwnerOf(key));
  if (lane == nullptr && DeservesLane(key)) lane = &OpenLane(OwnerOf(key));
  return lane != nullptr ? lane->votes->Record(StepOf(key), claim)
                         : loose_.try_emplace(key, claim).first->second;
}

bool FirstVotes::Take(const Event& vote) {
  const Lane* const lane = FindLane({vote.round.minor, vote.source});
  if (lane == nullptr) return false;
  const Round step = {vote.instance, vote.round.major};
  if (!lane->votes->TryAppend(step, Claim::Of(vote)))
    return lane->votes->SeekRepeat(step, vote.value);
  ShortcutFor(vote) = {vote.round.minor, vote.source, lane->votes.get()};
  return true;
}

const FirstVotes::Lane* FirstVotes::FindLane(Owner owner) const {
  const auto lane = std::ranges::lower_bound(lanes_, owner, {}, &Lane::owner);
  return lane == lanes_.end() || lane->owner != owner ? nullptr : &*lane;
}

bool FirstVotes::DeservesLane(const Key& key) const {
  const std::size_t affordable = lanes_.get_allocator().meter->bytes() / kBytesPerLane;
  return lanes_.size() < std::min(affordable, kMaxLanes) &&
         (loose_.empty() || StepOf(loose_.rbegin()->first) <= StepOf(key));
}

const FirstVotes::Lane& FirstVotes::OpenLane(Owner owner) {
  shortcuts_.resize(std::bit_ceil(4 * (lanes_.size() + 1)));
  shortcut_mask_ = shortcuts_.size() - 1;
  Lane lane = {owner, Lazy<FirstClaims<Round>>(*lanes_.get_allocator().meter)};
  lane.votes.Obtain();
  return *lanes_.insert(std::ranges::lower_bound(lanes_, owner, {}, &Lane::owner), std::move(lane));
}

FirstVotes::Key FirstVotes::ForgetOldest() {
  const auto next_in = [](const Lane& lane) { return lane.KeyAt(lane.votes->next_to_forget()); };
  const auto lane = std::ranges::min_element(lanes_, {}, next_in);
  const Key limit = lane != lanes_.end() ? next_in(*lane) : loose_.begin()->first;
  if (!loose_.empty() && loose_.begin()->first <= limit) {
    // As many as there are lanes, which pays for the look at those.
    Key key;
    for (std::size_t count = 0;
         count <= lanes_.size() && !loose_.empty() && loose_.begin()->first <= limit; ++count) {
      key = loose_.begin()->first;
      loose_.erase(loose_.begin());
    }
    return key;
  }
  const Key key = lane->KeyAt(lane->votes->ForgetOldest());
  if (lane->votes->empty()) {
    lanes_.erase(lane);
    std::ranges::fill(shortcuts_, Shortcut());
  }
  return key;
}

FirstVotes::Key FirstVotes::highest() const {
  Key key = loose_.empty() ? Key() : loose_.rbegin()->first;
  for (const Lane& lane : lanes_) key = std::max(key, lane.KeyAt(lane.votes->highest()));
  return key;
}

void FirstVotes::AllBetween(const Key& first, const Key& last,
                            absl::FunctionRef<bool(const Key&, const Claim&)> visit) const {
  for (auto vote = loose_.lower_bound(first); vote != loose_.end() && vote->first <= last; ++vote) {
    if (!visit(vote->first, vote->second)) return;
  }
  for (auto lane = std::ranges::lower_bound(lanes_, OwnerOf(first), {}, &Lane::owner);
       lane != lanes_.end() && lane->owner <= OwnerOf(last); ++lane) {
    const auto visit_step = [&](Round step, const Claim& claim) {
      return visit(lane->KeyAt(step), claim);
    };
    if (!lane->votes->AllBetween(StepOf(first), StepOf(last), visit_step)) return;
  }
}

void FirstVotes::ForEachNewest(std::size_t count, Visitor visit) const {
  using Vote = std::pair<Key, Claim>;
  std::vector<Vote> newest;
  for (auto vote = loose_.rbegin(); vote != loose_.rend() && newest.size() < count; ++vote)
    newest.emplace_back(vote->first, vote->second);
  for (const Lane& lane : lanes_) {
    lane.votes->ForEachNewest(count, [&](Round step, const Claim& claim) {
      if (step == lane.votes->highest()) return visit(lane.KeyAt(step), claim);
      newest.emplace_back(lane.KeyAt(step), claim);
    });
  }
  const auto end = newest.begin() + static_cast<std::ptrdiff_t>(std::min(count, newest.size()));
  std::ranges::nth_element(newest, end, std::greater(), &Vote::first);
  for (auto vote = newest.begin(); vote != end; ++vote) visit(vote->first, vote->second);
}

// The loose ones come last, so that whoever records these again can open the lanes.
void FirstVotes::ForEach(Visitor visit) const {
  for (const Lane& lane : lanes_)
    lane.votes->ForEach([&](Round step, const Claim& claim) { visit(lane.KeyAt(step), claim); });
  for (const auto& [key, claim] : loose_) visit(key, claim);
}

}  // namespace qtree::internal
