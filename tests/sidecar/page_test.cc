// The status page of a real monitor, as someone who was just paged sees it.

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <csignal>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "base/concat.h"
#include "live/status/http.h"
#include "qtree/ring.h"
#include "sidecar/sidecar.h"
#include "support/browser.h"
#include "support/files.h"

namespace qtree::test {
namespace {

using testing::HasSubstr;
using testing::Not;

class PageTest : public testing::Test {
 protected:
  void Start(std::vector<std::string> flags = {}) {
    flags.insert(flags.end(),
                 {"--metrics", std::to_string(port_), "--state", directory_.Path("state")});
    port_ = PortOf(sidecar_.emplace(name_, flags));
  }
  void Emit(const std::string& source, const std::vector<Event>& events) {
    RingProducer({.name = name_.get(), .source = source, .when_full = WhenFull::kWait})
        .Emit(events);
  }
  void EmitRealFork() {
    const char* const trace = QTREE_SOURCE_DIR "/tests/data/libraries/nuraft-old-term-commit.jsonl";
    ASSERT_EQ(RunQtree({"emit", "--shm", name_.get(), "--protocol", "raft", trace}).exit_code, 0);
    ASSERT_TRUE(Await("/", "Keeping it loses 21 committed entries."));
    ASSERT_TRUE(Await("/", R"(Branch B</i> It begins with term 2 index 1)"));
    ASSERT_TRUE(Await("/status", R"("events":169,)"));
  }

  // The first history is applied before the second begins.
  static void AppendFork(std::vector<Event>& events, std::uint64_t group) {
    for (const std::uint64_t term : {1, 2}) {
      for (const Event& event : {Event::Add({term, 1}, kRoot, term), Event::Commit({term, 1}),
                                 Event::Apply({term, 1}, term)}) {
        events.push_back(event.InGroup(group));
      }
    }
  }
  void Fork(std::uint64_t group, const std::string& source = "n9") {
    std::vector<Event> events;
    AppendFork(events, group);
    Emit(source, events);
  }

  std::string Get(std::string_view path) {
    return live::HttpGet({"127.0.0.1", port_}, path, kPatience).body;
  }
  bool Await(std::string_view path, std::string_view part) {
    return Eventually([&] { return Contains(Get(path), part); });
  }
  std::string OpenIncidents() {
    const std::string page = Get("/");
    const std::size_t start = page.find(R"(<div id="open">)");
    return page.substr(start, page.find(R"(<div id="reasons">)") - start);
  }

  ShmName name_;
  TempDir directory_;
  RingProducer attached_{{.name = name_.get(), .source = "n1"}};
  std::uint16_t port_ = 0;  // The same after a restart.
  std::optional<Sidecar> sidecar_;
};

TEST_F(PageTest, AnIncidentAndItsPictureAreTheSameAfterAStopAndAfterAKill) {
  Start();
  EmitRealFork();
  const std::string before = OpenIncidents();
  EXPECT_THAT(before, HasSubstr("Replicas have already diverged"));
  for (const int signal : {SIGTERM, SIGKILL}) {
    sidecar_->Stop(signal);
    Start();
    EXPECT_EQ(OpenIncidents(), before) << signal;
  }
  Emit("n2", {Event::Add({13, 22}, {13, 21}, 5), Event::Commit({13, 22})});
  EXPECT_TRUE(Await("/", "Keeping it loses 22 committed entries."));
}

TEST_F(PageTest, APictureOutlastsTheJournalThatHadItsEvents) {
  Start({"--memory", "4M"});
  EmitRealFork();
  const std::string before = OpenIncidents();
  const auto snapshot = [&] {
    return RunCommand({"sh", "-c", R"(ls "$0" | grep snapshot)", directory_.Path("state")}).out;
  };
  const std::string first = snapshot();
  std::uint64_t index = 0;
  ASSERT_TRUE(Eventually([&] {
    std::vector<Event> events;
    while (events.size() < 20'000) {
      ++index;
      events.push_back(Event::State({1, index}, index * 0x9e37'79b9'7f4a'7c15).InGroup(5));
    }
    Emit("n5", events);
    return !Contains(snapshot(), first);
  }));
  sidecar_->Stop(SIGKILL);
  Start({"--memory", "4M"});
  EXPECT_EQ(OpenIncidents(), before);
}

TEST_F(PageTest, EachForkInABurstIsSeenToHaveDiverged) {
  std::vector<Event> events;
  for (std::uint64_t index = 1; index <= 150'000; ++index) {
    const Round parent = index == 1 ? kRoot : Round{1, index - 1};
    events.push_back(Event::Add({1, index}, parent, index));
    if (index % 40'000 == 0) AppendFork(events, index);
  }
  for (const char* workers : {"1", "2"}) {
    const ShmName name;
    Sidecar sidecar(name, {"--metrics", "0", "--workers", workers});
    port_ = PortOf(sidecar);
    RingProducer({.name = name.get(), .when_full = WhenFull::kWait}).Emit(events);
    ASSERT_TRUE(Await("/status", R"("group":120000,"instance":0,"file")"));
    EXPECT_TRUE(Eventually([&] { return !Contains(Get("/status"), R"("diverged":null)"); }));
    EXPECT_THAT(Get("/status"), Not(HasSubstr(R"("diverged":false)")));
  }
}

// Each is longer than the look-back. In group 1 the rival comes last, and in group 2 first. Group 3
// has an open incident before it forks.
TEST_F(PageTest, ALongBranchIsCountedFromWhereItParts) {
  std::uint64_t emitted = 0;
  const auto entries = [&](std::uint64_t group, const char* source, Round parent,
                           std::uint64_t term, int count) {
    std::vector<Event> events;
    for (; count > 0; --count) {
      const Round round = {term, parent.minor + 1};
      events.push_back(Event::Add(round, std::exchange(parent, round), term).InGroup(group));
      events.push_back(Event::Commit(round).InGroup(group));
    }
    Emit(source, events);
    emitted += events.size();
    ASSERT_TRUE(Await("/status", internal::Concat(R"("events":)", emitted, ",")));
  };
  const auto loses = [this](const char* group, std::string_view count) {
    return Await(internal::Concat("/?group=", group),
                 internal::Concat("Keeping it loses at least ", count, " committed entries."));
  };
  Start();
  entries(1, "n1", kRoot, 1, 20'000);
  entries(1, "n2", {1, 20'000}, 2, 20'100);
  entries(1, "n3", {1, 100}, 3, 5);
  ASSERT_TRUE(loses("1", "40000"));
  EXPECT_THAT(Get("/?group=1"), HasSubstr("The branches part after term 1 index 100."));

  entries(2, "n1", kRoot, 1, 100);
  entries(2, "n3", {1, 100}, 2, 30'000);
  entries(2, "n1", {1, 100}, 1, 3);
  ASSERT_TRUE(loses("2", "30000"));

  entries(3, "n1", kRoot, 1, 25'000);
  Emit("n3", {Event::Ack({1, 25'000}, 1).InGroup(3), Event::Restart(kRoot, 2).InGroup(3)});
  emitted += 2;
  ASSERT_TRUE(Await("/", "forgot-ack in group 3"));
  entries(3, "n3", kRoot, 2, 2);
  ASSERT_TRUE(loses("3", "25000"));
  ASSERT_TRUE(Await("/", "at least 25000 committed"));  // The front page may be a moment older.

  const std::string before = OpenIncidents();
  sidecar_->Stop();
  Start();
  EXPECT_TRUE(Eventually([&] { return OpenIncidents() == before; }));
}

TEST_F(PageTest, TheNewestIncidentComesFirstHoweverManyThereAre) {
  Start();
  std::vector<Event> events;
  for (std::uint64_t group = 1; group <= 101; ++group) AppendFork(events, group);
  Emit("n9", events);
  ASSERT_TRUE(Await("/", "in group 101<"));
  ASSERT_TRUE(Await("/", "This page shows 100 of 101 open incidents."));
  const std::string page = OpenIncidents();
  const std::string first = page.substr(0, page.find("</details>"));
  EXPECT_THAT(first, HasSubstr("in group 101<"));
  EXPECT_THAT(first, HasSubstr("Branch B"));
  EXPECT_THAT(page, Not(HasSubstr("in group 1<")));
  EXPECT_THAT(Get("/?group=1"), HasSubstr("Branch B"));
}

class BrowserTest : public PageTest {
 protected:
  void SetUp() override {
    if (!IsInstalled("chromium")) GTEST_SKIP() << "chromium is not on PATH";
    Start();
    browser_.emplace();
  }
  void TearDown() override { EXPECT_FALSE(browser_ && browser_->has_complained()); }

  Browser& Open(std::uint64_t width = Browser::kDesktop) {
    browser_->Open("http://127.0.0.1:" + std::to_string(port_), width);
    return *browser_;
  }

  std::optional<Browser> browser_;
};

TEST_F(BrowserTest, ThePageGoesFromWatchingToAlarmAndBackThroughARestart) {
  Browser& browser = Open();
  EXPECT_TRUE(browser.Comes("document.title.startsWith('watching')"));
  Fork(7, "</title></script><marquee>&amp;\x1b[2J\"");
  EXPECT_TRUE(
      browser.Comes("document.title.startsWith('alarm') && !!$('.incident[open] .fork li')"));
  EXPECT_THAT(browser.Text(), HasSubstr(R"(</title></script><marquee>&amp;\\x1b[2J\" applied)"));
  EXPECT_TRUE(browser.Holds("!$('marquee') && $('#gone').hidden"));

  browser.Run("window.card = $('.incident'); window.before = card.innerText");
  sidecar_->Stop();
  EXPECT_TRUE(browser.Comes("!$('#gone').hidden && document.title.startsWith('no answer')"));
  Start();
  EXPECT_TRUE(browser.Comes("$('#gone').hidden && document.title.startsWith('alarm')"));
  EXPECT_TRUE(browser.Holds("card == $('.incident') && card.innerText == before"));

  const std::string command = browser.Run("$('.command').innerText.replace('qtree', '')");
  const Outcome outcome =
      RunCommand({"sh", "-c", QtreePath() + command.substr(1, command.size() - 2)});
  ASSERT_EQ(outcome.exit_code, 0) << outcome;
  EXPECT_TRUE(browser.Comes("document.title.startsWith('watching')"));
  EXPECT_TRUE(browser.Holds("!$('.incident') && !!$('#past .resolved:not([open])')"));
}

TEST_F(BrowserTest, ARefreshLeavesTheReaderAloneAndStillBringsNews) {
  EmitRealFork();
  Browser& browser = Open(240);  // So narrow that the picture scrolls.
  browser.Run(R"js(
      var pane = $("figure .pane"), link = $("footer a"), row = $("#Sources tr:nth-child(2)");
      pane.scrollLeft = 20;
      $("input").value = "12";
      link.focus();
      getSelection().selectAllChildren(row);
      var selected = getSelection().toString();)js");
  attached_.Emit(Event::Add({13, 22}, {13, 21}, 5));
  Fork(7);
  EXPECT_TRUE(browser.Comes("$('.incident[open] h2').innerText.endsWith('group 7')"));
  EXPECT_TRUE(browser.Comes("pane.closest('details').innerText.includes('index 22')"));
  EXPECT_TRUE(browser.Holds("pane.isConnected && pane.scrollLeft == 20"));
  EXPECT_TRUE(browser.Holds("document.activeElement == link && $('input').value == '12'"));
  EXPECT_TRUE(browser.Holds("selected.includes('n1') && getSelection().toString() == selected"));
  EXPECT_TRUE(browser.Holds("!$('#paused').hidden"));

  browser.Run("getSelection().selectAllChildren($('h1')); refresh()");
  EXPECT_TRUE(browser.Holds("getSelection().toString().includes('2 open incidents')"));
  EXPECT_TRUE(browser.Holds("row.innerText.includes('index 22') && $('#paused').hidden"));
}

TEST_F(BrowserTest, APhoneShowsTheIncidentFirstAndCanFindAGroupAndSaveThePage) {
  EmitRealFork();
  Emit(std::string(200, 'x'), {Event::Commit({1, 1}).InGroup(UINT64_MAX)});
  ASSERT_TRUE(Await("/", R"(id="Waiting")"));
  Browser& browser = Open(Browser::kPhone);
  EXPECT_TRUE(browser.FitsItsWidth());
  EXPECT_TRUE(browser.Holds("$('.facts .bad').getBoundingClientRect().bottom < innerHeight"));
  EXPECT_TRUE(browser.Holds(R"js([...document.querySelectorAll("input")].every(field => {
      field.value = field.placeholder;
      const fits = field.scrollWidth <= field.clientWidth;
      field.value = "";
      return fits; }))js"));

  browser.Run("$('input').value = '18446744073709551615'; $('button').click()");
  EXPECT_TRUE(browser.Comes("/^watching.*group 18446744073709551615/.test(document.title)"));
  EXPECT_TRUE(browser.Comes("refresh().then(() => document.title.includes('group 1844'))"));
  EXPECT_TRUE(browser.FitsItsWidth());

  browser.Open("file://" + directory_.Write("saved.html", Get("/")));
  EXPECT_TRUE(browser.Holds(R"js(new Promise(done => setTimeout(done, 2500)).then(
      () => $("#gone").hidden && !$("#saved").hidden && document.title.startsWith("alarm")))js"));
}

}  // namespace
}  // namespace qtree::test
