#include <fmt/format.h>

#include <algorithm>
#include <filesystem>
#include <memory>
#include <optional>
#include <system_error>
#include <utility>
#include <variant>
#include <vector>

#include "io/text.h"
#include "members/member_input.h"
#include "members/roster.h"
#include "ovsdb/format.h"
#include "ovsdb/record.h"
#include "ovsdb/server_history.h"

namespace qtree::ovsdb {
namespace {

namespace fs = std::filesystem;

using formats::Feed;
using members::FileError;

constexpr members::System kOvsdb = {
    "OVSDB", Protocol::kRaft,
    "no clustered database here; give a server's .db file, or a directory that holds one"};

bool IsClustered(const fs::path& path) {
  std::error_code error;
  if (!fs::is_regular_file(path, error)) return false;
  std::optional<members::LogFile> file = members::LogFile::Open(path);
  return file && file->Load(kClusterMagic.size()) && file->window() == kClusterMagic;
}

// Compaction works in NAME.db.tmp, which this leaves out.
std::vector<fs::path> ListDatabases(const fs::path& directory) {
  std::vector<fs::path> databases;
  std::error_code error;
  for (fs::directory_iterator it(directory, error), end; !error && it != end; it.increment(error)) {
    if (it->path().extension() == ".db" && IsClustered(it->path())) databases.push_back(*it);
  }
  if (error) throw FileError("cannot read the directory: " + error.message());
  std::ranges::sort(databases);
  return databases;
}

fs::path FindDatabase(const fs::path& path) {
  std::error_code error;
  if (fs::is_regular_file(path, error)) return path;
  if (!fs::is_directory(path, error)) {
    throw FileError("a database cannot be read from a pipe; give the file itself");
  }
  const std::vector<fs::path> databases = ListDatabases(path);
  if (databases.empty()) throw FileError(std::string(kOvsdb.no_files));
  if (databases.size() > 1) {
    throw FileError(fmt::format("{} and {} are both clustered databases; name the one to read",
                                io::Quoted(databases[0].filename().string()),
                                io::Quoted(databases[1].filename().string())));
  }
  return databases.front();
}

class ClusterLogInput final : public members::MemberInput {
 public:
  ClusterLogInput(const formats::InputFile& file, std::shared_ptr<members::Roster> roster)
      : MemberInput(kOvsdb, file), roster_(std::move(roster)) {}

 private:
  void Begin(Feed& /*feed*/) override { database_ = FindDatabase(path()); }

  members::LogFiles ListFiles() override { return {{0, database_}}; }

  members::Frame Decode(std::string_view bytes, std::uint64_t offset) override {
    return decoder_.Decode(bytes, offset);
  }

  void TakeRecord(Feed& feed) override {
    if (const auto* header = std::get_if<Header>(&decoder_.record())) {
      ReadHeader(feed, *header);
    } else if (history_) {
      const std::string_view missing = history_->Read(decoder_.record());
      if (!missing.empty() && !std::exchange(has_gap_, true)) feed.Warn(0, Here(missing));
    }
    if (!history_) return;
    member_->last = history_->last();
    member_->commit_index = history_->commit_index();
  }

  // Usually by compaction. If it was a rollback, the old file's events are there to contradict it.
  void Rewind(Feed& /*feed*/) override {
    if (history_) history_->AcknowledgeCommitted();
    history_.reset();
    has_gap_ = false;
  }

  void ReadHeader(Feed& feed, const Header& header) {
    const std::string name = ServerName(header.server);
    if (header.snapshot == kRoot) {
      feed.Warn(0, fmt::format("server {} has not joined its cluster yet, so it has no log", name));
      return;
    }
    if (member_ == nullptr || member_->cluster != header.cluster || member_->name != name) {
      member_ = &roster_->Join(feed, header.cluster, name);
      member_->first = header.snapshot;
      NoteCompaction(feed, *member_);
    }
    events().group = header.cluster;
    events().source = feed.Source(name, 0);
    history_.emplace(events(), header, [&feed](Id id) { return feed.Source(ServerName(id), 0); });
  }

  static void NoteCompaction(Feed& feed, const members::Roster::Member& member) {
    if (member.first.minor == 1) return;  // The snapshot that a cluster is created with.
    feed.Note({"compacted", fmt::format("Server {} has compacted its log up to index {}. A write "
                                        "that was lost before then may have left no trace.",
                                        member.name, member.first.minor)});
  }

  std::shared_ptr<members::Roster> roster_;
  fs::path database_;
  RecordDecoder decoder_;
  members::Roster::Member* member_ = nullptr;
  std::optional<ServerHistory> history_;  // Empty until the server has joined.
  bool has_gap_ = false;
};

// A standalone file is claimed too, for the sake of a clear error.
bool HoldsDatabase(const formats::InputFile& file) {
  if (file.bytes != nullptr) {
    const std::string_view window = file.bytes->window();
    return window.starts_with(kClusterMagic) || window.starts_with(kStandaloneMagic);
  }
  try {
    return !ListDatabases(file.path).empty();
  } catch (const FileError&) {
    return false;
  }
}

}  // namespace

formats::Format ClusterLogFormat() {
  auto roster = std::make_shared<members::Roster>();
  return {"ovsdb", HoldsDatabase,
          [roster](const formats::InputFile& file) {
            return std::make_unique<ClusterLogInput>(file, roster);
          },
          [roster] {
            roster->NoteMembersNotCompared();
            roster->NoteLogsThatDoNotMeet();
          },
          /*reads_directories=*/true};
}

}  // namespace qtree::ovsdb
