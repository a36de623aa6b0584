#include "checkpoint/stored.h"

#include <fmt/format.h>

#include <filesystem>
#include <stdexcept>
#include <utility>

#include "base/text.h"
#include "base/wire.h"
#include "checkpoint/records.h"

namespace qtree::checkpoint {
namespace {

using internal::Shard;

constexpr std::string_view kRemedy =
    "it is left as it is; to start afresh, move the directory away";

template <typename Step>
void Reading(const std::string& path, const Step& step) {
  try {
    step();
  } catch (const wire::Damaged& damage) {
    throw std::runtime_error(fmt::format("the checkpoint {} is damaged: {}; {}",
                                         internal::Printable(path), damage.what(), kRemedy));
  }
}

BlockFile OpenPart(const std::string& path) {
  if (!std::filesystem::exists(path)) throw wire::Damaged("the file is missing");
  return BlockFile::Open(path);
}

wire::Damaged BadBlock(const BlockFile& file) {
  return wire::Damaged(fmt::format("the block at byte {} fails its checksum", file.offset()));
}

Block NextBlock(BlockFile& file) {
  std::optional<Block> block = file.Read();
  if (!block) throw BadBlock(file);
  return *std::move(block);
}

// A snapshot goes to every shard, which takes its own share.
class SnapshotSink final : public RecordReader::Sink {
 public:
  SnapshotSink(internal::Collector& collector, std::span<Shard* const> shards)
      : collector_(collector), shards_(shards) {}

  void Accept(std::span<const Event> events) override {
    for (Shard* shard : shards_) shard->Recall(events);
  }
  void Note(const internal::Fact& fact) override {
    if (collector_.watch().Recall(fact)) return;
    for (Shard* shard : shards_) {
      if (!shard->Recall(fact))
        throw wire::Damaged("it holds a fact that this qtree does not know");
    }
  }
  void NoteName(std::string_view name) override { collector_.RecallName(name); }
  void NoteFindings(const internal::Collector::Findings& findings) override {
    findings_ = findings;
  }

  void Finish() {
    collector_.Recall(findings_);
    for (Shard* shard : shards_) {
      for (const auto& listed : findings_.listed) shard->Recall(listed.finding);
      shard->FinishRecall();
    }
  }

 private:
  internal::Collector& collector_;
  const std::span<Shard* const> shards_;
  internal::Collector::Findings findings_;  // The newest.
};

// A journal is checked again.
class JournalSink final : public RecordReader::Sink {
 public:
  JournalSink(internal::Engine& engine, trees::Album* album) : engine_(engine), album_(album) {}

  void Accept(std::span<const Event> events) override {
    if (album_ != nullptr) album_->Accept(events);
    engine_.Check(events);
    follows_events_ = true;
  }
  void NoteName(std::string_view name) override { engine_.collector().RecallName(name); }
  void Note(const internal::Fact& fact) override {
    // Once they are checked, the shards listen afresh for the source that this may call silent.
    if (std::exchange(follows_events_, false)) engine_.StartWatch();
    if (!engine_.collector().watch().Recall(fact)) throw wire::Damaged(kMisplaced);
  }
  void NoteFindings(const internal::Collector::Findings& /*findings*/) override {
    throw wire::Damaged(kMisplaced);
  }

 private:
  static constexpr const char* kMisplaced = "it holds a snapshot's record";

  internal::Engine& engine_;
  trees::Album* const album_;
  bool follows_events_ = false;
};

void ReadRecords(BlockFile& file, std::uint64_t end, RecordReader& reader) {
  while (file.offset() < end) {
    const Block block = NextBlock(file);
    if (block.kind == Block::Kind::kRecords) reader.Read(block.payload);
  }
}

}  // namespace

Block EncodeSubject(const Subject& subject) {
  return {Block::Kind::kSubject, fmt::format("{} as {}", subject.input, Name(subject.protocol))};
}

Stored::Stored(const Directory& directory, const Subject& subject)
    : directory_(directory), protocol_(subject.protocol) {
  Reading(directory.Journal(), [&] { VerifyJournal(subject); });
  Reading(directory.Snapshot(journal_->header().id), [this] { VerifySnapshot(); });
}

void Stored::VerifyJournal(const Subject& subject) {
  BlockFile& file = journal_.emplace(OpenPart(directory_.Journal()));
  const std::uint64_t synced_bytes = file.header().synced_bytes;
  if (file.size_bytes() < synced_bytes) throw wire::Damaged("it is cut short");
  const std::string expected = EncodeSubject(subject).payload;
  if (const std::string found = NextBlock(file).payload; found != expected) {
    throw std::runtime_error(
        internal::Printable(fmt::format("the checkpoint {} is of {}, not of {}; {}",
                                        directory_.Journal(), found, expected, kRemedy)));
  }
  std::optional<std::uint64_t> findings;
  std::optional<std::uint64_t> trees;
  for (std::uint64_t start = file.offset(); const auto block = file.Read(); start = file.offset()) {
    if (block->kind == Block::Kind::kFindings) findings = start;
    if (block->kind == Block::Kind::kTrees) trees = start;
    if (block->kind != Block::Kind::kBookmark) continue;
    findings_ = findings;
    trees_ = trees;
    bookmarks_.push_back(start);
    end_ = file.offset();
  }
  if (end_ < synced_bytes || bookmarks_.empty()) throw BadBlock(file);
}

void Stored::VerifySnapshot() {
  const Header& journal = journal_->header();
  BlockFile& file = snapshot_.emplace(OpenPart(directory_.Snapshot(journal.id)));
  if (file.header().id != journal.id) throw wire::Damaged("it is not its journal's snapshot");
  if (file.size_bytes() != journal.snapshot_bytes) {
    throw wire::Damaged(
        fmt::format("it has {} bytes, and needs {}", file.size_bytes(), journal.snapshot_bytes));
  }
  while (file.offset() < file.size_bytes()) NextBlock(file);
}

std::uint64_t Stored::Restore(internal::Engine& engine, trees::Album* album) {
  internal::Collector& collector = engine.collector();
  Bookmark last;
  collector.Mute(true);
  RecallSnapshot(engine);
  engine.WithShards([&](std::span<Shard* const> shards) {
    // The events behind the snapshot cannot be given again.
    if (album != nullptr && shards.front()->counters().events > 0) album->NoteMissed();
  });
  Reading(directory_.Journal(), [&] {
    JournalSink sink(engine, album);
    RecordReader reader(protocol_, sink);
    collector.ExpectRepeats(findings_.has_value());
    journal_->Seek(Header::kBytes);
    if (album != nullptr && trees_) {
      ReadRecords(*journal_, *trees_, reader);
      album->Recall(NextBlock(*journal_).payload, protocol_);
    }
    ReadRecords(*journal_, end_, reader);
    journal_->Seek(bookmarks_.back());
    last = DecodeBookmark(NextBlock(*journal_).payload);
  });
  collector.Recall(last.doubts);
  engine.WithShards([&](std::span<Shard* const>) { collector.Mute(false); });
  collector.ExpectRepeats(false);
  return last.announced_incidents;
}

// With the journal's findings in place of its own, if there are any.
void Stored::RecallSnapshot(internal::Engine& engine) {
  engine.WithShards([&](std::span<Shard* const> shards) {
    SnapshotSink sink(engine.collector(), shards);
    Reading(directory_.Snapshot(journal_->header().id), [&] {
      RecordReader reader(protocol_, sink);
      snapshot_->Seek(Header::kBytes);
      ReadRecords(*snapshot_, snapshot_->size_bytes(), reader);
    });
    Reading(directory_.Journal(), [&] {
      if (!findings_) return;
      journal_->Seek(*findings_);
      RecordReader(protocol_, sink).Read(NextBlock(*journal_).payload);
    });
    sink.Finish();
  });
}

void Stored::ForEachBookmark(const std::function<void(std::string_view)>& resume) {
  Reading(directory_.Journal(), [&] {
    for (const std::uint64_t offset : bookmarks_) {
      journal_->Seek(offset);
      resume(DecodeBookmark(NextBlock(*journal_).payload).input);
    }
  });
}

BlockFile Stored::TakeJournal() && {
  journal_->Seek(end_);
  return *std::move(journal_);
}

}  // namespace qtree::checkpoint
