#include "restarts/disk.h"

#include <algorithm>
#include <cerrno>
#include <filesystem>

#include "checkpoint/block_file.h"
#include "support/files.h"

namespace qtree::test::restarts {

int Disk::Refusal() {
  if (health_ == Health::kHiccup) {
    health_ = Health::kSound;
    return EIO;
  }
  return health_ == Health::kDead || (health_ == Health::kFlaky && dice_.OneIn(8)) ? EIO : 0;
}

int Disk::RefusalToWrite(int descriptor, std::size_t end) {
  return health_ == Health::kFull && end > open_.at(descriptor)->bytes.size() ? ENOSPC : Refusal();
}

void Disk::Opened(int descriptor, const std::string& path) {
  open_.erase(descriptor);
  if (!Has(path)) return;
  if (path != directory_ && !names_.back().contains(path)) {
    ChangeNames()[path] = std::make_shared<File>();
  }
  open_[descriptor] = path == directory_ ? nullptr : names_.back().at(path);
}

void Disk::Wrote(int descriptor, std::size_t offset, std::string_view bytes) {
  std::string& file = open_.at(descriptor)->bytes;
  file.resize(std::max(file.size(), offset + bytes.size()));
  file.replace(offset, bytes.size(), bytes);
}

void Disk::Synced(int descriptor) {
  if (const auto& file = open_.at(descriptor)) {
    file->synced = file->bytes;
  } else {
    names_.erase(names_.begin(), names_.end() - 1);
  }
}

void Disk::SyncedElsewhere(int descriptor) {
  is_parent_synced_ |= std::filesystem::equivalent("/proc/self/fd/" + std::to_string(descriptor),
                                                   directory_ + "/..");
}

void Disk::Renamed(const std::string& from, const std::string& to) {
  Names& names = ChangeNames();
  names[to] = names.extract(from).mapped();
}

void Disk::Removed(const std::string& path) { ChangeNames().erase(path); }

void Disk::CutPower() {
  for (const auto& [path, file] : names_.back()) std::filesystem::remove(path);
  names_ = {is_parent_synced_ ? names_[dice_.Below(names_.size())] : Names()};
  for (const auto& [path, file] : names_.back()) {
    file->bytes = file->synced = Remains(*file);
    WriteFile(path, file->bytes);
  }
}

// The header lies within a sector, so it is either the old one or the new.
std::string Disk::Remains(const File& file) {
  constexpr std::size_t kHeaderBytes = checkpoint::Header::kBytes;
  const std::string header = (dice_.OneIn(2) ? file.bytes : file.synced).substr(0, kHeaderBytes);
  std::string remains = file.synced;
  if (file.bytes.size() > remains.size() && dice_.OneIn(2)) {
    const std::size_t unsynced = file.bytes.size() - remains.size();
    remains = file.bytes.substr(0, remains.size() + dice_.Below(unsynced + 1));
    if (dice_.OneIn(2)) remains.resize(file.bytes.size());  // The size got there before the data.
  }
  return remains.replace(0, header.size(), header);
}

}  // namespace qtree::test::restarts
