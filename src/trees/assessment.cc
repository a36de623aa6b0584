#include "trees/assessment.h"

#include <algorithm>
#include <map>
#include <memory>
#include <set>
#include <string>
#include <utility>
#include <vector>

namespace qtree::trees {
namespace {

using internal::Harm;

// Where a node lies in a history: how far below which node. Raft's index says so outright.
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
      const bool is_later_twin = !heights.empty() && nodes[heights.size() - 1].first == node.first;
      heights.push_back(is_later_twin ? heights.back() : Height(heights.size(), 0));
    }
  }
  return heights;
}

// How well two outcomes of one height show divergence to a reader. Zero if they show none.
int Clarity(const Witness& a, const Witness& b) {
  const bool has_values = internal::ValuesCompare(a.event, b.event);
  if (has_values ? a.event.value == b.event.value : a.event.round == b.event.round) return 0;
  return (has_values ? 3 : 1) + (a.source != b.source ? 1 : 0);
}

// The rules compare an apply with the add and the commit, and keep no more of it. Two that differ
// from each other show only in the tree. Both sides of a fork having some is not enough: every
// replica may have made the same jump.
void FindDivergence(const Forest& forest, const BranchByNode& branch_of, const Harm& harm,
                    Incident& incident) {
  const bool is_log = IsLog(incident.first.protocol);
  const std::vector<Height> heights = Heights(forest);
  std::map<Height, std::vector<const Witness*>> outcomes;
  std::set<Height> concerned;
  for (std::size_t index = 0; index < heights.size(); ++index) {
    const Node& node = forest.nodes()[index];
    if (is_log && node.first == kRoot) continue;  // Applying genesis says nothing.
    for (const Witness& fact : node.facts) {
      if (IsOutcome(fact.event)) outcomes[heights[index]].push_back(&fact);
    }
    if (!is_log || (index < branch_of.size() && branch_of[index]) ||
        (node.first <= harm.end && harm.begin <= node.last)) {
      concerned.insert(heights[index]);
    }
  }
  std::vector<Witness>& evidence = incident.divergence;
  int best = evidence.empty() ? 0 : std::max(1, Clarity(evidence[0], evidence[1]));
  for (const Height& height : concerned) {
    const std::vector<const Witness*>& rivals = outcomes[height];
    for (auto a = rivals.begin(); a != rivals.end(); ++a) {
      for (auto b = a + 1; b != rivals.end(); ++b) {
        const bool is_comparable = is_log || internal::ValuesCompare((*a)->event, (*b)->event);
        if (!is_comparable || Clarity(**a, **b) <= best) continue;
        best = Clarity(**a, **b);
        evidence = {**a, **b};
      }
    }
  }
}

std::string_view DoubtOfAgreement(const Forest& forest, bool is_whole) {
  const TreeRecord& record = forest.record();
  if (!is_whole || record.missed() || record.trimmed() || record.folded())
    return "The applies and state digests that were kept agree, but not all were kept.";
  std::set<std::string> appliers;
  for (const Node& node : forest.nodes()) {
    for (const auto& [event, source] : node.facts) {
      if (IsOutcome(event)) appliers.insert(source);
    }
  }
  if (appliers.empty()) return "There is no apply or state event to go by.";
  const bool is_alone = appliers.size() == 1 && !appliers.contains("");
  return is_alone ? "Only one replica is seen to have applied anything." : "";
}

}  // namespace

BranchByNode Assess(const Album& album, const Forest& forest, const Counters& counters,
                    Incident& incident) {
  Harm harm = internal::HarmOf(incident);
  const bool is_whole = counters.lost == 0;
  BranchByNode branch_of = FindBranches(incident, forest, is_whole, harm);
  FindDivergence(forest, branch_of, harm, incident);
  // A decree's incident may span instances, of which only the first has its tree here.
  const bool is_all = IsLog(incident.first.protocol) || harm.begin == harm.end;
  harm.divergence_doubt = DoubtOfAgreement(forest, is_whole && is_all);

  const auto learn_text = [&](std::uint64_t value) {
    if (const auto text = album.texts().find(value); text != album.texts().end())
      incident.first.value_texts.insert(*text);
  };
  for (const Witness& witness : incident.divergence) learn_text(witness.event.value);
  for (const internal::Branch& branch : harm.branches) {
    if (branch.value) learn_text(*branch.value);
  }
  incident.harm = std::make_shared<const Harm>(std::move(harm));
  return branch_of;
}

void Assess(const Album& album, Report& report) {
  album.ForEachTree(report.incidents, [&](std::size_t, std::size_t index, const Forest& forest) {
    Assess(album, forest, report.counters, report.incidents[index]);
  });
}

}  // namespace qtree::trees
