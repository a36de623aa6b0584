// The standing of a sidecar and of an embedded monitor, in real time.

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <optional>
#include <string>
#include <vector>

#include "qtree/checker.h"
#include "qtree/monitor.h"
#include "qtree/ring.h"
#include "sidecar/sidecar.h"
#include "support/files.h"

namespace qtree::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::Not;
using testing::StartsWith;

std::vector<Event> CommittedEntry(std::uint64_t index, std::uint64_t group = 0) {
  return {Event::Add({1, index}, index > 1 ? Round{1, index - 1} : kRoot, index).InGroup(group),
          Event::Commit({1, index}).InGroup(group)};
}

// The standing, and then the kinds of its reasons.
std::vector<std::string> StandingOf(Monitor& monitor) {
  const Report report = monitor.Current();
  std::vector<std::string> words = {report.standing ? std::string(Name(*report.standing)) : "none"};
  for (const Notice& reason : report.reasons) words.push_back(reason.kind);
  return words;
}

TEST(EmbeddedStandingTest, FollowsProducersLossesAndIncidentsUntilTheEnd) {
  Monitor monitor({.protocol = Protocol::kRaft});
  EXPECT_THAT(StandingOf(monitor), ElementsAre("impaired", "unattached"));
  std::optional<Producer> n1 = monitor.NewProducer("n1");
  n1->Emit(Event::Commit({1, 1}));  // It has only just begun to wait.
  EXPECT_THAT(StandingOf(monitor), ElementsAre("watching"));
  EXPECT_THAT(ReportAsJson(monitor.Current()), HasSubstr(R"("standing":"watching","reasons":[])"));

  monitor.NoteLost(1);
  n1->Emit(Event::Commit(kRoot));
  EXPECT_THAT(StandingOf(monitor), ElementsAre("impaired", "lost", "invalid"));
  EXPECT_THAT(ReportAsPrometheus(monitor.Current()),
              HasSubstr("\nqtree_impaired{reason=\"lost\"} 1\n"));
  n1->Emit(Event::Add({2, 1}, kRoot, 8));
  n1.reset();
  EXPECT_THAT(StandingOf(monitor), ElementsAre("alarm", "unattached", "lost", "invalid"));
  ASSERT_TRUE(monitor.Resolve("all"));
  EXPECT_THAT(StandingOf(monitor), ElementsAre("impaired", "unattached", "lost", "invalid"));
  EXPECT_EQ(monitor.Finish().standing, std::nullopt);

  for (const std::uint64_t seconds : {0, 86'401}) {
    EXPECT_THROW(Monitor({.settle_seconds = seconds}), std::invalid_argument);
  }
}

TEST(EmbeddedStandingTest, RivalHistoriesThatABaseExcusesAreNotWatching) {
  Monitor monitor({.protocol = Protocol::kRaft});
  Producer n1 = monitor.NewProducer("n1");
  n1.Emit(std::vector{Event::Base({1, 9}), Event::ApplyAfter({1, 5}, {1, 4})});
  EXPECT_THAT(StandingOf(monitor), ElementsAre("watching"));
  n1.Emit(Event::ApplyAfter({1, 6}, {1, 4}).From(monitor.Source("n2")));
  EXPECT_THAT(StandingOf(monitor), ElementsAre("impaired", "rival-histories"));
}

// The instances are dealt to both workers, each of which hears n2 only in its own.
TEST(EmbeddedStandingTest, ALossSettlesUnaskedAndAWaitASilenceAndAPeerCountInTime) {
  Monitor monitor({.protocol = Protocol::kMultiPaxos, .workers = 2, .settle_seconds = 1});
  Monitor unasked({.protocol = Protocol::kRaft, .settle_seconds = 1});
  Producer idle = unasked.NewProducer("n1");
  idle.Emit(Event::Commit({1, 1}));
  unasked.NoteLost(1);
  Monitor bereft({.protocol = Protocol::kRaft, .settle_seconds = 1});
  Producer own = bereft.NewProducer("n1");
  own.Emit(CommittedEntry(1));
  Checker peer({.protocol = Protocol::kRaft});
  peer.Check(CommittedEntry(1)[0].From(peer.Source("n2")));
  ASSERT_TRUE(bereft.Receive(peer.Bulletin()));
  bereft.Flush();

  Producer n1 = monitor.NewProducer("n1");
  Producer n2 = monitor.NewProducer("n2");
  std::uint64_t instance = 0;
  const auto decide = [&](Producer& producer, std::uint64_t at) {
    producer.Emit(Event::Add({1}, kRoot, 7).InInstance(at));
    producer.Emit(Event::Commit({1}).InInstance(at));
  };
  decide(n2, 0);
  n1.Emit(Event::Commit({1}).InGroup(5));
  ASSERT_TRUE(Eventually([&] {
    decide(n1, ++instance);
    return StandingOf(monitor) == std::vector<std::string>{"impaired", "silent", "stuck"};
  }));
  EXPECT_THAT(monitor.Current().reasons[0].message, StartsWith("n2 is silent in group 0: "));
  decide(n2, 4096 * (instance / 4096 + 1));
  n1.Emit(Event::Add({1}, kRoot, 7).InGroup(5));
  EXPECT_THAT(StandingOf(monitor), ElementsAre("watching"));

  EXPECT_TRUE(Eventually([&] { return StandingOf(bereft).back() == "peer-unheard"; }));
  bereft.Retire("n2");
  EXPECT_THAT(StandingOf(bereft), ElementsAre("watching"));

  // Its counters tell the time, and date no loss.
  EXPECT_TRUE(Eventually([&] { return unasked.counters().oldest_unresolved_seconds > 3; }));
  EXPECT_THAT(StandingOf(unasked), ElementsAre("watching"));
}

class SidecarStandingTest : public testing::Test {
 protected:
  void Start() {
    sidecar_.emplace(name_, std::vector<std::string>{"--metrics", "0", "--settle", "1", "--state",
                                                     state_.path()});
    sidecar_->AwaitReady();
  }
  RingProducer Replica(const char* source) {
    return RingProducer({.name = name_.get(), .source = source, .when_full = WhenFull::kWait});
  }
  Outcome Ask(std::vector<std::string> flags) {
    flags.insert(flags.begin(), {"status", std::to_string(PortOf(*sidecar_))});
    return RunQtree(flags);
  }
  std::string Get(const std::string& path) {
    return ReplyTo(PortOf(*sidecar_), "GET " + path + " HTTP/1.0\r\n\r\n");
  }

  ShmName name_;
  TempDir state_;
  std::optional<Sidecar> sidecar_;
};

TEST_F(SidecarStandingTest, AReplicaThatIsSilentInOneGroupStaysSoAcrossAKillUntilItReports) {
  Start();
  RingProducer n1 = Replica("n1");
  RingProducer n2 = Replica("n 2&");
  n2.Emit(Event::Apply({1, 1}).InGroup(7));
  n1.Emit(Event::Commit(kRoot));
  std::uint64_t index = 0;
  ASSERT_TRUE(Eventually([&] {
    ++index;
    n1.Emit(CommittedEntry(index, 7));
    n1.Emit(CommittedEntry(index, 8));
    n2.Emit(Event::Apply({1, index}).InGroup(8));
    const std::string status = Get("/status");
    return Contains(status, R"("kind":"silent")") && !Contains(status, R"("kind":"invalid")");
  }));
  n1.Emit(Event::Base().InGroup(9));  // Once this is stored, so is the silence.
  ASSERT_TRUE(
      AwaitMetric(*sidecar_, "qtree_checkpoint_events_total " + std::to_string(5 * index + 3)));
  sidecar_->Stop(SIGKILL);

  Start();
  const Outcome all = Ask({"--standing"});
  EXPECT_EQ(all.exit_code, 3) << all;
  EXPECT_THAT(all.out, StartsWith("impaired: "));
  EXPECT_THAT(all.out, HasSubstr("(silent): n 2& is silent in group 7: "));
  EXPECT_THAT(all.out, Not(HasSubstr("(invalid)")));
  EXPECT_THAT(Scrape(*sidecar_), HasSubstr("\nqtree_silent_sources 1\n"));
  EXPECT_EQ(Ask({"--group", "7"}).exit_code, 3);
  EXPECT_EQ(Ask({"--group", "8"}).exit_code, 0);
  EXPECT_EQ(Ask({"--source", "n1"}).exit_code, 0);
  EXPECT_THAT(Ask({"--source", "n 2&"}).out, StartsWith("impaired: source n 2& of shm:"));

  n2.Emit(Event::Apply({1, 2}).InGroup(7));
  ASSERT_TRUE(
      AwaitMetric(*sidecar_, "qtree_checkpoint_events_total " + std::to_string(5 * index + 4)));
  sidecar_->Stop();
  Start();
  EXPECT_EQ(Ask({"--standing"}).exit_code, 0);
  EXPECT_EQ(Ask({}).exit_code, 3);
}

TEST_F(SidecarStandingTest, ARestartLetsAnOldLossExcuseNoMoreThanItDid) {
  Start();
  RingProducer n1 = Replica("n1");
  n1.NoteLost(1);
  n1.Emit(Event::Commit(kRoot));  // It is invalid, and takes one position.
  n1.Emit(Event::Commit({1, 1}).InGroup(7));
  ASSERT_TRUE(AwaitMetric(*sidecar_, "qtree_oldest_obligation_age_seconds 4"));
  n1.Emit(Event::Commit({1, 1}).InGroup(8));
  ASSERT_TRUE(AwaitMetric(*sidecar_, "qtree_checkpoint_events_total 3"));
  sidecar_->Stop();

  Start();
  ASSERT_TRUE(AwaitMetric(*sidecar_, "qtree_oldest_obligation_age_seconds 3"));
  EXPECT_EQ(Ask({"--group", "7"}).exit_code, 0);
  EXPECT_THAT(Ask({"--standing"}).out, HasSubstr("(stuck): In group 8"));
}

TEST_F(SidecarStandingTest, TheMetricsNameTheRulesOfTheOpenIncidents) {
  Start();
  RingProducer n1 = Replica("n1");
  n1.Emit(CommittedEntry(1, 7));
  n1.Emit(Event::Add({2, 1}, kRoot, 9).InGroup(7));
  n1.Emit(std::vector{Event::State({1, 1}, 1).InGroup(8), Event::State({1, 1}, 2).InGroup(8)});
  ASSERT_TRUE(AwaitMetric(*sidecar_, R"(qtree_open_violations{rule="state-diverged"} 1)"));
  n1.Emit(Event::Add({2, 1}, kRoot, 10).InGroup(7));
  ASSERT_TRUE(AwaitMetric(*sidecar_, R"(qtree_open_violations{rule="duplicate-round"} 1)"));
  ASSERT_EQ(RunQtree({"resolve", "--shm", name_.get(), "--incident", "8-0-1-1"}).exit_code, 0);
  EXPECT_TRUE(Eventually(
      [&] { return !Contains(Scrape(*sidecar_), R"(open_violations{rule="state-diverged"})"); }));
  EXPECT_THAT(Scrape(*sidecar_), HasSubstr(R"(open_violations{rule="skipped-commit"})"));
}

TEST_F(SidecarStandingTest, AGroupWhoseIncidentHasGivenWayIsNotWatching) {
  sidecar_.emplace(name_, std::vector<std::string>{"--metrics", "0", "--memory", "4M"});
  sidecar_->AwaitReady();
  RingProducer n1 = Replica("n1");
  for (std::uint64_t group = 0; group < 300; ++group) {
    n1.Emit(CommittedEntry(1, group));
    n1.Emit(Event::Add({2, 1}, kRoot, 9).InGroup(group));
  }
  ASSERT_TRUE(AwaitMetric(*sidecar_, "qtree_events_total 900"));
  const Outcome outcome = Ask({"--group", "120", "--format", "json"});
  EXPECT_EQ(outcome.exit_code, 3) << outcome;
  EXPECT_THAT(outcome.out, HasSubstr("too-many-incidents"));
}

TEST_F(SidecarStandingTest, ItIsImpairedOnceEveryProducerHasGoneAndSaysWhatItDoesNotKnow) {
  Start();
  std::optional<RingProducer> n1 = Replica("n1");
  n1->Emit(CommittedEntry(1));
  EXPECT_TRUE(AwaitMetric(*sidecar_, R"(qtree_standing{standing="watching"} 1)"));
  n1.reset();
  EXPECT_TRUE(AwaitMetric(*sidecar_, R"(qtree_impaired{reason="unattached"} 1)"));

  for (const auto& [flags, cause] : std::vector<std::pair<std::vector<std::string>, const char*>>{
           {{"--group", "5"}, "nothing is known of group 5"},
           {{"--source", "n9"}, "nothing is known of source n9"},
           {{"--group", "x"}, "a group is an unsigned 64-bit number"},
           {{"--group", "0", "--source", "n1"}, "not both"}}) {
    const Outcome outcome = Ask(flags);
    EXPECT_EQ(outcome.exit_code, 2) << outcome;
    EXPECT_THAT(outcome.err, HasSubstr(cause));
  }
  EXPECT_THAT(Sidecar(ShmName(), {"--settle", "0"}).Wait().err, HasSubstr("--settle must be from"));
}

}  // namespace
}  // namespace qtree::test
