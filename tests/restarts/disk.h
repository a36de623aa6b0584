// The disk under one real directory. It is told of each change there, decides which ones fail, and
// knows what a power cut would leave.

#ifndef QTREE_TESTS_RESTARTS_DISK_H_
#define QTREE_TESTS_RESTARTS_DISK_H_

#include <cstddef>
#include <cstdint>
#include <map>
#include <memory>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "restarts/dice.h"

namespace qtree::test::restarts {

class Disk {
 public:
  enum class Health : std::uint8_t {
    kSound,
    kHiccup,  // One call fails, which is enough to bring on a snapshot.
    kFull,    // No file can grow.
    kFlaky,   // Any call may fail.
    kDead,    // Every call does.
  };

  // The directory is empty.
  Disk(std::string directory, Dice& dice) : directory_(std::move(directory)), dice_(dice) {}

  void set_health(Health health) { health_ = health; }
  [[nodiscard]] bool Has(std::string_view path) const { return path.starts_with(directory_); }
  [[nodiscard]] bool Has(int descriptor) const { return open_.contains(descriptor); }

  // Before a change: 0, or the errno that it fails with.
  int Refusal();
  int RefusalToWrite(int descriptor, std::size_t end);

  // After one. Every descriptor that is opened comes here, since it may have an old one's number.
  void Opened(int descriptor, const std::string& path);
  void Wrote(int descriptor, std::size_t offset, std::string_view bytes);
  void Truncated(int descriptor, std::size_t size) { open_.at(descriptor)->bytes.resize(size); }
  void Synced(int descriptor);
  void SyncedElsewhere(int descriptor);
  void Renamed(const std::string& from, const std::string& to);
  void Removed(const std::string& path);

  // Rewrites the directory with what was synced, and some of the rest.
  void CutPower();

 private:
  struct File {
    std::string bytes;
    std::string synced;
  };
  using Names = std::map<std::string, std::shared_ptr<File>>;

  Names& ChangeNames() { return names_.emplace_back(Names(names_.back())); }
  std::string Remains(const File& file);

  const std::string directory_;
  Dice& dice_;
  Health health_ = Health::kSound;
  bool is_parent_synced_ = false;              // Until then, a power cut takes the whole directory.
  std::vector<Names> names_ = {{}};            // As last synced, and after each change since.
  std::map<int, std::shared_ptr<File>> open_;  // Null for the directory itself.
};

}  // namespace qtree::test::restarts

#endif  // QTREE_TESTS_RESTARTS_DISK_H_
