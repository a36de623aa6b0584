// A TreeRecord with its links followed: which rounds are on the trunk, and which are ghosts. It is
// a forest, since a round whose add is missing hangs from nothing.

#ifndef QTREE_TREES_FOREST_H_
#define QTREE_TREES_FOREST_H_

#include <cstddef>
#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "qtree/report.h"
#include "trees/tree_record.h"

namespace qtree::trees {

using Names = std::map<SourceId, std::string>;

// A round, or a run of rounds that are alike. Adds of one round that differ each get a node.
struct Node {
  Round first;
  Round last;
  std::optional<Round> cited = {};  // The parent that its add names, if it is known.
  std::optional<std::uint64_t> value = {};
  std::vector<Witness> facts = {};

  std::optional<std::size_t> parent = {};  // Always an earlier node.
  std::vector<std::size_t> children = {};
  bool added = false;
  bool has_twin = false;
  bool committed = false;
  bool on_trunk = false;
  bool skipped = false;  // By a higher round. Off the trunk, that makes it a ghost.

  [[nodiscard]] std::uint64_t rounds() const {
    return 1 + (last.major - first.major) + (last.minor - first.minor);
  }
};

class Forest {
 public:
  Forest(TreeRecord record, const Names& names);

  [[nodiscard]] const TreeRecord& record() const { return record_; }
  // In order of round, starting with the root.
  [[nodiscard]] const std::vector<Node>& nodes() const { return nodes_; }
  // As in the record, the oldest first.
  [[nodiscard]] const std::vector<Witness>& latest() const { return latest_; }

  // The first node that reaches `round`, or nodes().size().
  [[nodiscard]] std::size_t LowerBound(Round round) const;
  // The node that the event is about. Its round must be in the record.
  [[nodiscard]] std::size_t NodeOf(const Event& event) const;

 private:
  void SplitRuns();
  void AddNodes(Round first, const Segment& segment, const Names& names);
  void Link();
  void MarkTrunk();
  void MarkSkipped();

  TreeRecord record_;
  std::vector<Node> nodes_;
  std::vector<Witness> latest_;
};

}  // namespace qtree::trees

#endif  // QTREE_TREES_FOREST_H_
