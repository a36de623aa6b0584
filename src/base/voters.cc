// The rule `unsafe-change`. An event has no room for the voters' names, so it is judged when the
// event is made.

#include "qtree/voters.h"

#include <algorithm>
#include <array>
#include <map>
#include <new>
#include <set>
#include <utility>

namespace qtree {
namespace {

using VoterSet = std::set<std::uint64_t>;

// A configuration that is not joint has the same set twice, which leaves its quorums as they are.
using Configuration = std::array<VoterSet, 2>;

Configuration ConfigurationOf(VoterSets sets) {
  const VoterSet voters(sets.voters.begin(), sets.voters.end());
  const VoterSet outgoing(sets.outgoing.begin(), sets.outgoing.end());
  if (outgoing.empty()) return {voters, voters};
  return {std::min(voters, outgoing), std::max(voters, outgoing)};
}

VoterSet AllOf(const Configuration& sets) {
  VoterSet all = sets[0];
  all.insert(sets[1].begin(), sets[1].end());
  return all;
}

bool Fits(const Configuration& sets) {
  return std::ranges::all_of(
      sets, [](const VoterSet& set) { return !set.empty() && set.size() <= kMaxVotersInChange; });
}

// Whether the members can be dealt into two camps, one a quorum of `from` and one a quorum of `to`.
bool QuorumsCanBeDisjoint(const Configuration& from, const Configuration& to) {
  if (std::ranges::find_first_of(from, to) != from.end()) return false;
  // How many members a deal still lacks in three of the sets, and the fewest in the fourth.
  const auto majority = [](const VoterSet& set) { return static_cast<int>(set.size() / 2 + 1); };
  using Deals = std::map<std::array<int, 3>, int>;
  Deals deals = {{{majority(from[0]), majority(from[1]), majority(to[0])}, majority(to[1])}};
  for (const std::uint64_t member : AllOf({AllOf(from), AllOf(to)})) {
    const auto less = [&](int lacking, const VoterSet& set) {
      return std::max(0, lacking - static_cast<int>(set.count(member)));
    };
    Deals next;
    const auto note = [&](std::array<int, 3> lacking, int last) {
      int& fewest = next.try_emplace(lacking, last).first->second;
      fewest = std::min(fewest, last);
    };
    for (const auto& [lacking, last] : deals) {
      note({less(lacking[0], from[0]), less(lacking[1], from[1]), lacking[2]}, last);
      note({lacking[0], lacking[1], less(lacking[2], to[0])}, less(last, to[1]));
    }
    deals = std::move(next);
  }
  return *deals.begin() == Deals::value_type{};
}

VoterChange::Flaw FlawOf(Round round, const Configuration& from, const Configuration& to,
                         const std::optional<LastChange>& last) {
  using enum VoterChange::Flaw;
  if (from == to) return kNone;
  if (QuorumsCanBeDisjoint(from, to)) return kQuorumsDisjoint;
  if (!last) return kNone;
  if (last->committed < last->previous) return kPreviousUncommitted;
  // An earlier leader's change may be out there. With an even number of voters, its quorums and
  // this one's need not meet.
  const bool one_at_a_time = from[0] == from[1] && to[0] == to[1];
  const bool is_early = last->committed.major < round.major;
  return one_at_a_time && from[0].size() % 2 == 0 && is_early ? kBeforeFirstCommit : kNone;
}

}  // namespace

VoterChange JudgeChange(Round round, VoterSets from, VoterSets to, std::optional<LastChange> last) {
  const Configuration before = ConfigurationOf(from);
  const Configuration after = ConfigurationOf(to);
  if (!Fits(before) || !Fits(after)) return {};
  return {AllOf(before).size(), AllOf(after).size(), FlawOf(round, before, after, last)};
}

VoterChange internal::TryJudgeChange(Round round, VoterSets from, VoterSets to,
                                     std::optional<LastChange> last) noexcept {
  try {
    return JudgeChange(round, from, to, last);
  } catch (const std::bad_alloc&) {
    return {};
  }
}

std::string_view Name(VoterChange::Flaw flaw) noexcept {
  switch (flaw) {
    case VoterChange::Flaw::kNone:
      return "none";
    case VoterChange::Flaw::kQuorumsDisjoint:
      return "quorums-disjoint";
    case VoterChange::Flaw::kPreviousUncommitted:
      return "previous-uncommitted";
    case VoterChange::Flaw::kBeforeFirstCommit:
      return "before-first-commit";
  }
  return "unknown";
}

std::string_view Name(QuorumFor step) noexcept {
  switch (step) {
    case QuorumFor::kAdd:
      return "add";
    case QuorumFor::kCommit:
      return "commit";
    case QuorumFor::kLead:
      return "lead";
    case QuorumFor::kRead:
      return "read";
  }
  return "unknown";
}

}  // namespace qtree
