#include <fmt/format.h>
#include <gtest/gtest.h>

#include <cstdint>
#include <string>
#include <string_view>

#include "support/files.h"
#include "support/process.h"

namespace qtree::test {
namespace {

// Builds a trace in the library's format, one step at a time.
class StateTrace {
 public:
  StateTrace& Step(int node, std::string_view name, std::string_view role, int term, int log,
                   int commit, std::string_view more = {}) {
    text_ += fmt::format(R"({{"level":"debug","event":{{"name":"{}","nid":"{}","role":"State{}",)"
                         R"("state":{{"term":{},"vote":"0","commit":{}}},"log":{}{}}}}})"
                         "\n",
                         name, node, role, term, commit, log, more);
    return *this;
  }

  StateTrace& Bootstrap(int node) {
    return Step(node, "InitState", "Follower", 0, 0, 0)
        .Step(node, "ApplyConfChange", "Follower", 1, 3, 3);
  }

  // The node's last entry is (last_term, log).
  StateTrace& Elect(int node, int term, int last_term, int log, int commit) {
    const std::string message = fmt::format(R"(,"msg":{{"logTerm":{}}})", last_term);
    return Step(node, "SendRequestVoteRequest", "Candidate", term, log, commit, message)
        .Step(node, "BecomeLeader", "Leader", term, log, commit);
  }

  StateTrace& Lead(int node, int term, int log, int commit) {
    return Step(node, "Commit", "Leader", term, log, commit);
  }

  [[nodiscard]] const std::string& text() const { return text_; }

 private:
  std::string text_;
};

// Node 1 leads term 2, with entries up to 6 and a commit at 5.
StateTrace FirstTerm() {
  return StateTrace()
      .Bootstrap(1)
      .Bootstrap(2)
      .Elect(1, 2, 1, 3, 3)
      .Lead(1, 2, 6, 3)
      .Lead(1, 2, 6, 5);
}

testing::AssertionResult TraceGives(const std::string& trace, int exit_code,
                                    std::string_view text = {}) {
  const Outcome outcome =
      RunQtree({"check", "--input", "etcd-trace", "--format", "json", "-"}, trace);
  if (outcome.exit_code == exit_code && Contains(outcome.out + outcome.err, text)) {
    return testing::AssertionSuccess();
  }
  return testing::AssertionFailure() << outcome;
}

TEST(StateTraceTest, AVoteCountsOnceACandidateHasReceivedIt) {
  const auto reply = [](std::string_view type, bool reject) {
    const std::string message =
        fmt::format(R"(,"msg":{{"type":"{}","term":3,"from":"3","reject":{}}})", type, reject);
    return FirstTerm()
        .Step(1, "ReceiveRequestVoteResponse", "Candidate", 3, 6, 5,
              R"(,"msg":{"type":"MsgVoteResp","term":3,"from":"3","reject":false})")
        .Step(2, "ReceiveRequestVoteResponse", "Candidate", 3, 6, 5, message)
        .text();
  };
  EXPECT_TRUE(TraceGives(reply("MsgVoteResp", false), 1, "double-vote"));
  EXPECT_TRUE(TraceGives(reply("MsgVoteResp", true), 0));
  EXPECT_TRUE(TraceGives(reply("MsgPreVoteResp", false), 0));
}

TEST(StateTraceTest, EventsComeFromChangesOnly) {
  // Two bases, a lead, three adds and a commit.
  const StateTrace trace = FirstTerm().Lead(1, 2, 6, 5).Step(1, "Replicate", "Leader", 2, 6, 5);
  EXPECT_TRUE(TraceGives(trace.text() + R"({"level":"info","msg":"other"})"
                                        "\n",
                         0, R"("events":7,)"));
}

TEST(StateTraceTest, ANewLeaderMayDropWhatWasNotCommitted) {
  EXPECT_TRUE(TraceGives(FirstTerm().Elect(2, 3, 2, 5, 3).Lead(2, 3, 6, 6).text(), 0));
}

TEST(StateTraceTest, ANewLeaderThatLacksACommitIsViolated) {
  EXPECT_TRUE(
      TraceGives(FirstTerm().Elect(2, 3, 2, 4, 3).Lead(2, 3, 5, 3).text(), 1, "skipped-commit"));
}

TEST(StateTraceTest, TwoLeadersOfOneTermAreViolated) {
  EXPECT_TRUE(TraceGives(FirstTerm().Elect(2, 2, 1, 3, 3).text(), 1, "two-leaders"));
}

TEST(StateTraceTest, AnOldEntryCommittedByCountingIsViolated) {
  StateTrace trace;
  trace.Bootstrap(1).Bootstrap(2).Elect(1, 2, 1, 3, 3).Lead(1, 2, 6, 3);
  trace.Elect(2, 3, 1, 3, 3).Lead(2, 3, 4, 3).Elect(1, 4, 2, 6, 3).Lead(1, 4, 7, 3);
  EXPECT_TRUE(TraceGives(trace.text(), 0));
  EXPECT_TRUE(TraceGives(trace.Lead(1, 4, 7, 5).text(), 1, "skipped-commit"));
}

TEST(StateTraceTest, ARestartedLeaderNoLongerLeads) {
  StateTrace trace = FirstTerm();
  trace.Elect(2, 3, 2, 5, 5).Lead(2, 3, 9, 9).Step(1, "InitState", "Follower", 0, 9, 0);
  trace.Step(1, "BecomeFollower", "Follower", 3, 9, 9).Elect(1, 4, 3, 9, 9).Lead(1, 4, 10, 10);
  EXPECT_TRUE(TraceGives(trace.text(), 0));
}

TEST(StateTraceTest, ASoleVoterNeedsNoVotes) {
  StateTrace trace;
  trace.Bootstrap(1).Step(1, "BecomeLeader", "Leader", 2, 3, 3).Lead(1, 2, 4, 4);
  EXPECT_TRUE(TraceGives(trace.text(), 0));
}

TEST(StateTraceTest, ATraceMayBeginInMidTerm) {
  EXPECT_TRUE(
      TraceGives(StateTrace().Lead(1, 7, 50, 40).Lead(1, 7, 51, 45).Lead(1, 7, 52, 52).text(), 0));
}

TEST(StateTraceTest, NodesMayHaveAFileEachAndAreRecognised) {
  const TempDir directory;
  const Outcome outcome = RunQtree(
      {"check",
       directory.Write("2", StateTrace().Bootstrap(2).Elect(2, 3, 2, 4, 3).Lead(2, 3, 5, 3).text()),
       directory.Write("1", FirstTerm().text())});
  EXPECT_EQ(outcome.exit_code, 1) << outcome;
}

TEST(StateTraceTest, ALastLineCutOffIsAWarning) {
  EXPECT_TRUE(TraceGives(FirstTerm().text() + R"({"level":"de)", 0, "cut short"));
}

TEST(StateTraceTest, BadInputNamesTheLineAndCause) {
  const std::string start = StateTrace().Bootstrap(1).text();
  EXPECT_TRUE(TraceGives(start + "oops\n", 2, ":3: not JSON"));
  EXPECT_TRUE(TraceGives(start + R"({"nid":"1","name":"Ready","role":"StateLeader"})", 2,
                         R"(:3: "state/term" is missing)"));
  EXPECT_TRUE(TraceGives(FirstTerm().Lead(1, 2, 2'000'000'000, 5).text(), 2, "grows by more than"));
  EXPECT_TRUE(TraceGives(R"({"op":"add"})"
                         "\n",
                         2, "no state trace"));
}

}  // namespace
}  // namespace qtree::test
