// A checkpoint's bytes: what is stored, what is refused, and the samples of each version.

#include <gtest/gtest.h>

#include <algorithm>
#include <array>
#include <bit>
#include <filesystem>
#include <random>
#include <stdexcept>
#include <string>
#include <tuple>
#include <vector>

#include "checkpoint/checkpoint.h"
#include "core/harness.h"
#include "support/files.h"
#include "support/process.h"

namespace qtree::test {
namespace {

using checkpoint::Checkpoint;
using checkpoint::EventCodec;
using internal::Engine;

checkpoint::CheckpointOptions OptionsFor(const std::string& directory, Protocol protocol) {
  return {directory, {"sample", protocol}, [](const std::string& text) { ADD_FAILURE() << text; }};
}

// What the samples hold, so it never changes. Under Multi-Paxos, entry N is instance N.
class History {
 public:
  static constexpr std::uint64_t kLong = 1000, kWaiting = 1001, kForked = 1002, kRestored = 1003;
  static constexpr std::uint64_t kLength = 20'000;

  explicit History(Protocol protocol) : is_log_(protocol == Protocol::kRaft) {}

  [[nodiscard]] Event Add(std::uint64_t entry, std::uint64_t value = 7) const {
    if (!is_log_) return Event::Add({1, 1}, kRoot, value).InInstance(entry);
    return Event::Add({1, entry}, entry == 1 ? kRoot : Round{1, entry - 1}, value);
  }
  [[nodiscard]] Event Commit(std::uint64_t entry) const {
    return is_log_ ? Event::Commit({1, entry}) : Event::Commit({1, 1}).InInstance(entry);
  }
  [[nodiscard]] Event State(std::uint64_t entry, std::uint64_t digest) const {
    return is_log_ ? Event::State({1, entry}, digest)
                   : Event::State(kRoot, digest).InInstance(entry);
  }
  [[nodiscard]] Event Skip() const {
    return Event::Add({9, 1}, kRoot, 8).InInstance(is_log_ ? 0 : 1);
  }

  [[nodiscard]] std::vector<Event> BeforeSnapshot(std::uint64_t length = kLength) const {
    std::vector<Event> events;
    const auto in = [&](std::uint64_t group, std::initializer_list<Event> more) {
      for (const Event& event : more) events.push_back(event.InGroup(group).From(1));
    };
    for (std::uint64_t group = 1; group <= length / 200; ++group) in(group, {Add(1), Commit(1)});
    for (std::uint64_t entry = 1; entry <= length; ++entry) in(kLong, {Add(entry), Commit(entry)});
    in(kLong, {State(length, 5), Event::Lead({1, 0}), Event::Vote({1, 0}, 1)});
    if (is_log_) in(kLong, {Event::Ack({1, length}, 1), Event::Restart({1, length}, 2)});
    in(kWaiting, {Commit(1)});
    if (is_log_) in(kWaiting, {Add(3), Event::ApplyAfter({1, 2}, {1, 1}, 7)});
    in(kForked, {Add(1), Commit(1), Skip()});
    in(kRestored, {Add(1, 6), Commit(1), Event::Reset(), Event::Base(kRoot), Add(1), Commit(1)});
    return events;
  }
  [[nodiscard]] std::vector<Event> Journaled(std::uint64_t length = kLength) const {
    return {Add(length + 1).InGroup(kLong).From(2), Commit(length + 1).InGroup(kLong).From(2)};
  }

 private:
  bool is_log_;
};

void WriteHistory(const std::string& directory, Protocol protocol, std::uint64_t length) {
  const History history(protocol);
  const auto engine = Engine::Create({.protocol = protocol, .memory_bytes = 256 << 10});
  checkpoint::Resumable input;
  Checkpoint checkpoint(OptionsFor(directory, protocol));
  checkpoint.Restore(*engine);
  engine->collector().Source("before");
  engine->Check(history.BeforeSnapshot(length));
  checkpoint.Begin(input);
  checkpoint.NameSource(engine->collector().Source("after"), "after");
  checkpoint.Accept(history.Journaled(length));
  engine->collector().NoteLost(3);
  checkpoint.End();
}

Report RestoreAndCheck(const std::string& directory, const Options& options,
                       const std::vector<Event>& events = {}) {
  const auto engine = Engine::Create(options);
  Checkpoint(OptionsFor(directory, options.protocol)).Restore(*engine);
  engine->Check(events);
  return engine->Finish();
}

// The writer is today's if the sample's name is empty.
class EachSample : public testing::TestWithParam<std::tuple<Protocol, std::string, std::size_t>> {};
INSTANTIATE_TEST_SUITE_P(Format, EachSample,
                         testing::Combine(testing::Values(Protocol::kRaft, Protocol::kMultiPaxos),
                                          testing::Values("", "v1", "v2", "v3"),
                                          testing::Values(1, 3)));

TEST_P(EachSample, OpensWhole) {
  const auto& [protocol, sample, workers] = GetParam();
  const TempDir directory;
  if (sample.empty()) {
    WriteHistory(directory.path(), protocol, History::kLength);
  } else {
    std::filesystem::copy(
        QTREE_SOURCE_DIR "/tests/checkpoint/samples/" + sample + "-" + std::string(Name(protocol)),
        directory.path());
  }
  const History history(protocol);
  const Options options = {.protocol = protocol, .workers = workers};

  const Report report = RestoreAndCheck(directory.path(), options);
  EXPECT_EQ(report.counters.events, history.BeforeSnapshot().size() + history.Journaled().size());
  EXPECT_EQ(report.counters.lost, 3U);
  EXPECT_EQ(report.counters.invalid, 0U) << report.first_invalid;
  EXPECT_GT(report.counters.unresolved, 0U);
  EXPECT_EQ(report.coverage.sources, 2U);
  ASSERT_EQ(report.incidents.size(), 1U);
  ASSERT_EQ(report.violations.size(), 1U);
  EXPECT_EQ(report.violations[0].group, History::kForked);

  std::vector<Event> late;
  for (const Event& event : {history.Add(1), history.Add(2), history.Add(3), history.Commit(3)}) {
    late.push_back(event.InGroup(History::kWaiting));
  }
  late.push_back(history.Add(1).InGroup(History::kRestored));
  const Report settled = RestoreAndCheck(directory.path(), options, late);
  EXPECT_EQ(settled.counters.unresolved, 0U);
  EXPECT_EQ(settled.counters.violations, 1U);

  const std::pair<Event, Rule> probes[] = {
      {history.Skip().InGroup(1), Rule::kSkippedCommit},
      {history.Skip().InGroup(History::kLong), Rule::kSkippedCommit},
      {history.State(History::kLength, 6).InGroup(History::kLong), Rule::kStateDiverged},
      {history.Add(History::kLength, 8).InGroup(History::kLong), Rule::kDuplicateRound},
      {history.Add(History::kLength + 1, 8).InGroup(History::kLong), Rule::kDuplicateRound},
      {Event::Lead({1, 0}).InGroup(History::kLong).From(2), Rule::kTwoLeaders},
      {Event::Vote({1, 0}, 2).InGroup(History::kLong).From(1), Rule::kDoubleVote}};
  for (const auto& [probe, rule] : probes) {
    const Report probed = RestoreAndCheck(directory.path(), options, {probe});
    EXPECT_EQ(std::ranges::count_if(probed.violations,
                                    [group = probe.group, wanted = rule](const Violation& found) {
                                      return found.group == group && found.rule == wanted;
                                    }),
              1)
        << Name(rule) << " in group " << probe.group;
  }
}

// Of a sidecar that was given nuraft-old-term-commit.jsonl, and then `qtree resolve`.
TEST(Format, Version3KeepsAResolutionATreeAndTheMembers) {
  const TempDir directory;
  std::filesystem::copy(QTREE_SOURCE_DIR "/tests/checkpoint/samples/v3-sidecar", directory.path());
  trees::Album album;
  checkpoint::CheckpointOptions options = OptionsFor(directory.path(), Protocol::kRaft);
  options.subject = {"shm:v3-sample", Protocol::kRaft};
  options.album = &album;
  const auto engine = Engine::Create({.protocol = Protocol::kRaft});
  engine->collector().GoLive();
  engine->StartWatch();
  Checkpoint(options).Restore(*engine);

  EXPECT_EQ(engine->collector().watch().MembersOf(0).size(), 3U);
  EXPECT_FALSE(album.Values().empty());
  const Report report = engine->Finish();
  EXPECT_EQ(report.counters.events, 169U);
  ASSERT_EQ(report.incidents.size(), 1U);
  const Incident& incident = report.incidents[0];
  EXPECT_EQ(incident.id, "0-0-0-1");
  EXPECT_EQ(incident.comment, "a drill");
  EXPECT_LT(incident.began, incident.resolved);
}

TEST(Format, EveryChangedOrMissingByteIsRefusedAndNothingIsTouched) {
  const TempDir directory;
  WriteHistory(directory.path(), Protocol::kRaft, 2);
  const auto sound = ReadDirectory(directory.path());
  ASSERT_EQ(sound.size(), 2U);
  for (const auto& [name, bytes] : sound) {
    for (std::size_t offset = 0; offset < bytes.size(); ++offset) {
      std::string changed = bytes;
      changed[offset] = static_cast<char>(changed[offset] ^ 1 << offset % 8);
      for (const std::string& damaged : {changed, bytes.substr(0, offset)}) {
        auto files = sound;
        directory.Write(name, files[name] = damaged);
        try {
          const checkpoint::Directory opened(directory.path());
          const checkpoint::Stored stored(opened, {"sample", Protocol::kRaft});
          FAIL() << name << " passed with damage at byte " << offset;
        } catch (const std::runtime_error& error) {
          ASSERT_TRUE(Contains(error.what(), directory.Path(name))) << error.what();
        }
        ASSERT_TRUE(ReadDirectory(directory.path()) == files);
      }
    }
    directory.Write(name, bytes);
  }
}

TEST(Format, AWriteThatWasTornAfterTheLastSyncIsIgnored) {
  const TempDir directory;
  WriteHistory(directory.path(), Protocol::kRaft, 2);
  const std::string journal = ReadFile(directory.Path("journal"));
  const Report whole = RestoreAndCheck(directory.path(), {.protocol = Protocol::kRaft});
  // Sound blocks in the wrong place, and zeros, are what a file system leaves.
  for (const std::string& end : {journal.substr(checkpoint::Header::kBytes), std::string(99, 0)}) {
    directory.Write("journal", journal + end);
    EXPECT_EQ(RestoreAndCheck(directory.path(), {.protocol = Protocol::kRaft}).counters.events,
              whole.counters.events);
  }
}

TEST(Format, TheCodecKeepsAnyBytesWithinItsLimit) {
  std::mt19937_64 random(13);
  for (const Protocol protocol : kModels) {
    EventCodec encoder(protocol);
    EventCodec decoder(protocol);
    std::array<std::uint64_t, 8> words = {};
    for (std::uint64_t left = Scaled(100'000); left > 0; --left) {
      for (std::uint64_t& word : words) word += random() % 3 == 0 ? random() >> random() % 64 : 1;
      const auto event = std::bit_cast<Event>(words);
      std::array<char, EventCodec::kMaxEventBytes> bytes;
      std::string_view stored(bytes.data(), encoder.Encode({&event, 1}, bytes.data()));
      ASSERT_EQ(std::bit_cast<decltype(words)>(decoder.Decode(stored)), words);
      ASSERT_EQ(stored, "");
    }
  }
}

}  // namespace
}  // namespace qtree::test
