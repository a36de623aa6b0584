#include "picture/divergence.h"

#include <algorithm>
#include <map>
#include <optional>
#include <utility>

namespace qtree::picture {
namespace {

using Answer = Divergence::Answer;

std::optional<Divergence> DifferentValues(const TreeRecord& record) {
  for (const auto& [round, segment] : record.segments()) {
    if (round == kRoot && IsLog(record.protocol())) continue;  // Applying genesis says nothing.
    for (const Witness& a : segment.facts) {
      for (const Witness& b : segment.facts) {
        if (!IsOutcome(a.event) || !IsOutcome(b.event) || !ValuesDiffer(a.event, b.event)) continue;
        return Divergence{Answer::kYes,
                          IsState(a.event) ? "Two state digests differ at one position."
                                           : "Two different values were applied.",
                          {a, b}};
      }
    }
  }
  return std::nullopt;
}

const Witness* FirstOutcome(const Node& node) {
  const auto outcome = std::ranges::find_if(node.facts, IsOutcome, &Witness::event);
  return outcome != node.facts.end() && node.first != kRoot ? &*outcome : nullptr;
}

// Where a node lies in a log: how far below which node. Raft's index says so outright.
using Height = std::pair<std::size_t, std::uint64_t>;

std::vector<Height> Heights(const Forest& forest) {
  const std::vector<Node>& nodes = forest.nodes();
  const auto restarts_count = [](const Node& node) {
    return node.cited && node.first.minor <= node.cited->minor;
  };
  const bool has_indices =
      forest.record().protocol() == Protocol::kRaft && std::ranges::none_of(nodes, restarts_count);
  std::vector<Height> heights;
  for (const Node& node : nodes) {
    if (has_indices && node.last.minor != 0) {
      heights.emplace_back(0, node.last.minor);
    } else if (node.parent && !node.has_twin) {  // Twins may lie at different heights.
      const auto [top, height] = heights[*node.parent];
      heights.emplace_back(top, height + node.rounds());
    } else {
      heights.emplace_back(heights.size(), 0);
    }
  }
  return heights;
}

// Applies on both sides of a fork are not enough: every replica may have made the same jump.
std::optional<Divergence> DifferentEntries(const Forest& forest) {
  const std::vector<Height> heights = Heights(forest);
  std::map<Height, const Witness*> applied;
  for (std::size_t index = 0; index < heights.size(); ++index) {
    const Witness* const apply = FirstOutcome(forest.nodes()[index]);
    if (apply == nullptr) continue;
    const Witness& earlier = *applied.try_emplace(heights[index], apply).first->second;
    if (earlier.event.round == apply->event.round) continue;
    return Divergence{Answer::kYes,
                      forest.record().protocol() == Protocol::kRaft
                          ? "Two different entries were applied at one index."
                          : "Two different rounds were applied at one height.",
                      {earlier, *apply}};
  }
  return std::nullopt;
}

}  // namespace

Divergence FindDivergence(const Forest& forest) {
  const TreeRecord& record = forest.record();
  std::optional<Divergence> found = DifferentValues(record);
  if (!found && IsLog(record.protocol())) found = DifferentEntries(forest);
  if (found) return *found;

  if (record.missed() || record.trimmed() || record.folded()) {
    return {Answer::kUnknown,
            "The applies and state digests that were kept agree, but not all were kept."};
  }
  std::vector<const Witness*> outcomes;
  for (const Node& node : forest.nodes()) {
    for (const Witness& fact : node.facts) {
      if (IsOutcome(fact.event)) outcomes.push_back(&fact);
    }
  }
  if (outcomes.empty())
    return {Answer::kUnknown, "This tree has no apply or state event to go by."};
  const std::string& first = outcomes.front()->source;
  const auto from_first = [&](const Witness* fact) { return fact->source == first; };
  if (!first.empty() && std::ranges::all_of(outcomes, from_first)) {
    return {Answer::kUnknown, "Only " + first + " is seen to have applied anything in this tree."};
  }
  return {Answer::kNotSeen, "No two applies or state digests in this tree differ at one position."};
}

Divergence InLightOf(const Violation& violation, Divergence of_tree) {
  if (of_tree.answer == Answer::kYes || violation.rule != Rule::kLogDiverged || !violation.proven ||
      !std::ranges::all_of(violation.witnesses, IsOutcome, &Witness::event)) {
    return of_tree;
  }
  return {Answer::kYes, "Entries were applied that no one log holds.", violation.witnesses};
}

}  // namespace qtree::picture
