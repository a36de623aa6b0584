// Asking a running `qtree monitor`, as a user does.

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <set>
#include <string>
#include <thread>
#include <vector>

#include "live/status/http.h"
#include "qtree/ring.h"
#include "sidecar/sidecar.h"
#include "support/files.h"

namespace qtree::test {
namespace {

using testing::HasSubstr;
using testing::Not;
using testing::StartsWith;

constexpr const char* kMarkup = "</title></script><marquee>&amp;\x1b[2J\"";

live::Address Loopback(std::uint16_t port = 0) { return {"127.0.0.1", port}; }

class AskingTest : public testing::Test {
 protected:
  void Emit(const char* source, const std::vector<Event>& events) {
    RingProducer({.name = name_.get(), .source = source, .when_full = WhenFull::kWait})
        .Emit(events);
  }
  void Commit() { Emit("n1", {Event::Add({1, 1}, kRoot, 7), Event::Commit({1, 1})}); }
  void Fork() { Emit(kMarkup, {Event::Add({2, 1}, kRoot, 8)}); }

  live::Reply Get(std::string_view path) {
    return live::HttpGet(Loopback(PortOf(sidecar_)), path, kPatience);
  }
  bool Await(std::string_view path, std::string_view part) {
    return Eventually([&] { return Contains(Get(path).body, part); });
  }
  Outcome Ask(const char* format = "text") {
    return RunQtree({"status", Loopback(PortOf(sidecar_)).text(), "--format", format});
  }

  ShmName name_;
  TempDir directory_;
  Sidecar sidecar_{name_, {"--metrics", "0"}};
};

TEST_F(AskingTest, StatusExitsAsCheckDoes) {
  EXPECT_EQ(Get("/healthz").code, 200);
  const Outcome empty = Ask();
  EXPECT_EQ(empty.exit_code, 3) << empty;
  EXPECT_THAT(empty.out, StartsWith("impaired: shm:"));
  EXPECT_THAT(empty.out, HasSubstr("\ninconclusive: no violation in 0 events\n"));

  Commit();
  Emit("operator", {Event::Reset().InGroup(5)});
  ASSERT_TRUE(Await("/status", R"({"verdict":"safe","events":3,)"));
  ASSERT_TRUE(Await("/status", R"("resets_seen":1,"resets":[{"group":5,"at":"2)"));
  const Outcome safe = Ask();
  EXPECT_EQ(safe.exit_code, 0) << safe;
  EXPECT_THAT(safe.out, testing::ContainsRegex("n1 .* term 1 index 1 .* term 1 index 1 +-\n"));
  EXPECT_THAT(safe.out, HasSubstr("\nResets (1 reset)\n"));

  Fork();
  ASSERT_TRUE(Await("/status.txt", "\nVIOLATED  skipped-commit"));
  for (const char* format : {"text", "json"}) {
    const Outcome violated = Ask(format);
    EXPECT_EQ(violated.exit_code, 1) << violated;
    EXPECT_THAT(violated.out, HasSubstr("<marquee>"));
    EXPECT_THAT(violated.out, Not(HasSubstr("\x1b")));
  }
  EXPECT_EQ(Get("/healthz").code, 200);
}

TEST_F(AskingTest, TheJsonHasEveryFieldOfCheckWithTheSameValue) {
  const std::string recording = directory_.Path("run.qtr");
  const ShmName name;
  Sidecar sidecar(name, {"--metrics", "0", "--record", recording, "--workers", "2"});
  RingProducer({.name = name.get(), .source = kMarkup})
      .Emit(std::vector{Event::Add({1, 1}, kRoot, 7), Event::Commit({1, 1}),
                        Event::Add({2, 1}, kRoot, 8), Event::Commit({4, 4}).InGroup(9)});
  const std::string url = "http://" + Loopback(PortOf(sidecar)).text() + "/metrics";
  std::string status;
  ASSERT_TRUE(Eventually([&] {
    status = RunQtree({"status", url, "--format", "json"}).out;
    return Contains(status, R"("groups":2)") && Contains(status, R"("last_commit":{"group":9,)");
  }));
  sidecar.Stop();
  const Outcome comparison =
      RunCommand({"python3", "-c", R"(
import json, sys
live_only = dict.fromkeys(["file", "incident", "id", "began", "resolved", "comment"])
def read(text): return json.loads(text, object_hook=lambda members: {**members, **live_only})
status, check = map(read, sys.argv[1:])
assert len(check["violations"]) == len(check["waiting"]) == 1, check
for name in check: assert status[name] == check[name], (name, status[name], check[name])
assert status["sources"][0]["name"] == check["incidents"][0]["sources"][0], status)",
                  status, RunQtree({"check", "--format", "json", recording}).out});
  EXPECT_EQ(comparison.exit_code, 0) << comparison;
}

TEST_F(AskingTest, AnIncidentOutlivesARestartAndIsNotDrawnIntoALaterHistory) {
  const ShmName name;
  const std::vector<std::string> flags = {"--metrics", "0", "--state", directory_.Path("state")};
  RingProducer({.name = name.get()})
      .Emit(std::vector{Event::Commit({1, 1}), Event::Add({2, 1}, kRoot, 8), Event::Reset()});
  ASSERT_EQ(Sidecar(name, flags).Stop().exit_code, 1);

  Sidecar sidecar(name, flags);
  RingProducer({.name = name.get()}).Emit(Event::Add({1, 1}, kRoot, 666));
  std::string page;
  ASSERT_TRUE(Eventually([&] {
    page = ReplyTo(PortOf(sidecar), "GET / HTTP/1.0\r\n\r\n");
    return Contains(page, "<td>term 1 index 1</td>");
  }));
  EXPECT_THAT(page, HasSubstr("appended term 2 index 1"));
  EXPECT_THAT(page, Not(HasSubstr("value 666")));
}

TEST_F(AskingTest, ThePortIsReadOnlyAndSurvivesNonsense) {
  const std::uint16_t port = PortOf(sidecar_);
  EXPECT_THAT(ReplyTo(port, "POST /status HTTP/1.0\r\nContent-Length: 999999999\r\n\r\n"),
              HasSubstr(" 405 "));
  EXPECT_THAT(ReplyTo(port, "HEAD /status HTTP/1.0\r\n\r\n"), testing::EndsWith("\r\n\r\n"));
  EXPECT_EQ(Get("/nothing").code, 404);
  EXPECT_EQ(Get("/metrics?format=text").code, 200);
  for (const std::string& nonsense :
       {std::string("\x16\x03\x01\xff\r\n\r\n"), std::string("GET / HTTP/9.9\r\n\r\n"),
        "GET /" + std::string(100'000, 'a')}) {
    EXPECT_THAT(ReplyTo(port, nonsense), Not(HasSubstr(" 200 ")));
  }
  EXPECT_EQ(Get("/healthz").code, 200);
  EXPECT_THAT(Scrape(sidecar_), HasSubstr("\nexposer_scrapes_total 1\n"));
}

TEST_F(AskingTest, StalledClientsHoldUpNeitherOthersNorCheckingNorStopping) {
  std::vector<Event> forks;
  for (std::uint64_t group = 1; group <= 100; ++group) {
    for (const std::uint64_t value : {1, 2})
      forks.push_back(Event::State({1}, value).InGroup(group));
  }
  Emit("n1", forks);
  ASSERT_TRUE(Await("/", "in group 100<"));
  std::vector<int> unread;
  std::vector<int> dripping;
  while (unread.size() < 10) unread.push_back(SendTo(PortOf(sidecar_), "GET / HTTP/1.0\r\n\r\n"));
  while (dripping.size() < 100)
    dripping.push_back(SendTo(PortOf(sidecar_), "GET / HTTP/1.0\r\nA: "));
  // They are never idle, so no timeout frees the server of them.
  std::jthread dripper([&](const std::stop_token& stop) {
    while (!stop.stop_requested()) {
      for (const int client : dripping) send(client, "a", 1, MSG_NOSIGNAL);
      std::this_thread::sleep_for(std::chrono::milliseconds(200));
    }
  });
  Commit();
  EXPECT_TRUE(AwaitMetric(sidecar_, "qtree_events_total 202"));
  EXPECT_EQ(sidecar_.Stop().exit_code, 1);
  dripper = {};
  for (const int client : unread) close(client);
  for (const int client : dripping) close(client);
}

TEST(StatusCommandTest, SaysWhyItGotNoAnswer) {
  const auto expect = [](const std::string& address, const char* cause) {
    const Outcome outcome = RunQtree({"status", address});
    EXPECT_EQ(outcome.exit_code, 2) << outcome;
    EXPECT_THAT(outcome.err, HasSubstr(cause));
    EXPECT_EQ(outcome.out, "");
  };
  expect("no port", "is not a port");
  const live::HttpServer other(Loopback(), [](const live::Request&) {
    return live::Reply{200, "hi"};
  });
  expect(other.address().text(), "it is not a qtree monitor");

  const live::Socket mute = live::Socket::Listen(Loopback());
  const std::string address = Loopback(mute.local_port()).text();
  EXPECT_THAT(RunQtree({"status", address, "--patience", "1"}).err, HasSubstr("no reply in 1 s"));

  for (const auto& [reply, cause] : std::vector<std::pair<std::string, const char*>>{
           {"SSH-2.0\r\n", "not HTTP"},
           {"HTTP/1.0 200 OK\r\nQtree-Verdict: safe\r\nContent-Length: 9\r\n\r\nsafe",
            "cut short"}}) {
    const live::Socket listener = live::Socket::Listen(Loopback());
    Process status(
        {QtreePath(), "status", std::to_string(listener.local_port()), "--patience", "600"});
    int client = -1;
    ASSERT_TRUE(Eventually([&] { return (client = accept(listener.descriptor(), {}, {})) >= 0; }));
    send(client, reply.data(), reply.size(), MSG_NOSIGNAL);
    shutdown(client, SHUT_WR);
    const Outcome outcome = status.Wait();
    close(client);
    EXPECT_EQ(outcome.exit_code, 2) << outcome;
    EXPECT_THAT(outcome.err, HasSubstr(cause));
  }
}

TEST(HttpServerTest, HoldsOnlySoMuchForClientsThatDoNotRead) {
  const live::HttpServer server(Loopback(), [](const live::Request& request) {
    return live::Reply{200, std::string(request.path == "/small" ? 1 : 40 << 20, 'a')};
  });
  const auto head = [&](const std::string& path) {
    return ReplyTo(server.address().port, "HEAD " + path + " HTTP/1.0\r\n\r\n");
  };
  EXPECT_TRUE(Eventually([&] {
    const int unread = SendTo(server.address().port, "GET / HTTP/1.0\r\n\r\n");
    const bool is_limited = Contains(head("/small"), " 200 ") && Contains(head("/"), " 503 ");
    close(unread);
    return is_limited;
  }));
  EXPECT_TRUE(Eventually([&] { return Contains(head("/"), " 200 "); }));
}

// The rest of each word of `text` that begins with `prefix`.
std::set<std::string> WordsAfter(const std::string& text, const std::string& prefix) {
  std::set<std::string> words;
  for (std::size_t at = 0; (at = text.find(prefix, at)) != text.npos;) {
    at += prefix.size();
    words.insert(text.substr(at, text.find_first_of(" ,\"`\n", at) - at));
  }
  return words;
}

TEST(AlertsTest, EachIsTestedFiringAndClearingAndIsInTheRunbook) {
  const std::string tests = QTREE_SOURCE_DIR "/tests/sidecar/alerts_test.yml";
  const Outcome outcome = RunCommand({"promtool", "test", "rules", tests});
  EXPECT_EQ(outcome.exit_code, 0) << outcome;

  const auto alerts = WordsAfter(ReadFile(QTREE_SOURCE_DIR "/deploy/alerts.yml"), "alert: Qtree");
  EXPECT_GT(alerts.size(), 10);
  const std::string text = ReadFile(tests);
  EXPECT_EQ(WordsAfter(text.substr(text.find("&firing")), "alertname=\"Qtree"), alerts);
  EXPECT_EQ(WordsAfter(ReadFile(QTREE_SOURCE_DIR "/docs/runbook.md"), "## Qtree"), alerts);
}

}  // namespace
}  // namespace qtree::test
