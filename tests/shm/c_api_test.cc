#include <algorithm>
#include <array>
#include <string>

#include "qtree/qtree_c.h"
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
  for (const int op : {int{QTREE_ADD}, QTREE_ADD + 8}) {
    const qtree_monitor_options options = RaftMonitorOptions();
    qtree_monitor* monitor = qtree_monitor_create(&options, nullptr);
    qtree_producer* producer = qtree_monitor_new_producer(monitor, nullptr, nullptr);
    const qtree_event event = CEvent(op, {1, 1});
    qtree_emit(producer, &event);
    qtree_producer_close(producer);
    EXPECT_EQ(qtree_monitor_finish(monitor, nullptr)->verdict,
              op == QTREE_ADD ? QTREE_SAFE : QTREE_INCONCLUSIVE);
    qtree_monitor_destroy(monitor);
  }
}

TEST_F(CApiTest, FailuresComeBackAsMessages) {
  qtree_error error;
  qtree_monitor_options options = RaftMonitorOptions();
  options.workers = 1000;
  EXPECT_EQ(qtree_monitor_create(&options, &error), nullptr);
  options.protocol = "rafter";
  EXPECT_EQ(qtree_monitor_create(&options, &error), nullptr);
  EXPECT_TRUE(std::string(error.message).starts_with("unknown protocol \"rafter\"; use one of"));
  const qtree_ring_options nameless = {};
  EXPECT_EQ(qtree_ring_open(&nameless, &error), nullptr);
  EXPECT_STREQ(error.message, "name must not be NULL");

  EXPECT_EQ(qtree_monitor_finish(nullptr, nullptr), nullptr);
  EXPECT_EQ(qtree_producer_source(nullptr, "n1", nullptr), 0);
  EXPECT_FALSE(qtree_emit(nullptr, nullptr));
  qtree_producer_close(nullptr);
  qtree_monitor_destroy(nullptr);
}

}  // namespace
}  // namespace qtree::test
