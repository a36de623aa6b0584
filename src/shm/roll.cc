#include "shm/roll.h"

#include <fcntl.h>
#include <unistd.h>

#include <string>
#include <utility>
#include <vector>

namespace qtree::shm {
namespace {

constexpr off_t kKeys = off_t{1} << 32;

struct flock LockOfBytes(short type, off_t first, off_t count) {
  struct flock lock = {};
  lock.l_type = type;
  lock.l_whence = SEEK_SET;
  lock.l_start = first;
  lock.l_len = count;
  return lock;
}

}  // namespace

Roll::Roll(const Paths& paths)
    : first_byte_(static_cast<off_t>(Digest(paths.prefix()) >> 33) * kKeys),
      directory_(open(kDirectory, O_RDONLY | O_DIRECTORY | O_CLOEXEC)) {
  if (directory_ < 0) ThrowErrno(std::string("cannot open ") + kDirectory);
}

Roll::~Roll() { close(directory_); }

void Roll::Join(FileId ring) const noexcept {
  struct flock lock = LockOfBytes(F_RDLCK, first_byte_ + KeyOf(ring), 1);
  fcntl(directory_, F_OFD_SETLK, &lock);
}

void Roll::Leave() const noexcept {
  struct flock lock = LockOfBytes(F_UNLCK, first_byte_, kKeys);
  fcntl(directory_, F_OFD_SETLK, &lock);
}

// The kernel names any one lock in a range, which splits the range in two.
std::set<RingKey> Roll::Call() const {
  std::set<RingKey> keys;
  std::vector<std::pair<off_t, off_t>> ranges = {{0, kKeys}};
  while (!ranges.empty()) {
    const auto [begin, end] = ranges.back();
    ranges.pop_back();
    if (begin == end) continue;
    struct flock lock = LockOfBytes(F_WRLCK, first_byte_ + begin, end - begin);
    if (fcntl(directory_, F_OFD_GETLK, &lock) != 0 || lock.l_type == F_UNLCK) continue;
    if (lock.l_len != 1) continue;  // Another program's.
    const off_t key = lock.l_start - first_byte_;
    keys.insert(static_cast<RingKey>(key));
    ranges.insert(ranges.end(), {{begin, key}, {key + 1, end}});
  }
  return keys;
}

}  // namespace qtree::shm
