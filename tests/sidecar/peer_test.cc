// `qtree monitor --peer`.

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <atomic>
#include <csignal>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <string>
#include <utility>
#include <vector>

#include "live/status/editions.h"
#include "live/status/http.h"
#include "qtree/checker.h"
#include "qtree/ring.h"
#include "sidecar/trio.h"
#include "support/files.h"

namespace qtree::test {
namespace {

using live::Editions;
using testing::ContainsRegex;
using testing::HasSubstr;
using testing::Not;

TEST(EditionsTest, EveryPeerGetsEveryEditionAtItsOwnPace) {
  Editions editions;
  editions.Add("stale");
  EXPECT_FALSE(editions.is_wanted());
  const Editions::News start = editions.Since(0);
  EXPECT_EQ(start.bulletins, "");
  EXPECT_TRUE(editions.is_wanted());

  editions.Add("a");
  EXPECT_FALSE(editions.is_wanted());
  const Editions::News quick = editions.Since(start.next);
  EXPECT_EQ(quick.bulletins, "a");
  editions.Add("b");
  EXPECT_EQ(editions.Since(quick.next).bulletins, "b");
  EXPECT_EQ(editions.Since(start.next).bulletins, "ab");
  EXPECT_EQ(editions.Since(start.next + 3).bulletins, "");

  for (std::size_t i = 0; i < Editions::kMaxKept; ++i) editions.Add("c");
  EXPECT_EQ(editions.Since(start.next).bulletins, std::string(Editions::kMaxKept, 'c'));
}

class PeerTest : public testing::Test {
 protected:
  void Emit(std::size_t i, const std::vector<Event>& events, const std::string& source = "") {
    RingProducer({.name = trio_.ring(i),
                  .source = source.empty() ? 'n' + std::to_string(i) : source,
                  .when_full = WhenFull::kWait})
        .Emit(events);
  }
  static std::vector<Event> FirstEntry(std::uint64_t value, std::uint64_t group = 0) {
    return {Event::Add({1, 1}, kRoot, value).InGroup(group), Event::Commit({1, 1}).InGroup(group)};
  }
  std::string Get(std::size_t i, std::string_view path) {
    return live::HttpGet(live::Address::Parse(trio_.address(i), ""), path, kPatience).body;
  }

  Trio trio_;
  TempDir directory_;
};

TEST_F(PeerTest, ALawfulRunComparesValuesAndAForkIsReportedByEach) {
  trio_.Start(0);
  trio_.Start(1, {"--workers", "2"});
  trio_.Start(2, {"--format", "text"});
  for (std::size_t i = 0; i < Trio::kSize; ++i) Emit(i, FirstEntry(7));
  trio_.ExpectAgreement();
  EXPECT_TRUE(trio_.Shows(0, R"("verdict":"safe")"));
  EXPECT_THAT(Get(0, "/status"), Not(HasSubstr(trio_.address(0))));
  EXPECT_THAT(RunQtree({"status", trio_.address(0)}).out,
              ContainsRegex("\n  n2 +0 .* compared through term 1 index 1\n"));
  EXPECT_THAT(Get(0, "/"), HasSubstr("<td>compared through term 1 index 1</td>"));

  Emit(0, {Event::Add({1, 2}, {1, 1}, 8), Event::Commit({1, 2})});
  Emit(1, {Event::Add({2, 2}, {1, 1}, 9)});
  for (std::size_t i = 0; i < Trio::kSize; ++i) {
    EXPECT_TRUE(trio_[i].WaitForOutput("skipped-commit")) << i;
  }
  const Outcome bystander = trio_[2].Stop();
  EXPECT_EQ(bystander.exit_code, 1) << bystander;
  EXPECT_THAT(bystander.out, ContainsRegex("Peer n1, group 0: heard [0-9]+ s ago; values compared "
                                           "through term 1 index 1"));
  EXPECT_THAT(bystander.out, HasSubstr("Incident found through bulletins: "));
}

TEST_F(PeerTest, EveryPeerHearsOfMoreGroupsThanAnEditionHolds) {
  constexpr std::uint64_t kGroups = 400;
  trio_.StartAll();
  for (std::size_t i = 0; i < 2; ++i) {
    std::vector<Event> leads;
    leads.reserve(kGroups);
    for (std::uint64_t group = 0; group < kGroups; ++group) {
      leads.push_back(Event::Lead({1, 0}).InGroup(group));
    }
    Emit(i, leads, std::string(40, 'n') + std::to_string(i));
  }
  for (std::size_t i = 0; i < Trio::kSize; ++i) {
    EXPECT_TRUE(Eventually([&] {
      return Contains(Get(i, "/metrics"), "\nqtree_incidents " + std::to_string(kGroups) + '\n');
    })) << i;
  }
}

TEST_F(PeerTest, AnIncidentAndThePeersNameOutliveARestart) {
  const std::string recording = directory_.Path("run.qtr");
  const std::string page = directory_.Path("run.html");
  const std::vector<std::string> flags = {
      "--state", directory_.Path("state"), "--record", recording, "--html", page};
  trio_.Start(0, flags);
  trio_.Start(1);
  Emit(0, {Event::Lead({1, 0})});
  Emit(1, {Event::Lead({1, 0})}, "rival");
  ASSERT_TRUE(trio_[0].WaitForOutput("two-leaders"));
  // This name comes after the peer's.
  Emit(0, {Event::Vote({1, 0}, 1).InGroup(5), Event::Vote({1, 0}, 2).InGroup(5)}, "later");
  ASSERT_TRUE(trio_[0].WaitForOutput("double-vote"));
  EXPECT_THAT(Get(0, "/"), HasSubstr("rival"));
  trio_[1].Stop();
  ASSERT_EQ(trio_[0].Stop().exit_code, 1);
  EXPECT_THAT(ReadFile(page), HasSubstr("rival"));
  EXPECT_THAT(RunQtree({"check", "--format", "json", recording}).out,
              HasSubstr(R"("culprits":["later"])"));

  trio_.Start(0, flags);
  ASSERT_THAT(trio_[0].err(), HasSubstr("and 2 incidents"));
  EXPECT_TRUE(trio_.Shows(0, R"("sources":["n0","rival"])"));
  EXPECT_TRUE(trio_.Shows(0, R"("culprits":["later"])"));

  // To hear it again is no news.
  trio_.Start(1);
  Emit(1, {Event::Lead({1, 0})}, "rival");
  EXPECT_TRUE(trio_[1].WaitForOutput("two-leaders"));
  EXPECT_TRUE(trio_.Shows(0, R"({"name":"rival","group":0,)"));
  const Outcome again = trio_[0].Stop();
  EXPECT_TRUE(again.out.starts_with(R"({"verdict":)")) << again;
}

TEST_F(PeerTest, APeerThatIsDownIsSaidToBeOnceAndThenToBeBack) {
  trio_.Start(0, {"--format", "text"});
  const std::string failure = "cannot hear the peer at " + trio_.address(1);
  ASSERT_TRUE(trio_[0].WaitForOutput(failure + ": Connection refused"));
  Emit(0, FirstEntry(7));
  EXPECT_TRUE(trio_.Shows(
      0, trio_.address(1) + R"(","seconds_since_heard":null,"trouble":"Connection refused"})"));
  EXPECT_THAT(Get(0, "/status.txt"), ContainsRegex(trio_.address(1) + " +- +never +Connection"));
  EXPECT_THAT(Get(0, "/"), HasSubstr("<td>never</td><td>Connection refused</td>"));

  trio_.Start(1);
  ASSERT_TRUE(trio_[0].WaitForOutput("the peer at " + trio_.address(1) + " is back"));
  const Outcome outcome = trio_[0].Stop();
  EXPECT_EQ(outcome.exit_code, 0) << outcome;
  const std::string never_up = "cannot hear the peer at " + trio_.address(2);
  EXPECT_EQ(outcome.err.find(never_up), outcome.err.rfind(never_up)) << outcome;
  EXPECT_THAT(outcome.out, HasSubstr(trio_.address(2) + " has never been heard: Connection"));
  EXPECT_THAT(outcome.out, Not(HasSubstr(trio_.address(1))));
}

TEST_F(PeerTest, WhatAPeerSaidBeforeItDiedIsHeldAgainstLaterEvents) {
  trio_.Start(0);
  trio_.Start(1);
  Emit(0, FirstEntry(7));
  Emit(1, {Event::Lead({2, 0}), Event::Add({1, 1}, kRoot, 7), Event::Commit({1, 1})});
  ASSERT_TRUE(trio_.Shows(0, R"("compared_through":[1,1])"));
  trio_[1].Stop(SIGKILL);
  ASSERT_TRUE(trio_.Shows(0, "is no longer heard"));
  Emit(0, {Event::Lead({2, 0})});
  EXPECT_TRUE(trio_[0].WaitForOutput("two-leaders"));
}

TEST_F(PeerTest, NothingIsComparedAcrossAReset) {
  trio_.Start(0);
  trio_.Start(1);
  Emit(0, FirstEntry(7));
  Emit(1, {Event::Reset(), Event::Add({1, 1}, kRoot, 8), Event::Commit({1, 1})});
  for (const std::size_t i : {0, 1}) ASSERT_TRUE(trio_.Shows(i, R"("kind":"resets-differ")"));

  Emit(0, {Event::Reset(), Event::Add({1, 1}, kRoot, 8), Event::Commit({1, 1})});
  for (const std::size_t i : {0, 1}) EXPECT_TRUE(trio_.Shows(i, R"("compared_through":[1,1])"));
  for (const std::size_t i : {0, 1}) EXPECT_EQ(trio_[i].Stop().exit_code, 0);
}

TEST_F(PeerTest, EachKindOfBadPeerGetsItsCauseAndHoldsUpNothing) {
  const live::Address any_port = {"127.0.0.1", 0};
  std::atomic<bool> was_contacted = false;
  const live::HttpServer bystander(any_port, [&](const live::Request&) {
    was_contacted = true;
    return live::Reply();
  });
  const std::string elsewhere = "http://" + bystander.address().text();
  const auto bundle = [](std::string bytes) {
    return live::Reply{200, std::move(bytes), {{live::kCursorHeader, "0"}}};
  };
  const std::string old = "it is not a qtree sidecar, or one of a release that has no bulletins";
  const std::vector<std::pair<live::Reply, std::string>> cases = {
      {{404}, old + " (HTTP 404)"},
      {{302, "", {{"location", elsewhere}}}, old + " (HTTP 302)"},
      {{200, "hello"}, old + " (HTTP 200)"},
      {{503, "stuck\n"}, "it says 'stuck'"},
      {bundle(std::string(2 << 20, 'x')), "its reply is too long"},
      {bundle("\2"), "it sent a bulletin that cannot be read: it is of an unknown version"},
      {bundle(Checker({.protocol = Protocol::kZab}).Bulletin()), "it monitors zab, not raft"}};

  const live::Socket hung = live::Socket::Listen(any_port);
  const std::string hung_address = "127.0.0.1:" + std::to_string(hung.local_port());
  std::vector<std::string> flags = {"--peer", hung_address};
  std::vector<std::string> warnings = {"--peer is given without --metrics",
                                       hung_address + ": no reply in 3 seconds"};
  std::deque<live::HttpServer> peers;
  for (const auto& each : cases) {
    peers.emplace_back(any_port, [&each](const live::Request&) { return each.first; });
    flags.insert(flags.end(), {"--peer", peers.back().address().text()});
    warnings.push_back(flags.back() + ": " + each.second);
  }
  const ShmName name;
  Sidecar sidecar(name, flags, {.environment = {"http_proxy=" + elsewhere}});
  RingProducer({.name = name.get()}).Emit(FirstEntry(7));
  for (const std::string& warning : warnings) {
    ASSERT_TRUE(sidecar.WaitForOutput(warning)) << warning << " in " << sidecar.err();
  }
  const Outcome outcome = sidecar.Stop();
  EXPECT_EQ(outcome.exit_code, 0) << outcome;
  EXPECT_FALSE(was_contacted);
}

TEST_F(PeerTest, BadFlagsAreUsageErrors) {
  for (const char* address : {"localhost", "127.0.0.1:0", "http://127.0.0.1:9464", ""}) {
    const Outcome outcome =
        RunQtree({"monitor", "--shm", trio_.ring(0), "--protocol", "raft", "--peer", address});
    EXPECT_EQ(outcome.exit_code, 2) << outcome;
    EXPECT_THAT(outcome.err, HasSubstr("--peer"));
  }
  const Outcome on_nats = RunQtree({"monitor", "--nats", "nats://" + trio_.address(0), "--stream",
                                    "s", "--protocol", "raft", "--peer", trio_.address(1)});
  EXPECT_EQ(on_nats.exit_code, 2) << on_nats;
  EXPECT_THAT(on_nats.err, HasSubstr("--peer needs --shm"));
}

}  // namespace
}  // namespace qtree::test
