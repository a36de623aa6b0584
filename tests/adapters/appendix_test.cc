// The Paxos and PBFT executions in the paper's appendices, reported through the adapters, with the
// status of each node after each step.

#include <gtest/gtest.h>

#include <cstdint>
#include <string>
#include <vector>

#include "adapters/recorder.h"
#include "qtree/adapters.h"
#include "qtree/tree.h"

namespace qtree::test {
namespace {

constexpr std::uint64_t kV1 = 11;
constexpr std::uint64_t kV2 = 22;

// Adapters count from 0, so the paper's round n is ballot or view n - 1.
class PaperTree {
 public:
  explicit PaperTree(Protocol protocol) : protocol_(protocol), tree_(protocol) {}

  void Emit(const Event& event) {
    recorder_.Emit(event);
    EXPECT_TRUE(event.op == Op::kAdd ? tree_.Add(event.round, event.value, event.parent)
                                     : tree_.Commit(event.round));
  }

  // Of n1, n2 and n3.
  std::string Statuses() const {
    std::string text;
    for (std::uint64_t round = 1; round <= 3; ++round) {
      const auto node = tree_.Find({round});
      text += round == 1 ? "" : " ";
      text += !node                                   ? "-"
              : node->status == QTree::Status::kAdded ? "added"
              : node->status == QTree::Status::kGhost ? "ghost"
                                                      : "committed";
    }
    return text;
  }

  // Both executions end in this tree.
  void ExpectFinalTree() const {
    EXPECT_EQ(Statuses(), "ghost ghost committed");
    EXPECT_EQ(tree_.Trunk(), (std::vector<Round>{kRoot, {3}}));
    EXPECT_EQ(tree_.Find({2}).value().parent, Round{1});
    EXPECT_EQ(tree_.Find({3}).value().value, kV2);
    EXPECT_EQ(recorder_.Outcome(protocol_, /*strict=*/true), "safe");
  }

 private:
  Protocol protocol_;
  QTree tree_;
  Recorder recorder_;
};

TEST(Appendix, Paxos) {
  PaperTree tree(Protocol::kPaxos);
  PaxosAdapter p1(tree), p2(tree), p3(tree);

  p1.Proposed(0, {0}, kV1);  // Only p2 votes.
  EXPECT_EQ(tree.Statuses(), "added - -");

  // p2 gathers promises for round 2, its own vote among them, and stalls. p3's promises are empty.
  p3.Proposed(0, {2}, kV2);
  EXPECT_EQ(tree.Statuses(), "ghost - added");

  p2.Proposed(0, {1}, kV1, Ballot{0});
  EXPECT_EQ(tree.Statuses(), "ghost ghost added");

  p3.Chosen(0, {2}, kV2);
  tree.ExpectFinalTree();
}

TEST(Appendix, Pbft) {
  constexpr std::uint64_t kSequence = 1;
  PaperTree tree(Protocol::kPbft);
  PbftAdapter p2(tree), p3(tree);

  p2.Prepared(kSequence, 0, kV1);  // No other replica sees the quorum.
  EXPECT_EQ(tree.Statuses(), "added - -");

  // p2 carries v1 into round 2 and stops one prepare short. Round 3 starts without p2.
  p3.Prepared(kSequence, 2, kV2);
  EXPECT_EQ(tree.Statuses(), "ghost - added");

  p2.Prepared(kSequence, 1, kV1, /*carried_from=*/0);
  EXPECT_EQ(tree.Statuses(), "ghost ghost added");

  p3.Committed(kSequence, 2, kV2);
  tree.ExpectFinalTree();
}

}  // namespace
}  // namespace qtree::test
