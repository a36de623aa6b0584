#include "trees/branches.h"

#include <algorithm>
#include <cstdint>
#include <map>
#include <set>
#include <span>
#include <string>

namespace qtree::trees {
namespace {

using internal::Branch;
using internal::Harm;

void Enrol(std::vector<std::string>& names, const std::string& name) {
  const auto place = std::ranges::lower_bound(names, name);
  if (!name.empty() && (place == names.end() || *place != name)) names.insert(place, name);
}

// Every log has rounds that a later leader dropped. A line of rounds is a rival history only if it
// was committed or executed, or if it passes over a commit.
class LogFork {
 public:
  LogFork(const Forest& forest, const Harm& harm)
      : forest_(forest), nodes_(forest.nodes()), shapes_(nodes_.size()) {
    std::set<Round> commits;
    for (const Node& node : nodes_) {
      if (node.committed) commits.insert(node.last);
    }
    for (std::size_t index = nodes_.size(); index-- > 0;) {
      const Node& node = nodes_[index];
      Shape& shape = shapes_[index];
      const auto passed = node.cited ? commits.upper_bound(*node.cited) : commits.end();
      const bool matters = node.on_trunk || (passed != commits.end() && *passed < node.first) ||
                           std::ranges::any_of(node.facts, IsOutcome, &Witness::event);
      if (shape.ends == 0 && matters) shape.ends = 1;
      shape.is_concerned |= node.first <= harm.end && harm.begin <= node.last;
      shape.has_twins |= node.has_twin;
      if (shape.concerned_lines > 1) parting_ = index;
      if (!node.parent) continue;
      Shape& above = shapes_[*node.parent];
      above.ends += shape.ends;
      above.is_concerned |= shape.is_concerned;
      above.has_twins |= shape.has_twins;
      if (shape.ends > 0 && shape.is_concerned) ++above.concerned_lines;
    }
  }

  // False if the tree does not show it. Of twins, it is not known which has the children.
  [[nodiscard]] bool is_found() const { return parting_ && !shapes_[*parting_].has_twins; }
  [[nodiscard]] std::size_t branch_count() const { return shapes_[*parting_].ends; }

  BranchByNode Describe(bool is_whole, Harm& harm) const {
    harm.parting = nodes_[*parting_].last;
    BranchByNode branch_of(nodes_.size());
    // For each descendant of the parting, what is committed from there down to it.
    std::vector<std::optional<Branch>> lines(nodes_.size());
    lines[*parting_] = Branch{.committed = 0};
    std::uint64_t committed = 0;
    bool has_strays = false;
    for (std::size_t index = *parting_ + 1; index < nodes_.size(); ++index) {
      const Node& node = nodes_[index];
      if (!node.parent || !lines[*node.parent]) {
        has_strays |= !node.parent && node.on_trunk;  // With its add, it might be on a branch.
        continue;
      }
      Branch& line = lines[index].emplace(*lines[*node.parent]);
      const std::uint64_t own = node.on_trunk ? node.rounds() : 0;
      line.committed = line.committed.value_or(0) + own;
      committed += own;
      if (node.committed) line.last_commit = node.last;
      branch_of[index] = branch_of[*node.parent];
      if (shapes_[index].ends != 1) continue;
      if (!branch_of[index]) {
        branch_of[index] = harm.branches.size();
        harm.branches.emplace_back();
        line.first = node.first;
      }
      harm.branches[*branch_of[index]] = line;
    }
    for (Branch& branch : harm.branches) branch.keeping_loses = committed - *branch.committed;
    PlaceReplicas(branch_of, harm);
    const TreeRecord& record = forest_.record();
    if (has_strays) {
      harm.branches_doubt =
          "Some commits cannot be placed on a branch, so do not choose by these counts alone.";
    } else if (!is_whole || record.missed() || record.trimmed()) {
      harm.branches_doubt =
          "Some events are not at hand, so more may have been committed or applied than is said "
          "here.";
    } else {
      harm.branches_doubt = "";
    }
    return branch_of;
  }

 private:
  // Of a node together with its descendants.
  struct Shape {
    std::size_t ends = 0;             // Of the lines that matter.
    std::size_t concerned_lines = 0;  // The node's children that matter and are concerned.
    bool is_concerned = false;        // The incident is about one of them.
    bool has_twins = false;
  };

  void PlaceReplicas(const BranchByNode& branch_of, Harm& harm) const {
    for (std::size_t index = 0; index < nodes_.size(); ++index) {
      for (const auto& [event, source] : nodes_[index].facts) {
        if (branch_of[index] && IsOutcome(event))
          Enrol(harm.branches[*branch_of[index]].applied_by, source);
      }
    }
    // A replica's state lags its log, so an apply from before the parting says nothing of it.
    std::map<std::string, std::optional<std::size_t>> places;
    for (const auto& [event, source] : forest_.latest()) {
      const std::size_t index = forest_.LowerBound(event.round);
      const bool is_held = index < nodes_.size() && nodes_[index].first <= event.round;
      const std::optional<std::size_t> branch = is_held ? branch_of[index] : std::nullopt;
      if (branch && IsOutcome(event)) Enrol(harm.branches[*branch].applied_by, source);
      std::optional<std::size_t>& place = places[source];
      if (event.round > harm.parting) place = branch;
    }
    for (const auto& [source, branch] : places)
      Enrol(branch ? harm.branches[*branch].replicas : harm.unplaced, source);
  }

  const Forest& forest_;
  const std::vector<Node>& nodes_;
  std::vector<Shape> shapes_;
  std::optional<std::size_t> parting_;  // The lowest node with two concerned lines.
};

// One decision or one state that has several values.
std::map<std::uint64_t, Branch> BranchesByValue(const Incident& incident, const Forest& forest,
                                                const Event& disputed) {
  const Protocol protocol = incident.first.protocol;
  std::map<std::uint64_t, Branch> branches;
  const auto note = [&](const Witness& fact, Event::Value value) {
    const Event& event = fact.event;
    if (!value || !IsFact(event) || IsState(event) != IsState(disputed)) return;
    if (IsLog(protocol) && event.round != disputed.round) return;
    Branch& branch = branches[*value];
    branch.value = value;
    if (event.op == Op::kCommit) branch.last_commit = event.round;
    if (IsOutcome(event)) Enrol(branch.applied_by, fact.source);
    Enrol(branch.replicas, fact.source);
  };
  const auto value_of = [](const Event& event) {
    return internal::HasDigest(event) ? Event::Value(event.value) : std::nullopt;
  };
  for (const Witness& witness : incident.first.witnesses) note(witness, value_of(witness.event));
  for (const Node& node : forest.nodes()) {
    for (const Witness& fact : node.facts) {
      // Proposals that lost are no history. Of twins, a bare commit may mean either.
      if (fact.event.op == Op::kAdd) continue;
      const bool takes_adds = fact.event.op == Op::kCommit && !node.has_twin;
      note(fact, fact.event.has_value || !takes_adds ? value_of(fact.event) : node.value);
    }
  }
  return branches;
}

void DescribeByValue(const Incident& incident, const Forest& forest, Harm& harm) {
  const std::vector<Witness>& evidence =
      incident.divergence.empty() ? incident.first.witnesses : incident.divergence;
  const Event& disputed = evidence.front().event;
  std::map<std::uint64_t, Branch> branches = BranchesByValue(incident, forest, disputed);
  if (branches.size() == 1 && !IsLog(incident.first.protocol))
    harm.branches_doubt = "Only one value has been seen in this instance.";
  if (branches.size() < 2 || branches.size() > Harm::kMaxBranches) return;
  // What a replica has executed says more than what it proposed.
  std::set<std::string> appliers;
  for (const auto& [value, branch] : branches)
    appliers.insert(branch.applied_by.begin(), branch.applied_by.end());
  std::set<std::string> placed;
  for (auto& by_value : branches) {
    Branch& branch = by_value.second;
    std::erase_if(branch.replicas, [&](const std::string& name) {
      return appliers.contains(name) && !std::ranges::binary_search(branch.applied_by, name);
    });
    placed.insert(branch.replicas.begin(), branch.replicas.end());
    harm.branches.push_back(std::move(branch));
  }
  for (const auto& [event, source] : forest.latest()) {
    if (!placed.contains(source)) Enrol(harm.unplaced, source);
  }
  harm.parting = IsLog(incident.first.protocol) ? disputed.round : kRoot;
  if (IsState(disputed)) {
    harm.branches_doubt = "These are digests of states, which do not say what each would lose.";
    return;
  }
  const auto is_committed = [](const Branch& branch) { return branch.last_commit != kRoot; };
  const std::uint64_t committed = std::ranges::count_if(harm.branches, is_committed);
  for (Branch& branch : harm.branches) {
    branch.committed = is_committed(branch) ? 1 : 0;
    branch.keeping_loses = committed - *branch.committed;
  }
  harm.branches_doubt = "What came later is not counted: it does not say which value it builds on.";
}

}  // namespace

BranchByNode FindBranches(const Incident& incident, const Forest& forest, bool is_whole,
                          Harm& harm) {
  harm.branches.clear();
  harm.unplaced.clear();
  harm.branches_doubt = "The events at hand do not show where they part.";
  if (!incident.forked) return {};
  if (IsLog(incident.first.protocol)) {
    const LogFork fork(forest, harm);
    if (fork.is_found() && fork.branch_count() <= Harm::kMaxBranches)
      return fork.Describe(is_whole, harm);
    if (fork.is_found()) harm.branches_doubt = "There are more than eight.";
  }
  DescribeByValue(incident, forest, harm);
  return {};
}

}  // namespace qtree::trees
