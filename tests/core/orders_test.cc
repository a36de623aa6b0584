// What an operator can tell a monitor in the same process: `resolve` and `retire`.

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <chrono>
#include <map>
#include <set>
#include <span>
#include <string>
#include <tuple>
#include <utility>
#include <vector>

#include "base/model.h"
#include "core/exchange.h"
#include "core/harness.h"
#include "core/histories.h"
#include "core/reference.h"

namespace qtree::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;

class Resolve : public testing::Test {
 protected:
  // Term 1 commits `index`, and `term` leaves it out.
  void Fork(std::uint64_t group, std::uint64_t term = 2, std::uint64_t index = 2) {
    producer_.Emit(Event::Commit({1, index}).InGroup(group));
    producer_.Emit(Event::Add({term, index}, {1, index - 1}, 7).InGroup(group));
  }
  Incident Only() {
    const Report report = monitor_.Current();
    EXPECT_EQ(report.incidents.size(), 1U);
    return report.incidents.at(0);
  }
  std::uint64_t Open() { return monitor_.Current().counters.open_incidents; }

  std::vector<std::string> paged_;
  Monitor monitor_{{.protocol = Protocol::kRaft,
                    .on_violation = [this](const auto& found) { paged_.push_back(found.incident); },
                    .memory_bytes = 4 << 20}};
  Producer producer_ = monitor_.NewProducer("n1");
};

TEST_F(Resolve, ErasesNothingAndAFurtherViolationOpensTheIncidentAgain) {
  const auto start = std::chrono::floor<std::chrono::seconds>(std::chrono::system_clock::now());
  Fork(7);
  const Incident open = Only();
  EXPECT_EQ(open.id, "7-0-1-2");
  EXPECT_GE(open.began, start);
  EXPECT_THAT(ReportAsJson(monitor_.Current()), HasSubstr(R"(Z","resolved":null,)"));

  for (const char* unknown : {"", "7", "7-0-1-1", "7-1-1-2", "8-0-1-2", "7-0-1-2-", "07-0-1-2"})
    EXPECT_FALSE(monitor_.Resolve(unknown)) << unknown;
  EXPECT_EQ(Open(), 1U);
  EXPECT_TRUE(monitor_.Resolve(open.id, "kept n1"));
  EXPECT_TRUE(monitor_.Resolve(open.id, "twice"));
  EXPECT_EQ(Open(), 0U);
  EXPECT_GE(Only().resolved, open.began);
  EXPECT_EQ(Only().comment, "kept n1");
  EXPECT_EQ(monitor_.Current().verdict, Verdict::kViolated);

  Fork(7, 3);
  monitor_.Flush();
  EXPECT_EQ(Open(), 1U);
  EXPECT_EQ(Only().began, open.began);
  EXPECT_FALSE(Only().resolved);
  EXPECT_THAT(paged_, ElementsAre(open.id, open.id));
}

TEST_F(Resolve, TheSameForkAfterAResetIsAnotherIncident) {
  Fork(0);
  EXPECT_TRUE(monitor_.Resolve("0-0-1-2"));
  producer_.Emit(Event::Reset());
  Fork(0);
  monitor_.Flush();
  EXPECT_THAT(paged_, ElementsAre("0-0-1-2", "0-1-1-2"));
  EXPECT_TRUE(monitor_.Resolve("0-0-1-2"));
  EXPECT_EQ(Open(), 1U);
  EXPECT_TRUE(monitor_.Resolve("0-1-1-2"));
  EXPECT_EQ(Open(), 0U);
}

TEST_F(Resolve, AnIdIsTheSameForAMonitorThatHasMissedAnEarlierReset) {
  producer_.Emit(Event::Reset());
  Fork(0);
  EXPECT_EQ(Only().id, "0-0-1-2");
}

TEST_F(Resolve, TwoIncidentsThatJoinGoByTheOlderIdAndTakeEither) {
  producer_.Emit(Event::Commit({5, 9}));
  producer_.Emit(Event::Add({6, 9}, {5, 8}, 7));
  Fork(0);
  EXPECT_TRUE(monitor_.Resolve("0-0-5-9"));
  EXPECT_EQ(Open(), 1U);
  Fork(0, 7);
  EXPECT_EQ(Only().id, "0-0-5-9");
  EXPECT_EQ(Open(), 1U);
  EXPECT_TRUE(monitor_.Resolve("0-0-1-2"));
  EXPECT_EQ(Open(), 0U);
}

TEST_F(Resolve, ResolvedAndOlderIncidentsGiveWayAndEveryOneCanBeResolved) {
  const auto listed = [this](std::uint64_t group) {
    const Report report = monitor_.Current();
    EXPECT_EQ(report.incidents.size(), 100U);
    return std::ranges::count(report.incidents, group,
                              [](const Incident& each) { return each.first.group; }) == 1;
  };
  for (std::uint64_t group = 0; group <= 100; ++group) Fork(group);
  EXPECT_TRUE(listed(100));
  EXPECT_FALSE(listed(0));
  EXPECT_TRUE(monitor_.Resolve("50-0-1-2"));
  EXPECT_TRUE(listed(0));
  EXPECT_FALSE(listed(50));

  // The budget holds 170. The resolved one is the first to go.
  for (std::uint64_t group = 101; group <= 170; ++group) Fork(group);
  EXPECT_FALSE(monitor_.Resolve("50-0-1-2"));
  for (std::uint64_t group = 171; group < 300; ++group) Fork(group);
  EXPECT_TRUE(listed(299));
  EXPECT_EQ(Open(), 299U);
  EXPECT_TRUE(monitor_.Resolve("all"));
  EXPECT_EQ(Open(), 0U);
  Fork(300);
  EXPECT_EQ(Open(), 1U);
}

TEST(Retire, ReleasesOneSourceInOneGroupOrAllWithAnyNumberOfWorkers) {
  for (const std::size_t workers : {1, 3}) {
    Monitor monitor({.protocol = Protocol::kRaft, .workers = workers});
    const auto everywhere = [&](const std::vector<Event>& events) {
      for (const char* name : {"n1", "n2", "n3"}) {
        Producer producer = monitor.NewProducer(name);
        for (std::uint64_t group = 0; group < 8; ++group) {
          for (const Event& event : events) producer.Emit(event.InGroup(group));
        }
      }
    };
    everywhere({Event::Add({1, 1}, kRoot, 5), Event::Commit({1, 1}), Event::Ack({1, 1}, 1),
                Event::Vote({2}, 1)});
    monitor.Retire("n2", 5);
    monitor.Retire("n3");
    everywhere({Event::Restart(kRoot, 2), Event::Vote({2}, 9)});

    std::map<std::pair<Rule, std::string>, int> counts;
    for (const Violation& violation : monitor.Finish().violations) {
      ++counts[{violation.rule, violation.witnesses[0].source}];
      EXPECT_FALSE(violation.group == 5 && violation.witnesses[0].source == "n2");
    }
    EXPECT_EQ(counts, (decltype(counts){{{Rule::kForgotAck, "n1"}, 8},
                                        {{Rule::kForgotAck, "n2"}, 7},
                                        {{Rule::kDoubleVote, "n1"}, 8},
                                        {{Rule::kDoubleVote, "n2"}, 7}}));
  }
}

// n3 has lost its disk and its monitor, and n1's monitor remembers its promises.
TEST(Retire, BulletinsCompareAPromiseOnlyWithThoseOfTheSameHolder) {
  for (const int told : {0, 1, 2, 3}) {
    SCOPED_TRACE(told);
    const auto say = [](Monitor& monitor, const char* name, const std::vector<Event>& events) {
      monitor.NewProducer(name).Emit(events);
    };
    const Options options = {.protocol = Protocol::kRaft, .workers = 2};
    const std::vector<Event> promises = {Event::Ack({1, 1}, 2), Event::Vote({2}, 1)};
    Monitor peer(options);
    Monitor old(options);
    say(peer, "n1", {Event::Add({1, 1}, kRoot, 5), Event::Commit({1, 1})});
    say(old, "n3", promises);
    Exchange(peer, old, 2);
    const std::string late = old.Bulletin();

    Monitor fresh(options);
    if ((told & 1) != 0) peer.Retire("n3", 0);
    if ((told & 2) != 0) fresh.Retire("n3");
    peer.Flush();
    peer.Bulletin();  // It may have been made before the retire.
    say(fresh, "n3", {Event::Restart(kRoot, 3), Event::Vote({2}, 9)});
    peer.Receive(late);
    Exchange(peer, fresh, 4);
    EXPECT_EQ(peer.Current().counters.violations != 0, told == 0);
    EXPECT_EQ(fresh.Current().counters.violations != 0, told == 0);
    if (told != 3) continue;

    // The successor is held to its own.
    Monitor third(options);
    third.Retire("n3");
    say(third, "n3", {Event::Vote({2}, 8)});
    Exchange(peer, third, 4);
    EXPECT_EQ(peer.Current().counters.violations_by_rule,
              (std::map<Rule, std::uint64_t>{{Rule::kDoubleVote, 1}}));
  }
}

TEST(Retire, TheWitnessesOfAResolvedIncidentAreNotHeldAgainstTheSuccessor) {
  Monitor peer({.protocol = Protocol::kRaft});
  peer.NewProducer("n3").Emit(std::vector{Event::Add({1, 1}, kRoot, 5), Event::Commit({1, 1}),
                                          Event::Ack({1, 1}, 1), Event::Restart(kRoot, 2)});
  peer.Retire("n3");
  EXPECT_TRUE(peer.Resolve("0-0-1-0"));
  Monitor fresh({.protocol = Protocol::kRaft});
  fresh.Retire("n3");
  fresh.NewProducer("n3").Emit(Event::Restart(kRoot, 3));
  Exchange(peer, fresh, 4);
  EXPECT_EQ(peer.Current().counters.open_incidents, 0U);
  EXPECT_EQ(fresh.Current().counters.violations, 0U);
}

// The commits go first, since a retire also drops an ack that still waits for one.
TEST(Retire, IsAsIfTheSuccessorMadeItsPromisesUnderANewName) {
  using Broken = std::set<std::tuple<std::uint64_t, std::uint64_t, Rule>>;
  const auto broken_promises = [](const std::vector<Event>& events, const Options& options) {
    Broken broken;
    for (const auto& [tree, rules] : Judge(events, options).broken) {
      for (const Rule rule : rules) {
        if (rule == Rule::kForgotAck || rule == Rule::kDoubleVote)
          broken.emplace(tree.first, tree.second, rule);
      }
    }
    return broken;
  };
  int released = 0;
  for (const Protocol protocol : {Protocol::kRaft, Protocol::kPbft}) {
    for (std::uint64_t seed = 1; seed <= std::max<std::uint64_t>(Scaled(2000), 200); ++seed) {
      std::vector<Event> events = DenseHistory(protocol, seed, 24);
      std::erase_if(events, [](const Event& event) {
        return event.op != Op::kCommit && !internal::IsPromise(event);
      });
      const auto promises = std::ranges::stable_partition(
          events, [](const Event& event) { return event.op == Op::kCommit; });
      const auto place = promises.begin() - events.begin() + std::ssize(promises) / 2;
      std::vector<Event> renamed = events;
      for (Event& event : std::span(renamed).subspan(place)) {
        if (event.source == 1) event.source = 9;
      }
      const Options options = {.protocol = protocol, .max_violations = 0};
      const Broken expected = broken_promises(renamed, options);
      released += expected != broken_promises(events, options) ? 1 : 0;

      events.insert(events.begin() + place, Event::Retire(true).From(1));
      Broken found;
      for (const Violation& violation : CheckAll(events, options).violations) {
        if (violation.rule == Rule::kForgotAck || violation.rule == Rule::kDoubleVote)
          found.emplace(violation.group, violation.instance, violation.rule);
      }
      ASSERT_EQ(found, expected) << Name(protocol) << " seed " << seed;
    }
  }
  EXPECT_GT(released, 0);
}

}  // namespace
}  // namespace qtree::test
