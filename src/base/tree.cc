#include "qtree/tree.h"

#include <algorithm>

#include "base/model.h"

namespace qtree {

using internal::Model;
using internal::ModelOf;

QTree::QTree(Protocol protocol)
    : protocol_(protocol), nodes_{{kRoot, {kRoot, 0, Status::kCommitted}}}, committed_{kRoot} {}

bool QTree::Add(Round round, std::uint64_t value, Round parent) {
  const auto parent_node = nodes_.find(parent);
  if (parent_node == nodes_.end() || parent >= round || nodes_.contains(round)) return false;
  if (!internal::IsLog(protocol_) && parent != kRoot && parent_node->second.value != value) {
    return false;
  }
  Node node = {parent, value, Status::kAdded};
  // Where values matter, all commits share one, so the first in the gap speaks for the rest.
  const auto skipped = committed_.upper_bound(parent);
  if (skipped != committed_.end() && *skipped < round && Conflict(nodes_.at(*skipped), node)) {
    return false;
  }

  // No higher node descends from a new one, so each is on another branch.
  if (std::any_of(nodes_.upper_bound(round), nodes_.end(),
                  [&](const auto& higher) { return Conflict(node, higher.second); })) {
    node.status = Status::kGhost;
  }
  // A lower node on another branch was skipped by this add, or earlier by one of its ancestors.
  for (auto lower = added_.upper_bound(parent); lower != added_.end() && *lower < round;) {
    Node& other = nodes_.at(*lower);
    if (Conflict(other, node)) other.status = Status::kGhost;
    lower = other.status == Status::kGhost ? added_.erase(lower) : std::next(lower);
  }

  nodes_.emplace(round, node);
  if (node.status == Status::kAdded) added_.insert(round);
  return true;
}

bool QTree::Commit(Round round) {
  if (added_.erase(round) == 0) return false;
  nodes_.at(round).status = Status::kCommitted;
  committed_.insert(round);
  return true;
}

std::optional<QTree::Node> QTree::Find(Round round) const {
  const auto node = nodes_.find(round);
  if (node == nodes_.end()) return std::nullopt;
  return node->second;
}

std::vector<Round> QTree::Trunk() const {
  std::vector<Round> trunk = {*committed_.rbegin()};
  while (trunk.back() != kRoot) trunk.push_back(nodes_.at(trunk.back()).parent);
  std::ranges::reverse(trunk);
  return trunk;
}

// For two nodes on different branches.
bool QTree::Conflict(const Node& lower, const Node& higher) const {
  return ModelOf(protocol_) != Model::kFastDecree || lower.value != higher.value;
}

}  // namespace qtree
