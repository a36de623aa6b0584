// The port with a checker in this process, so that a test can skip minutes and stop the feeding.

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <future>
#include <string>
#include <vector>

#include "live/status/port.h"
#include "support/process.h"

namespace qtree::live {
namespace {

using std::chrono::minutes;
using testing::HasSubstr;
using testing::Not;
using testing::StartsWith;

std::size_t Occurrences(std::string_view text, std::string_view part) {
  std::size_t count = 0;
  for (std::size_t at = 0; (at = text.find(part, at)) != text.npos; ++at) ++count;
  return count;
}

class Rig {
 public:
  // It began that long ago, and Pass brings it up to the present.
  explicit Rig(minutes age = {}, std::size_t memory_bytes = Options().memory_bytes)
      : behind_(age),
        engine_({.protocol = Protocol::kRaft,
                 .on_violation = [this](const Violation& found) { album_.Notice(found); },
                 .memory_bytes = memory_bytes}),
        port_("0", {"shm:test", Protocol::kRaft, memory_bytes}, engine_, album_, Now()) {
    engine_.collector().GoLive();
    engine_.StartWatch();
    KeepUp();
  }

  SourceId Source(const std::string& name) {
    const SourceId id = engine_.collector().Source(name);
    album_.NameSource(id, name);
    return id;
  }
  void Feed(std::vector<Event> events) {
    for (Event& event : events) event = event.At(++position_);
    album_.Accept(events);
    port_.Accept(events);
    engine_.Check(events);
    KeepUp();
  }
  void Lose() {
    engine_.collector().NoteLost(1);
    KeepUp();
  }
  void Pass(Duration time) {
    behind_ -= time;
    KeepUp();
  }
  void KeepUp() {
    engine_.KeepUp(std::chrono::floor<std::chrono::seconds>(Now().time_since_epoch()));
    readings.counters = engine_.counters();
    port_.KeepUp(readings, Now());
  }

  // Without the feeding thread.
  [[nodiscard]] Reply GetAlone(std::string_view path) const {
    return HttpGet(port_.address(), path, test::kPatience);
  }
  Reply Get(std::string_view path) {
    auto reply = std::async(std::launch::async, [&] { return GetAlone(path); });
    do {
      KeepUp();
    } while (reply.wait_for(std::chrono::milliseconds(5)) != std::future_status::ready);
    return reply.get();
  }
  // A reply may come from an earlier inquiry.
  testing::AssertionResult Shows(std::string_view path, std::string_view part) {
    std::string body;
    if (test::Eventually([&] { return test::Contains(body = Get(path).body, part); })) {
      return testing::AssertionSuccess();
    }
    return testing::AssertionFailure() << "no " << part << " in " << body;
  }
  // Negative if there is none.
  double Metric(const std::string& series) {
    const std::string body = Get("/metrics").body;
    const std::size_t at = body.find('\n' + series + ' ');
    return at == body.npos ? -1 : std::stod(body.substr(at + series.size() + 2));
  }
  // How many seconds before the start of the test that was.
  double CheckedFor(const std::string& group) {
    const double since =
        Metric("qtree_fully_checked_since_timestamp_seconds{group=\"" + group + "\"}");
    return since < 0 ? -1 : static_cast<double>(UnixTime(made_at_)) - since;
  }

  // The standing, and then the kinds of its reasons.
  testing::AssertionResult Stands(std::string_view words, const std::string& query = "") {
    std::string said;
    const bool matches = test::Eventually([&] {
      Reply reply = Get("/status.txt" + query);
      said = reply.headers[kStandingHeader];
      constexpr std::string_view kLead = "could be missed (";
      for (std::size_t at = 0; (at = reply.body.find(kLead, at)) != reply.body.npos;) {
        at += kLead.size();
        said += ' ' + reply.body.substr(at, reply.body.find(')', at) - at);
      }
      return said == words;
    });
    return matches ? testing::AssertionSuccess() : testing::AssertionFailure() << said;
  }

  Readings readings = {.counters = {}, .input = {.channels = 1}};

 private:
  [[nodiscard]] Instant Now() const { return std::chrono::steady_clock::now() - behind_; }

  const Instant made_at_ = std::chrono::steady_clock::now();
  Duration behind_;
  std::uint64_t position_ = 0;
  internal::LocalEngine engine_;
  trees::Album album_{1 << 15};
  StatusPort port_;
};

std::vector<Event> FirstEntry(std::uint64_t group = 0) {
  return {Event::Add({1, 1}, kRoot, 1).InGroup(group), Event::Commit({1, 1}).InGroup(group)};
}

TEST(StatusPortTest, AStuckMonitorIsUnhealthyAndNotSafe) {
  Rig rig(minutes(1));
  rig.Feed(FirstEntry());
  const Reply health = rig.GetAlone("/healthz");
  EXPECT_EQ(health.code, 503);
  EXPECT_EQ(health.body, "stuck\n");
  EXPECT_THAT(rig.GetAlone("/status").body, StartsWith(R"({"verdict":"inconclusive","events":2,)"));
  EXPECT_THAT(rig.GetAlone("/metrics").body, HasSubstr("\nqtree_healthy 0\n"));
  EXPECT_THAT(rig.GetAlone("/metrics").body, HasSubstr("{reason=\"not-checking\"} 1\n"));
  EXPECT_EQ(rig.GetAlone("/status?group=0").code, 503);
  EXPECT_THAT(rig.GetAlone("/").body, HasSubstr("has stopped reading its input"));

  rig.Pass(minutes(1));
  EXPECT_TRUE(rig.Shows("/status", R"({"verdict":"safe")"));
  EXPECT_EQ(rig.Get("/healthz").code, 200);
}

TEST(StatusPortTest, AStuckMonitorStillShowsItsIncidents) {
  Rig rig(minutes(1));
  rig.Feed({Event::State({1, 1}, 1), Event::State({1, 1}, 2)});
  EXPECT_THAT(rig.GetAlone("/status").body, HasSubstr(R"("incidents":[{"rule":"state-diverged")"));
}

TEST(StatusPortTest, WhatItCannotSeeIsNotSafe) {
  Rig rig;
  rig.Feed(FirstEntry());
  ASSERT_TRUE(rig.Shows("/status", R"({"verdict":"safe")"));

  rig.readings.input.connected = false;
  rig.KeepUp();
  EXPECT_EQ(rig.Get("/healthz").code, 503);
  EXPECT_EQ(rig.Get("/status").headers[kVerdictHeader], "inconclusive");
  EXPECT_TRUE(rig.Shows("/status", R"({"kind":"cut-off")"));

  EXPECT_TRUE(rig.Stands("impaired not-checking"));

  rig.readings.input = {.refused_channels = 1};
  EXPECT_TRUE(rig.Stands("impaired refused-rings unattached"));
  EXPECT_EQ(rig.Get("/healthz").code, 200);
  EXPECT_EQ(rig.Get("/status").headers[kVerdictHeader], "inconclusive");

  rig.readings.input = {};
  EXPECT_TRUE(rig.Shows("/status", R"({"verdict":"safe")"));
}

// Until a rig has caught up with the present, its port takes it to be stuck.
TEST(StatusPortTest, ALossImpairsUntilItHasSettledAndExcusesTheWaitsAroundIt) {
  Rig rig(minutes(5));
  rig.Lose();
  rig.Pass(std::chrono::seconds(50));
  rig.Feed({Event::Commit({1, 1})});
  rig.Pass(std::chrono::seconds(250));
  EXPECT_TRUE(rig.Stands("watching"));
  EXPECT_EQ(rig.Get("/status").headers[kVerdictHeader], "inconclusive");
  rig.Lose();
  EXPECT_TRUE(rig.Stands("impaired lost"));
  EXPECT_TRUE(rig.Stands("impaired lost", "?group=0"));
}

TEST(StatusPortTest, EachGroupAndSourceHasAStandingOfItsOwn) {
  Rig rig(minutes(2));
  const SourceId n1 = rig.Source("n1");
  const SourceId n2 = rig.Source("n2");
  rig.Feed({Event::Commit({1, 1}).InGroup(1).From(n1), Event::Commit({1, 1}).InGroup(2),
            Event::Commit({1, 1}).InGroup(3), Event::Reset().InGroup(3),
            Event::Commit({5, 5}).InGroup(3)});
  rig.Pass(minutes(2));
  rig.Feed({Event::Reset().InGroup(2), Event::Add({1, 1}, kRoot, 1).InGroup(4).From(n2),
            Event::Commit({1, 1}).InGroup(4), Event::Apply({1, 2}).InGroup(4)});
  EXPECT_TRUE(rig.Stands("impaired unchecked stuck"));
  EXPECT_EQ(rig.Metric(R"(qtree_impaired{reason="stuck"})"), 1);
  rig.Feed({Event::State({1, 1}, 1).InGroup(5).From(rig.Source("n3")),
            Event::State({1, 1}, 2).InGroup(5)});
  EXPECT_TRUE(rig.Stands("alarm unchecked stuck", "?group=&source="));
  EXPECT_TRUE(rig.Stands("impaired stuck", "?group=1"));
  EXPECT_TRUE(rig.Stands("impaired unchecked", "?group=2"));
  EXPECT_TRUE(rig.Stands("watching", "?group=3"));  // It waits for what its reset removed.
  EXPECT_TRUE(rig.Stands("watching", "?group=4"));
  EXPECT_TRUE(rig.Stands("alarm", "?group=5"));
  EXPECT_TRUE(rig.Stands("impaired unchecked stuck", "?source=n1"));
  EXPECT_TRUE(rig.Stands("impaired unchecked", "?source=n2"));
  EXPECT_TRUE(rig.Stands("alarm unchecked", "?source=n3"));

  const std::string group = rig.Get("/status?group=4").body;
  EXPECT_THAT(group,
              StartsWith(R"({"group":4,"standing":"watching","reasons":[],"open_incident_ids":[],)"
                         R"("sources":[{"name":"n2","group":4,"last_heard_seconds":)"));
  EXPECT_THAT(group, HasSubstr(R"("last_commit":{"group":4,"instance":0,"round":[1,1]},)"));
  EXPECT_THAT(rig.Get("/status?group=5").body, HasSubstr(R"("last_commit":null)"));
  EXPECT_EQ(rig.Get("/status?group=6").code, 404);
  EXPECT_EQ(rig.Get("/?source=n4").code, 404);
  for (const std::string digits : {"-1", "1x", "18446744073709551616"}) {
    EXPECT_EQ(rig.Get("/status?group=" + digits).code, 400);
  }
}

TEST(StatusPortTest, APeerThatGoesUnheardImpairsItOnlyInTime) {
  Rig rig;
  const Instant now = std::chrono::steady_clock::now();
  rig.readings.links = {{"b:1", now + minutes(10), "no reply"}};
  EXPECT_TRUE(rig.Stands("watching"));
  rig.readings.links = {{"b:1", now - minutes(2), "no reply"}};
  EXPECT_TRUE(rig.Stands("impaired peer-unheard"));
}

TEST(StatusTest, NewerCountersOverruleAnOldInquiry) {
  Status status;
  status.read_at = status.asked_at;
  status.inquiry = std::make_shared<Inquiry>(Inquiry{.report = {Verdict::kSafe, {}, {}, {}}});
  EXPECT_EQ(status.report().verdict, Verdict::kSafe);
  for (const auto count : {&Counters::lost, &Counters::invalid, &Counters::unchecked,
                           &Counters::unresolved, &Counters::violations}) {
    status.readings.counters = {};
    status.readings.counters.*count = 1;
    EXPECT_EQ(status.report().verdict,
              count == &Counters::violations ? Verdict::kViolated : Verdict::kInconclusive);
  }
  status.readings.counters = {};
  status.readings.counters.events = 1;
  status.read_at = status.asked_at += minutes(1);
  EXPECT_EQ(status.report().verdict, Verdict::kInconclusive);
}

TEST(StatusPortTest, ALossOrAnInvalidEventRestartsTheCountOfFullChecking) {
  Rig rig(minutes(60));
  EXPECT_NEAR(rig.CheckedFor("other"), 3600, 150);
  rig.Pass(minutes(20));
  rig.Lose();
  rig.Pass(minutes(20));
  EXPECT_NEAR(rig.CheckedFor("other"), 2400, 150);
  rig.Feed({Event::Commit(kRoot)});
  rig.Pass(minutes(20));
  EXPECT_NEAR(rig.CheckedFor("other"), 1200, 150);
}

TEST(StatusPortTest, AnUncheckedEventRestartsItForItsGroupAlone) {
  Rig rig(minutes(60), 256 << 10);
  std::vector<Event> events = FirstEntry(7);
  for (std::uint64_t index = 2; index <= 60'000; ++index) {
    events.push_back(Event::Add({1, index}, {1, index - 1}, index * index).InGroup(7));
    events.push_back(Event::Commit({1, index}).InGroup(7));
  }
  rig.Feed(events);
  rig.Pass(minutes(40));
  rig.Feed({Event::Apply({1, 2}, 4).InGroup(7)});
  ASSERT_EQ(rig.readings.counters.unchecked, 1);
  rig.Pass(minutes(20));
  ASSERT_TRUE(rig.Shows("/metrics", R"({group="7"})"));
  EXPECT_NEAR(rig.CheckedFor("7"), 1200, 150);
  EXPECT_NEAR(rig.CheckedFor("other"), 3600, 150);
  EXPECT_TRUE(rig.Shows("/status", R"("fully_checked_except":[{"group":7,)"));
  EXPECT_TRUE(rig.Shows("/", "<td>all others</td>"));
}

TEST(CheckedSinceTest, GroupsThatAreNotListedCountAgainstTheOthers) {
  using std::chrono::seconds;
  const Instant now = std::chrono::steady_clock::now();
  std::vector<internal::Survey::Blemish> blemishes = {{1, 20}};  // From another shard.
  for (std::uint32_t group = 100; group > 0; --group) blemishes.push_back({group, group + 1});
  CheckedSince checked;
  checked.Update(blemishes, now, now);
  EXPECT_EQ(checked.groups.size(), 32);
  EXPECT_EQ(checked.all(), now - seconds(1));
  EXPECT_EQ(checked.other_groups, now - seconds(33));

  checked.Update({{1, 62}}, now + seconds(30), now + seconds(60));
  EXPECT_EQ(checked.other_groups, now + seconds(30));
}

TEST(StatusPortTest, ALossExplainsOnlyTheWaitsThatBeganAroundIt) {
  const std::string stuck = "qtree_stuck_obligation_age_seconds";
  Rig rig(minutes(60));
  rig.Feed({Event::Commit({1, 1}).InGroup(1)});
  rig.Pass(minutes(10));
  EXPECT_NEAR(rig.Metric(stuck), 600, 150);
  rig.Lose();
  for (std::uint64_t group = 2; group < 20; ++group)
    rig.Feed({Event::Commit({1, 1}).InGroup(group)});
  rig.Pass(minutes(30));
  EXPECT_EQ(rig.Metric(stuck), 0);

  rig.Feed({Event::Commit({1, 1}).InGroup(77).From(rig.Source("n1"))});
  rig.Pass(minutes(20));
  ASSERT_TRUE(rig.Shows("/status", R"("stuck":{"op":"commit","source":"n1","group":77,)"));
  EXPECT_NEAR(rig.Metric(stuck), 1200, 150);
  EXPECT_NEAR(rig.Metric("qtree_oldest_obligation_age_seconds"), 3600, 150);
  EXPECT_TRUE(rig.Shows("/status.txt", "  77  "));
}

TEST(StatusPortTest, SilentSourcesGetSeriesOfWhichThereAreFew) {
  Rig rig(minutes(2));
  std::vector<Event> all;
  for (int number = 100; number < 300; ++number) {
    all.push_back(Event::Apply({1, 1}).From(rig.Source("n" + std::to_string(number))));
  }
  // Printable, these two look alike.
  for (const char* name : {"a\x01\"", "a\\x01\""})
    all.insert(all.begin(), all[0].From(rig.Source(name)));
  rig.Feed(all);
  all.pop_back();
  for (int step = 0; step < 12; ++step) {
    rig.Pass(std::chrono::seconds(10));
    rig.Feed(all);
  }
  EXPECT_GE(rig.Metric(R"(qtree_source_silent_seconds{source="n299"})"), 60);
  EXPECT_EQ(rig.Metric(R"(qtree_source_silent_seconds{source="n100"})"), 0);
  EXPECT_EQ(rig.Metric("qtree_silent_sources"), 1);
  const std::string metrics = rig.Get("/metrics").body;
  EXPECT_EQ(Occurrences(metrics, "\nqtree_source_silent_seconds{"), 32);
  EXPECT_EQ(Occurrences(metrics, "\nqtree_source_silent_seconds{source=\"a"), 1);
  EXPECT_TRUE(rig.Shows("/status.txt", " ago, silent"));
}

TEST(StatusPortTest, AHundredThousandGroupsLeaveTheRepliesSmall) {
  Rig rig;
  std::vector<Event> events(100'000, Event::Add({1, 1}, kRoot, 1));
  for (std::uint64_t group = 0; Event & event : events) event.group = group++;
  rig.Feed(events);
  EXPECT_TRUE(rig.Shows("/", "100,000 groups"));
  EXPECT_TRUE(rig.Stands("watching", "?group=99999"));
  for (const char* path : {"/", "/status", "/status.txt", "/metrics"}) {
    EXPECT_LT(rig.Get(path).body.size(), 16 << 10) << path;
  }
}

TEST(StatusPortTest, AFloodHidesNoResetAndAPictureIsWholeFromThereOn) {
  Rig rig;
  rig.Feed({Event::Add({1, 1}, kRoot, 555), Event::Commit({1, 1})});
  std::vector<Event> flood(40'000, Event::Base().InGroup(1));
  flood[20'000] = Event::Reset();
  rig.Feed(flood);
  rig.Feed({Event::Add({2, 1}, kRoot, 666), Event::Add({2, 2}, {2, 1}, 1), Event::Commit({2, 2}),
            Event::Add({3, 2}, {2, 1}, 2)});
  ASSERT_TRUE(rig.Shows("/", "<figure>"));
  const std::string page = rig.Get("/").body;
  EXPECT_THAT(page, HasSubstr("value 666"));
  EXPECT_THAT(page, Not(HasSubstr("value 555")));
  EXPECT_THAT(page, Not(HasSubstr("no longer at hand")));
}

TEST(AddressTest, IsLoopbackUnlessAHostIsNamed) {
  for (const char* text : {"9464", ":9464", "localhost:9464"}) {
    EXPECT_EQ(Address::Parse(text, "").text(), "127.0.0.1:9464");
  }
  EXPECT_EQ(Address::Parse("[::1]:80", "").text(), "[::1]:80");
  for (const char* text : {"", "65536", "-1", "+80", "80s", "80,81", "a,b:80", "::1:80", "80:81"}) {
    EXPECT_THROW(Address::Parse(text, ""), std::invalid_argument) << text;
  }
}

}  // namespace
}  // namespace qtree::live
