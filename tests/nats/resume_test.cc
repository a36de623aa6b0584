// Checkers that carry on from where another stopped.

#include <gtest/gtest.h>

#include <optional>
#include <string>
#include <vector>

#include "base/wire.h"
#include "nats/commands.h"
#include "nats/raw_stream.h"
#include "nats/stream_reader.h"

namespace qtree::test {
namespace {

// Reads on from `bookmark`, if there is one, to the end, and returns a new one.
std::string ReadOn(const NatsServer& server, nats::Partition share, const std::string& bookmark,
                   Collector& got) {
  const nats::Broker broker(server.settings());
  nats::Receiver receiver(Protocol::kRaft, share, got);
  nats::StreamReader reader(broker, receiver);
  if (!bookmark.empty()) reader.Resume(bookmark);
  reader.Drain();
  return reader.Bookmark(/*whole=*/true);
}

class EachShare : public testing::TestWithParam<unsigned> {
 protected:
  const nats::Partition share_ = {0, GetParam()};
  NatsServer server_;
  const nats::Broker broker_{server_.settings()};
};
INSTANTIATE_TEST_SUITE_P(Resume, EachShare, testing::Values(1, 2));

TEST_P(EachShare, OnlyWhatIsDiscardedUnreadIsLostAndItIsCountedExactly) {
  nats::Publisher publisher(broker_);
  publisher.Start(Protocol::kRaft);
  Collector got;
  std::string bookmark;
  for (std::uint64_t step = 0; step < 4; ++step) {
    publisher.Accept(SafeRaftRun(step * 30, step * 30 + 30));
    ASSERT_TRUE(publisher.Flush(kPatience));
    if (step != 2) bookmark = ReadOn(server_, share_, bookmark, got);
    EXPECT_EQ(got.lost, step == 3 ? 30U : 0U) << got.warnings;
    ASSERT_TRUE(Administer(broker_, "PURGE"));
  }
  EXPECT_EQ(got.events.size(), 90U);
  EXPECT_EQ(got.last_position, 90U);
}

TEST_P(EachShare, AStreamThatWasReplacedMeanwhileIsNoticed) {
  Publish(server_.settings(), Protocol::kRaft, SafeRaftRun(0, 3));
  Collector got;
  const std::string bookmark = ReadOn(server_, share_, "", got);
  ASSERT_TRUE(Administer(broker_, "DELETE"));
  // In these, the place of the last message read goes to another share.
  for (const std::uint64_t group : {1U, 1U, 0U}) {
    Publish(server_.settings(), Protocol::kRaft, std::vector{SafeRaftEvent(0).InGroup(group)}, 1);
  }
  ReadOn(server_, share_, bookmark, got);
  EXPECT_TRUE(got.Warned("the stream was replaced")) << got.warnings;
  EXPECT_EQ(got.events.size(), share_.whole() ? 6U : 4U);
}

TEST(Resume, AMonitorWithStateNeedsNoHistoryThatItHasRead) {
  const NatsServer server;
  const nats::Broker broker(server.settings());
  const TempDir state;
  const Flags flags = {"--state", state.path(), "--metrics", "0"};
  for (const int signal : {SIGTERM, SIGKILL}) {
    const std::uint64_t first = signal == SIGTERM ? 0 : 300;
    Publish(server.settings(), Protocol::kRaft, SafeRaftRun(first, first + 300));
    StreamMonitor monitor(server, flags);
    ASSERT_TRUE(
        AwaitMetric(monitor, "qtree_checkpoint_events_total " + std::to_string(first + 300)));
    monitor.Stop(signal);
    ASSERT_TRUE(Administer(broker, "PURGE"));
  }
  const Outcome resumed = CheckStream(server, flags);
  EXPECT_EQ(resumed.exit_code, 0) << resumed;
  EXPECT_EQ(Reported(resumed, "events"), 600U);

  Publish(server.settings(), Protocol::kRaft, std::vector{Event::Add({1'000'000, 1}, kRoot, 9)});
  const Outcome forked = CheckStream(server, flags);
  EXPECT_EQ(forked.exit_code, 1) << forked;
  EXPECT_TRUE(Contains(forked.out, "skipped-commit")) << forked;
}

TEST(Resume, AResetThatIsGoneFromTheStreamRaisesNoAlarm) {
  for (const char* loss : {"PURGE", "DELETE"}) {
    const NatsServer server;
    const TempDir state;
    const Flags flags = {"--state", state.path()};
    const auto publish = [&](const std::vector<Event>& events) {
      Publish(server.settings(), Protocol::kRaft, events);
    };
    publish({Event::Add({1, 1}, kRoot, 1), Event::Commit({1, 1})});
    EXPECT_EQ(CheckStream(server, flags).exit_code, 0);
    publish({Event::Reset()});
    ASSERT_TRUE(Administer(nats::Broker(server.settings()), loss));
    publish({Event::Add({1, 1}, kRoot, 2), Event::Commit({1, 1})});
    const Outcome outcome = CheckStream(server, flags);
    EXPECT_EQ(outcome.exit_code, 3) << loss << outcome;
    publish({Event::Add({2, 1}, kRoot, 9)});
    EXPECT_EQ(CheckStream(server, flags).exit_code, 1) << loss;
  }
}

TEST(Resume, ARunThatCouldStoreNothingIsALossIfItsStreamMayBeGone) {
  const NatsServer server;
  const TempDir state;
  state.Write("behind", "");
  Publish(server.settings(), Protocol::kRaft, SafeRaftRun(0, 3));
  EXPECT_EQ(CheckStream(server, {"--state", state.path()}).exit_code, 3);
}

TEST(Resume, TheStoredSampleIsReadAndNoPartOfItIsMisread) {
  const NatsServer server;
  const nats::Broker broker(server.settings());
  const std::string sample = ReadFile(QTREE_SOURCE_DIR "/tests/nats/samples/v1.bookmark");
  Collector got;
  nats::Receiver receiver(Protocol::kRaft, {0, 2}, got);
  nats::StreamReader reader(broker, receiver);
  reader.Resume(sample);
  EXPECT_EQ(receiver.open_publishers(), 1U);
  EXPECT_EQ(reader.Bookmark(/*whole=*/true), sample);
  for (std::size_t size = 0; size < sample.size(); ++size) {
    EXPECT_THROW(reader.Resume(sample.substr(0, size)), wire::Damaged) << size;
  }
  EXPECT_THROW(reader.Resume('\x02' + sample.substr(1)), wire::Damaged);
}

}  // namespace
}  // namespace qtree::test
