#include "shm/ledger.h"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <stdexcept>
#include <string>
#include <thread>

namespace qtree::shm {
namespace {

File LockLedger(const std::string& path) {
  // A sidecar that was just killed holds its lock until the kernel has cleared it away.
  constexpr int kAttempts = 25;
  for (int attempt = 0; attempt < kAttempts; ++attempt) {
    File file(path, O_CREAT);
    if (file.TryLock(Role::kSidecar)) {
      const struct stat status = file.Status();
      if (status.st_nlink == 0) continue;  // Its last holder removed it after we opened it.
      // Anyone can create files in /dev/shm, and we are about to write to this one.
      if (status.st_uid != geteuid() || status.st_nlink != 1) {
        throw std::runtime_error(path + " belongs to another user, or is a link; remove it");
      }
      return file;
    }
    std::this_thread::sleep_for(std::chrono::milliseconds(20));
  }
  throw std::runtime_error("another sidecar is already running on this name: it holds " + path);
}

}  // namespace

Ledger::Ledger(const Paths& paths)
    : file_(LockLedger(paths.Ledger())), is_new_(file_.size_bytes() == 0) {
  LedgerRecord found;
  const ssize_t size_bytes = pread(file_.descriptor(), &found, sizeof(found), 0);
  if (size_bytes == 0) return;
  damaged_ = size_bytes != sizeof(found) || found.magic != kLedgerMagic ||
             found.version != kLedgerVersion || found.checksum != RecordChecksum(found) ||
             found.retired_events > kMaxCount;
  record_ = damaged_ ? LedgerRecord{.retired_events = 1} : found;
}

void Ledger::Retire(FileId ring, std::uint64_t events) {
  record_.retired_events += std::min(events, kMaxCount - record_.retired_events);
  record_.last_retired_ring = ring;
}

bool Ledger::Save() const {
  LedgerRecord record = record_;
  record.checksum = RecordChecksum(record);
  // One small write, which a kill cannot split.
  return pwrite(file_.descriptor(), &record, sizeof(record), 0) == sizeof(record);
}

void Ledger::Remove() const {
  // If someone has removed it already, the name may now be another sidecar's.
  if (!file_.removed()) unlink(file_.path().c_str());
}

}  // namespace qtree::shm
