// The files behind POSIX shared memory: their names, locks and mappings.

#ifndef QTREE_SHM_FILE_H_
#define QTREE_SHM_FILE_H_

#include <dirent.h>
#include <sys/stat.h>

#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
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
  [[nodiscard]] std::string Will() const;            // qtree.NAME.will, which only forwarders use.
  [[nodiscard]] std::string Ring(FileId id) const;   // qtree.NAME.0123456789abcdef.ring
  [[nodiscard]] std::string Note(FileId id) const;   // The same with .reset
  [[nodiscard]] std::string Offer(FileId id) const;  // With .offer: a note yet to be accepted.
  // With .order: the same for version 2, out of sight of a sidecar that could not read it.
  [[nodiscard]] std::string Order(FileId id) const;
  [[nodiscard]] std::string Draft(FileId id) const;  // With .new: any of those, until it is whole.
  // With .stub: an empty file, made after a ring and removed before it. So one that has no ring
  // stands for events that are gone.
  [[nodiscard]] std::string Stub(FileId id) const;

  // The id in a path that starts as those do.
  [[nodiscard]] std::optional<FileId> IdIn(std::string_view path) const;
  [[nodiscard]] const std::string& prefix() const { return prefix_; }

 private:
  std::string prefix_;
};

// The files that a name has: at least those that were there all the while this was made.
class Listing {
 public:
  // Throws std::system_error.
  explicit Listing(const Paths& paths);

  [[nodiscard]] bool Has(FileId id) const {
    return rings.contains(id) || notes.contains(id) || stubs.contains(id);
  }

  std::set<FileId> rings;
  std::set<FileId> notes;
  std::map<FileId, std::string> offers;  // With their paths.
  std::set<FileId> drafts;
  std::set<FileId> stubs;

 private:
  // Stays open, so that opening what is listed leaves a descriptor for the next listing.
  std::unique_ptr<DIR, int (*)(DIR*)> directory_;
};

// Throws std::system_error with errno.
[[noreturn]] void ThrowErrno(const std::string& what);

// False only if it is known not to.
bool Exists(const std::string& path);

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

  // Gives back the memory of these bytes, which then read as zeros.
  void Discard(std::uint64_t begin, std::uint64_t end) const noexcept;

  [[nodiscard]] struct stat Status() const;
  [[nodiscard]] bool removed() const { return Status().st_nlink == 0; }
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

struct Access {
  unsigned mode = 0600;
  std::optional<uid_t> owner = {};  // If not this process's user.
};

// Makes a file that gets its name only once `fill` has written it, so a sidecar never sees half of
// one. Empty if a sidecar took the draft for a dead producer's. Throws std::system_error.
std::optional<MappedFile> TryCreate(const std::string& draft, const std::string& path,
                                    std::size_t size_bytes, const Access& access,
                                    const std::function<void(std::span<std::byte>)>& fill);

}  // namespace qtree::shm

#endif  // QTREE_SHM_FILE_H_
