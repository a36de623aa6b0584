#include <fmt/format.h>

#include <algorithm>
#include <deque>
#include <filesystem>
#include <fstream>
#include <memory>
#include <optional>
#include <set>
#include <string>
#include <system_error>
#include <utility>

#include "io/text.h"
#include "members/member_input.h"
#include "members/roster.h"
#include "zookeeper/ensemble.h"
#include "zookeeper/format.h"
#include "zookeeper/history.h"
#include "zookeeper/srvr.h"
#include "zookeeper/txn_log.h"

namespace qtree::zookeeper {
namespace {

namespace fs = std::filesystem;
using formats::Feed;
using members::LogFiles;

constexpr members::System kZooKeeper = {
    "ZooKeeper", Protocol::kZab,
    "no version-2/log.* here; name a ZooKeeper member's dataDir or dataLogDir"};

// The user may name this subdirectory itself.
fs::path VersionDirectory(const std::string& path) {
  const fs::path normal = (fs::path(path) / "").lexically_normal().parent_path();
  return normal.filename() == "version-2" ? normal : fs::path(path) / "version-2";
}

LogFiles ListLogs(const fs::path& directory) {
  return members::ListNumberedFiles(directory,
                                    [](std::string_view name) { return ZxidAfter("log.", name); });
}

std::set<Zxid> ListSnapshots(const fs::path& directory) {
  constexpr std::string_view kPrefix = "snapshot.";
  std::set<Zxid> zxids;
  members::ListNumberedFiles(directory, [&](std::string_view name) {
    // A compressed one has a suffix, and may stand beside a plain one.
    if (const auto zxid = ZxidAfter(kPrefix, name.substr(0, name.find('.', kPrefix.size())))) {
      zxids.insert(*zxid);
    }
    return std::nullopt;
  });
  return zxids;
}

std::optional<std::uint64_t> NumberIn(const fs::path& file) {
  std::error_code error;
  std::uint64_t number = 0;
  if (!fs::is_regular_file(file, error) || !(std::ifstream(file) >> number)) return std::nullopt;
  return number;
}

// What the directories of one run share.
struct Run {
  struct Directory {
    fs::path path;
    Feed* feed = nullptr;
    bool may_have_log_dir = false;  // A dataDir with no log of its own.
    bool lacks_log = true;    // It has shown no transaction, and no dataLogDir stands in for it.
    bool unanswered = false;  // The member is silent about records that it has logged.
  };

  void Finish() {
    ensemble.Finish();
    roster.NoteMembersNotCompared();
    for (const Directory& directory : directories) {
      if (directory.lacks_log) {
        directory.feed->Note({"no-log",
                              "A member has logged no transaction here. If it has a dataLogDir, "
                              "name that right after its dataDir.",
                              /*inconclusive=*/true});
      } else if (directory.unanswered) {
        directory.feed->Note({"unanswered",
                              "The member did not say whether its last transactions were "
                              "committed. Follow it until it serves again.",
                              /*inconclusive=*/true});
      }
    }
  }

  Ensemble ensemble;
  members::Roster roster;
  std::deque<Directory> directories;  // In the order given.
};

class TxnLogInput final : public members::MemberInput {
 public:
  TxnLogInput(const formats::InputFile& file, std::shared_ptr<Run> run)
      : MemberInput(kZooKeeper, file), address_(file.ask), run_(std::move(run)) {}

 private:
  LogFiles ListFiles() override { return ListLogs(log_directory_); }
  [[nodiscard]] bool LeavesTornFiles() const override { return true; }
  // A member makes the directory when it starts, and a log only at its first transaction.
  [[nodiscard]] bool MayHaveNoFiles() const override {
    std::error_code error;
    return fs::is_directory(log_directory_, error);
  }

  members::Frame Decode(std::string_view bytes, std::uint64_t offset) override {
    const members::Frame frame = DecodeLog(bytes, offset, txn_);
    if (frame.status == members::Frame::Status::kRecord) end_offset_ = offset + frame.size_bytes;
    return frame;
  }

  void Begin(Feed& feed) override {
    is_data_dir_ = !ListSnapshots(log_directory_).empty();
    Run::Directory* const before = run_->directories.empty() ? nullptr : &run_->directories.back();
    if (!is_data_dir_ && before != nullptr && before->may_have_log_dir) {
      before->lacks_log = false;
      snapshot_directory_ = before->path;
    } else if (before != nullptr && !address_.empty()) {
      throw members::FileError("--ask is one member's address; run qtree emit once for each");
    }
    directory_ = &run_->directories.emplace_back(
        Run::Directory{log_directory_, &feed, is_data_dir_ && ListFiles().empty()});
    const std::optional<std::uint64_t> id = NumberIn(snapshot_directory_.parent_path() / "myid");
    name_ = id ? fmt::format("server.{}", *id) : path();
    events().source = feed.Source(name_, 0);
    // Before the log, so that the log is no older.
    current_epoch_ = NumberIn(snapshot_directory_ / "currentEpoch").value_or(0);
    if (!address_.empty()) asker_.emplace(address_);
    NoteBlindSpots(feed);
  }

  void NoteBlindSpots(Feed& feed) {
    if (!follows()) {
      feed.Note({"no-commit-marks",
                 "ZooKeeper's logs do not mark commits, and cannot show a lost write once every "
                 "copy of it has been purged or rolled back."});
    } else if (!asker_) {
      feed.Note({"no-commit-marks",
                 "ZooKeeper's logs do not mark commits, so a lost write may go unseen. Add --ask "
                 "with the member's client address.",
                 /*inconclusive=*/true});
    } else if (!is_data_dir_ && snapshot_directory_ == log_directory_) {
      feed.Note({"unknown-parent",
                 "Without the member's snapshots, its log does not show what an epoch was built "
                 "on. Name its dataDir before its dataLogDir.",
                 /*inconclusive=*/true});
    }
  }

  void BeginFile(Feed& feed, std::uint64_t number) override {
    history_.BeginFile(file_.empty() || EndFile(feed));
    file_ = log_directory_ / fmt::format("log.{:x}", number);
    end_offset_ = 0;
  }

  // False if the file is gone.
  bool EndFile(Feed& feed) {
    std::error_code error;
    const std::uintmax_t size = fs::file_size(file_, error);
    if (!error && !follows() && txn_ && end_offset_ != 0) {
      run_->ensemble.NoteFileEnd(history_.last(), size > end_offset_, HolderOf(feed));
    }
    return !error;
  }

  void TakeRecord(Feed& feed) override {
    if (!txn_) return;
    if (member_ == nullptr) {
      directory_->lacks_log = false;
      member_ = &run_->roster.Join(feed, /*cluster=*/0, name_);
      member_->first = {0, txn_->zxid};
    }
    member_->last = std::max(member_->last, Round{0, txn_->zxid});
    const Zxid last = history_.last();
    const std::uint64_t lost = events().lost;
    const std::optional<Opening> opening = history_.Take(*txn_);
    if (events().lost != lost) {
      feed.Warn(0, Here(fmt::format("the log goes from zxid {:#x} to {:#x}, and no snapshot here "
                                    "explains it",
                                    last, txn_->zxid)));
    }
    if (!follows()) {
      run_->ensemble.NoteTxn(txn_->zxid, opening, HolderOf(feed));
    } else if (EpochOf(txn_->zxid) != EpochOf(last)) {
      EnterEpochAlone(feed, last, opening);
    }
  }

  // A follower cannot wait for the other members' logs. An opening that gets neither add nor base
  // leaves the monitor waiting for a member that knows its parent.
  void EnterEpochAlone(Feed& feed, Zxid last, const std::optional<Opening>& opening) {
    if (opening && opening->shows_parent()) return ReportOpening(*opening, events());
    if (opening && (opening->link == Link::kUnknown || last == 0)) {
      events().Emit(Event::Base(RoundOf(opening->zxid)));
    }
    if (caught_up_) DoubtUnlessCommitted(feed, last);
  }

  void Rewind(Feed& feed) override {
    DoubtUnlessCommitted(feed, history_.last());
    history_.Restart();
    if (asker_) asker_->Forget();
    file_.clear();
    caught_up_ = false;
  }

  void DoubtUnlessCommitted(Feed& feed, Zxid last) {
    if (last <= history_.committed()) return;
    feed.Note({"dropped-tail",
               fmt::format("The member's history was cut or replaced before it had said whether "
                           "zxid {:#x} was committed. Check that recent writes are there, and "
                           "start a fresh monitor.",
                           last),
               /*inconclusive=*/true});
  }

  void Settle(Feed& feed) override {
    if (!follows() && !file_.empty()) {
      EndFile(feed);
      run_->ensemble.NoteLogEnd(history_.last(), current_epoch_, HolderOf(feed));
    }
    if (follows() && directory_ != nullptr && directory_->lacks_log) {
      feed.Note({"no-log",
                 "Waiting for a transaction log. If the member has a dataLogDir, name that right "
                 "after its dataDir."});
    }
  }

  void Idle(Feed& feed) override {
    caught_up_ = true;
    if (!asker_ || history_.last() == 0) return;
    const bool was_answering = asker_->trouble().empty();
    asker_->Poll(history_.last());
    history_.Confirm(asker_->committed());
    const bool is_answering = asker_->trouble().empty();
    if (was_answering && !is_answering) {
      feed.Warn(0, fmt::format("{} does not tell what is committed: {}", io::Quoted(address_),
                               asker_->trouble()));
    }
    directory_->unanswered =
        (!is_answering || asker_->committed() == 0) && history_.committed() < history_.last();
  }

  Holder HolderOf(Feed& feed) { return {&feed, events().source, events().line}; }

  std::string address_;
  std::shared_ptr<Run> run_;
  Run::Directory* directory_ = nullptr;
  std::string name_;
  members::Roster::Member* member_ = nullptr;  // Null until the first transaction.
  fs::path log_directory_ = VersionDirectory(path());
  fs::path snapshot_directory_ = log_directory_;
  bool is_data_dir_ = false;
  std::uint64_t current_epoch_ = 0;

  fs::path file_;
  std::uint64_t end_offset_ = 0;
  std::optional<Txn> txn_;
  History history_{events(), [this] { return ListSnapshots(snapshot_directory_); }};
  std::optional<Asker> asker_;
  bool caught_up_ = false;
};

bool HoldsMember(const formats::InputFile& file) {
  std::error_code error;  // Reading it will tell what is wrong.
  return file.bytes == nullptr &&
         fs::status(VersionDirectory(file.path), error).type() != fs::file_type::not_found;
}

}  // namespace

formats::Format TxnLogFormat() {
  auto run = std::make_shared<Run>();
  return {
      .name = "zookeeper",
      .recognises = HoldsMember,
      .open = [run](formats::InputFile file) { return std::make_unique<TxnLogInput>(file, run); },
      .finish = [run] { run->Finish(); },
      .reads_directories = true,
      .asks = true};
}

}  // namespace qtree::zookeeper
