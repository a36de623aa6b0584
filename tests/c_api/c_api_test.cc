#include <algorithm>
#include <array>
#include <cstdlib>
#include <cstring>
#include <map>
#include <memory>
#include <string>
#include <thread>
#include <vector>

#include "c_api/event.h"
#include "qtree/adapters/raft.h"
#include "qtree/adapters_c.h"
#include "qtree/qtree_c.h"
#include "qtree/shared_producer.h"
#include "shm/ring_fixture.h"

namespace qtree::test {
namespace {

using CApiTest = RingFixture;

qtree_event CEvent(int op, qtree_round round, qtree_round parent = {}) {
  qtree_event event = {};
  event.op = static_cast<std::uint8_t>(op);
  event.round = round;
  event.parent = parent;
  return event;
}

qtree_monitor_options RaftMonitorOptions() {
  qtree_monitor_options options = {};
  options.protocol = "raft";
  return options;
}

qtree_event WithValue(qtree_event event, std::uint64_t value) {
  event.value = value;
  event.has_value = true;
  return event;
}

using MonitorPointer = std::unique_ptr<qtree_monitor, decltype(&qtree_monitor_destroy)>;

// A raft monitor to which n1 has reported the events.
MonitorPointer Fed(const std::vector<qtree_event>& events, std::uint64_t min_commits = 0) {
  const qtree_monitor_options options = RaftMonitorOptions();
  const qtree_number more = {"min_commits", min_commits};
  MonitorPointer monitor(qtree_monitor_create_with(&options, &more, 1, nullptr),
                         qtree_monitor_destroy);
  qtree_producer* producer = qtree_monitor_new_producer(monitor.get(), "n1", nullptr);
  EXPECT_TRUE(qtree_emit_batch(producer, events.data(), events.size()));
  qtree_producer_close(producer);
  return monitor;
}

int VerdictOf(const MonitorPointer& monitor) {
  return qtree_monitor_finish(monitor.get(), nullptr)->verdict;
}

TEST_F(CApiTest, ARunningMonitorGivesItsReportAndItsRecentEvents) {
  const qtree_monitor_options options = RaftMonitorOptions();
  const std::array<qtree_number, 2> more = {{{"recent_events", 8}, {"settle_seconds", 86'400}}};
  MonitorPointer monitor(qtree_monitor_create_with(&options, more.data(), more.size(), nullptr),
                         qtree_monitor_destroy);
  qtree_producer* producer = qtree_monitor_new_producer(monitor.get(), "n1", nullptr);
  const qtree_event commit = CEvent(QTREE_COMMIT, {1, 1});
  const qtree_event add = CEvent(QTREE_ADD, {1, 1});
  qtree_emit(producer, &commit);
  const qtree_current* current = qtree_monitor_current(monitor.get(), nullptr);
  char* trace = qtree_monitor_recent_trace(monitor.get(), nullptr);
  qtree_emit(producer, &add);
  qtree_producer_close(producer);
  EXPECT_EQ(VerdictOf(monitor), QTREE_SAFE);
  monitor = nullptr;

  EXPECT_EQ(current->report->verdict, QTREE_INCONCLUSIVE);
  EXPECT_EQ(current->details->waiting_count, 1);
  EXPECT_STREQ(current->details->standing, "watching");
  EXPECT_NE(std::strstr(current->json, R"("unresolved":1,)"), nullptr);
  EXPECT_NE(std::strstr(current->prometheus, "\nqtree_open_obligations 1\n"), nullptr);
  EXPECT_NE(std::strstr(trace, R"({"op":"commit","source":"n1","round":[1,1]})"), nullptr);
  qtree_current_free(current);
  std::free(trace);
  EXPECT_EQ(qtree_monitor_current(nullptr, nullptr), nullptr);
  EXPECT_EQ(qtree_monitor_recent_trace(nullptr, nullptr), nullptr);
  qtree_current_free(nullptr);
}

TEST_F(CApiTest, EachOpReadsItsOwnFieldsAndComesBackTheSame) {
  const std::map<int, Event> meanings = {
      {QTREE_ADD, Event::Add({3, 4}, {5, 6}, 7)},
      {QTREE_COMMIT, Event::Commit({3, 4}, 7)},
      {QTREE_APPLY, Event::Apply({3, 4}, 7)},
      {QTREE_STATE, Event::State({3, 4}, 7)},
      {QTREE_SNAPSHOT, Event::Snapshot({3, 4}, 7)},
      {QTREE_VOTE, Event::Vote({3, 4}, 7)},
      {QTREE_ACK, Event::Ack({3, 4}, 7)},
      {QTREE_RESTART, Event::Restart({3, 4}, 7)},
      {QTREE_TRUNCATE, Event::Truncate({3, 4})},
      {QTREE_RESET, Event::Reset()},
      {QTREE_APPLY_AFTER, Event::ApplyAfter({3, 4}, {5, 6}, 7)},
      {QTREE_VOTE_LAST, Event::Vote({3, 4}, 7, {5, 6})},
      {QTREE_QUORUM_ADD, Event::Quorum(QuorumFor::kAdd, {3, 4}, {5, 6, 7})},
      {QTREE_QUORUM_COMMIT, Event::Quorum(QuorumFor::kCommit, {3, 4}, {5, 6, 7})},
      {QTREE_QUORUM_LEAD, Event::Quorum(QuorumFor::kLead, {3, 4}, {5, 6, 7})},
      {QTREE_QUORUM_READ, Event::Quorum(QuorumFor::kRead, {3, 4}, {5, 6, 7})},
      {QTREE_MEMBERS, Event::Members({3, 4}, {5, 6, VoterChange::Flaw{7}})},
      {QTREE_RETIRE, Event::Retire()},
      {QTREE_RETIRE_EVERYWHERE, Event::Retire(true)},
      {QTREE_REPLY, Event::Reply({3, 4})},
      {QTREE_REPLY_TIMED, Event::Reply({3, 4}, 5, 6)}};
  for (const auto& [op, meaning] : meanings) {
    SCOPED_TRACE(op);
    const Event plain = c::ToEvent(WithValue(CEvent(op, {3, 4}, {5, 6}), 7));
    EXPECT_EQ(plain, meaning);
    EXPECT_FALSE(plain.indexed());
    const Event indexed = c::ToEvent(WithValue(CEvent(op | QTREE_INDEXED, {3, 4}, {5, 6}), 7));
    EXPECT_TRUE(indexed.indexed());
    const qtree_event back = c::ToC(indexed, Protocol::kRaft);
    EXPECT_EQ(back.op, op);
    EXPECT_EQ(c::ToEvent(back), meaning);
  }
}

TEST_F(CApiTest, RubbishInPaddingAndInAnUnusedParentMeansNothing) {
  qtree_event event;
  std::memset(&event, 0xff, sizeof(event));
  event.group = event.instance = event.source = 0;
  event.round = {3, 4};
  event.parent = {internal::kIndexedSeal.major, internal::kIndexedSeal.minor};
  event.op = QTREE_APPLY;
  event.has_value = false;
  EXPECT_EQ(c::ToEvent(event), Event::Apply({3, 4}));
  EXPECT_FALSE(c::ToEvent(event).indexed());
}

TEST_F(CApiTest, TheIndexedPromiseProvesADivergence) {
  for (const int mark : {0, int{QTREE_INDEXED}}) {
    const MonitorPointer monitor = Fed({CEvent(QTREE_BASE, {9, 9}), CEvent(QTREE_APPLY, {1, 5}),
                                        CEvent(QTREE_APPLY | mark, {2, 5})});
    EXPECT_EQ(VerdictOf(monitor) == QTREE_VIOLATED, mark != 0);
  }
}

TEST_F(CApiTest, AnIncidentNamesTheReplicaAtFault) {
  const MonitorPointer monitor =
      Fed({WithValue(CEvent(QTREE_VOTE, {2, 0}), 1), WithValue(CEvent(QTREE_VOTE, {2, 0}), 2)});
  const qtree_details* details = qtree_monitor_details(monitor.get(), nullptr);
  EXPECT_EQ(details->incidents_found, 1);
  ASSERT_EQ(details->incident_count, 1);
  const qtree_incident& incident = *details->incidents[0];
  EXPECT_EQ(incident.violations, 1);
  ASSERT_EQ(incident.rule_count, 1);
  EXPECT_STREQ(incident.violations_by_rule[0].name, "double-vote");
  ASSERT_EQ(incident.source_count, 1);
  EXPECT_STREQ(incident.sources[0], "n1");
  EXPECT_EQ(incident.first.witnesses[0].event.op, QTREE_VOTE);

  const qtree_violation copy = qtree_monitor_finish(monitor.get(), nullptr)->violations[0];
  EXPECT_STREQ(qtree_violation_at_fault(&copy), "n1");
  EXPECT_STREQ(qtree_violation_culprits(&copy)[0], "n1");
  EXPECT_EQ(qtree_violation_culprits(&copy)[1], nullptr);
  EXPECT_FALSE(qtree_violation_forked(&copy));
  ASSERT_EQ(incident.culprit_count, 1);
  EXPECT_STREQ(incident.culprits[0], "n1");
  EXPECT_FALSE(incident.forked);
}

TEST_F(CApiTest, ARetireReleasesOneGroupOrAllAndAResolveEndsTheAlarm) {
  const MonitorPointer monitor = Fed({});
  qtree_producer* producer = qtree_monitor_new_producer(monitor.get(), "n1", nullptr);
  const auto open_after_votes = [&](std::uint64_t term, std::uint64_t value) {
    for (const std::uint64_t group : {7, 8}) {
      qtree_event vote = WithValue(CEvent(QTREE_VOTE, {term, 0}), value);
      vote.group = group;
      qtree_emit(producer, &vote);
    }
    const qtree_current* current = qtree_monitor_current(monitor.get(), nullptr);
    std::string open;
    for (std::size_t index = 0; index < current->details->incident_count; ++index) {
      const qtree_incident& incident = *current->details->incidents[index];
      if (incident.resolved == 0) open += incident.id;
    }
    EXPECT_STREQ(current->details->standing, open.empty() ? "watching" : "alarm");
    qtree_current_free(current);
    return open;
  };
  EXPECT_EQ(open_after_votes(2, 1), "");
  EXPECT_TRUE(qtree_monitor_retire(monitor.get(), "n1", nullptr, nullptr));
  EXPECT_EQ(open_after_votes(2, 2), "");
  const std::uint64_t group = 7;
  EXPECT_TRUE(qtree_monitor_retire(monitor.get(), "n1", &group, nullptr));
  EXPECT_EQ(open_after_votes(2, 3), "8-0-2-0");

  EXPECT_FALSE(qtree_monitor_resolve(monitor.get(), "7-0-2-0", nullptr, nullptr));
  EXPECT_TRUE(qtree_monitor_resolve(monitor.get(), "8-0-2-0", nullptr, nullptr));
  EXPECT_EQ(open_after_votes(3, 1), "");
  EXPECT_FALSE(qtree_monitor_retire(monitor.get(), nullptr, nullptr, nullptr));
  EXPECT_FALSE(qtree_monitor_retire(nullptr, "n1", nullptr, nullptr));
  qtree_producer_close(producer);
}

TEST_F(CApiTest, AForkMayHaveNoCulprit) {
  const MonitorPointer monitor =
      Fed({WithValue(CEvent(QTREE_ADD, {2, 1}), 1), WithValue(CEvent(QTREE_ADD, {2, 1}), 2)});
  const qtree_incident& incident = *qtree_monitor_details(monitor.get(), nullptr)->incidents[0];
  EXPECT_TRUE(incident.forked);
  EXPECT_TRUE(qtree_violation_forked(&incident.first));
  EXPECT_EQ(incident.culprit_count, 0);
  EXPECT_EQ(*qtree_violation_culprits(&incident.first), nullptr);
}

TEST_F(CApiTest, AChangeOfVotersIsJudged) {
  const std::array<std::uint64_t, 5> ids = {1, 2, 3, 4, 5};
  const qtree_voter_sets three = {ids.data(), 3, nullptr, 0};
  const auto judge = [&](qtree_voter_sets to, const qtree_last_change* last = nullptr) {
    return VerdictOf(Fed({qtree_judge_change({2, 5}, three, to, last)}));
  };
  const qtree_last_change pending = {{2, 4}, {2, 3}};
  EXPECT_EQ(judge({ids.data(), 4, nullptr, 0}), QTREE_SAFE);
  EXPECT_EQ(judge({ids.data(), 4, nullptr, 0}, &pending), QTREE_VIOLATED);
  EXPECT_EQ(judge({ids.data(), 5, nullptr, 0}), QTREE_VIOLATED);
  EXPECT_EQ(judge({ids.data(), 5, ids.data(), 3}), QTREE_SAFE);
  EXPECT_EQ(judge({nullptr, 3, nullptr, 0}), QTREE_INCONCLUSIVE);
}

TEST_F(CApiTest, DetailsSayWhatWaitsAndWhatWasCovered) {
  const MonitorPointer monitor = Fed({CEvent(QTREE_COMMIT | QTREE_INDEXED, {2, 7})});
  const qtree_details* details = qtree_monitor_details(monitor.get(), nullptr);
  ASSERT_EQ(details->waiting_count, 1);
  EXPECT_EQ(details->waiting[0]->witness.event.op, QTREE_COMMIT);
  EXPECT_TRUE(std::string(details->waiting[0]->needs).starts_with("the add of term 2 index 7"));
  ASSERT_EQ(details->op_count, 1);
  EXPECT_STREQ(details->events_by_op[0].name, "commit");
  EXPECT_EQ(details->events_by_op[0].value, 1);
  EXPECT_EQ(details->sources, 1);
  EXPECT_EQ(details->groups, 1);
  ASSERT_GE(details->notice_count, 1);
  EXPECT_STREQ(details->notices[0]->kind, "no-adds");
}

TEST_F(CApiTest, TooFewCommitsAreInconclusive) {
  const std::vector events = {CEvent(QTREE_ADD, {1, 1}), CEvent(QTREE_COMMIT, {1, 1})};
  EXPECT_EQ(VerdictOf(Fed(events, 1)), QTREE_SAFE);
  EXPECT_EQ(VerdictOf(Fed(events, 2)), QTREE_INCONCLUSIVE);
}

TEST_F(CApiTest, ABatchCrossesARing) {
  qtree_ring_options options = {};
  options.name = name_.get().c_str();
  options.source = "n1";
  options.capacity_events = 128;
  qtree_producer* producer = qtree_ring_open(&options, nullptr);
  ASSERT_NE(producer, nullptr);
  std::vector<qtree_event> events(130, {1, 2, {3, 4}, {5, 6}, 7, 0, QTREE_ADD, true});
  events[127].source = qtree_producer_source(producer, "n2", nullptr);
  EXPECT_FALSE(qtree_emit_batch(producer, events.data(), events.size()));
  qtree_producer_note_lost(producer, 3);
  qtree_producer_mark_partial(producer);
  qtree_producer_close(producer);

  const Collector sink = RunSidecar();
  EXPECT_EQ(sink.events, std::vector(128, Event::Add({3, 4}, {5, 6}, 7).InGroup(1).InInstance(2)));
  EXPECT_EQ(sink.sources.front() + sink.sources.back(), "n1n2");
  EXPECT_EQ(sink.lost, 5);
  EXPECT_TRUE(sink.partial);
}

TEST_F(CApiTest, TwentyThreadsShareOneRingInCAndAnotherInCxx) {
  constexpr std::uint64_t kEach = 2000;
  std::vector<Event> expected;
  {
    qtree_ring_options options = {};
    options.name = name_.get().c_str();
    qtree_producer* in_c = qtree_producer_share(qtree_ring_open(&options, nullptr), nullptr);
    RingProducer ring({.name = name_.get()});
    SharedProducer in_cxx(ring);
    std::vector<std::jthread> threads;
    for (std::uint64_t group = 0; group < 20; ++group) {
      threads.emplace_back([&, group] {
        for (std::uint64_t index = 1; index <= kEach; ++index) {
          qtree_raft_appended({in_c, group}, 1, index, 1, qtree_none());
          RaftAdapter(in_cxx, group).Appended(1, index, 1);
          qtree_producer_note_lost(in_c, 1);
        }
      });
      for (std::uint64_t index = 1; index <= kEach; ++index) {
        expected.insert(expected.end(), 2,
                        Event::Add({1, index}, {1, index - 1}, {}).InGroup(group).Indexed());
      }
    }
    threads.clear();
    qtree_producer_close(in_c);
  }
  EXPECT_EQ(name_.Files(".ring").size(), 2);
  Collector sink = RunSidecar();
  std::ranges::sort(sink.events, {},
                    [](const Event& event) { return std::pair(event.group, event.round); });
  EXPECT_TRUE(sink.events == expected);
  EXPECT_EQ(sink.lost, 20 * kEach);
}

TEST_F(CApiTest, AMonitorReportsAViolationWithItsWitnesses) {
  std::string rules;
  qtree_monitor_options options = RaftMonitorOptions();
  options.context = &rules;
  options.on_violation = [](const qtree_violation* violation, void* context) {
    static_cast<std::string*>(context)->append(violation->rule);
  };
  qtree_monitor* monitor = qtree_monitor_create(&options, nullptr);
  qtree_producer* producer = qtree_monitor_new_producer(monitor, "n1", nullptr);
  const std::array events = {CEvent(QTREE_ADD, {1, 1}), CEvent(QTREE_COMMIT, {1, 1}),
                             CEvent(QTREE_ADD, {2, 1})};
  EXPECT_TRUE(qtree_emit_batch(producer, events.data(), events.size()));
  EXPECT_TRUE(qtree_monitor_flush(monitor, nullptr));
  qtree_counters counters;
  ASSERT_TRUE(qtree_monitor_counters(monitor, &counters, nullptr));
  EXPECT_EQ(counters.events, 3);

  const qtree_report* report = qtree_monitor_finish(monitor, nullptr);
  EXPECT_EQ(qtree_monitor_finish(monitor, nullptr), report);
  EXPECT_EQ(rules, "skipped-commit");
  EXPECT_EQ(report->verdict, QTREE_VIOLATED);
  ASSERT_EQ(report->violation_count, 1);
  ASSERT_GE(report->violations[0].witness_count, 2);
  EXPECT_STREQ(report->violations[0].witnesses[0].source, "n1");
  EXPECT_TRUE(std::string(report->violations[0].explanation).starts_with("VIOLATED"));

  qtree_monitor_destroy(monitor);
  EXPECT_FALSE(qtree_emit(producer, events.data()));
  qtree_producer_close(producer);
}

TEST_F(CApiTest, AnOpOutOfRangeIsNotCutDownToAValidOne) {
  EXPECT_EQ(VerdictOf(Fed({CEvent(QTREE_ADD, {1, 1})})), QTREE_SAFE);
  for (const int op : {6, 7, 8, QTREE_RETIRE_EVERYWHERE + 1, 255}) {
    qtree_event event = CEvent(op, {1, 1}, {internal::kKindTag, 6});
    event.instance = internal::kPairedApplyBit;
    EXPECT_EQ(c::ToEvent(event).kind(), Kind::kUnknown);
    EXPECT_EQ(VerdictOf(Fed({event})), QTREE_INCONCLUSIVE);
  }
}

// One bulletin each way: of the group, and then in a bundle.
void SwapBulletins(const MonitorPointer& one, const MonitorPointer& other) {
  std::array<char, QTREE_MAX_BULLETIN_BYTES> bytes;
  qtree_monitor_flush(one.get(), nullptr);
  qtree_monitor_flush(other.get(), nullptr);  // Or it may hear the bulletin before its own events.
  std::size_t size = qtree_monitor_bulletin(one.get(), 0, bytes.data(), bytes.size(), nullptr);
  EXPECT_TRUE(qtree_monitor_receive(other.get(), bytes.data(), size, nullptr));
  qtree_monitor_flush(other.get(), nullptr);
  size = qtree_monitor_bulletins(other.get(), bytes.data(), bytes.size(), nullptr);
  EXPECT_TRUE(qtree_monitor_receive(one.get(), bytes.data(), size, nullptr));
}

MonitorPointer Deciding(std::uint64_t value) {
  return Fed({WithValue(CEvent(QTREE_ADD, {3, 1}), value), CEvent(QTREE_COMMIT, {3, 1})});
}

TEST_F(CApiTest, BulletinsCompareValuesAndShowAFork) {
  const MonitorPointer one = Deciding(7);
  const MonitorPointer same = Deciding(7);
  const MonitorPointer forked = Deciding(8);
  SwapBulletins(one, same);
  EXPECT_EQ(VerdictOf(same), QTREE_SAFE);
  const qtree_details* details = qtree_monitor_details(same.get(), nullptr);
  ASSERT_EQ(details->peer_count, 1);
  const qtree_peer& peer = *details->peers[0];
  EXPECT_STREQ(peer.name, "n1");
  EXPECT_FALSE(peer.resets_differ);
  EXPECT_EQ(peer.compared_instance, nullptr);
  ASSERT_NE(peer.compared_round, nullptr);
  EXPECT_EQ(peer.compared_round->major, 3);
  EXPECT_EQ(peer.compared_round->minor, 1);

  SwapBulletins(one, forked);
  EXPECT_EQ(VerdictOf(one), QTREE_VIOLATED);
  EXPECT_EQ(VerdictOf(forked), QTREE_VIOLATED);
}

TEST_F(CApiTest, ASmallBufferAndADamagedBulletinAreRefused) {
  const MonitorPointer monitor = Deciding(7);
  std::array<char, QTREE_MAX_BULLETIN_BYTES> bytes;
  qtree_error error;
  EXPECT_EQ(qtree_monitor_bulletins(monitor.get(), bytes.data(), bytes.size() - 1, &error), 0);
  EXPECT_STREQ(error.message, "a buffer for bulletins needs at least 512 bytes");
  EXPECT_EQ(qtree_monitor_bulletin(monitor.get(), 0, nullptr, bytes.size(), nullptr), 0);
  EXPECT_EQ(qtree_monitor_bulletin(nullptr, 0, bytes.data(), bytes.size(), nullptr), 0);
  const std::size_t size =
      qtree_monitor_bulletin(monitor.get(), 0, bytes.data(), bytes.size(), nullptr);
  ASSERT_GT(size, 0);
  EXPECT_FALSE(qtree_monitor_receive(monitor.get(), bytes.data(), size - 1, &error));
  EXPECT_TRUE(std::string(error.message).starts_with("the bulletin is damaged"));
  EXPECT_FALSE(qtree_monitor_receive(monitor.get(), nullptr, size, nullptr));
}

TEST_F(CApiTest, FailuresComeBackAsMessages) {
  qtree_error error;
  qtree_monitor_options options = RaftMonitorOptions();
  options.workers = 1000;
  EXPECT_EQ(qtree_monitor_create(&options, &error), nullptr);
  options.protocol = "rafter";
  EXPECT_EQ(qtree_monitor_create(&options, &error), nullptr);
  EXPECT_TRUE(std::string(error.message).starts_with("unknown protocol \"rafter\"; use one of"));
  options = RaftMonitorOptions();
  const qtree_number from_a_later_release = {"max_commits", 1};
  EXPECT_EQ(qtree_monitor_create_with(&options, &from_a_later_release, 1, &error), nullptr);
  EXPECT_TRUE(std::string(error.message).starts_with("unknown option \"max_commits\""));
  EXPECT_EQ(qtree_monitor_create_with(&options, nullptr, 1, &error), nullptr);
  const qtree_ring_options nameless = {};
  EXPECT_EQ(qtree_producer_share(qtree_ring_open(&nameless, &error), &error), nullptr);
  EXPECT_STREQ(error.message, "name must not be NULL");

  EXPECT_EQ(qtree_monitor_finish(nullptr, nullptr), nullptr);
  EXPECT_EQ(qtree_monitor_details(nullptr, nullptr), nullptr);
  EXPECT_STREQ(qtree_violation_at_fault(nullptr), "");
  EXPECT_EQ(*qtree_violation_culprits(nullptr), nullptr);
  EXPECT_EQ(qtree_producer_source(nullptr, "n1", nullptr), 0);
  EXPECT_FALSE(qtree_emit(nullptr, nullptr));
  qtree_producer_close(nullptr);
  qtree_monitor_destroy(nullptr);
}

}  // namespace
}  // namespace qtree::test
