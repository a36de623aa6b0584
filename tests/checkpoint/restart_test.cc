// `qtree monitor --state`, stopped, killed and starved of disk.

#include <gtest/gtest.h>
#include <sys/resource.h>

#include <algorithm>
#include <filesystem>
#include <optional>
#include <random>
#include <string>
#include <thread>
#include <utility>
#include <vector>

#include "core/harness.h"
#include "qtree/ring.h"
#include "sidecar/sidecar.h"
#include "support/files.h"

namespace qtree::test {
namespace {

constexpr Event kSkipOfTheFirstCommit = Event::Add({1'000'000, 1}, kRoot, 9);

class RestartTest : public testing::Test {
 protected:
  [[nodiscard]] std::vector<std::string> With(std::vector<std::string> flags = {}) const {
    flags.insert(flags.end(), {"--state", state_.path(), "--metrics", "0"});
    return flags;
  }
  [[nodiscard]] RingProducer Replica(const std::string& source = "n1") const {
    return RingProducer({.name = name_.get(),
                         .source = source,
                         .when_full = WhenFull::kWait,
                         .patience = kPatience});
  }
  // One life of a monitor, from its start to SIGTERM.
  Outcome Live(const std::vector<Event>& events, const std::vector<std::string>& flags = {},
               const std::string& source = "n1") {
    Sidecar sidecar(name_, With(flags));
    sidecar.AwaitReady();
    Replica(source).Emit(events);
    return sidecar.Stop();
  }
  static bool AwaitStored(Sidecar& sidecar, std::uint64_t events) {
    return AwaitMetric(sidecar, "qtree_checkpoint_events_total " + std::to_string(events));
  }
  static void LimitFiles(const Sidecar& sidecar, rlim_t bytes) {
    const rlimit limit = {bytes, RLIM_INFINITY};
    ASSERT_EQ(prlimit(sidecar.pid(), RLIMIT_FSIZE, &limit, nullptr), 0);
  }

  ShmName name_;
  TempDir state_;
};

TEST_F(RestartTest, AForkAcrossItIsCaughtAndItsIncidentOutlivesTheNext) {
  EXPECT_EQ(Live(SafeRaftRun(0, 3), {}, "before").exit_code, 0);
  const Outcome found = Live({kSkipOfTheFirstCommit}, {}, "after");
  const Outcome recalled = Live({});
  for (const Outcome& outcome : {found, recalled}) {
    EXPECT_EQ(outcome.exit_code, 1) << outcome;
    EXPECT_EQ(Reported(outcome, "events"), 4U);
    for (const char* part : {"skipped-commit", R"("source":"before")", R"("source":"after")"}) {
      EXPECT_TRUE(Contains(outcome.out, part)) << part << outcome;
    }
  }
  // The alarm has a line before the report's.
  EXPECT_EQ(std::ranges::count(found.out, '\n'), 2);
  EXPECT_EQ(std::ranges::count(recalled.out, '\n'), 1);
}

TEST_F(RestartTest, AnAlarmThatWasStoredButNeverPrintedIsPrintedOnceByTheNext) {
  Sidecar mute(name_, With(), {.out_path = "/dev/full"});
  Replica().Emit(SafeRaftRun(0, 3));
  Replica().Emit(kSkipOfTheFirstCommit);
  ASSERT_TRUE(AwaitStored(mute, 4));
  mute.Stop(SIGKILL);
  const Outcome next = Live({});
  EXPECT_TRUE(next.out.starts_with(R"({"rule":"skipped-commit")")) << next;
  EXPECT_EQ(std::ranges::count(Live({}).out, '\n'), 1);
}

TEST_F(RestartTest, ALateEventSettlesWhatWaitedBeforeIt) {
  EXPECT_EQ(Live({SafeRaftEvent(1)}).exit_code, 3);
  EXPECT_EQ(Live({}, {"--complete"}).exit_code, 1);
  EXPECT_EQ(Live({SafeRaftEvent(0)}, {"--complete"}).exit_code, 0);
}

TEST_F(RestartTest, AResetIsNeitherUndoneNorRepeated) {
  Live({Event::Add({1, 1}, kRoot, 1), Event::Commit({1, 1}), Event::Reset()});
  EXPECT_EQ(Live({Event::Add({1, 1}, kRoot, 2), Event::Commit({1, 1})}).exit_code, 0);
  EXPECT_EQ(Live({kSkipOfTheFirstCommit}).exit_code, 1);
}

class EachModelTest : public RestartTest, public testing::WithParamInterface<Protocol> {};
INSTANTIATE_TEST_SUITE_P(Restart, EachModelTest,
                         testing::Values(Protocol::kRaft, Protocol::kMultiPaxos));

TEST_P(EachModelTest, StopsLoseNothingWhateverTheWorkersAndTheDiskUsedStaysBounded) {
  const Protocol protocol = GetParam();
  const auto flags = [&](const char* workers) {
    return std::vector<std::string>{
        "--protocol", std::string(Name(protocol)), "--memory", "512K", "--workers", workers,
        "--complete"};
  };
  std::uint64_t index = 0;
  std::string snapshot;
  for (const char* workers : {"1", "3", "2", "1"}) {
    Sidecar sidecar(name_, With(flags(workers)));
    {
      // Until the journal has been outgrown, so that the next workers start from these ones' facts.
      RingProducer ring = Replica();
      ASSERT_TRUE(Eventually([&] {
        for (int left = 5000; left > 0; --left) {
          ring.Emit(SteadyAdd(protocol, ++index));
          ring.Emit(SteadyCommit(protocol, index));
        }
        EXPECT_TRUE(AwaitStored(sidecar, 2 * index));
        const auto files = ReadDirectory(state_.path());
        if (files.size() != 2) return false;
        const std::string previous = std::exchange(snapshot, files.rbegin()->first);
        return !previous.empty() && previous != snapshot;
      }));
    }
    const Outcome outcome = sidecar.Stop();
    EXPECT_EQ(outcome.exit_code, 0) << outcome;
    EXPECT_EQ(Reported(outcome, "events"), 2 * index);
    std::size_t bytes = 0;
    for (const auto& [name, contents] : ReadDirectory(state_.path())) bytes += contents.size();
    EXPECT_LT(bytes, 4 * (512U << 10));
  }
  const Event skip = kSkipOfTheFirstCommit.InInstance(SteadyAdd(protocol, 1).instance);
  EXPECT_EQ(Live({skip}, flags("2")).exit_code, 1);
}

TEST_F(RestartTest, KillsAtAnyInstantRepeatNothingAndCountWhatTheyCost) {
  const std::vector<std::string> flags = {"--memory", "1M"};
  std::optional<Sidecar> sidecar(std::in_place, name_, With(flags));
  Replica().Emit(std::vector{SafeRaftEvent(0).InGroup(7), SafeRaftEvent(1).InGroup(7)});
  ASSERT_TRUE(AwaitStored(*sidecar, 2));

  std::uint64_t emitted = 0;
  std::jthread replica([&](const std::stop_token& stop) {
    for (RingProducer ring = Replica(); !stop.stop_requested(); emitted += 300) {
      ring.Emit(SafeRaftRun(emitted, emitted + 300));
      std::this_thread::sleep_for(std::chrono::milliseconds(1));
    }
  });
  std::mt19937 random(13);
  for (std::uint64_t left = 4 + Scaled(20); left > 0; --left) {
    std::this_thread::sleep_for(std::chrono::milliseconds(random() % 400));
    sidecar->Signal(SIGKILL);
    const Outcome killed = sidecar->Wait();
    EXPECT_EQ(killed.exit_code, kKilled) << killed;
    EXPECT_EQ(killed.out, "");
    std::vector<std::string> next = With(flags);
    next.insert(next.end(), {"--workers", std::to_string(1 + random() % 2)});
    sidecar.emplace(name_, next);
  }
  replica.request_stop();
  replica.join();

  Replica().Emit(kSkipOfTheFirstCommit.InGroup(7));
  const Outcome outcome = sidecar->Stop();
  EXPECT_EQ(Reported(outcome, "events") + Reported(outcome, "lost"), emitted + 3) << outcome;
  EXPECT_EQ(outcome.exit_code, 1) << outcome;
  EXPECT_EQ(Reported(outcome, "violations_found"), 1U) << outcome;
}

TEST_F(RestartTest, AKillCostsNothingThatWasStoredOrIsStillInARing) {
  RingProducer ring = Replica();
  Sidecar killed(name_, With());
  ring.Emit(SafeRaftRun(0, 3000));
  ASSERT_TRUE(AwaitStored(killed, 3000));
  ring.Emit(SafeRaftRun(3000, 6000));
  killed.Stop(SIGKILL);
  const Outcome outcome = Live({});
  EXPECT_EQ(outcome.exit_code, 0) << outcome;
  EXPECT_EQ(Reported(outcome, "events"), 6000U);
}

TEST_F(RestartTest, AFullDiskStopsNoCheckingAndIsMadeGoodOnceThereIsRoom) {
  Sidecar sidecar(name_, With());
  Replica().Emit(SafeRaftRun(0, 3));
  ASSERT_TRUE(AwaitStored(sidecar, 3));
  LimitFiles(sidecar, 16 << 10);
  Replica().Emit(SafeRaftRun(3, 150'000));
  EXPECT_TRUE(sidecar.WaitForOutput("cannot keep the checkpoint")) << sidecar.err();
  EXPECT_TRUE(AwaitMetric(sidecar, "qtree_events_total 150000"));
  EXPECT_TRUE(AwaitMetric(sidecar, "qtree_checkpoint_errors_total 1"));

  LimitFiles(sidecar, RLIM_INFINITY);
  EXPECT_TRUE(AwaitStored(sidecar, 150'000));
  sidecar.Stop(SIGKILL);
  const Outcome outcome = Live({});
  EXPECT_EQ(outcome.exit_code, 0) << outcome;
  EXPECT_EQ(Reported(outcome, "events"), 150'000U);
}

TEST_F(RestartTest, WhatAFullDiskNeverTookIsALoss) {
  Live(SafeRaftRun(0, 3));
  Sidecar sidecar(name_, With());
  sidecar.AwaitReady();
  LimitFiles(sidecar, 16 << 10);
  Replica().Emit(SafeRaftRun(3, 150'000));
  const Outcome starved = sidecar.Stop();
  EXPECT_EQ(starved.exit_code, 0) << starved;
  EXPECT_TRUE(Contains(starved.err, "stopping with an old checkpoint")) << starved;

  const Outcome outcome = Live({});
  EXPECT_EQ(outcome.exit_code, 3) << outcome;
  EXPECT_EQ(Reported(outcome, "events") + Reported(outcome, "lost"), 150'000U);
}

TEST_F(RestartTest, ARunThatCouldStoreNothingIsALossOnceTheRingsAreGone) {
  Live(SafeRaftRun(0, 3));
  // ThreadSanitizer would write a temporary file as it starts, and die of the limit.
  Process starved(
      {"sh", "-c", R"(ulimit -f 0; export TMPDIR=/dev/null; exec "$@")", "sh", QtreePath(),
       "monitor", "--shm", name_.get(), "--protocol", "raft", "--state", state_.path()},
      {.out_path = "/dev/null", .err_path = "/dev/null"});
  ASSERT_TRUE(Eventually([&] { return !name_.Files(".ledger").empty(); }));
  Replica().Emit(SafeRaftRun(3, 6));
  starved.Signal(SIGTERM);
  EXPECT_EQ(starved.Wait().exit_code, 0);
  name_.RemoveFiles();
  const Outcome outcome = Live({});
  EXPECT_EQ(outcome.exit_code, 3) << outcome;
  EXPECT_EQ(Reported(outcome, "lost"), 1U);
  EXPECT_EQ(Reported(Live({}), "lost"), 1U);
}

TEST_F(RestartTest, AResetThatAFullDiskNeverTookRaisesNoAlarmOnceTheRingsAreGone) {
  Live({Event::Add({1, 1}, kRoot, 1), Event::Commit({1, 1})});
  Sidecar sidecar(name_, With());
  sidecar.AwaitReady();
  LimitFiles(sidecar, 0);
  ResetGroup(name_.get(), 0, kPatience);
  sidecar.Stop(SIGKILL);
  name_.RemoveFiles();
  const Outcome outcome = Live({Event::Add({1, 1}, kRoot, 2), Event::Commit({1, 1})});
  EXPECT_EQ(outcome.exit_code, 3) << outcome;
  EXPECT_EQ(Live({kSkipOfTheFirstCommit}).exit_code, 1);
}

TEST_F(RestartTest, AForkAcrossAPowerCutIsCaughtIfTheDiskWasSound) {
  Sidecar sidecar(name_, With());
  Replica().Emit(SafeRaftRun(0, 3));
  ASSERT_TRUE(AwaitStored(sidecar, 3));
  sidecar.Stop(SIGKILL);
  name_.RemoveFiles();
  EXPECT_EQ(Live({kSkipOfTheFirstCommit}).exit_code, 1);
}

TEST_F(RestartTest, ACheckpointThatCannotBeUsedIsRefusedAndLeftAsItIs) {
  const auto expect_refusal = [&](const ShmName& name, const std::vector<std::string>& flags,
                                  std::string_view cause) {
    const auto before = ReadDirectory(state_.path());
    const Outcome outcome = Sidecar(name, With(flags)).Wait();
    EXPECT_EQ(outcome.exit_code, 2) << outcome;
    EXPECT_TRUE(Contains(outcome.err, cause)) << outcome;
    EXPECT_TRUE(Contains(outcome.err, state_.path())) << outcome;
    EXPECT_EQ(ReadDirectory(state_.path()), before);
  };
  Live(SafeRaftRun(0, 3));
  {
    Sidecar first(name_, With());
    first.AwaitReady();
    const Outcome second = Sidecar(ShmName(), With()).Wait();
    EXPECT_EQ(second.exit_code, 2);
    EXPECT_TRUE(Contains(second.err, "another monitor is already using")) << second;
    first.Stop();
  }
  expect_refusal(name_, {"--protocol", "zab"}, "as raft, not of");
  expect_refusal(ShmName(), {}, "is of shm:" + name_.get());
  Poke(state_.Path("journal"), 100, std::uint32_t{0xBAD0BAD});
  expect_refusal(name_, {}, "is damaged");
  Poke(state_.Path("journal"), 7, std::uint8_t{99});
  expect_refusal(name_, {}, "version 99");
  std::filesystem::remove(state_.Path("journal"));
  expect_refusal(name_, {}, "the file is missing");
}

}  // namespace
}  // namespace qtree::test
