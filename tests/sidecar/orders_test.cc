// `qtree resolve` and `qtree retire` on rings.

#include <gtest/gtest.h>

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "qtree/ring.h"
#include "shm/reset_note.h"
#include "sidecar/runbook.h"
#include "sidecar/sidecar.h"
#include "support/files.h"

namespace qtree::test {
namespace {

TEST(Runbook, LeadsFromAForkToAllClearOnRings) {
  const ShmName name;
  const TempDir state;
  Drill({"--shm", name.get()}, [&](std::vector<std::string> flags) {
    flags.insert(flags.end(), {"--state", state.path()});
    return std::make_unique<Sidecar>(name, flags);
  }).Run();
}

TEST(Notes, Version2IsStillRead) {
  const TempDir directory;
  const auto read = [&](const std::string& name) {
    const std::string bytes = ReadFile(QTREE_SOURCE_DIR "/tests/shm/samples/note-v2-" + name);
    return shm::ReadNote(directory.Write(name, bytes)).order;
  };
  EXPECT_EQ(read("retire").event, Event::Retire().InGroup(7));
  EXPECT_EQ(read("retire").subject, "n3");
  EXPECT_EQ(read("resolve").Name(), "the resolution of incident 7-0-2-5");
  EXPECT_EQ(read("resolve").comment, "Rebuilt n3");
}

class Orders : public testing::Test {
 protected:
  // It kills the last one.
  void StartSidecar(std::vector<std::string> flags = {}) {
    flags.insert(flags.end(), {"--state", directory_.Path("state"), "--metrics", "0"});
    sidecar_.emplace(name_, flags).AwaitReady();
  }
  Outcome Tell(std::vector<std::string> command) {
    command.insert(command.begin() + 1, {"--shm", name_.get(), "--patience", "60"});
    return RunQtree(command);
  }
  void Emit(const std::string& path) {
    ASSERT_EQ(RunQtree({"emit", "--shm", name_.get(), path}).exit_code, 0);
  }
  std::string Status() { return ReplyTo(PortOf(*sidecar_), "GET /status HTTP/1.0\r\n\r\n"); }

  const ShmName name_;
  const TempDir directory_;
  std::optional<Sidecar> sidecar_;
};

TEST_F(Orders, SayWhyTheyCameToNothing) {
  const auto expect = [](const Outcome& outcome, int exit_code, const char* words) {
    EXPECT_EQ(outcome.exit_code, exit_code) << outcome;
    EXPECT_TRUE(Contains(outcome.err, words)) << outcome;
  };
  expect(Tell({"resolve", "--incident", "all", "--patience", "0"}), 2, "not resolved: no sidecar");
  expect(Tell({"retire", "--source", "n3", "--patience", "0"}), 2,
         "n3 was not retired: no sidecar");
  StartSidecar();
  expect(Tell({"resolve", "--incident", "17"}), 2, "17 was not resolved: no incident has that id");
  expect(Tell({"resolve", "--incident", "all", "--comment", std::string(513, 'x')}), 2, "512");
  expect(Tell({"retire", "--source", ""}), 2, "--source");
  expect(Tell({"retire", "--source", "n4"}), 0, "no source of that name has reported");
}

TEST_F(Orders, AResolveOutlastsAKillAndARepeatOfItsViolations) {
  for (const char* trace :
       {"libraries/nuraft-old-term-commit", "libraries/nuraft-stale-match-index",
        "traces/libraft-heartbeat-match", "traces/etcd-raft-lost-disk"}) {
    SCOPED_TRACE(trace);
    const std::string path = QTREE_SOURCE_DIR "/tests/data/" + std::string(trace) + ".jsonl";
    StartSidecar();
    ASSERT_EQ(Tell({"reset", "--group", "0"}).exit_code, 0);
    Emit(path);
    ASSERT_EQ(Tell({"resolve", "--incident", "all", "--comment", "seen"}).exit_code, 0);
    const std::string before = Status();
    EXPECT_NE(TextOfField(before, "resolved"), "") << before;
    EXPECT_FALSE(Contains(before, R"("resolved":null)")) << before;

    StartSidecar();
    Emit(path);
    const Outcome after = sidecar_->Stop();
    EXPECT_FALSE(Contains(after.out, R"("resolved":null)")) << after;
    for (const char* field : {"id", "began", "resolved", "comment"})
      EXPECT_EQ(TextOfField(after.out, field), TextOfField(before, field));
  }
}

TEST_F(Orders, TheStatusShowsTheNewestOfAnyNumberOfIncidents) {
  RingProducer ring({.name = name_.get()});
  for (std::uint64_t group = 0; group <= 1000; ++group) {
    for (const int value : {1, 2}) ring.Emit(Event::Add({1, 1}, kRoot, value).InGroup(group));
  }
  for (const char* listed : {"100", "0"}) {
    StartSidecar({"--max-violations", listed});
    ASSERT_EQ(Tell({"resolve", "--incident", "999-0-1-1"}).exit_code, 0);
    const std::string status = Status();
    EXPECT_TRUE(Contains(status, R"("id":"1000-0-1-1")"));
    EXPECT_FALSE(Contains(status, R"("id":"999-0-1-1")"));
  }
}

TEST_F(Orders, ARetireKeepsItsPlaceForALateSidecarAndInItsRecording) {
  const auto member = [&] { return RingProducer({.name = name_.get(), .source = "n3"}); };
  // Rings are read in no particular order.
  for (std::uint64_t group = 0; group < 8; ++group) {
    member().Emit(std::vector{Event::Add({1, 1}, kRoot, 1).InGroup(group),
                              Event::Commit({1, 1}).InGroup(group),
                              Event::Ack({1, 1}, 1).InGroup(group)});
    member().Emit(Event::Retire(group % 2 == 0).InGroup(group));
    member().Emit(Event::Restart(kRoot, 2).InGroup(group));
  }
  const std::string recording = directory_.Path("run.qtr");
  StartSidecar({"--record", recording});
  const Outcome outcome = sidecar_->Stop();
  EXPECT_EQ(outcome.exit_code, 0) << outcome;
  EXPECT_EQ(Reported(outcome, "retire"), 8U);
  EXPECT_EQ(RunQtree({"check", recording}).exit_code, 0);
  const Outcome unordered = RunQtree({"check", recording, directory_.Write("other.jsonl", "")});
  EXPECT_TRUE(Contains(unordered.err, "a retire parts a member from its successor")) << unordered;
}

}  // namespace
}  // namespace qtree::test
