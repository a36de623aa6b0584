#include "cometbft/level_store.h"

#include <fmt/format.h>

#include <charconv>
#include <chrono>
#include <system_error>
#include <thread>

#include "members/batch_log.h"
#include "members/log_file.h"

namespace qtree::cometbft {
namespace {

// A file may go between our reading its name and opening it, but hardly this often in a row.
constexpr int kAttempts = 20;
constexpr std::size_t kMaxJournalBytes = std::size_t{512} << 20;
constexpr std::size_t kMaxOpenTables = 64;

std::optional<std::uint64_t> JournalNumber(std::string_view name) {
  std::uint64_t number = 0;
  const auto [rest, error] = std::from_chars(name.data(), name.data() + name.size(), number);
  if (error != std::errc() || name.substr(rest - name.data()) != ".log") return std::nullopt;
  return number;
}

}  // namespace

members::Frame LevelStore::BatchFile::Decode(std::string_view bytes, std::uint64_t offset) {
  return members::DecodeBatch(bytes, offset, batch_);
}

bool LevelStore::BatchFile::ReadOn(const std::function<void(std::string_view batch)>& take) {
  using Status = members::LogReader::Status;
  while (true) {
    const Status status = reader_.Next();
    switch (status) {
      case Status::kRecord:
        try {
          take(batch_);
        } catch (const members::FileError& error) {
          throw members::FileError(fmt::format("{}: {}", reader_.Where(), error.what()));
        }
        break;
      case Status::kNextFile:
        break;
      case Status::kUnsure:
        std::this_thread::sleep_for(std::chrono::milliseconds(10));
        break;
      case Status::kEnd:
      case Status::kTornEnd:
        torn_end_ = status == Status::kTornEnd ? reader_.Where() : "";
        return true;
      case Status::kHole:
        throw members::FileError(reader_.Where() + ": a blank hides the records after it");
      case Status::kRewound:
      case Status::kNoFiles:
        return false;
    }
  }
}

LevelStore::LevelStore(std::filesystem::path directory) : directory_(std::move(directory)) {
  Refresh();
}

void LevelStore::Refresh() {
  try {
    for (int attempt = 1;; ++attempt) {
      const std::string gone = TryRefresh();
      if (gone.empty()) return;
      if (attempt == kAttempts) throw members::FileError(gone + " is missing");
      view_.reset();
    }
  } catch (const members::FileError& error) {
    throw Named(error.what());
  }
}

std::filesystem::path LevelStore::CurrentManifest() const {
  std::optional<members::LogFile> file = members::LogFile::Open(directory_ / "CURRENT");
  if (!file || !file->Load(64)) throw members::FileError("CURRENT is missing");
  constexpr std::string_view kPrefix = "MANIFEST-";
  const std::string_view line = file->window();
  if (!line.starts_with(kPrefix) || !line.ends_with('\n') ||
      line.find_first_not_of("0123456789", kPrefix.size()) != line.size() - 1) {
    throw members::FileError("CURRENT names no manifest");
  }
  return directory_ / line.substr(0, line.size() - 1);
}

std::string LevelStore::TryRefresh() {
  const std::filesystem::path current = CurrentManifest();
  if (!view_ || view_->file.path() != current) view_.emplace(current);
  View& view = *view_;
  if (!view.file.ReadOn([&](std::string_view edit) { view.manifest.Apply(edit); })) {
    return current.filename();
  }
  const std::uint64_t first = view.manifest.first_journal();
  view.journals.erase(view.journals.begin(), view.journals.lower_bound(first));
  // An archive has very many tables, so they are listed only after a flush. A journal that is newer
  // than the list becomes the first a moment later.
  if (!view.journals.contains(first)) {
    for (const auto& [number, path] : members::ListNumberedFiles(directory_, JournalNumber)) {
      if (number >= first) view.journals.try_emplace(number, path);
    }
    if (first != 0 && !view.journals.contains(first)) return fmt::format("{:06}.log", first);
  }
  for (auto& entry : view.journals) {
    Journal& journal = entry.second;
    const auto add = [&journal](std::string_view batch) {
      journal.bytes += batch.size();
      if (journal.bytes > kMaxJournalBytes) throw members::FileError("the file is over 512 MiB");
      AddBatch(batch, journal.writes);
    };
    if (!journal.file.ReadOn(add)) return journal.file.path().filename();
  }
  return {};
}

std::optional<std::string> LevelStore::Get(std::string_view key) {
  for (int attempt = 1;; ++attempt) {
    try {
      return TryGet(key);
    } catch (const members::FileError& error) {
      if (attempt == kAttempts) throw Named(error.what());
    }
    Refresh();  // A compaction may have removed the table.
  }
}

std::optional<std::string> LevelStore::TryGet(std::string_view key) {
  View& view = view_.value();
  for (auto newer = view.journals.rbegin(); newer != view.journals.rend(); ++newer) {
    const KeyWrites& writes = newer->second.writes;
    if (const auto found = writes.find(key); found != writes.end()) return found->second.value;
  }
  KeyWrite newest;
  for (const std::uint64_t number : view.manifest.TablesFor(key)) {
    if (view.tables.size() == kMaxOpenTables) view.tables.clear();
    const LevelTable& table =
        view.tables.try_emplace(number, directory_ / fmt::format("{:06}.ldb", number))
            .first->second;
    std::optional<KeyWrite> write = table.Find(key);
    if (write && write->sequence >= newest.sequence) newest = std::move(*write);
  }
  return std::move(newest.value);
}

std::string LevelStore::torn_end() const {
  for (const auto& [number, journal] : view_.value().journals) {
    if (!journal.file.torn_end().empty()) return Named(journal.file.torn_end()).what();
  }
  return {};
}

members::FileError LevelStore::Named(std::string_view cause) const {
  return members::FileError(fmt::format("{}: {}", directory_.filename().string(), cause));
}

}  // namespace qtree::cometbft
