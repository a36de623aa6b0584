// The files behind POSIX shared memory: their names, locks and mappings.

#ifndef QTREE_SHM_FILE_H_
#define QTREE_SHM_FILE_H_

#include <dirent.h>
#include <sys/stat.h>

#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <set>
#include <span>
#include <string>
#include <string_view>
#include <utility>

#include "shm/layout.h"

namespace qtree::shm {

// Where shm_open keeps its objects. We need rename and readdir too, which it does not offer.
inline constexpr const char* kDirectory = "/dev/shm";

using FileId = std::uint64_t;  // Never 0.

// Throws std::system_error.
FileId RandomId();

// The files of one --shm NAME.
class Paths {
 public:
  // Throws std::invalid_argument for a bad name.
  explicit Paths(std::string_view name);

  [[nodiscard]] std::string Ledger() const;          // qtree.NAME.ledger
  [[nodiscard]] std::string Ring(FileId id) const;   // qtree.NAME.0123456789abcdef.ring
  [[nodiscard]] std::string Note(FileId id) const;   // The same with .reset
  [[nodiscard]] std::string Draft(FileId id) const;  // The same with .new, until it is whole.

  // The id in a path that starts as those three do.
  [[nodiscard]] std::optional<FileId> IdIn(std::string_view path) const;

 private:
  std::string prefix_;
};

// The files that a name has: at least those that were there all the while this was made.
class Listing {
 public:
  // Throws std::system_error.
  explicit Listing(const Paths& paths);

  std::set<FileId> rings;
  std::set<FileId> notes;
  std::set<FileId> drafts;

 private:
  // Stays open, so that opening what is listed leaves a descriptor for the next listing.
  std::unique_ptr<DIR, int (*)(DIR*)> directory_;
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
  [[nodiscard]] std::size_t size_bytes() const {
    return static_cast<std::size_t>(Status().st_size);
  }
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

struct MappedFile {
  File file;  // Locked, as a producer's.
  Mapping mapping;
};

// Makes a file that gets its name only once `fill` has written it, so a sidecar never sees half of
// one. Empty if a sidecar took the draft for a dead producer's. Throws std::system_error.
std::optional<MappedFile> TryCreate(const std::string& draft, const std::string& path,
                                    std::size_t size_bytes, unsigned mode,
                                    const std::function<void(std::span<std::byte>)>& fill);

}  // namespace qtree::shm

#endif  // QTREE_SHM_FILE_H_
