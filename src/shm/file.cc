#include "shm/file.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <charconv>
#include <cinttypes>
#include <cstdio>
#include <stdexcept>
#include <system_error>

namespace qtree::shm {
namespace {

constexpr std::size_t kMaxNameBytes = 128;
constexpr std::size_t kIdDigits = 16;
constexpr std::string_view kNameCharacters =
    "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789._-";

std::string IdText(RingId id) {
  std::array<char, kIdDigits + 1> text;
  std::snprintf(text.data(), text.size(), "%016" PRIx64, id);
  return text.data();
}

struct flock LockOn(Role role, short type) {
  struct flock lock = {};
  lock.l_type = type;
  lock.l_whence = SEEK_SET;
  lock.l_start = static_cast<off_t>(role);
  lock.l_len = 1;
  return lock;
}

}  // namespace

Paths::Paths(std::string_view name) {
  if (name.starts_with('/')) name.remove_prefix(1);  // As shm_open writes names.
  if (name.empty() || name.size() > kMaxNameBytes ||
      name.find_first_not_of(kNameCharacters) != std::string_view::npos) {
    throw std::invalid_argument(
        "a shared-memory name has 1 to 128 letters, digits, '.', '_' and '-'");
  }
  prefix_.append(kDirectory).append("/qtree.").append(name).append(".");
}

std::string Paths::Ledger() const { return prefix_ + "ledger"; }
std::string Paths::Ring(RingId id) const { return prefix_ + IdText(id) + ".ring"; }
std::string Paths::Draft(RingId id) const { return prefix_ + IdText(id) + ".new"; }

std::optional<RingId> Paths::IdIn(std::string_view path) const {
  if (!path.starts_with(prefix_)) return std::nullopt;
  const std::string_view digits = path.substr(prefix_.size(), kIdDigits);
  RingId id = 0;
  std::from_chars(digits.data(), digits.data() + digits.size(), id, 16);
  if (id == 0) return std::nullopt;
  return id;
}

void ThrowErrno(const std::string& what) {
  throw std::system_error(errno, std::generic_category(), what);
}

File::File(std::string path, int extra_flags)
    : path_(std::move(path)),
      descriptor_(
          open(path_.c_str(), O_RDWR | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK | extra_flags, 0600)) {
  if (descriptor_ < 0) ThrowErrno("cannot open " + path_);
  struct stat status;
  if (fstat(descriptor_, &status) != 0 || !S_ISREG(status.st_mode)) {
    close(descriptor_);
    throw std::system_error(std::make_error_code(std::errc::invalid_argument),
                            path_ + " is not a regular file");
  }
}

File::~File() {
  if (descriptor_ >= 0) close(descriptor_);
}

bool File::TryLock(Role role) const {
  struct flock lock = LockOn(role, F_WRLCK);
  if (fcntl(descriptor_, F_OFD_SETLK, &lock) == 0) return true;
  if (errno != EAGAIN && errno != EACCES) ThrowErrno("cannot lock " + path_);
  return false;
}

void File::Unlock(Role role) const noexcept {
  struct flock lock = LockOn(role, F_UNLCK);
  fcntl(descriptor_, F_OFD_SETLK, &lock);
}

bool File::LockedByOther(Role role) const noexcept {
  struct flock lock = LockOn(role, F_WRLCK);
  return fcntl(descriptor_, F_OFD_GETLK, &lock) == 0 && lock.l_type != F_UNLCK;
}

struct stat File::Status() const {
  struct stat status;
  if (fstat(descriptor_, &status) != 0) ThrowErrno("cannot examine " + path_);
  return status;
}

Mapping::Mapping(const File& file, std::size_t size_bytes, int extra_flags) {
  if (size_bytes == 0) return;
  void* address = mmap(nullptr, size_bytes, PROT_READ | PROT_WRITE, MAP_SHARED | extra_flags,
                       file.descriptor(), 0);
  if (address == MAP_FAILED) ThrowErrno("cannot map " + file.path());
  bytes_ = {static_cast<std::byte*>(address), size_bytes};
}

Mapping::~Mapping() {
  if (!bytes_.empty()) munmap(bytes_.data(), bytes_.size());
}

}  // namespace qtree::shm
