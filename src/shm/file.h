// The files behind POSIX shared memory: their names, locks and mappings.

#ifndef QTREE_SHM_FILE_H_
#define QTREE_SHM_FILE_H_

#include <sys/stat.h>

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <utility>

#include "shm/layout.h"

namespace qtree::shm {

// Where shm_open keeps its objects. We need rename and readdir too, which it does not offer.
inline constexpr const char* kDirectory = "/dev/shm";

using RingId = std::uint64_t;  // Random, and never 0.

// The files of one --shm NAME.
class Paths {
 public:
  // Throws std::invalid_argument for a bad name.
  explicit Paths(std::string_view name);

  [[nodiscard]] std::string Ledger() const;          // qtree.NAME.ledger
  [[nodiscard]] std::string Ring(RingId id) const;   // qtree.NAME.0123456789abcdef.ring
  [[nodiscard]] std::string Draft(RingId id) const;  // The same with .new, until it is whole.

  // The id in a path that starts as a ring's or a draft's does.
  [[nodiscard]] std::optional<RingId> IdIn(std::string_view path) const;

 private:
  std::string prefix_;
};

// Throws std::system_error with errno.
[[noreturn]] void ThrowErrno(const std::string& what);

class File {
 public:
  // Opens a regular file to read and write, following no link. Throws std::system_error.
  explicit File(std::string path, int extra_flags = 0);
  File(File&& other) noexcept
      : path_(std::move(other.path_)), descriptor_(std::exchange(other.descriptor_, -1)) {}
  ~File();

  // A lock lasts until this file and its mappings are gone.
  [[nodiscard]] bool TryLock(Role role) const;
  void Unlock(Role role) const noexcept;
  [[nodiscard]] bool LockedByOther(Role role) const noexcept;

  [[nodiscard]] struct stat Status() const;
  [[nodiscard]] int descriptor() const { return descriptor_; }
  [[nodiscard]] const std::string& path() const { return path_; }

 private:
  std::string path_;
  int descriptor_;
};

class Mapping {
 public:
  // Throws std::system_error.
  Mapping(const File& file, std::size_t size_bytes, int extra_flags = 0);
  Mapping(Mapping&& other) noexcept : bytes_(std::exchange(other.bytes_, {})) {}
  ~Mapping();

  [[nodiscard]] std::span<std::byte> bytes() const { return bytes_; }

 private:
  std::span<std::byte> bytes_;
};

}  // namespace qtree::shm

#endif  // QTREE_SHM_FILE_H_
