#include "checkpoint/directory.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/file.h>
#include <unistd.h>

#include <cerrno>
#include <chrono>
#include <cstdio>
#include <filesystem>
#include <stdexcept>
#include <system_error>
#include <thread>
#include <utility>
#include <vector>

#include "base/text.h"

namespace qtree::checkpoint {
namespace {

namespace fs = std::filesystem;

[[noreturn]] void FailIn(const std::string& path, std::error_code error) {
  throw std::system_error(error, "cannot keep a checkpoint in " + internal::Printable(path));
}

std::error_code LastError() { return {errno, std::generic_category()}; }

// A directory outlasts a power cut only once its parent is synced, and any on the way may be new,
// whoever made it. One that cannot be read or synced at all was not made for us.
void SyncAncestors(const std::string& path) {
  std::error_code error;
  for (fs::path ancestor = fs::canonical(path, error); ancestor.has_relative_path() && !error;) {
    ancestor = ancestor.parent_path();
    const int descriptor = open(ancestor.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    const bool failed = descriptor < 0 || fsync(descriptor) != 0;
    if (failed && errno != EACCES && errno != EINVAL && errno != EROFS) error = LastError();
    if (descriptor >= 0) close(descriptor);
  }
  if (error) FailIn(path, error);
}

bool Lock(int descriptor) {
  // A monitor that was just killed holds its lock until the kernel has cleared it away.
  for (int attempts_left = 100; attempts_left > 0; --attempts_left) {
    if (flock(descriptor, LOCK_EX | LOCK_NB) == 0) return true;
    if (errno != EWOULDBLOCK) break;
    std::this_thread::sleep_for(std::chrono::milliseconds(20));
  }
  return false;
}

std::vector<fs::path> SnapshotsIn(const std::string& path) {
  constexpr std::string_view kPrefix = "snapshot-";
  std::vector<fs::path> snapshots;
  std::error_code error;
  for (fs::directory_iterator entry(path, error), end; entry != end; entry.increment(error)) {
    const std::string name = entry->path().filename();
    if (name.starts_with(kPrefix) && name.size() == kPrefix.size() + 16 &&
        name.find_first_not_of("0123456789abcdef", kPrefix.size()) == std::string::npos) {
      snapshots.push_back(entry->path());
    }
  }
  return snapshots;
}

}  // namespace

Directory::Directory(std::string path) : path_(std::move(path)) {
  std::error_code error;
  fs::create_directories(path_, error);
  if (error) FailIn(path_, error);
  if (access(path_.c_str(), W_OK | X_OK) != 0) FailIn(path_, LastError());
  if (access(Journal().c_str(), F_OK) != 0) SyncAncestors(path_);
  descriptor_ = open(path_.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
  if (descriptor_ < 0) FailIn(path_, LastError());
  if (Lock(descriptor_)) return;
  error = LastError();
  close(descriptor_);
  if (error != std::errc::operation_would_block && error.value() != EINTR) FailIn(path_, error);
  throw std::runtime_error("another monitor is already using " + internal::Printable(path_) +
                           "; give each its own --state");
}

Directory::~Directory() { close(descriptor_); }

std::string Directory::Snapshot(std::uint64_t id) const {
  return fmt::format("{}/snapshot-{:016x}", path_, id);
}

bool Directory::HasCheckpoint() const {
  // The very first snapshot gets its name a moment before its journal does.
  return exists(fs::symlink_status(Journal())) ||
         (!SnapshotsIn(path_).empty() && !fs::exists(NextJournal()));
}

bool Directory::IsBehind() const { return exists(fs::symlink_status(Behind())); }

void Directory::Install(std::uint64_t id) const {
  if (std::rename(NextSnapshot().c_str(), Snapshot(id).c_str()) != 0) FailIn(path_, LastError());
  Sync();
  if (std::rename(NextJournal().c_str(), Journal().c_str()) != 0) FailIn(path_, LastError());
}

void Directory::SetBehind(bool is_behind) const {
  if (is_behind) {
    const int file = open(Behind().c_str(), O_RDONLY | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0666);
    if (file < 0) FailIn(path_, LastError());
    close(file);
  } else if (unlink(Behind().c_str()) != 0 && errno != ENOENT) {
    FailIn(path_, LastError());
  }
  Sync();
}

void Directory::Sync() const {
  if (fsync(descriptor_) != 0) FailIn(path_, LastError());
}

void Directory::Tidy(std::optional<std::uint64_t> kept) const noexcept {
  for (const fs::path& snapshot : SnapshotsIn(path_)) {
    if (!kept || snapshot.filename() != fs::path(Snapshot(*kept)).filename()) {
      unlink(snapshot.c_str());
    }
  }
  unlink(NextSnapshot().c_str());
  if (kept || SnapshotsIn(path_).empty()) unlink(NextJournal().c_str());  // See HasCheckpoint.
}

}  // namespace qtree::checkpoint
