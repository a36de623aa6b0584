#include "trees/forest.h"

#include <algorithm>
#include <span>
#include <utility>

namespace qtree::trees {
namespace {

bool Fits(const Node& node, const Event& event) {
  if (event.kind() > Kind::kApply) return true;
  if (node.cited && ParentOf(event) && node.cited != event.parent) return false;
  return !event.has_value || !node.value || *node.value == event.value;
}

Witness Named(const Event& event, const Names& names) {
  const auto name = names.find(event.source);
  return {event, name != names.end() ? name->second : ""};
}

}  // namespace

Forest::Forest(TreeRecord record, const Names& names) : record_(std::move(record)) {
  SplitRuns();
  for (const auto& [first, segment] : record_.segments()) AddNodes(first, segment, names);
  for (const Event& event : record_.latest()) latest_.push_back(Named(event, names));
  std::ranges::stable_sort(
      latest_, {}, [](const Witness& each) -> std::uint64_t { return each.event.position; });
  Link();
  MarkTrunk();
  MarkSkipped();
}

std::size_t Forest::LowerBound(Round round) const {
  return std::ranges::lower_bound(nodes_, round, {}, &Node::last) - nodes_.begin();
}

std::size_t Forest::NodeOf(const Event& event) const {
  const Round round = RoundOf(event, record_.protocol());
  const std::size_t first = LowerBound(round);
  for (std::size_t twin = first; twin < nodes_.size() && nodes_[twin].first == round; ++twin) {
    if (Fits(nodes_[twin], event)) return twin;
  }
  return first;
}

// Afterwards all the rounds of a run have one status, and every cited round has a segment.
void Forest::SplitRuns() {
  std::vector<Round> cuts = {kRoot};
  for (const auto& [first, segment] : record_.segments()) {
    if (segment.parent) cuts.push_back(*segment.parent);
    for (const Event& fact : segment.facts) {
      cuts.push_back(ParentOf(fact).value_or(RoundOf(fact, record_.protocol())));
    }
  }
  for (const Round cut : cuts) record_.Isolate(cut);
}

void Forest::AddNodes(Round first, const Segment& segment, const Names& names) {
  const std::size_t start = nodes_.size();
  // A log's segment may stand for adds that were folded away. A decree's has them all.
  const std::optional<Round> cited = IsLog(record_.protocol()) ? segment.parent : std::nullopt;
  nodes_.push_back(
      {.first = first, .last = segment.last, .cited = cited, .added = cited.has_value()});
  for (const Event& add : segment.facts) {
    if (add.op != Op::kAdd) continue;
    const std::size_t index = NodeOf(add);
    Node& node = Fits(nodes_[index], add)
                     ? nodes_[index]
                     : nodes_.emplace_back(Node{.first = first, .last = first});
    node.added = true;
    if (ParentOf(add)) node.cited = add.parent;
    if (add.has_value) node.value = add.value;
  }
  for (const Event& fact : segment.facts) {
    Node& node = nodes_[NodeOf(fact)];
    node.facts.push_back(Named(fact, names));
    node.committed |= fact.op == Op::kCommit;
  }
  for (Node& node : std::span(nodes_).subspan(start)) node.has_twin = nodes_.size() > start + 1;
}

void Forest::Link() {
  for (std::size_t index = 0; index < nodes_.size(); ++index) {
    Node& node = nodes_[index];
    if (!node.cited || *node.cited >= node.first) continue;
    // Of twins, a decree's parent is the one whose value it carries.
    const Event::Value carried = IsLog(record_.protocol()) ? std::nullopt : node.value;
    node.parent = NodeOf(Event::Commit(*node.cited, carried));
    nodes_[*node.parent].children.push_back(index);
  }
}

void Forest::MarkTrunk() {
  for (auto node = nodes_.rbegin(); node != nodes_.rend(); ++node) {
    node->on_trunk |= node->committed;
    if (node->on_trunk && node->parent) nodes_[*node->parent].on_trunk = true;
  }
}

void Forest::MarkSkipped() {
  const bool by_value = internal::ModelOf(record_.protocol()) == internal::Model::kFastDecree;
  Round lowest_cited = kLastRound;  // By the nodes from `above` on.
  std::size_t above = nodes_.size();
  for (auto node = nodes_.rbegin(); node != nodes_.rend(); ++node) {
    for (; nodes_[above - 1].first > node->last; --above) {
      lowest_cited = std::min(lowest_cited, nodes_[above - 1].cited.value_or(kLastRound));
    }
    // An add whose parent is unknown is judged by its value too.
    const auto conflicts = [&](const Node& higher) {
      return (by_value || !higher.cited) && higher.cited.value_or(kRoot) < node->first &&
             higher.value && node->value && higher.value != node->value;
    };
    node->skipped = (!by_value && lowest_cited < node->first) ||
                    (!IsLog(record_.protocol()) &&
                     std::ranges::any_of(std::span(nodes_).subspan(above), conflicts));
  }
}

}  // namespace qtree::trees
