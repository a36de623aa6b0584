#include "io/output_file.h"

#include <fcntl.h>
#include <poll.h>
#include <unistd.h>

#include <cerrno>
#include <system_error>
#include <utility>

#include "base/text.h"
#include "io/text.h"

namespace qtree::io {

OutputFile::OutputFile(const std::string& path)
    : name_(path == "-" ? "standard output" : internal::Printable(path)),
      owned_(path != "-"),
      descriptor_(owned_ ? open(path.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0666)
                         : STDOUT_FILENO) {
  if (descriptor_ < 0) Fail();
}

OutputFile::~OutputFile() {
  if (owned_ && descriptor_ >= 0) close(descriptor_);
}

void OutputFile::Write(std::string_view bytes) {
  if (lasting_error_ != 0) {
    errno = lasting_error_;
    Fail();
  }
  for (std::size_t done = 0; done < bytes.size();) {
    const ssize_t written = write(descriptor_, bytes.data() + done, bytes.size() - done);
    if (written >= 0) {
      done += written;
    } else if (errno == EAGAIN) {  // An inherited descriptor may be non-blocking.
      pollfd writable = {descriptor_, POLLOUT, 0};
      poll(&writable, 1, -1);
    } else if (errno != EINTR) {
      const int error = errno;
      const auto size = static_cast<off_t>(size_bytes_);
      const bool whole = done == 0 || (owned_ && ftruncate(descriptor_, size) == 0 &&
                                       lseek(descriptor_, size, SEEK_SET) == size);
      if (!whole) lasting_error_ = error;
      errno = error;
      Fail();
    }
  }
  size_bytes_ += bytes.size();
}

void OutputFile::Close() {
  if (owned_ && descriptor_ >= 0 && close(std::exchange(descriptor_, -1)) != 0) Fail();
}

void OutputFile::Fail() const {
  const int error = errno;
  throw std::system_error(error, std::generic_category(), "cannot write " + name_);
}

}  // namespace qtree::io
