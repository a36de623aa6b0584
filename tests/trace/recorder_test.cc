// Traces that an embedded user records.

#include "qtree/recorder.h"

#include <gtest/gtest.h>
#include <sys/resource.h>

#include <csignal>
#include <string>
#include <thread>
#include <vector>

#include "qtree/adapters.h"
#include "shm/fixtures.h"
#include "support/files.h"
#include "support/process.h"
#include "trace/collected.h"

namespace qtree::test {
namespace {

class RecorderTest : public testing::Test {
 protected:
  [[nodiscard]] trace::Collected ReadBack() const {
    trace::Collected seen;
    trace::ReadTraces({.paths = {path_}}, seen);
    return seen;
  }

  TempDir directory_;
  const std::string path_ = directory_.Path("run.jsonl");
};

TEST_F(RecorderTest, ItsTraceOfAForkIsCheckedDrawnAndShrunk) {
  Monitor monitor({.protocol = Protocol::kRaft});
  monitor.Source("known to the monitor alone");
  Recorder recorder(path_, Protocol::kRaft, &monitor);
  Recorder::Producer n1 = recorder.NewProducer("n1");
  for (std::uint64_t index = 1; index <= 20; ++index) {
    RaftAdapter(n1).Appended(1, index, index == 1 ? 0 : 1, index);
    RaftAdapter(n1).Committed(1, index);
  }
  n1.Emit(Event::Add({2, 20}, {1, 19}, 7).From(recorder.Source("n2")));
  const Report report = monitor.Finish();
  ASSERT_EQ(report.violations.size(), 1);
  EXPECT_TRUE(Contains(Explain(report.violations[0]), "n2 appended"));

  // Before Close, as after a failed assertion.
  const std::string page = directory_.Path("run.html");
  const Outcome checked = RunQtree({"check", path_, "--html", page});
  EXPECT_EQ(checked.exit_code, 1) << checked;
  EXPECT_TRUE(Contains(checked.out, "n2 appended")) << checked;
  EXPECT_TRUE(Contains(ReadFile(page), "skipped-commit"));
  const Outcome shrunk = RunQtree({"shrink", path_});
  EXPECT_LT(std::ranges::count(shrunk.out, '\n'), 10) << shrunk;
  EXPECT_EQ(RunQtree({"check", "-"}, shrunk.out).exit_code, 1) << shrunk;
}

TEST_F(RecorderTest, KeepsEveryKindFromEveryThreadAndIsPartialUntilClosed) {
  Recorder recorder(path_, Protocol::kRaft);
  const std::vector<Event> sent = EveryRaftKind();
  {
    std::vector<std::jthread> threads;
    for (const char* name : {"n1", "n\"2\n", "n3"}) {
      threads.emplace_back([&, name] { EXPECT_TRUE(recorder.NewProducer(name).Emit(sent)); });
    }
  }
  EXPECT_TRUE(ReadBack().partial);
  recorder.Close();
  EXPECT_FALSE(recorder.NewProducer().Emit(sent));

  const trace::Collected seen = ReadBack();
  ASSERT_EQ(seen.events.size(), 3 * sent.size());
  for (std::size_t i = 0; i < seen.events.size(); ++i) {
    EXPECT_EQ(seen.events[i].Indexed().From(0), sent[i % sent.size()].Indexed());
  }
  EXPECT_EQ(seen.names.size(), 4);
  EXPECT_FALSE(seen.partial);
  EXPECT_EQ(seen.lost, 0);
}

TEST_F(RecorderTest, AnInvalidEventIsALoss) {
  Recorder(path_, Protocol::kPaxos).NewProducer().Emit(Event::Commit(kRoot));
  EXPECT_EQ(ReadBack().lost, 1);
}

TEST_F(RecorderTest, AFullDiskIsAnErrorAndALossInTheTrace) {
  EXPECT_THROW(Recorder("/dev/full", Protocol::kRaft), std::system_error);
  EXPECT_THROW(Recorder(directory_.Path("no/such"), Protocol::kRaft), std::system_error);
  Child child([this] {
    std::signal(SIGXFSZ, SIG_IGN);
    const rlimit limit = {1000, 1000};
    setrlimit(RLIMIT_FSIZE, &limit);
    Recorder recorder(path_, Protocol::kRaft);
    if (recorder.NewProducer("n1").Emit(SafeRaftRun(0, 100))) return 1;
    try {
      recorder.Close();
    } catch (const std::system_error& error) {
      return error.code() == std::errc::file_too_large ? 0 : 2;
    }
    return 3;
  });
  EXPECT_EQ(child.Wait(), 0);
  EXPECT_EQ(RunQtree({"check", path_}).exit_code, 3);
}

}  // namespace
}  // namespace qtree::test
