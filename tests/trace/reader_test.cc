// Several files, pipes, and files that grow.

#include <sys/stat.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <fstream>
#include <map>
#include <random>
#include <string>
#include <thread>
#include <vector>

#include "formats/input.h"
#include "io/read_ahead.h"
#include "trace/frontier.h"
#include "trace/samples.h"

namespace qtree::trace {
namespace {

constexpr std::uint64_t kEntries = 20000;

// The most entries by which one source's reports of an entry trailed another's, in reading order.
std::uint64_t WidestGap(const Collected& run) {
  std::map<std::pair<std::uint64_t, std::uint64_t>, std::uint64_t> first_seen;
  std::uint64_t widest = 0;
  for (const Event& event : run.events) {
    const std::pair entry = {event.group, event.instance + event.round.minor};
    const std::uint64_t number = first_seen.emplace(entry, first_seen.size()).first->second;
    widest = std::max(widest, first_seen.size() - number);
  }
  return widest;
}

class Files : public testing::Test {
 protected:
  void AddFile(const std::string& text) {
    options_.paths.push_back(directory_.Write(std::to_string(options_.paths.size()), text));
  }

  void ExpectLevel(std::size_t events) {
    const Collected run = Collect(options_);
    EXPECT_EQ(run.error, "");
    EXPECT_EQ(run.events.size(), events);
    EXPECT_LE(WidestGap(run), 4 * formats::kBatchEvents);
  }

  test::TempDir directory_;
  ReadOptions options_ = {.memory_bytes = 1 << 20};
};

TEST(ReadAhead, ALargeFileIsReadWholeOrLeftAtItsFirstFault) {
  const std::string padding = R"(,"note":")" + std::string(9973, 'x') + "\"}\n";
  std::string lines;
  std::vector<Event> expected;
  for (std::uint64_t index = 1; index <= 1000; ++index) {
    lines += fmt::format(R"({{"op":"commit","round":[1,{}]{})", index, padding);
    expected.push_back(Event::Commit({1, index}));
  }
  const Collected run = CollectBytes(kRaftHeader + lines);
  EXPECT_EQ(run.error, "");
  EXPECT_EQ(run.events, expected);
  EXPECT_TRUE(Mentions(CollectBytes(kRaftHeader + ("{}\n" + lines)).error, "trace:2"));
}

TEST(ReadAhead, AnErrorIsNotTakenForTheEnd) {
  io::ReadAhead ahead(-1);
  std::array<char, 8> bytes = {};
  EXPECT_EQ(ahead.Read(bytes), -1);
  EXPECT_EQ(errno, EBADF);
}

// The follower's file is dense in its first half and sparse in its second, and the leader's is not,
// so neither bytes nor lines would keep them level.
TEST_F(Files, ReplicasOfALogAreKeptLevel) {
  std::string follower = R"({"op":"lead","source":"n2","round":99})"
                         "\n";
  for (std::uint64_t index = 1; index <= kEntries; ++index) {
    for (int repeat = index <= kEntries / 2 ? 4 : 1; repeat > 0; --repeat) {
      follower += RaftLine("apply", "n2", index);
    }
  }
  AddFile(follower);
  AddFile(kRaftHeader + LeaderLines(1, kEntries));
  ExpectLevel(1 + kEntries * 9 / 2);
}

TEST(Frontier, TermsAndOldPlacesAreNoProgress) {
  Frontier ahead;
  Frontier behind;
  std::vector<Event> events = {Event::Ack({1, 900}, 1)};
  for (const Event& stray : {Event::Vote({1, 0}, 1, {1, 5}), Event::Restart(kRoot, 2),
                             Event::Snapshot({1, 5}), Event::Truncate({1, 6}), Event::Reset()}) {
    events.insert(events.end(), 5, stray);
    ahead.Observe(events, internal::Model::kLog);
    behind.Observe(std::vector{Event::ApplyAfter({1, 100}, {1, 99}).Indexed()},
                   internal::Model::kLog);
    EXPECT_TRUE(ahead.IsAheadOf(behind)) << Name(stray.kind());
  }
}

TEST_F(Files, AReplicaThatJoinedLateWaitsForItsInstances) {
  for (const std::uint64_t first : {kEntries / 2, std::uint64_t{0}}) {
    std::string text;
    for (std::uint64_t slot = first; slot < kEntries; ++slot) {
      text += fmt::format("{{\"op\":\"apply\",\"instance\":{},\"value\":1}}\n", slot);
    }
    AddFile(text);
  }
  options_.protocol = Protocol::kMultiPaxos;
  const Collected run = Collect(options_);
  ASSERT_EQ(run.events.size(), kEntries * 3 / 2);
  const auto early = [](const Event& event) {
    return event.instance < kEntries / 2 - formats::kBatchEvents;
  };
  const auto last_early = std::find_if(run.events.rbegin(), run.events.rend(), early);
  EXPECT_LE(run.events.rend() - last_early, kEntries / 2 + formats::kBatchEvents);
}

TEST_F(Files, ManyGroupsAreKeptLevel) {
  for (const bool uneven : {true, false}) {
    std::string text = kRaftHeader;
    for (std::uint64_t entry = 0; entry < kEntries; ++entry) {
      const std::string line = RaftLine("apply", "n", 1 + entry / 100, entry % 100);
      text += line;
      if (uneven && entry < kEntries / 2) text += line + line;
    }
    AddFile(text);
  }
  ExpectLevel(3 * kEntries);
}

TEST_F(Files, RandomInstancesAreKeptLevelBySize) {
  std::mt19937_64 random(1);
  std::string sparse;
  std::string dense;
  for (std::uint64_t entry = 0; entry < kEntries; ++entry) {
    const std::string line =
        fmt::format("{{\"op\":\"apply\",\"instance\":{},\"value\":1}}\n", random());
    sparse += line;
    dense.append(line).append(line).append(line);
  }
  AddFile(sparse);
  AddFile(dense);
  options_.protocol = Protocol::kPaxos;
  ExpectLevel(4 * kEntries);
}

TEST_F(Files, PositionsLeadBackToFileAndLine) {
  for (std::size_t file = 0; file < kMaxOpenFiles + 10; ++file) {
    AddFile(std::string(file % 3, '\n') + (file % 5 == 0 ? "" : RaftLine("apply", "n", file)));
  }
  options_.protocol = Protocol::kRaft;
  for (const auto order : {Locator::Order::kInterleaved, Locator::Order::kOneAfterAnother}) {
    options_.order = order;
    const Collected run = Collect(options_);
    ASSERT_EQ(run.events.size(), 212U) << run.error;
    for (std::size_t index = 0; index < run.events.size(); ++index) {
      const std::uint64_t file = run.events[index].round.minor;
      EXPECT_EQ(run.locator.Describe(run.positions[index]),
                fmt::format("{}:{}", options_.paths[file], file % 3 + 1));
    }
    if (order == Locator::Order::kOneAfterAnother) {
      EXPECT_TRUE(std::is_sorted(run.positions.begin(), run.positions.end()));
    }
  }
}

TEST_F(Files, HeadersMustAgreeAcrossFiles) {
  AddFile(kRaftHeader);
  AddFile("\n{\"qtree\":1,\"protocol\":\"pbft\"}\n");
  const std::string error = Collect(options_).error;
  EXPECT_TRUE(Mentions(error, options_.paths[1] + ":2: the headers disagree"));
  EXPECT_TRUE(Mentions(error, options_.paths[0] + ":1 names raft"));
}

TEST_F(Files, WhatCannotBeReadIsNamed) {
  EXPECT_EQ(Collect({.paths = {directory_.Path("gone")}}).error,
            directory_.Path("gone") + ": cannot open: No such file or directory");
  EXPECT_TRUE(Mentions(Collect({.paths = {directory_.path()}}).error, "is a directory"));
  EXPECT_TRUE(Mentions(Collect({.paths = {"-", "-"}}).error, "only once"));
}

TEST_F(Files, AFollowedFileIsReadAsItGrows) {
  AddFile("");
  const std::string text = kRaftHeader + LeaderLines(1, 2);
  std::ofstream file(options_.paths[0]);
  std::size_t written = 0;
  Collected run;
  options_.follow = true;
  options_.should_stop = [&] {
    const std::string piece = text.substr(written, 25);
    file << piece << std::flush;
    written += piece.size();
    return run.events.size() == 4;
  };
  ReadTraces(options_, run);
  EXPECT_EQ(run.events, CollectBytes(text).events);
  EXPECT_EQ(run.warnings, "");
  EXPECT_TRUE(run.partial);
}

TEST_F(Files, APipesLinesArePassedOnAsTheyArrive) {
  options_.paths = {directory_.Path("pipe")};
  ASSERT_EQ(mkfifo(options_.paths[0].c_str(), 0600), 0);
  std::fstream pipe(options_.paths[0], std::ios::in | std::ios::out);
  pipe << kRaftHeader << RaftLine("add", "n1", 1) << std::flush;
  // Each line is written only once the one before it has come through.
  std::uint64_t sent = 1;
  options_.on_progress = [&](const Progress& progress) {
    if (progress.events < sent) return;
    if (sent == 5) return pipe.close();
    pipe << RaftLine("add", "n1", ++sent) << std::flush;
  };
  EXPECT_EQ(Collect(options_).events.size(), 5U);
}

TEST_F(Files, OneWriterMayFeedSeveralPipes) {
  options_.paths = {directory_.Path("a"), directory_.Path("b")};
  for (const std::string& path : options_.paths) ASSERT_EQ(mkfifo(path.c_str(), 0600), 0);
  const std::jthread writer([this] {
    std::ofstream b(options_.paths[1]);
    std::ofstream a(options_.paths[0]);
    b << LeaderLines(1001, 4000) << std::flush;  // More than a pipe holds, before any of `a`.
    a << kRaftHeader << LeaderLines(1, 1000);
  });
  options_.protocol = Protocol::kRaft;
  EXPECT_EQ(Collect(options_).events.size(), 8000U);
}

}  // namespace
}  // namespace qtree::trace
