// `qtree monitor` and `qtree emit`, as a user runs them.

#include <fcntl.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <array>

#include "qtree/ring.h"
#include "sidecar/sidecar.h"
#include "support/files.h"

namespace qtree::test {
namespace {

constexpr std::string_view kCommitted = R"({"op":"add","source":"n1","round":[1,1],"parent":0}
{"op":"commit","source":"n1","round":[1,1]}
)";
constexpr std::string_view kSkipping = R"({"op":"add","source":"n2","round":[2,1],"parent":0})"
                                       "\n";
constexpr std::string_view kCommitAlone = R"({"op":"commit","source":"n1","round":[1,1]})"
                                          "\n";

std::string Repeated(std::string_view text, int times) {
  std::string all;
  while (times-- > 0) all += text;
  return all;
}

class MonitorTest : public testing::Test {
 protected:
  [[nodiscard]] std::vector<std::string> EmitCommand(std::vector<std::string> last = {"-"}) const {
    last.insert(last.begin(), {QtreePath(), "emit", "--shm", name_.get(), "--protocol", "raft"});
    return last;
  }
  void Emit(std::string_view trace) const {
    const Outcome outcome = RunCommand(EmitCommand(), trace);
    ASSERT_EQ(outcome.exit_code, 0) << outcome;
  }

  ShmName name_;
  TempDir directory_;
};

TEST_F(MonitorTest, EitherSideMayStartFirst) {
  Emit(kCommitAlone);
  Sidecar sidecar(name_, {"--complete"});
  sidecar.AwaitReady();
  Emit(kCommitted);
  const Outcome outcome = sidecar.Stop(SIGINT);
  EXPECT_EQ(outcome.exit_code, 0) << outcome;
  EXPECT_EQ(Reported(outcome, "events"), 3);
  EXPECT_TRUE(name_.Files().empty());
}

TEST_F(MonitorTest, AlarmsWhileThePipeIsStillOpen) {
  Sidecar sidecar(name_);
  Process emit(EmitCommand());
  emit.Write(kCommitted);
  emit.Write(kSkipping);
  ASSERT_TRUE(sidecar.WaitForOutput(R"("source":"n2")"));
  const Outcome outcome = sidecar.Stop();
  EXPECT_EQ(outcome.exit_code, 1);
  EXPECT_TRUE(outcome.out.starts_with(R"({"rule":"skipped-commit")")) << outcome;
  EXPECT_TRUE(Contains(outcome.out, "}\n{\"verdict\":\"violated\"")) << outcome;
  EXPECT_EQ(std::ranges::count(outcome.out, '\n'), 2);
}

TEST_F(MonitorTest, ChecksACProgram) {
  ASSERT_EQ(RunCommand({QTREE_BIN_DIR "/c99_producer", name_.get()}).exit_code, 0);
  const Outcome outcome = Sidecar(name_, {"--format", "text"}).Stop();
  EXPECT_EQ(outcome.exit_code, 1);
  EXPECT_TRUE(outcome.out.starts_with("VIOLATED  skipped-commit")) << outcome;
}

TEST_F(MonitorTest, AnAbsenceIsAViolationOnlyInACompleteRun) {
  Emit(kCommitAlone);
  EXPECT_EQ(Sidecar(name_).Stop().exit_code, 3);

  Emit(kCommitAlone);
  const Outcome complete = Sidecar(name_, {"--complete", "--format", "text"}).Stop();
  EXPECT_EQ(complete.exit_code, 1);
  EXPECT_TRUE(complete.out.starts_with("VIOLATED  commit-without-add")) << complete;

  Sidecar sidecar(name_, {"--complete", "--metrics", "0"});
  Process emit(EmitCommand());
  emit.Write(kCommitAlone);
  ASSERT_TRUE(AwaitMetric(sidecar, "qtree_events_total 1"));
  emit.Signal(SIGKILL);
  ASSERT_TRUE(AwaitMetric(sidecar, "qtree_producer_crashes_total 1"));
  EXPECT_EQ(sidecar.Stop().exit_code, 3);
}

TEST_F(MonitorTest, ARestartNeverCallsTheRestOfARunSafe) {
  Emit(kCommitted);
  {
    Sidecar killed(name_);
    ASSERT_TRUE(Eventually([&] { return name_.Files(".ring").empty(); }));
  }
  Emit(kSkipping);  // Safe by itself, and a violation with what went before.
  const Outcome outcome = Sidecar(name_, {"--complete"}).Stop();
  EXPECT_EQ(outcome.exit_code, 3);
  EXPECT_EQ(Reported(outcome, "lost"), 2);
  EXPECT_TRUE(Contains(outcome.err, "earlier sidecar")) << outcome;
}

TEST_F(MonitorTest, ASecondSidecarIsRefusedAndTouchesNothing) {
  Sidecar first(name_);
  first.AwaitReady();
  const Outcome second = Sidecar(name_, {"--record", directory_.Path("run.qtr")}).Wait();
  EXPECT_EQ(second.exit_code, 2);
  EXPECT_TRUE(Contains(second.err, "another sidecar")) << second;
  EXPECT_TRUE(std::filesystem::is_empty(directory_.path()));
  Emit(kCommitted);
  EXPECT_EQ(first.Stop().exit_code, 0);
}

TEST_F(MonitorTest, EmitWaitsForRoom) {
  const std::string path = directory_.Write("run.jsonl", Repeated(kCommitted, 2000));
  Process emit(EmitCommand({"--capacity", "64", "--patience", "600", path}));
  ASSERT_TRUE(Eventually([&] { return !name_.Files(".ring").empty(); }));
  Sidecar sidecar(name_);
  EXPECT_EQ(emit.Wait().exit_code, 0);
  const Outcome outcome = sidecar.Stop();
  EXPECT_EQ(outcome.exit_code, 0);
  EXPECT_EQ(Reported(outcome, "events"), 4000);
}

TEST_F(MonitorTest, EmitCountsWhatNoSidecarCameFor) {
  const Outcome emit =
      RunCommand(EmitCommand({"--capacity", "4", "--patience", "0", "-"}), Repeated(kCommitted, 5));
  EXPECT_EQ(emit.exit_code, 3);
  EXPECT_TRUE(Contains(emit.err, "dropped 6 events")) << emit;
  EXPECT_EQ(Reported(Sidecar(name_).Stop(), "lost"), 6);
}

TEST_F(MonitorTest, EmitFollowsAGrowingFile) {
  const std::string path = directory_.Write("run.jsonl", kCommitted);
  Sidecar sidecar(name_, {"--metrics", "0"});
  Process emit(EmitCommand({"--follow", path}));
  ASSERT_TRUE(AwaitMetric(sidecar, "qtree_events_total 2"));
  std::ofstream(path, std::ios::app) << kSkipping;
  EXPECT_TRUE(sidecar.WaitForOutput("skipped-commit"));
  emit.Signal(SIGTERM);
  EXPECT_EQ(emit.Wait().exit_code, 0);
}

TEST_F(MonitorTest, ABadLineInAFileStopsEmitAndRulesOutSafe) {
  const std::string trace =
      std::string(kCommitted) + "{\"op\":\"nope\"}\n" + std::string(kSkipping);
  const Outcome emit = RunCommand(EmitCommand({directory_.Write("run.jsonl", trace)}));
  EXPECT_EQ(emit.exit_code, 2);
  EXPECT_TRUE(Contains(emit.err, ":3")) << emit;
  const Outcome outcome = Sidecar(name_, {"--complete"}).Stop();
  EXPECT_EQ(outcome.exit_code, 3);
  EXPECT_EQ(Reported(outcome, "events"), 2);
}

TEST_F(MonitorTest, BadLinesOnAPipeAreLossesAndItsWriterLives) {
  Process emit(EmitCommand());
  ASSERT_TRUE(emit.Write("listening on port 80\n"));
  ASSERT_TRUE(emit.WaitForOutput("-:1"));
  EXPECT_TRUE(emit.Write(Repeated("{\"level\":\"info\"}\n", 999)));
  EXPECT_TRUE(emit.Write(kCommitted));
  const Outcome emitted = emit.Wait();
  EXPECT_EQ(emitted.exit_code, 2);
  EXPECT_LT(std::ranges::count(emitted.err, '\n'), 30);
  const Outcome outcome = Sidecar(name_).Stop();
  EXPECT_EQ(Reported(outcome, "events"), 2);
  EXPECT_EQ(Reported(outcome, "lost"), 1000);
}

TEST_F(MonitorTest, AHangupReopensTheRecording) {
  const std::string path = directory_.Path("run.qtr");
  Sidecar sidecar(name_, {"--record", path, "--metrics", "0"});
  Emit(kCommitted);
  ASSERT_TRUE(AwaitMetric(sidecar, "qtree_events_total 2"));
  std::filesystem::rename(path, path + ".old");
  sidecar.Signal(SIGHUP);
  ASSERT_TRUE(Eventually([&] { return std::filesystem::exists(path) || !sidecar.Running(); }));
  Emit(kSkipping);
  EXPECT_EQ(sidecar.Stop().exit_code, 1);
  EXPECT_EQ(RunQtree({"check", path}).exit_code, 3);
  EXPECT_EQ(RunQtree({"check", path + ".old", path}).exit_code, 1);
}

TEST_F(MonitorTest, SourcesKeepTheirNamesAcrossRingsAndCannotSteerATerminal) {
  for (const char* source : {"n1", "n1", "n\x1b[2J"}) {
    RingProducer({.name = name_.get(), .source = source}).Emit(Event::Lead({1}));
  }
  const Outcome outcome = Sidecar(name_, {"--format", "text"}).Stop();
  EXPECT_TRUE(Contains(outcome.out, "two-leaders")) << outcome;
  EXPECT_FALSE(Contains(outcome.out, "\x1b"));

  for (int ring = 0; ring < 2; ++ring) {
    RingProducer({.name = name_.get(), .source = "n1"}).Emit(Event::Lead({1}));
  }
  EXPECT_EQ(Sidecar(name_).Stop().exit_code, 0);
}

TEST_F(MonitorTest, ARecordingGivesTheLiveVerdict) {
  const std::string path = directory_.Path("run.qtr");
  const auto expect = [&](int exit_code, std::vector<std::string> flags) {
    flags.insert(flags.end(), {"--record", path});
    const Outcome live = Sidecar(name_, flags).Stop();
    const Outcome replay = RunQtree({"check", "--format", "json", path});
    EXPECT_EQ(live.exit_code, exit_code) << live;
    EXPECT_EQ(replay.exit_code, exit_code) << replay;
    for (const char* field : {"events", "lost"}) {
      EXPECT_EQ(Reported(replay, field), Reported(live, field)) << field;
    }
  };
  Emit(kCommitted);
  expect(0, {});
  Emit(kCommitAlone);
  expect(3, {});
  Emit(kCommitAlone);
  expect(1, {"--complete"});
  RingProducer({.name = name_.get(), .capacity_events = 4}).Emit(SafeRaftRun(0, 9));
  expect(3, {"--complete"});
}

TEST_F(MonitorTest, ARestoreIsCheckedAndRecordedInItsOrder) {
  const std::string path = directory_.Path("run.qtr");
  for (int replica = 0; replica < 4; ++replica) Emit(kCommitted);
  Emit("{\"op\":\"reset\"}\n");
  for (int replica = 0; replica < 4; ++replica) Emit(kSkipping);
  const Outcome live = Sidecar(name_, {"--complete", "--record", path}).Stop();
  for (const Outcome& outcome : {live, RunQtree({"check", "--format", "json", path})}) {
    EXPECT_EQ(outcome.exit_code, 0) << outcome;
    EXPECT_EQ(Reported(outcome, "events"), 13);
  }
  EXPECT_TRUE(name_.Files().empty());
}

TEST_F(MonitorTest, ResetReturnsOnceItHasTakenEffectOrSaysThatItHasNot) {
  const auto reset = [this](const char* patience) {
    return RunQtree({"reset", "--shm", name_.get(), "--group", "0", "--patience", patience});
  };
  const Outcome unheard = reset("0");
  EXPECT_EQ(unheard.exit_code, 2);
  EXPECT_TRUE(Contains(unheard.err, "group 0 was not reset")) << unheard;

  const std::string path = directory_.Path("run.qtr");
  Emit(kCommitted);
  Sidecar sidecar(name_, {"--record", path});
  EXPECT_EQ(reset("600").exit_code, 0);
  Emit(kSkipping);
  for (const Outcome& outcome : {sidecar.Stop(), RunQtree({"check", "--format", "json", path})}) {
    EXPECT_EQ(outcome.exit_code, 0) << outcome;
    EXPECT_EQ(Reported(outcome, "reset"), 1);
  }
}

TEST_F(MonitorTest, TooFewCommitsAreInconclusive) {
  for (const auto& [least, exit_code] : {std::pair{"1", 0}, {"2", 3}}) {
    Emit(kCommitted);
    EXPECT_EQ(Sidecar(name_, {"--min-commits", least}).Stop().exit_code, exit_code);
  }
}

TEST_F(MonitorTest, AForkIsOneBlockAndItsCountComesAtTheEnd) {
  Sidecar sidecar(name_, {"--format", "text", "--metrics", "0"});
  for (const std::uint64_t value : {1, 2}) {
    RingProducer ring({.name = name_.get(), .source = "n" + std::to_string(value)});
    for (std::uint64_t index = 1; index <= 50; ++index) {
      ring.Emit(Event::Add({1, index}, index == 1 ? kRoot : Round{1, index - 1}, value));
    }
  }
  EXPECT_TRUE(AwaitMetric(sidecar, "qtree_violations_total{rule=\"duplicate-round\"} 50"));
  EXPECT_TRUE(AwaitMetric(sidecar, "qtree_violations_total{rule=\"truncated-commit\"} 0"));
  EXPECT_TRUE(AwaitMetric(sidecar, "qtree_incidents 1"));
  const Outcome outcome = sidecar.Stop();
  EXPECT_EQ(outcome.out.rfind("VIOLATED  duplicate-round"), 0) << outcome;
  EXPECT_TRUE(Contains(outcome.out,
                       "duplicate-round in group 0, 50 violations.\n    A fork: two histories "
                       "conflict. No culprit is known. Witnesses: n1, n2.\n"))
      << outcome;
}

TEST_F(MonitorTest, AStalledOutputHoldsUpNeitherCheckingNorStopping) {
  const std::string path = directory_.Path("pipe");
  ASSERT_EQ(mkfifo(path.c_str(), 0600), 0);
  const int unread = open(path.c_str(), O_RDONLY | O_NONBLOCK | O_CLOEXEC);
  Sidecar sidecar(name_, {"--metrics", "0"}, {.out_path = path});
  RingProducer ring({.name = name_.get()});
  for (std::uint64_t group = 0; group < 1000; ++group) {
    for (const std::uint64_t value : {1, 2}) ring.Emit(Event::State({1}, value).InGroup(group));
  }
  EXPECT_TRUE(AwaitMetric(sidecar, "qtree_incidents 1000"));
  const Outcome outcome = sidecar.Stop();
  close(unread);
  EXPECT_EQ(outcome.exit_code, 1);
  EXPECT_TRUE(Contains(outcome.err, "nothing is reading standard output")) << outcome;
}

TEST_F(MonitorTest, AReportThatCannotBeWrittenIsAnError) {
  const Outcome outcome = Sidecar(name_, {}, {.out_path = "/dev/full"}).Stop();
  EXPECT_EQ(outcome.exit_code, 2);
  EXPECT_TRUE(Contains(outcome.err, "cannot write standard output")) << outcome;
}

TEST_F(MonitorTest, ARecordingReachesTheDiskBeforeACrash) {
  const std::string path = directory_.Path("run.qtr");
  Emit(kCommitAlone);
  Sidecar sidecar(name_, {"--complete", "--record", path, "--metrics", "0"});
  ASSERT_TRUE(AwaitMetric(sidecar, "qtree_events_total 1"));
  sidecar.Stop(SIGKILL);
  const Outcome replay = RunQtree({"check", "--format", "json", path});
  EXPECT_EQ(replay.exit_code, 3) << replay;
  EXPECT_EQ(Reported(replay, "events"), 1);
}

TEST_F(MonitorTest, ARecordingKeepsUnderItsCap) {
  RingProducer({.name = name_.get()}).Emit(SafeRaftRun(0, 60'000));
  Sidecar sidecar(name_, {"--record", directory_.Path("run.qtr"), "--record-max-size", "16K"});
  EXPECT_EQ(sidecar.Stop().exit_code, 0);
  std::uintmax_t total_bytes = 0;
  for (const auto& file : std::filesystem::directory_iterator(directory_.path())) {
    total_bytes += file.file_size();
  }
  EXPECT_LE(total_bytes, 16 << 10);
  EXPECT_TRUE(std::filesystem::exists(directory_.Path("run.qtr.1")));
}

TEST_F(MonitorTest, AFullDiskIsReportedAndCheckingGoesOn) {
  Sidecar sidecar(name_, {"--record", "/dev/full", "--metrics", "0"});
  Emit(kCommitted);
  ASSERT_TRUE(sidecar.WaitForOutput("No space left"));
  EXPECT_TRUE(AwaitMetric(sidecar, "qtree_recording_errors_total 1"));
  Emit(kSkipping);
  EXPECT_EQ(sidecar.Stop().exit_code, 1);
}

TEST_F(MonitorTest, ServesMetricsThatPromtoolAndTheAlertsAccept) {
  Sidecar sidecar(name_, {"--metrics", "0", "--memory", "16M", "--state", directory_.Path("s")});
  Emit(kCommitted);
  Emit(kSkipping);
  RingProducer ring({.name = name_.get()});
  ring.Emit(Event::Commit({1, 1}).InGroup(7));
  ring.NoteLost(5);
  for (const char* line :
       {"qtree_events_total 4", "qtree_violations_total{rule=\"skipped-commit\"} 1",
        "qtree_violations_total{rule=\"two-leaders\"} 0", "qtree_lost_events_total 5",
        "qtree_unchecked_events_total 0", "qtree_open_obligations 1", "qtree_lag_events 0",
        "qtree_memory_limit_bytes 16777216", "qtree_rings 1"}) {
    EXPECT_TRUE(AwaitMetric(sidecar, line)) << line << '\n' << Scrape(sidecar);
  }
  EXPECT_TRUE(Eventually(
      [&] { return !Contains(Scrape(sidecar), "\nqtree_oldest_obligation_age_seconds 0\n"); }));

  const std::string metrics = Scrape(sidecar);
  const std::string alerts = ReadFile(QTREE_SOURCE_DIR "/deploy/alerts.yml");
  for (std::size_t at = 0; (at = alerts.find("qtree_", at + 1)) != std::string::npos;) {
    const std::size_t end = alerts.find_first_not_of("abcdefghijklmnopqrstuvwxyz_", at);
    const std::string metric = alerts.substr(at, end - at);
    if (metric == "qtree_publishers") continue;  // Only on NATS.
    EXPECT_TRUE(Contains(metrics, "# TYPE " + metric + " ")) << metric;
  }
  const Outcome lint = RunCommand({"promtool", "check", "metrics"}, metrics);
  EXPECT_EQ(lint.exit_code, 0) << lint;
}

TEST_F(MonitorTest, AFailedStartSaysWhyAndLeavesNothing) {
  const ShmName other;
  Sidecar first(other, {"--metrics", "0"});
  first.AwaitReady();
  const std::string url = first.err().substr(first.err().find("127.0.0.1:"));
  for (const auto& [flag, value, message] : std::vector<std::array<std::string, 3>>{
           {"--metrics", url.substr(0, url.find('/')), "cannot serve metrics"},
           {"--metrics", "http", "is not a port"},
           {"--record", directory_.Path("none/run.qtr"), "No such file"},
           {"--shm", "a/b", "a shared-memory name"}}) {
    const Outcome outcome = Sidecar(name_, {flag, value}).Wait();
    EXPECT_EQ(outcome.exit_code, 2);
    EXPECT_TRUE(Contains(outcome.err, message)) << outcome;
    EXPECT_TRUE(name_.Files().empty());
  }
}

TEST(DeployTest, SystemdAcceptsTheUnits) {
  const TempDir directory;
  for (const std::string name : {"qtree@", "qtree-forward@"}) {
    std::string unit = ReadFile(QTREE_SOURCE_DIR "/deploy/" + name + ".service");
    // It checks that the program exists, and this one is not installed.
    unit.replace(unit.find("Start=qtree ") + 6, 5, '"' + QtreePath() + '"');
    const std::string path = directory.Write(name + "orders.service", unit);
    const Outcome outcome = RunCommand({"systemd-analyze", "verify", path});
    EXPECT_EQ(outcome.exit_code, 0) << outcome;
    EXPECT_FALSE(Contains(outcome.err, name)) << outcome;
  }
}

}  // namespace
}  // namespace qtree::test
