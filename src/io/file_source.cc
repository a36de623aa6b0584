#include "io/file_source.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <optional>
#include <system_error>

#include "base/text.h"
#include "io/input_error.h"
#include "io/read_ahead.h"
#include "io/text.h"

namespace qtree::io {
namespace {

class FileSource final : public ByteSource {
 public:
  FileSource(const std::string& path, bool follow, bool read_ahead)
      : name_(internal::Printable(path)),
        follow_(follow),
        descriptor_(path == "-" ? fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0)
                                : open(path.c_str(), O_RDONLY | O_NONBLOCK | O_CLOEXEC)) {
    if (descriptor_ < 0) Fail("cannot open");
    size_bytes_ = RegularFileSize();
    if (read_ahead && !follow && size_bytes_ >= kReadAheadFromBytes) StartReadingAhead();
  }
  FileSource(const FileSource&) = delete;
  FileSource& operator=(const FileSource&) = delete;
  ~FileSource() override {
    ahead_.reset();
    close(descriptor_);
  }

  Result Read(std::span<char> out) override {
    constexpr int kPatienceMs = 100;
    const bool regular = size_bytes_ >= 0;
    pollfd readable = {descriptor_, POLLIN, 0};
    if (!regular && poll(&readable, 1, kPatienceMs) <= 0) return {Flow::kIdle};

    const ssize_t bytes = ahead_ ? ahead_->Read(out) : read(descriptor_, out.data(), out.size());
    if (bytes > 0) {
      read_bytes_ += bytes;
      return {Flow::kMore, static_cast<std::size_t>(bytes)};
    }
    if (bytes < 0 && errno != EINTR && errno != EAGAIN) Fail("cannot read");
    if (bytes < 0) return {Flow::kIdle};
    if (!follow_ || !regular) return {Flow::kEnd};
    if (RegularFileSize() < read_bytes_) {
      throw InputError(name_ + ": the file was truncated while it was being followed");
    }
    return {Flow::kIdle};
  }

  [[nodiscard]] bool cut_short() const override { return false; }

  [[nodiscard]] double fraction_read() const override {
    if (size_bytes_ < 0 || follow_) return -1;
    return static_cast<double>(read_bytes_) /
           static_cast<double>(std::max({size_bytes_, read_bytes_, off_t{1}}));
  }

 private:
  // A smaller file is read before a thread has paid for itself.
  static constexpr off_t kReadAheadFromBytes = 8 << 20;

  void StartReadingAhead() {
    try {
      ahead_.emplace(descriptor_);
    } catch (const std::system_error&) {
      ahead_.reset();  // This thread can do the reading.
    }
  }

  // Negative for anything else.
  [[nodiscard]] off_t RegularFileSize() const {
    struct stat status = {};
    return fstat(descriptor_, &status) == 0 && S_ISREG(status.st_mode) ? status.st_size : -1;
  }

  [[noreturn]] void Fail(const char* action) const {
    const std::string cause = std::generic_category().message(errno);
    throw InputError(name_ + ": " + action + ": " + cause);
  }

  std::string name_;
  bool follow_;
  int descriptor_;
  off_t size_bytes_ = -1;
  off_t read_bytes_ = 0;
  std::optional<ReadAhead> ahead_;
};

}  // namespace

std::unique_ptr<ByteSource> OpenFileSource(const std::string& path, bool follow, bool read_ahead) {
  return std::make_unique<FileSource>(path, follow, read_ahead);
}

}  // namespace qtree::io
