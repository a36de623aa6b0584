// The Quorum Tree of Cirisci, Enea and Mutluergil, as a sequential object: for specifications,
// tests and teaching. To watch a real system, use a Monitor.
//
//   qtree::QTree tree(qtree::Protocol::kPaxos);
//   tree.Add({1}, x, qtree::kRoot);
//   tree.Add({3}, y, qtree::kRoot);  // Round 1 is now a ghost.
//   tree.Commit({1});                // False.
//
// A call succeeds exactly when the calls so far, with it, satisfy the paper's Theorem 1. So an add
// fails if it skips any committed round, not only the newest. It keeps every node.

#ifndef QTREE_TREE_H_
#define QTREE_TREE_H_

#include <cstdint>
#include <map>
#include <optional>
#include <set>
#include <vector>

#include "qtree/event.h"

namespace qtree {

class QTree {
 public:
  enum class Status : std::uint8_t { kAdded, kGhost, kCommitted };

  struct Node {
    Round parent;
    std::uint64_t value = 0;
    Status status = Status::kAdded;
  };

  // Under a decree protocol a child must carry its parent's value. Under Fast Paxos and Tendermint,
  // a node conflicts only with nodes of another value.
  explicit QTree(Protocol protocol);

  // Each returns false, and changes nothing, where the paper returns FAIL.
  bool Add(Round round, std::uint64_t value, Round parent);
  bool Commit(Round round);

  [[nodiscard]] std::optional<Node> Find(Round round) const;

  // The branch from the root to the highest committed round, both included.
  [[nodiscard]] std::vector<Round> Trunk() const;

 private:
  [[nodiscard]] bool Conflict(const Node& lower, const Node& higher) const;

  Protocol protocol_;
  std::map<Round, Node> nodes_;
  std::set<Round> committed_;
  std::set<Round> added_;  // The nodes whose status is kAdded.
};

}  // namespace qtree

#endif  // QTREE_TREE_H_
