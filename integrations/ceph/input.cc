#include <fmt/format.h>

#include <charconv>
#include <filesystem>
#include <memory>
#include <optional>
#include <string>
#include <system_error>
#include <utility>

#include "base/text.h"
#include "ceph/format.h"
#include "ceph/history.h"
#include "ceph/store.h"
#include "members/batch_log.h"
#include "members/member_input.h"
#include "members/roster.h"

namespace qtree::ceph {
namespace {

namespace fs = std::filesystem;
using formats::Feed;
using members::Roster;

constexpr members::System kCeph = {
    "Ceph", Protocol::kMultiPaxos,
    "no store.db/*.log here; name a monitor's data directory, such as /var/lib/ceph/mon/ceph-a"};

// The user may name the store itself.
fs::path StoreDirectory(const std::string& path) {
  const fs::path whole = (fs::absolute(path) / "").lexically_normal().parent_path();
  return whole.filename() == "store.db" ? whole : fs::absolute(path) / "store.db";
}

std::optional<std::uint64_t> LogNumber(std::string_view name) {
  std::uint64_t number = 0;
  const auto [rest, error] = std::from_chars(name.data(), name.data() + name.size(), number);
  if (error != std::errc() || name.substr(rest - name.data()) != ".log") return std::nullopt;
  return number;
}

// The store does not name its monitor. Packages call the directory ceph-ID, and cephadm mon.ID.
std::string MonitorName(const fs::path& store, const std::string& path) {
  constexpr std::string_view kPackaged = "ceph-";
  const std::string name = store.lexically_normal().parent_path().filename().string();
  if (name.starts_with(kPackaged)) return "mon." + name.substr(kPackaged.size());
  return name.starts_with("mon.") ? name : path;
}

// A monitor that fell behind may hold decisions that the others lost, and have since trimmed.
void DoubtLaggards(const Roster& roster) {
  for (const Roster::Member& own : roster.members()) {
    bool is_behind = false;
    bool is_compared = false;
    for (const Roster::Member& other : roster.members()) {
      if (other.cluster != own.cluster || other.last <= own.last) continue;
      is_behind = true;
      is_compared = is_compared || other.first <= own.last;
    }
    if (!is_behind || is_compared) continue;
    own.feed->Note(
        {"no-overlap",
         fmt::format("{} stopped at version {}, which the monitors ahead of it no longer "
                     "hold, so its last commits could have been lost unseen. For a firm "
                     "verdict, add an older copy of their stores, or follow the monitors "
                     "with `qtree emit --follow`.",
                     internal::Printable(own.name), own.last.minor),
         /*inconclusive=*/true});
  }
}

class MonitorInput final : public members::MemberInput {
 public:
  MonitorInput(const formats::InputFile& file, std::shared_ptr<Roster> roster)
      : MemberInput(kCeph, file), roster_(std::move(roster)) {}

 private:
  members::LogFiles ListFiles() override { return members::ListNumberedFiles(store_, LogNumber); }
  [[nodiscard]] bool LeavesTornFiles() const override { return true; }

  members::Frame Decode(std::string_view bytes, std::uint64_t offset) override {
    const members::Frame frame = members::DecodeBatch(bytes, offset, batch_);
    if (frame.status == members::Frame::Status::kRecord) begins_log_ = offset == 0;
    return frame;
  }

  void Begin(Feed& feed) override {
    feed.UseWords({.instance = "version", .round = "epoch.pn"});
    events().source = feed.Source(MonitorName(store_, path()), 0);
  }

  void BeginFile(Feed& feed, std::uint64_t number) override {
    log_ = number;
    if (!next_sequence_) LoadTables(feed);
  }

  void Rewind(Feed& /*feed*/) override { next_sequence_.reset(); }

  void TakeRecord(Feed& feed) override {
    Batch batch;
    try {
      batch = ParseBatch(std::move(batch_));
    } catch (const members::FileError& error) {
      throw members::FileError(Here(error.what()));
    }
    if (next_sequence_ && next_sequence_ != batch.sequence) {
      // A whole log was flushed and deleted between two looks, or the store was replaced.
      if (begins_log_) LoadTables(feed);
      if (!begins_log_) history_.ForgetElection();
    }
    if (log_ < first_unflushed_log_) return;
    next_sequence_ = batch.next_sequence;
    Report(feed, batch.change, &History::Take);
  }

  void LoadTables(Feed& feed) {
    const Tables tables = ReadTables(store_);
    first_unflushed_log_ = tables.first_log;
    next_sequence_.reset();
    ++events().line;
    Report(feed, tables.contents, &History::Load);
    // They differ after a restart, which brings an election, and if a log is missing.
    if (log_ != tables.first_log) history_.ForgetElection();
  }

  void Report(Feed& feed, const Change& change, void (History::*take)(const Change&)) {
    events().group = change.cluster.value_or(events().group);
    const std::uint64_t lost = events().lost;
    (history_.*take)(change);
    if (events().lost == lost) return;
    feed.Warn(0, fmt::format("{} of the versions up to {} could not be read: they were trimmed too "
                             "soon, or are missing from the store",
                             events().lost - lost, history_.last()));
  }

  void Settle(Feed& feed) override {
    if (follows()) return;
    if (history_.in_sync()) feed.Warn(0, "the store is part-way through a sync, and shows nothing");
    if (history_.first() > 1) {
      feed.Note({"trimmed",
                 "Monitors keep only their recent versions, and cannot show a fork in those that "
                 "they have trimmed, or replaced by a sync."});
    }
    if (history_.last() == 0) return;
    Roster::Member& member = roster_->Join(feed, events().group, MonitorName(store_, path()));
    member.first = {0, history_.first()};
    member.last = {0, history_.last()};
  }

  std::shared_ptr<Roster> roster_;
  fs::path store_ = StoreDirectory(path());
  History history_{events()};

  std::uint64_t log_ = 0;
  std::uint64_t first_unflushed_log_ = 0;
  std::optional<std::uint64_t> next_sequence_;  // Empty until a batch has followed the tables.
  std::string batch_;
  bool begins_log_ = false;
};

bool HoldsStore(const formats::InputFile& file) {
  std::error_code error;
  return file.bytes == nullptr && fs::exists(StoreDirectory(file.path) / "CURRENT", error);
}

}  // namespace

formats::Format MonitorFormat() {
  auto roster = std::make_shared<Roster>();
  const auto open = [roster](const formats::InputFile& file) {
    return std::make_unique<MonitorInput>(file, roster);
  };
  const auto finish = [roster] {
    roster->NoteMembersNotCompared();
    DoubtLaggards(*roster);
  };
  return {.name = "ceph-mon",
          .recognises = HoldsStore,
          .open = open,
          .finish = finish,
          .reads_directories = true};
}

}  // namespace qtree::ceph
