#include "shm/ring_set.h"

#include <dirent.h>
#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <memory>
#include <stdexcept>
#include <system_error>
#include <utility>

namespace qtree::shm {
namespace {

// Short turns keep the replicas' streams close together, and so the open obligations few.
constexpr std::size_t kTurnEvents = 4096;
// A glance is one system call, to notice a new ring. An inspection is two for each ring.
constexpr std::chrono::milliseconds kGlancePeriod(2);
constexpr std::chrono::milliseconds kInspectionPeriod(200);

// Changes when a file is added, though not twice within one tick of the kernel's clock.
std::int64_t DirectoryStamp() {
  struct stat status;
  if (stat(kDirectory, &status) != 0) return 0;
  return (status.st_mtim.tv_sec << 30) + status.st_mtim.tv_nsec + status.st_size;
}

void RemoveIfAbandoned(const std::string& draft) {
  try {
    const File file(draft);
    if (file.TryLock(Role::kProducer)) unlink(draft.c_str());
  } catch (const std::system_error&) {  // NOLINT(bugprone-empty-catch)
    // It has become a ring, or is not ours to open. A draft holds no events either way.
  }
}

}  // namespace

RingSet::RingSet(std::string_view name, Protocol protocol, internal::EventSink& sink)
    : paths_(name), ledger_(paths_), intake_{sink, protocol} {
  try {
    sink.Start(protocol);
  } catch (...) {
    if (ledger_.retired_events() == 0) ledger_.Remove();
    throw;
  }
  if (ledger_.damaged()) {
    sink.Warn(paths_.Ledger() + " is corrupt or of another version, so there is no telling " +
              "how many events an earlier sidecar took");
  }
  NoteMissed(ledger_.retired_events(), "producers that have ended");
  if (const RingId id = ledger_.last_retired_ring(); id != 0) {
    if (unlink(paths_.Ring(id).c_str()) != 0 && errno != ENOENT) unremovable_.insert(id);
  }
}

std::size_t RingSet::Poll(std::size_t max_events) {
  KeepHouse();
  std::size_t delivered = 0;
  // Going on from the last ring served keeps a small `max_events` fair.
  auto next = rings_.upper_bound(last_served_);
  for (std::size_t turn = 0; turn < rings_.size(); ++turn, ++next) {
    if (next == rings_.end()) next = rings_.begin();
    const std::size_t count = next->second.Read(std::min(kTurnEvents, max_events - delivered));
    if (count != 0) last_served_ = next->first;
    delivered += count;
  }
  Count();
  return delivered;
}

void RingSet::Drain() {
  // Reclaiming rings frees descriptors, for any that could not be opened before.
  for (std::size_t unopened_before = SIZE_MAX;; unopened_before = unopened_.size()) {
    Scan();
    std::map<AttachedRing*, std::uint64_t> owed;
    for (auto& [id, ring] : rings_) {
      ring.Inspect();
      owed[&ring] = ring.backlog_events();
    }
    while (!owed.empty()) {
      for (auto& [ring, events] : owed) events -= ring->Read(std::min(kTurnEvents, events));
      std::erase_if(owed,
                    [](const auto& debt) { return debt.second == 0 || debt.first->refused(); });
    }
    Reap();
    if (unopened_.empty() || unopened_.size() >= unopened_before) break;
  }
  Count();
}

void RingSet::Close() {
  Scan();
  Reap();
  Count();
  if (rings_.empty() && unopened_.empty()) {
    ledger_.Remove();
    return;
  }
  // An event may be on its way, so the absence of one proves nothing.
  intake_.sink.MarkPartial();
  if (!unopened_.empty()) intake_.sink.NoteLost(unopened_.size());
  intake_.sink.Warn("stopping with " + std::to_string(rings_.size() + unopened_.size()) +
                    " ring(s) still in use, so the run counts as partial");
}

void RingSet::KeepHouse() {
  const Clock::time_point now = Clock::now();
  if (now < next_glance_) return;
  next_glance_ = now + kGlancePeriod;
  const bool inspecting = now >= next_inspection_;
  const std::int64_t stamp = DirectoryStamp();
  if (std::exchange(directory_stamp_, stamp) != stamp || inspecting) Scan();
  if (inspecting) {
    next_inspection_ = now + kInspectionPeriod;
    Reap();
  }
}

void RingSet::Scan() {
  const std::unique_ptr<DIR, int (*)(DIR*)> directory(opendir(kDirectory), closedir);
  if (directory == nullptr) {
    // No ring has id 0, which stands here for those that may be out of sight.
    unopened_.insert(0);
    return;
  }
  std::set<RingId> present;
  while (const dirent* entry = readdir(directory.get())) {
    const std::string path = std::string(kDirectory) + "/" + entry->d_name;
    const std::optional<RingId> id = paths_.IdIn(path);
    if (id && path == paths_.Ring(*id)) present.insert(*id);
    if (id && path == paths_.Draft(*id)) RemoveIfAbandoned(path);
  }
  // With the directory still open, so that a descriptor is always left for the next scan.
  std::erase_if(unremovable_, [&](RingId id) { return !present.contains(id); });
  std::set<RingId> unopened;
  for (const RingId id : present) {
    if (!rings_.contains(id) && !unremovable_.contains(id)) Attach(id, unopened);
  }
  for (const RingId id : unopened_) {
    if (id != 0 && !present.contains(id)) intake_.sink.NoteLost(1);  // It went away unread.
  }
  unopened_ = std::move(unopened);
}

void RingSet::Attach(RingId id, std::set<RingId>& unopened) {
  const std::string path = paths_.Ring(id);
  try {
    if (rings_.size() == kMaxRings) throw std::runtime_error("too many rings to open " + path);
    rings_.try_emplace(id, path, intake_);
  } catch (const std::runtime_error& error) {
    unopened.insert(id);
    if (!unopened_.contains(id)) {
      intake_.sink.Warn(std::string(error.what()) +
                        "; its events are not checked until it can be read");
    }
    return;
  }
  NoteMissed(rings_.at(id).missed_events(), path);
}

void RingSet::Reap() {
  for (auto next = rings_.begin(); next != rings_.end();) {
    auto& [id, ring] = *next;
    ring.Inspect();
    if (ring.spent()) {
      Reclaim(id, ring);
      next = rings_.erase(next);
    } else {
      ++next;
    }
  }
}

void RingSet::Reclaim(RingId id, const AttachedRing& ring) {
  const std::string& path = ring.file().path();
  if (!ring.closed() && !ring.refused()) {
    ++stats_.crashed_producers;
    intake_.sink.MarkPartial();
    intake_.sink.Warn("the producer of " + path + " ended without closing it; what it " +
                      "published was read, and the run counts as partial");
  }
  ledger_.Retire(id, ring.settled_events());
  const bool saved = ledger_.Save();
  const bool removed = unlink(path.c_str()) == 0 || errno == ENOENT;
  if (!removed) {
    unremovable_.insert(id);
    intake_.sink.Warn("cannot remove " + path + ": " + std::generic_category().message(errno) +
                      "; run the sidecar as the user that owns the rings");
  }
  // The memory comes back at once, even if the name has to stay, and makes room for the ledger.
  if (!removed || !saved) {
    fallocate(ring.file().descriptor(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, sizeof(Header),
              kMaxRingBytes);
  }
  if (!saved && !ledger_.Save()) {
    intake_.sink.Warn("cannot write " + paths_.Ledger() +
                      ", so a restarted sidecar would not know what it had missed");
  }
}

void RingSet::NoteMissed(std::uint64_t events, const std::string& whose) {
  if (events == 0) return;
  stats_.missed_events += events;
  intake_.sink.NoteLost(events);
  intake_.sink.Warn(
      "resuming: " + std::to_string(events) + " event(s) of " + whose +
      " went to an earlier sidecar; this one cannot see them, and counts them as lost");
}

void RingSet::Count() {
  stats_.rings = 0;
  stats_.backlog_events = 0;
  for (const auto& [id, ring] : rings_) {
    if (!ring.refused()) ++stats_.rings;
    stats_.backlog_events += ring.backlog_events();
  }
  stats_.refused_rings = rings_.size() - stats_.rings + unopened_.size();
}

}  // namespace qtree::shm
