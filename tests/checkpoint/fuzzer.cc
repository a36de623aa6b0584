// Stores bytes as a checkpoint with sound checksums, and restores it. If that is not refused as
// damaged, the engine must go on to take events, report, and state what it knows.
//
//   input = choices, snapshot ["next" journal's records ["next" its findings ["next" bookmark]]]
//
// The choices are as long as a file's and a block's heads, so a small snapshot is a seed as it is.
// Records are predicted from those before, so a changed byte seldom leaves facts that bear on one
// another. An input that does not start as a file does therefore spells its snapshot plainly.

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <random>
#include <span>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "base/wire.h"
#include "checkpoint/records.h"
#include "checkpoint/stored.h"
#include "shm/bookmark.h"
#include "support/files.h"

namespace qtree::checkpoint {
namespace {

constexpr std::size_t kChoiceBytes = Header::kBytes + Block::kHeadBytes;
constexpr std::size_t kLaterEvents = 64;
constexpr int kSpeltFacts = 48;  // More than there are kinds.

std::array<Event, 16> EachKindOfEvent(Round round, Round other, std::uint64_t value) {
  return {Event::Add(round, other, value),
          Event::Add(round, {round.major, round.minor - 1}, value),
          Event::Commit(round),
          Event::Commit(round, value).Indexed(),
          Event::Apply(round, value),
          Event::ApplyAfter(round, other),
          Event::Base(round),
          Event::Lead(round),
          Event::State(round, value),
          Event::Snapshot(round),
          Event::Vote(round, value),
          Event::Vote(round, value, other),
          Event::Ack(round, value),
          Event::Restart(round, value),
          Event::Truncate(round),
          Event::Reset()};
}

std::string TakePart(std::string_view& bytes) {
  constexpr std::string_view kSeparator = "next";
  const std::string_view part = bytes.substr(0, bytes.find(kSeparator));
  bytes.remove_prefix(std::min(bytes.size(), part.size() + kSeparator.size()));
  return std::string(part);
}

// Each eight bytes are a fact or an event, whose numbers are small or at an edge.
std::string Spelt(Protocol protocol, std::string_view bytes) {
  constexpr std::array<std::uint64_t, 16> kNumbers = {
      0, 1, 2, 3, 4, 5, 6, 7, 8, 11, 255, 4096, UINT32_MAX, INT64_MAX, UINT64_MAX - 1, UINT64_MAX};
  std::string records;
  RecordWriter writer(protocol, [&](const Block& block) { records += block.payload; });
  while (bytes.size() >= 8) {
    const auto kind = static_cast<std::uint8_t>(wire::GetFixed(bytes, 1) % 64);
    std::uint64_t bits = wire::GetFixed(bytes, 7);
    const auto take = [&](int count) { return std::exchange(bits, bits >> count) % (1U << count); };
    const auto number = [&] { return kNumbers[take(4)]; };
    const Round round = {number(), number()};
    const Round other = {number(), number()};
    const std::array events = EachKindOfEvent(round, other, take(2));
    const Event event = events[take(4)]
                            .InGroup(take(2))
                            .InInstance(take(1) == 0 ? 0 : number())
                            .From(static_cast<SourceId>(take(2)));
    if (kind == 0 || kind > kSpeltFacts) {
      writer.Accept({&event, 1});
    } else {
      writer.Note({static_cast<internal::Fact::Kind>(kind),
                   event,
                   {number(), number(), number(), number()}});
    }
  }
  writer.Flush();
  return records;
}

void Store(const Directory& directory, const Subject& subject, std::string_view bytes) {
  constexpr std::uint64_t kId = 1;
  const bool is_spelt = !bytes.starts_with("\x89qstate");
  bytes.remove_prefix(kChoiceBytes);
  const std::string records = TakePart(bytes);
  BlockFile snapshot = BlockFile::Create(directory.Snapshot(kId), kId);
  snapshot.Append({Block::Kind::kRecords, is_spelt ? Spelt(subject.protocol, records) : records});
  BlockFile journal = BlockFile::Create(directory.Journal(), kId);
  journal.Append(EncodeSubject(subject));
  journal.Append({Block::Kind::kRecords, TakePart(bytes)});
  if (const std::string findings = TakePart(bytes); !findings.empty()) {
    journal.Append({Block::Kind::kFindings, findings});
  }
  journal.Append(bytes.empty() ? EncodeBookmark({shm::Encode({}), {}})
                               : Block{Block::Kind::kBookmark, std::string(bytes)});
  journal.WriteHeader({kId, snapshot.offset(), journal.offset()});
}

void DecodeAsASidecarDoes(std::string_view bookmark) {
  try {
    shm::DecodeBookmark(bookmark);
  } catch (const std::runtime_error& error) {
    throw wire::Damaged(error.what());
  }
}

// Every event that the engine's recital mentions. Throws if an invariant does not hold.
std::vector<Event> Recited(internal::Engine& engine) {
  struct Listener final : internal::FactSink {
    void Accept(std::span<const Event> more) override {
      events.insert(events.end(), more.begin(), more.end());
    }
    void Note(const internal::Fact& fact) override { events.push_back(fact.event); }
    std::vector<Event> events;
  } listener;
  engine.WithShards([&](std::span<internal::Shard* const> shards) {
    for (const internal::Shard* shard : shards) {
      const std::string_view broken = shard->BrokenInvariant();
      if (!broken.empty()) throw std::logic_error(std::string(broken));
      shard->Recite(listener);
    }
  });
  return std::move(listener.events);
}

// Random events would hardly ever meet what was recalled.
Event EventNear(const Event& known, bool is_log, std::minstd_rand& random) {
  const auto near = [&](Round round) {
    if (random() % 8 == 0) return kRoot;
    return Round{round.major + (random() % 4 == 0 ? 1 : 0), round.minor + random() % 3 - 1};
  };
  const Round round = near(known.round);
  const Round other = near(random() % 2 == 0 ? known.round : known.parent);
  const std::array events = EachKindOfEvent(round, other, known.value + random() % 2);
  return events[random() % events.size()]
      .InGroup(known.group)
      .InInstance(is_log ? 0 : known.instance + random() % 2)
      .From(known.source);
}

void RestoreAndGoOn(const Options& options, bool is_log, std::string_view bytes,
                    std::minstd_rand& random) {
  static const test::TempDir scratch;
  static const Directory directory(scratch.path());
  const Subject subject = {"fuzzer", options.protocol};
  Store(directory, subject, bytes);
  const auto engine = internal::Engine::Create(options);
  try {
    Stored stored(directory, subject);
    stored.Restore(*engine);
    stored.ForEachBookmark(DecodeAsASidecarDoes);
  } catch (const std::runtime_error& error) {
    // That is how Stored words a wire::Damaged.
    if (std::string_view(error.what()).find(" is damaged: ") != std::string_view::npos) return;
    throw;
  }

  const std::vector<Event> known = Recited(*engine);
  std::array<Event, kLaterEvents> later;
  for (Event& event : later) event = EventNear(known.at(random() % known.size()), is_log, random);
  engine->Check(later);
  engine->ReportSoFar();
  Recited(*engine);
  for (const Incident& incident : engine->Finish().incidents) Explain(incident);
}

void Fuzz(std::string_view bytes) {
  if (bytes.size() < kChoiceBytes) return;
  std::seed_seq choices(bytes.begin(), bytes.begin() + kChoiceBytes);
  std::minstd_rand random(choices);
  // A seed does not say which protocol it is of, so each input is tried as a log and as decrees.
  for (const bool is_log : {true, false}) {
    const bool is_usual = random() % 4 != 0;
    const Protocol log = is_usual ? Protocol::kRaft : Protocol::kHotStuff;
    const Protocol decree = is_usual ? Protocol::kMultiPaxos : Protocol::kTendermint;
    const Options options = {.protocol = is_log ? log : decree,
                             .complete = true,
                             .memory_bytes = std::size_t{64} << (10 + random() % 6),
                             .workers = random() % 8 == 0 ? 2U : 1U};
    RestoreAndGoOn(options, is_log, bytes, random);
  }
}

}  // namespace
}  // namespace qtree::checkpoint

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  qtree::checkpoint::Fuzz({reinterpret_cast<const char*>(data), size});
  return 0;
}
