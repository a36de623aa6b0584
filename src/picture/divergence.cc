#include "picture/divergence.h"

#include <algorithm>
#include <map>
#include <optional>

namespace qtree::picture {
namespace {

using Answer = Divergence::Answer;

bool IsOutcome(const Witness& fact) {
  return fact.event.op == Op::kApply || fact.event.op == Op::kState;
}

std::optional<Divergence> DifferentValues(const TreeRecord& record) {
  for (const auto& [round, segment] : record.segments()) {
    if (round == kRoot && IsLog(record.protocol())) continue;  // Applying genesis says nothing.
    for (const Witness& a : segment.facts) {
      for (const Witness& b : segment.facts) {
        if (!IsOutcome(a) || a.event.op != b.event.op || !ValuesDiffer(a.event, b.event)) continue;
        return Divergence{Answer::kYes,
                          a.event.op == Op::kState ? "Two state digests differ at one position."
                                                   : "Two different values were applied.",
                          {a, b}};
      }
    }
  }
  return std::nullopt;
}

const Witness* FirstApply(const Node& node) {
  const auto apply = std::ranges::find_if(
      node.facts, [](const Witness& fact) { return fact.event.op == Op::kApply; });
  return apply != node.facts.end() && node.first != kRoot ? &*apply : nullptr;
}

std::optional<Divergence> DifferentEntries(const Forest& forest) {
  std::map<std::uint64_t, const Witness*> by_index;
  for (const Node& node : forest.nodes()) {
    const Witness* const apply = FirstApply(node);
    if (apply == nullptr || node.first.minor == 0) continue;
    const Witness& earlier = *by_index.try_emplace(node.first.minor, apply).first->second;
    if (earlier.event.round != node.first) {
      return Divergence{
          Answer::kYes, "Two different entries were applied at one index.", {earlier, *apply}};
    }
  }
  return std::nullopt;
}

// One apply is skipped by an edge on the way to another.
std::optional<Divergence> DifferentBranches(const Forest& forest) {
  const std::vector<Node>& nodes = forest.nodes();
  std::map<Round, const Witness*> applies;
  std::vector<const Witness*> applied_beyond(nodes.size());
  for (std::size_t index = nodes.size(); index-- > 0;) {
    const Node& node = nodes[index];
    if (const Witness* apply = FirstApply(node))
      applies[node.first] = applied_beyond[index] = apply;
    // There is no telling which of two twins a replica holds.
    if (node.has_twin || !node.parent) applied_beyond[index] = nullptr;
    if (applied_beyond[index] != nullptr) applied_beyond[*node.parent] = applied_beyond[index];
  }
  for (std::size_t index = 0; index < nodes.size(); ++index) {
    if (applied_beyond[index] == nullptr) continue;
    const auto skipped = applies.upper_bound(*nodes[index].cited);
    if (skipped != applies.end() && skipped->first < nodes[index].first) {
      return Divergence{Answer::kYes,
                        "Both sides of a fork were applied.",
                        {*skipped->second, *applied_beyond[index]}};
    }
  }
  return std::nullopt;
}

}  // namespace

Divergence FindDivergence(const Forest& forest) {
  const TreeRecord& record = forest.record();
  std::optional<Divergence> found = DifferentValues(record);
  if (!found && record.protocol() == Protocol::kRaft) found = DifferentEntries(forest);
  if (!found && IsLog(record.protocol())) found = DifferentBranches(forest);
  if (found) return *found;

  if (record.missed() || record.trimmed() || record.folded()) {
    return {Answer::kUnknown,
            "No two applies or state digests conflict among those kept, but not all were kept."};
  }
  const bool has_outcomes = std::ranges::any_of(
      forest.nodes(), [](const Node& node) { return std::ranges::any_of(node.facts, IsOutcome); });
  if (!has_outcomes) return {Answer::kUnknown, "This tree has no apply or state event to go by."};
  return {Answer::kNotSeen, "No two applies or state digests of this tree are seen to conflict."};
}

}  // namespace qtree::picture
