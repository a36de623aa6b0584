#include <sys/resource.h>

#include <csignal>
#include <filesystem>
#include <random>
#include <string>
#include <vector>

#include "formats/event_parts.h"
#include "formats/jsonl/writer.h"
#include "formats/recording/writer.h"
#include "trace/samples.h"

namespace qtree::trace {
namespace {

// Adds of the entries from `first` to `last`, flushed as one block at least.
void RecordAdds(formats::Writer& writer, std::uint64_t first, std::uint64_t last) {
  const SourceId source = writer.Source("n1");
  for (std::uint64_t index = first; index <= last; ++index) {
    const Event event = Event::Add({1, index}, {1, index - 1}, index).From(source);
    writer.Accept({&event, 1});
  }
  writer.Flush();
}

// Stands in for a full disk.
class FileSizeLimit {
 public:
  explicit FileSizeLimit(rlim_t bytes) {
    std::signal(SIGXFSZ, SIG_IGN);
    getrlimit(RLIMIT_FSIZE, &before_);
    const rlimit limit = {bytes, before_.rlim_max};
    setrlimit(RLIMIT_FSIZE, &limit);
  }
  ~FileSizeLimit() { setrlimit(RLIMIT_FSIZE, &before_); }

 private:
  rlimit before_ = {};
};

class Recording : public testing::Test {
 protected:
  std::string ThreeBlocks() {
    formats::RecordingWriter writer({.path = path_});
    writer.Start(Protocol::kRaft);
    for (const std::uint64_t first : {1, 4, 7}) RecordAdds(writer, first, first + 2);
    writer.Close();
    return test::ReadFile(path_);
  }

  void RecordRotated(std::uint64_t events) {
    formats::RecordingWriter writer({.path = path_, .max_bytes = formats::kMinRecordingBytes});
    writer.Start(Protocol::kRaft);
    RecordAdds(writer, 1, events);
    writer.Close();
  }

  [[nodiscard]] std::vector<std::string> Segments() const {
    std::vector<std::string> paths;
    for (const auto& entry : std::filesystem::directory_iterator(directory_.path())) {
      paths.push_back(entry.path());
    }
    return paths;
  }

  test::TempDir directory_;
  const std::string path_ = directory_.Path("run.qtr");
};

TEST_F(Recording, EveryVersionStaysReadable) {
  for (const std::string name : {"v1", "v2", "v2-decree", "v2-counts", "v2-decree-counts"}) {
    EXPECT_TRUE(SameRun(Collect({.paths = {DataPath("formats/" + name + ".qtr")}}),
                        Collect({.paths = {DataPath("formats/" + name + ".jsonl")}})));
  }
  const std::string first = test::ReadFile(DataPath("formats/v1.qtr"));
  const std::string second = test::ReadFile(DataPath("formats/v2-decree.qtr"));
  EXPECT_EQ(CollectBytes(first + second + first).events.size(), 17U);
  std::string later = second;
  later[7] = 3;
  EXPECT_TRUE(Mentions(CollectBytes(later).error, "version 3"));
}

class RandomRun : public Recording, public testing::WithParamInterface<Protocol> {};

INSTANTIATE_TEST_SUITE_P(Recording, RandomRun,
                         testing::Values(Protocol::kRaft, Protocol::kZab, Protocol::kPaxos));

TEST_P(RandomRun, SurvivesBothFormats) {
  std::mt19937_64 random(1);
  const auto number = [&] { return random() % 2 == 0 ? random() % 3 : random() - 1; };
  const bool log = formats::IsLog(GetParam());
  const bool raft = GetParam() == Protocol::kRaft;
  Collected run;
  run.Start(GetParam());
  while (run.events.size() < 5000) {
    const Round round = {1 + number(), number()};
    const Round other = {number(), number()};
    const Round decided = log ? round : kRoot;
    const Event::Value value = random() % 4 == 0 ? Event::Value() : number();
    const Event events[] = {
        Event::Add(round, other, value),
        Event::Add(round, kUnknownParent, value),
        Event::Commit(round, value),
        Event::Apply(decided, value),
        log ? Event::ApplyAfter(round, other, value) : Event::Reset(),
        Event::State(decided, number()),
        Event::Lead(round),
        Event::Base(round),
        Event::Base(),
        Event::Snapshot(decided, value),
        Event::Vote(round, number()),
        raft ? Event::Vote(round, number(), other) : Event::Reset(),
        Event::Ack(round, number()),
        Event::Restart(other, number()),
        Event::Truncate(round),
        Event::Quorum(static_cast<QuorumFor>(random() % 4), round,
                      {number(), number(), number(), random() % 2 == 0}),
        Event::Members(round, {number(), number(), static_cast<VoterChange::Flaw>(random() % 4)}),
        Event::Reply(decided),
        internal::ShareOfReply(Event::Reply(decided, number(), number()), random() % 2 == 0, true),
        Event::Retire(random() % 2 == 0),
        Event::Reset()};
    Event event =
        events[random() % std::size(events)].InGroup(number()).InInstance(log ? 0 : number());
    if (raft && event.group % 2 == 0) event = event.Indexed();
    const bool named = random() % 4 != 0;
    if (!internal::WhyInvalid(event.From(named ? 1 : 0), run.protocol).empty()) continue;
    run.events.push_back(event.From(named ? run.Source(fmt::format("\"é\n{}", random() % 50)) : 0));
  }
  for (int number_of_kind = 0; number_of_kind < internal::kKindCount; ++number_of_kind) {
    const auto kind = static_cast<Kind>(number_of_kind);
    if (!raft && !internal::TraitsOf(kind).refusals.outside_raft.empty()) continue;
    EXPECT_GT(std::ranges::count(run.events, kind, &Event::kind), 0) << "none is a " << Name(kind);
  }
  run.NoteLost(5);
  run.MarkPartial();

  formats::RecordingWriter binary({.path = path_});
  formats::JsonlWriter text(directory_.Path("run.jsonl"));
  for (formats::Writer* writer : std::initializer_list<formats::Writer*>{&binary, &text}) {
    writer->Start(run.protocol);
    for (SourceId id = 1; id < run.names.size(); ++id) writer->NameSource(id, run.names[id]);
    writer->Accept(run.events);
    writer->NoteLost(4);
    const Event invalid = Event::Commit(kRoot);
    writer->Accept({&invalid, 1});
    writer->MarkPartial();
    writer->Close();
  }
  for (const std::string& path : Segments()) EXPECT_TRUE(SameRun(Collect({.paths = {path}}), run));
}

TEST_F(Recording, IsCompact) {
  formats::RecordingWriter writer({.path = path_});
  EXPECT_NO_THROW(
      ReadTraces({.paths = {MemoryFile(kRaftHeader + LeaderLines(1, 5000)).path()}}, writer));
  writer.Close();
  EXPECT_LT(std::filesystem::file_size(path_), 10000U * 9);
}

TEST_F(Recording, CutAnywhereItReadsItsWholeBlocksAsPartial) {
  const std::string whole = ThreeBlocks();
  EXPECT_FALSE(CollectBytes(whole).partial);
  std::size_t events = 0;
  for (std::size_t size = 1; size < whole.size(); ++size) {
    const Collected run = CollectBytes(whole.substr(0, size), {.protocol = Protocol::kRaft});
    ASSERT_EQ(run.error, "") << size;
    EXPECT_TRUE(run.partial) << size;
    EXPECT_TRUE(Mentions(run.warnings, "cut short"));
    EXPECT_TRUE(run.events.size() == events || run.events.size() == events + 3) << size;
    events = run.events.size();
    if (events == 0) continue;
    const Collected zeroed = CollectBytes(whole.substr(0, size) + std::string(4096, '\0'));
    EXPECT_EQ(zeroed.error, "") << size;
    EXPECT_TRUE(zeroed.partial) << size;
  }
  EXPECT_EQ(events, 9U);
}

TEST_F(Recording, EveryFlippedBitIsNoticed) {
  const std::string whole = ThreeBlocks();
  for (std::size_t bit = 0; bit < 8 * whole.size(); ++bit) {
    std::string damaged = whole;
    damaged[bit / 8] = static_cast<char>(damaged[bit / 8] ^ (1 << bit % 8));
    const Collected run = CollectBytes(damaged);
    const bool only_the_end_is_gone = run.partial && run.events.size() == 9;
    EXPECT_TRUE(!run.error.empty() || only_the_end_is_gone) << bit;
  }
}

TEST_F(Recording, RotatedFilesAreOneRunInAnyOrder) {
  RecordRotated(700);
  ASSERT_EQ(Segments().size(), 3U);
  const Collected all = Collect({.paths = {path_, path_ + ".2", path_ + ".1"}});
  EXPECT_EQ(all.events.size(), 700U);
  EXPECT_EQ(all.warnings, "");
  const Collected joined = CollectBytes(test::ReadFile(path_ + ".2") +
                                        test::ReadFile(path_ + ".1") + test::ReadFile(path_));
  EXPECT_EQ(joined.events.size(), 700U);
  EXPECT_EQ(joined.warnings, "");

  const Collected gap = Collect({.paths = {path_, path_ + ".2"}});
  EXPECT_GT(gap.lost, 0U);
  EXPECT_EQ(gap.events.size() + gap.lost, 700U);
  const Collected start = Collect({.paths = {path_ + ".2"}});
  EXPECT_EQ(start.lost, 0U);
  EXPECT_TRUE(start.partial);
}

TEST_F(Recording, RotatedFilesKeepAResetInItsPlace) {
  formats::RecordingWriter writer({.path = path_, .max_bytes = formats::kMinRecordingBytes});
  writer.Start(Protocol::kRaft);
  RecordAdds(writer, 1, 400);
  const Event reset = Event::Reset();
  writer.Accept({&reset, 1});
  RecordAdds(writer, 401, 700);
  writer.Close();
  const std::string oldest = path_ + ".2";
  const std::string middle = path_ + ".1";

  const Collected run = Collect({.paths = {path_, oldest, middle}});
  EXPECT_TRUE(SameRun(
      run, CollectBytes(test::ReadFile(oldest) + test::ReadFile(middle) + test::ReadFile(path_))));
  ASSERT_EQ(run.events.size(), 701U);
  EXPECT_EQ(run.events[400], reset);

  EXPECT_TRUE(Mentions(CollectBytes(test::ReadFile(middle) + test::ReadFile(oldest)).error,
                       "oldest first"));
  for (const std::string& unrelated : {middle, DataPath("formats/v2.qtr")}) {
    EXPECT_TRUE(Mentions(Collect({.paths = {middle, unrelated}}).error, "new group number"));
  }
}

TEST_F(Recording, GoesOnAtItsPathAfterBeingMovedAway) {
  formats::RecordingWriter writer({.path = path_});
  writer.Start(Protocol::kRaft);
  RecordAdds(writer, 1, 2);
  writer.Reopen();
  EXPECT_EQ(Segments().size(), 1U);
  std::filesystem::rename(path_, path_ + "-old");
  RecordAdds(writer, 3, 4);
  writer.Reopen();
  RecordAdds(writer, 5, 5);
  writer.Close();

  const Collected both = Collect({.paths = {path_, path_ + "-old"}});
  EXPECT_EQ(both.error + both.warnings, "");
  ASSERT_EQ(both.events.size(), 5U);
  EXPECT_EQ(both.events.back().round.minor, 5U);
  EXPECT_EQ(Collect({.paths = {path_}}).lost, 4U);
}

TEST_F(Recording, HistoryDroppedUnderTheCapCountsAsLost) {
  RecordRotated(20000);
  std::uint64_t bytes = 0;
  for (const std::string& path : Segments()) bytes += std::filesystem::file_size(path);
  EXPECT_LE(bytes, formats::kMinRecordingBytes);
  for (const auto& paths : {Segments(), {path_}}) {
    const Collected run = Collect({.paths = paths});
    EXPECT_FALSE(run.events.empty());
    EXPECT_EQ(run.events.size() + run.lost, 20000U);
    EXPECT_TRUE(Mentions(run.warnings, "rotated"));
  }
}

TEST_F(Recording, WhatWasThereBeforeIsKept) {
  const std::string earlier = ThreeBlocks();
  ThreeBlocks();
  EXPECT_EQ(test::ReadFile(path_ + ".1"), earlier);
  const std::string notes = directory_.Write("notes", "precious");
  EXPECT_THROW(formats::RecordingWriter({.path = notes}), std::invalid_argument);
  EXPECT_EQ(test::ReadFile(notes), "precious");
}

TEST_F(Recording, RestartsDoNotRotateItAway) {
  const auto record = [this](std::uint64_t events) {
    formats::RecordingWriter writer({.path = path_, .max_bytes = formats::kMinRecordingBytes});
    writer.Start(Protocol::kRaft);
    writer.MarkPartial();
    RecordAdds(writer, 1, events);
    writer.Close();
  };
  record(100);
  const std::string first = test::ReadFile(path_);
  for (int idle = 0; idle < 200; ++idle) record(0);
  EXPECT_EQ(Segments().size(), 2U);
  for (int brief = 0; brief < 10; ++brief) record(1);
  EXPECT_EQ(test::ReadFile(path_ + ".10"), first);

  RecordRotated(20000);
  EXPECT_EQ(Segments().size(), 4U) << "short parts give way to the cap";
}

TEST_F(Recording, AResetOutlastsAFullDisk) {
  formats::RecordingWriter writer({.path = path_, .on_error = [](std::string_view) {}});
  writer.Start(Protocol::kRaft);
  RecordAdds(writer, 1, 10);
  const Event reset = Event::Reset();
  {
    const FileSizeLimit full(std::filesystem::file_size(path_));
    writer.Accept({&reset, 1});
    RecordAdds(writer, 1, 5);
  }
  RecordAdds(writer, 6, 7);
  writer.Close();
  const Collected run = Collect({.paths = {path_}});
  ASSERT_EQ(run.events.size(), 13U);
  EXPECT_EQ(run.events[10], reset);
  EXPECT_EQ(run.lost, 5U);
}

TEST_F(Recording, ARetireOutlastsAFullDiskAsItself) {
  formats::RecordingWriter writer({.path = path_, .on_error = [](std::string_view) {}});
  writer.Start(Protocol::kRaft);
  RecordAdds(writer, 1, 10);
  const Event retire = Event::Retire(/*in_every_group=*/true).From(writer.Source("n3"));
  {
    const FileSizeLimit full(std::filesystem::file_size(path_));
    writer.Accept({&retire, 1});
    RecordAdds(writer, 1, 5);
  }
  RecordAdds(writer, 6, 7);
  writer.Close();
  const Collected run = Collect({.paths = {path_}});
  ASSERT_EQ(run.events.size(), 13U);
  EXPECT_EQ(run.events[10].At(0), retire);
  EXPECT_EQ(run.lost, 5U);
}

TEST_F(Recording, AFullDiskIsReportedOnceAndWhatWasDroppedIsRecorded) {
  std::vector<std::string> errors;
  formats::RecordingWriter writer(
      {.path = path_, .on_error = [&](std::string_view error) { errors.emplace_back(error); }});
  writer.Start(Protocol::kRaft);
  RecordAdds(writer, 1, 10);
  {
    const FileSizeLimit full(std::filesystem::file_size(path_) + 5);
    RecordAdds(writer, 11, 20);
    writer.MarkPartial();
    RecordAdds(writer, 21, 30);
  }
  RecordAdds(writer, 31, 40);
  writer.Close();

  ASSERT_EQ(errors.size(), 1U);
  EXPECT_TRUE(Mentions(errors[0], "cannot write " + path_));
  const Collected run = Collect({.paths = {path_}});
  EXPECT_EQ(run.error + run.warnings, "");
  EXPECT_EQ(run.events.size(), 20U);
  EXPECT_EQ(run.lost, 20U);
  EXPECT_TRUE(run.partial);
}

TEST_F(Recording, ADiskThatStaysFullDoesNoHarm) {
  int errors = 0;
  formats::RecordingWriter writer({.path = "/dev/full",
                                   .max_bytes = formats::kMinRecordingBytes,
                                   .on_error = [&](std::string_view) { ++errors; }});
  writer.Start(Protocol::kRaft);
  RecordAdds(writer, 1, 10000);
  writer.Close();
  EXPECT_EQ(errors, 1);
}

}  // namespace
}  // namespace qtree::trace
