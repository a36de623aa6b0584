#include "members/log_file.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <system_error>

#include "base/text.h"

namespace qtree::members {
namespace {

namespace fs = std::filesystem;

std::string NameOf(const fs::path& path) { return internal::Printable(path.filename().string()); }

FileError SystemError(const fs::path& path, int error) {
  return FileError(
      fmt::format("cannot read {}: {}", NameOf(path), std::generic_category().message(error)));
}

}  // namespace

LogFiles ListNumberedFiles(
    const fs::path& directory,
    const std::function<std::optional<std::uint64_t>(std::string_view name)>& number_of) {
  LogFiles files;
  std::error_code error;
  for (fs::directory_iterator it(directory, error), end; !error && it != end; it.increment(error)) {
    const std::optional<std::uint64_t> number = number_of(it->path().filename().string());
    if (number && !files.emplace(*number, it->path()).second) {
      throw FileError(fmt::format("{} and {} have the same place in the log",
                                  NameOf(files[*number]), NameOf(it->path())));
    }
  }
  if (error && error != std::errc::no_such_file_or_directory &&
      error != std::errc::not_a_directory) {
    throw SystemError(directory, error.value());
  }
  return files;
}

std::optional<LogFile> LogFile::Open(const fs::path& path) {
  // A pipe under a log's name must fail at its first read, and not hang here.
  const int descriptor = open(path.c_str(), O_RDONLY | O_NONBLOCK | O_CLOEXEC);
  if (descriptor < 0 && errno == ENOENT) return std::nullopt;
  if (descriptor < 0) throw SystemError(path, errno);
  if (std::FILE* file = fdopen(descriptor, "r")) return LogFile(path, file);
  close(descriptor);
  throw SystemError(path, ENOMEM);
}

bool LogFile::Load(std::size_t bytes) {
  struct stat status = {};
  if (fstat(fileno(file_.get()), &status) != 0) throw SystemError(path_, errno);
  if (!S_ISREG(status.st_mode)) throw FileError(name() + " is not a regular file");
  const auto size = static_cast<std::uint64_t>(status.st_size);
  if (size < offset_) return false;
  used_ = 0;
  if (buffer_.capacity() > 2 * bytes) std::string().swap(buffer_);  // It held a large record.
  ReadAt(offset_, std::min<std::uint64_t>(bytes, size - offset_), buffer_);
  // Second, so that it vouches for what was just read.
  std::string head;
  ReadAt(anchor_offset_, anchor_.size(), head);
  return head == anchor_;
}

void LogFile::Consume(std::size_t bytes) {
  anchor_.assign(window().substr(0, std::min(bytes, kAnchorBytes)));
  anchor_offset_ = offset_;
  used_ += bytes;
  offset_ += bytes;
}

void LogFile::ReadAt(std::uint64_t offset, std::size_t bytes, std::string& out) const {
  out.resize(bytes);
  ssize_t got = 0;
  do {
    got = pread(fileno(file_.get()), out.data(), bytes, static_cast<off_t>(offset));
  } while (got < 0 && errno == EINTR);
  if (got < 0) throw SystemError(path_, errno);
  out.resize(static_cast<std::size_t>(got));
}

LogFile::Fate LogFile::fate() const {
  struct stat opened = {};
  struct stat named = {};
  if (fstat(fileno(file_.get()), &opened) != 0) throw SystemError(path_, errno);
  if (stat(path_.c_str(), &named) != 0) {
    if (errno == ENOENT) return Fate::kRemoved;
    throw SystemError(path_, errno);
  }
  return opened.st_dev == named.st_dev && opened.st_ino == named.st_ino ? Fate::kInPlace
                                                                        : Fate::kReplaced;
}

std::string LogFile::name() const { return NameOf(path_); }

}  // namespace qtree::members
