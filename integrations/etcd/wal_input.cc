#include <fmt/format.h>

#include <charconv>
#include <cstddef>
#include <filesystem>
#include <memory>
#include <optional>
#include <set>
#include <utility>
#include <variant>

#include "etcd/formats.h"
#include "etcd/member_history.h"
#include "etcd/wal_record.h"
#include "members/member_input.h"
#include "members/roster.h"

namespace qtree::etcd {
namespace {

using formats::Feed;
using members::FileError;

constexpr members::System kEtcd = {
    "etcd", Protocol::kRaft,
    "no member/wal/*.wal here; give a member's --data-dir, or its --wal-dir"};

// A segment is named SEQUENCE-INDEX.wal, with sixteen hex digits each.
std::optional<std::uint64_t> SequenceOf(std::string_view name) {
  constexpr std::size_t kDigits = 16;
  const auto parse = [&](std::size_t at, std::uint64_t& number) {
    const char* end = name.data() + at + kDigits;
    return std::from_chars(name.data() + at, end, number, 16).ptr == end;
  };
  std::uint64_t sequence = 0;
  std::uint64_t index = 0;
  const bool valid = name.size() == 2 * kDigits + 5 && name[kDigits] == '-' &&
                     name.ends_with(".wal") && parse(0, sequence) && parse(kDigits + 1, index);
  return valid ? std::optional(sequence) : std::nullopt;
}

// Given their directory, `member` or the data directory.
members::LogFiles ListSegments(const std::filesystem::path& path) {
  for (const std::filesystem::path& directory : {path / "member" / "wal", path / "wal"}) {
    members::LogFiles segments = members::ListNumberedFiles(directory, SequenceOf);
    if (!segments.empty()) return segments;
  }
  return members::ListNumberedFiles(path, SequenceOf);
}

// As `etcdctl member list` prints it.
std::string MemberName(std::uint64_t id) { return fmt::format("{:x}", id); }

// What the WALs of one run share.
struct WalRun {
  static constexpr std::size_t kMaxForcedOut = 1024;

  void Finish() const {
    roster.NoteMembersNotCompared();
    roster.NoteLogsThatDoNotMeet();
    for (const auto& [cluster, id] : forced_out) {
      const members::Roster::Member* member = roster.Find(cluster, MemberName(id));
      if (member == nullptr) continue;
      member->feed->Note(
          {"left-behind",
           fmt::format("Member {} was left behind by --force-new-cluster, which may "
                       "have dropped writes that it holds. For a firm verdict, check "
                       "the old members and the new cluster apart.",
                       member->name),
           /*inconclusive=*/true});
    }
  }

  members::Roster roster;
  std::set<std::pair<std::uint64_t, std::uint64_t>> forced_out;  // A cluster and a member.
};

class WalInput final : public members::MemberInput {
 public:
  WalInput(const formats::InputFile& file, std::shared_ptr<WalRun> run)
      : MemberInput(kEtcd, file), run_(std::move(run)) {}

 private:
  members::LogFiles ListFiles() override { return ListSegments(path()); }

  members::Frame Decode(std::string_view bytes, std::uint64_t offset) override {
    return decoder_.Decode(bytes, offset);
  }

  void Begin(Feed& feed) override { history_.emplace(events(), /*may_reset=*/feed.is_alone()); }

  void BeginFile(Feed& feed, std::uint64_t sequence) override {
    const std::optional<std::uint64_t> previous = std::exchange(sequence_, sequence);
    if (!previous || *previous + 1 == sequence) return;
    feed.Warn(0, Here("segments are missing before this one"));
    decoder_ = {};
    history_->Interrupt();
  }

  void TakeRecord(Feed& feed) override {
    const Record& record = decoder_.record();
    if (const auto* metadata = std::get_if<Metadata>(&record)) Identify(feed, *metadata);
    if (std::holds_alternative<Checksum>(record)) return;
    if (member_ == nullptr) throw FileError(Here("the WAL does not begin by naming its member"));
    history_->Read(record);
    if (const auto* entry = std::get_if<Entry>(&record)) NoteEntry(feed, *entry);
    member_->last = history_->last();
    member_->commit_index = history_->commit_index();
  }

  // A restore keeps the cluster's id and starts its terms again, so reading on would raise alarms.
  void Rewind(Feed& /*feed*/) override {
    throw FileError("the WAL was removed or replaced while it was being read; start again");
  }

  void Settle(Feed& /*feed*/) override { history_->ReleaseHeld(); }

  void Identify(Feed& feed, const Metadata& metadata) {
    if (metadata_ == metadata) return;
    if (metadata_) throw FileError(Here("the segment belongs to another member"));
    metadata_ = metadata;
    member_ = &run_->roster.Join(feed, metadata.cluster, MemberName(metadata.member));
    events().group = metadata.cluster;
    events().source = feed.Source(member_->name, 0);
  }

  void NoteEntry(Feed& feed, const Entry& entry) {
    if (member_->first == kRoot) {
      member_->first = {entry.term, entry.index};
      if (entry.index > 1) {
        feed.Warn(0, fmt::format("this member's entries begin at index {}; those before were "
                                 "purged, or came as a snapshot",
                                 entry.index));
      }
    }
    if (!entry.forced) return;
    feed.Note(
        {"forced-new-cluster",
         fmt::format("At index {}, --force-new-cluster replaced the cluster's history. Writes "
                     "that it dropped are not looked for.",
                     entry.index)});
    if (entry.removes && run_->forced_out.size() < WalRun::kMaxForcedOut) {
      run_->forced_out.emplace(member_->cluster, *entry.removes);
    }
  }

  std::shared_ptr<WalRun> run_;
  WalDecoder decoder_;
  std::optional<std::uint64_t> sequence_;
  std::optional<Metadata> metadata_;
  members::Roster::Member* member_ = nullptr;
  std::optional<MemberHistory> history_;
};

bool HoldsWal(const formats::InputFile& file) {
  try {
    return file.bytes == nullptr && !ListSegments(file.path).empty();
  } catch (const FileError&) {
    return false;
  }
}

}  // namespace

formats::Format WalFormat() {
  auto run = std::make_shared<WalRun>();
  return {"etcd-wal", HoldsWal,
          [run](const formats::InputFile& file) { return std::make_unique<WalInput>(file, run); },
          [run] { run->Finish(); }, /*reads_directories=*/true};
}

}  // namespace qtree::etcd
