#include "shm/file.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <sys/resource.h>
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

std::string IdText(FileId id) {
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

// Takes every page now: tmpfs answers a first touch that it has no room for with SIGBUS.
void Reserve(const File& file, std::uint64_t size_bytes) {
  rlimit limit;
  // Going over this limit would raise SIGXFSZ in the host.
  int error = getrlimit(RLIMIT_FSIZE, &limit) == 0 && size_bytes > limit.rlim_cur ? EFBIG : EINTR;
  while (error == EINTR) {
    error = posix_fallocate(file.descriptor(), 0, static_cast<off_t>(size_bytes));
  }
  if (error != 0) {
    throw std::system_error(
        error, std::generic_category(),
        "cannot reserve " + std::to_string(size_bytes) + " bytes in " + kDirectory);
  }
}

}  // namespace

FileId RandomId() {
  FileId id = 0;
  while (id == 0) {
    if (getrandom(&id, sizeof(id), 0) < 0 && errno != EINTR) ThrowErrno("cannot name a file");
  }
  return id;
}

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
std::string Paths::Will() const { return prefix_ + "will"; }
std::string Paths::Ring(FileId id) const { return prefix_ + IdText(id) + ".ring"; }
std::string Paths::Note(FileId id) const { return prefix_ + IdText(id) + ".reset"; }
std::string Paths::Offer(FileId id) const { return prefix_ + IdText(id) + ".offer"; }
std::string Paths::Order(FileId id) const { return prefix_ + IdText(id) + ".order"; }
std::string Paths::Draft(FileId id) const { return prefix_ + IdText(id) + ".new"; }
std::string Paths::Stub(FileId id) const { return prefix_ + IdText(id) + ".stub"; }

std::optional<FileId> Paths::IdIn(std::string_view path) const {
  if (!path.starts_with(prefix_)) return std::nullopt;
  const std::string_view digits = path.substr(prefix_.size(), kIdDigits);
  FileId id = 0;
  std::from_chars(digits.data(), digits.data() + digits.size(), id, 16);
  if (id == 0) return std::nullopt;
  return id;
}

Listing::Listing(const Paths& paths) : directory_(opendir(kDirectory), closedir) {
  if (directory_ == nullptr) ThrowErrno(std::string("cannot list ") + kDirectory);
  while (const dirent* entry = readdir(directory_.get())) {
    const std::string path = std::string(kDirectory) + "/" + entry->d_name;
    const std::optional<FileId> id = paths.IdIn(path);
    if (!id) continue;
    if (path == paths.Ring(*id)) {
      rings.insert(*id);
    } else if (path == paths.Stub(*id)) {
      stubs.insert(*id);
    } else if (path == paths.Note(*id)) {
      notes.insert(*id);
    } else if (path == paths.Offer(*id) || path == paths.Order(*id)) {
      offers.emplace(*id, path);
    } else if (path == paths.Draft(*id)) {
      drafts.insert(*id);
    }
  }
}

void ThrowErrno(const std::string& what) {
  throw std::system_error(errno, std::generic_category(), what);
}

bool Exists(const std::string& path) {
  struct stat status;
  return lstat(path.c_str(), &status) == 0 || errno != ENOENT;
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

void File::Discard(std::uint64_t begin, std::uint64_t end) const noexcept {
  if (begin >= end) return;
  fallocate(descriptor_, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, static_cast<off_t>(begin),
            static_cast<off_t>(end - begin));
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

std::optional<MappedFile> TryCreate(const std::string& draft, const std::string& path,
                                    std::size_t size_bytes, const Access& access,
                                    const std::function<void(std::span<std::byte>)>& fill) {
  File file(draft, O_CREAT | O_EXCL);
  try {
    if (!file.TryLock(Role::kProducer) || file.removed()) return std::nullopt;
    if (fchmod(file.descriptor(), access.mode) != 0 ||
        (access.owner && fchown(file.descriptor(), *access.owner, static_cast<gid_t>(-1)) != 0)) {
      ThrowErrno("cannot set the permissions of " + draft);
    }
    Reserve(file, size_bytes);
    Mapping mapping(file, size_bytes, MAP_POPULATE);
    fill(mapping.bytes());
    if (std::rename(draft.c_str(), path.c_str()) != 0) ThrowErrno("cannot rename " + draft);
    return MappedFile{std::move(file), std::move(mapping)};
  } catch (...) {
    unlink(draft.c_str());
    throw;
  }
}

}  // namespace qtree::shm
