#include "shm/dead_rings.h"

#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <system_error>
#include <utility>

#include "shm/layout.h"

namespace qtree::shm {
namespace {

// Names are packed from the start of their room, and the rest is zeros.
std::uint64_t EndOfNames(const File& file, const Identity& identity) {
  std::array<char, 4096> page;
  for (std::uint64_t end = NamesOffset(identity);; end += page.size()) {
    page = {};
    if (pread(file.descriptor(), page.data(), page.size(), static_cast<off_t>(end)) < 0) {
      return RingBytes(identity);
    }
    if (std::ranges::count(page, 0) == std::ssize(page)) return end;
  }
}

// One empty ring is enough to tell the sidecar that some producer did not finish.
void TrimIfDead(const Paths& paths, FileId id, bool& kept_unfinished) {
  const File file(paths.Ring(id));
  if (file.LockedByOther(Role::kProducer) || file.LockedByOther(Role::kSidecar)) return;
  Header header = {};
  if (pread(file.descriptor(), static_cast<void*>(&header), sizeof(header), 0) != sizeof(header)) {
    return;
  }
  const auto& [identity, progress] = header;
  if (identity.version > kRingVersion || identity.checksum != RecordChecksum(identity)) return;

  const bool finished = progress.closed_at != 0 && progress.partial == 0;
  // A checkpoint would miss a ring that its sidecar has had.
  const bool empty = progress.published == 0 && progress.lost == 0 && progress.attached == 0;
  if (empty && (finished || std::exchange(kept_unfinished, true))) {
    if (unlink(paths.Stub(id).c_str()) == 0 || errno == ENOENT) unlink(file.path().c_str());
  }
  const std::uint64_t used_slots = std::min(progress.published.load(), identity.capacity_events);
  file.Discard(sizeof(Header) + used_slots * sizeof(Slot), NamesOffset(identity));
  file.Discard(EndOfNames(file, identity), RingBytes(identity));
}

}  // namespace

void TrimDeadRings(const Paths& paths) {
  const std::set<FileId> rings = Listing(paths).rings;
  bool kept_unfinished = false;
  for (const FileId id : rings) {
    try {
      TrimIfDead(paths, id, kept_unfinished);
    } catch (const std::system_error&) {  // NOLINT(bugprone-empty-catch)
      // It has just been reclaimed, or is another user's.
    }
  }
}

}  // namespace qtree::shm
