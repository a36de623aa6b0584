#include <qtree/qtree.h>

int main() {
  qtree::Monitor monitor({.protocol = qtree::Protocol::kRaft});
  qtree::Producer producer = monitor.NewProducer("n1");
  qtree::RaftAdapter raft(producer);
  raft.Appended(1, 1, 0, qtree::Digest("set x=1"));
  raft.Committed(1, 1);
  raft.Appended(2, 1, 0, qtree::Digest("set x=2"));
  const qtree::Report report = monitor.Finish();
  return report.violations.at(0).rule == qtree::Rule::kSkippedCommit ? 0 : 1;
}
