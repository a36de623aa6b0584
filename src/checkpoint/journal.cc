#include "checkpoint/journal.h"

#include <exception>
#include <filesystem>
#include <utility>

namespace qtree::checkpoint {

Journal::Journal(BlockFile file) : id_(file.header().id), file_(std::move(file)) {
  status_.snapshot_bytes = file_->header().snapshot_bytes;
  status_.installed = true;
}

template <typename Step>
void Journal::Attempt(const Step& step) {
  try {
    if (status().failure.empty()) step();
  } catch (const std::exception& error) {
    const std::lock_guard lock(mutex_);
    status_.failure = error.what();
  }
}

void Journal::Create(const Directory& directory) {
  Attempt([&] { file_.emplace(BlockFile::Create(directory.NextJournal(), id_)); });
}

// A kill may have left it with a torn end, or with a name that is not yet on disk.
void Journal::Reopen(const Directory& directory) {
  Attempt([&] {
    file_->Cut();
    directory.Sync();
  });
}

void Journal::Append(const Block& block, const Moment& moment) {
  Attempt([&] {
    file_->Append(block);
    if (block.kind != Block::Kind::kBookmark) return;
    const std::lock_guard lock(mutex_);
    status_.written = moment;
    status_.written_bytes = file_->offset();
  });
}

// The header never claims more than is on disk, so it need not get there at once itself.
Moment Journal::SyncData() {
  const Status before = status();
  file_->Sync();
  file_->WriteHeader({id_, before.snapshot_bytes, before.written_bytes});
  return before.written;
}

void Journal::Sync() {
  Attempt([this] {
    const Moment synced = SyncData();
    const std::lock_guard lock(mutex_);
    status_.synced = synced;
  });
}

void Journal::Install(const Directory& directory) {
  Attempt([&] {
    const std::uint64_t snapshot_bytes = std::filesystem::file_size(directory.NextSnapshot());
    {
      const std::lock_guard lock(mutex_);
      status_.snapshot_bytes = snapshot_bytes;
    }
    const Moment synced = SyncData();
    file_->Sync();
    directory.Install(id_);
    {
      const std::lock_guard lock(mutex_);
      status_.installed = true;
    }
    directory.Sync();
    directory.Tidy(id_);
    const std::lock_guard lock(mutex_);
    status_.synced = synced;
  });
}

Journal::Status Journal::status() const {
  const std::lock_guard lock(mutex_);
  return status_;
}

}  // namespace qtree::checkpoint
