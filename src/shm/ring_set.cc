#include "shm/ring_set.h"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <stdexcept>
#include <system_error>
#include <utility>

namespace qtree::shm {
namespace {

// Short turns keep the replicas' streams close together, and so the open obligations few.
constexpr std::size_t kTurnEvents = 4096;
// An inspection is two system calls for each ring.
constexpr std::chrono::milliseconds kInspectionPeriod(200);
// Twice the longest tick of the clock that stamps files.
constexpr std::chrono::milliseconds kStampTicks(20);

// Stands among the unopened rings for whatever a failed listing would have shown.
constexpr FileId kUnlisted = 0;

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
    // It has got its name, or is not ours to open. A draft holds no events either way.
  }
}

}  // namespace

RingSet::RingSet(std::string_view name, Protocol protocol, internal::EventSink& sink)
    : intake_(sink, protocol), paths_(name), ledger_(paths_) {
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
  if (const FileId id = ledger_.last_retired_ring(); id != 0) {
    if (unlink(paths_.Ring(id).c_str()) != 0 && errno != ENOENT) unremovable_.insert(id);
  }
}

std::size_t RingSet::Poll(std::size_t max_events) {
  if (const Clock::time_point now = Clock::now(); now >= next_inspection_) {
    next_inspection_ = now + kInspectionPeriod;
    Scan();
    Reap();
  }
  Survey();
  const std::size_t delivered = Deliver(max_events);
  Count();
  return delivered;
}

void RingSet::Drain() {
  // Reclaiming rings frees descriptors, for any that could not be opened before.
  for (std::size_t unopened_before = SIZE_MAX;; unopened_before = rings_.unopened.size()) {
    Scan();
    for (auto& [id, ring] : rings_.attached) ring.Inspect();
    Survey();
    while (Deliver(SIZE_MAX) != 0) continue;
    Reap();
    if (rings_.unopened.empty() || rings_.unopened.size() >= unopened_before) break;
  }
  Count();
}

void RingSet::Close() {
  Scan();
  Reap();
  Count();
  if (rings_.attached.empty() && rings_.unopened.empty()) {
    while (Deliver(SIZE_MAX) != 0) continue;  // Only resets can be left.
    ledger_.Remove();
    return;
  }
  // An event may be on its way, so the absence of one proves nothing.
  intake_.sink().MarkPartial();
  if (!rings_.unopened.empty()) intake_.sink().NoteLost(rings_.unopened.size());
  intake_.sink().Warn("stopping with " +
                      std::to_string(rings_.attached.size() + rings_.unopened.size()) +
                      " ring(s) still in use, so the run counts as partial");
}

// Looks at the rings first and for resets second, so that no event is seen ahead of a reset that
// came before it. Until the next survey, only the events seen here are delivered.
void RingSet::Survey() {
  // The second pass is for the rings that the first has found.
  for (int pass = 0; pass < 2; ++pass) {
    for (auto& [id, ring] : rings_.attached) ring.Look();
    if (!DirectoryMayHaveChanged() || !Scan()) break;
  }
  for (auto& [id, ring] : rings_.attached) HeedLostResets(ring);
  if (resets_.has_unplaced()) FindRings();
  resets_.DoubtAllIfUnplaced();
}

// Two changes within a tick leave one stamp, so a stamp counts only if a scan came well after it.
bool RingSet::DirectoryMayHaveChanged() {
  const std::int64_t stamp = DirectoryStamp();
  if (std::exchange(directory_stamp_, stamp) != stamp)
    stamp_settles_at_ = Clock::now() + kStampTicks;
  return scanned_at_ < stamp_settles_at_;
}

std::optional<Listing> RingSet::List() {
  try {
    return Listing(paths_);
  } catch (const std::system_error&) {
    rings_.unopened.insert(kUnlisted);
    scanned_at_ = {};
    return std::nullopt;
  }
}

// Whether it found anything new.
bool RingSet::Scan() {
  scanned_at_ = Clock::now();
  std::optional<Listing> listing = List();
  if (!listing) return false;
  const std::set<FileId> notes = std::move(listing->notes);
  listing.reset();  // Reading a note may need its descriptor.
  const bool found_notes = resets_.Learn(notes);
  return FindRings() || found_notes;
}

bool RingSet::FindRings() {
  const std::optional<Listing> listing = List();
  if (!listing) return false;
  for (const FileId id : listing->drafts) RemoveIfAbandoned(paths_.Draft(id));
  const std::set<FileId>& present = listing->rings;
  std::erase_if(unremovable_, [&](FileId id) { return !present.contains(id); });
  std::set<FileId> unopened;
  bool found = false;
  for (const FileId id : present) {
    if (!rings_.attached.contains(id) && !unremovable_.contains(id)) found |= Attach(id, unopened);
  }
  for (const FileId id : rings_.unopened) {
    if (id != kUnlisted && !present.contains(id))
      intake_.sink().NoteLost(1);  // It went away unread.
  }
  rings_.unopened = std::move(unopened);
  return found;
}

bool RingSet::Attach(FileId id, std::set<FileId>& unopened) {
  const std::string path = paths_.Ring(id);
  try {
    if (rings_.attached.size() == kMaxRings)
      throw std::runtime_error("too many rings to open " + path);
    rings_.attached.try_emplace(id, path, intake_);
  } catch (const std::runtime_error& error) {
    unopened.insert(id);
    if (!rings_.unopened.contains(id)) {
      intake_.sink().Warn(std::string(error.what()) +
                          "; its events are not checked until it can be read");
    }
    return false;
  }
  NoteMissed(rings_.attached.at(id).missed_events(), path);
  return true;
}

void RingSet::HeedLostResets(AttachedRing& ring) {
  if (!ring.TakeLostResets()) return;
  resets_.NoteUnplaced("the producer of " + ring.file().path() +
                       " could not leave the note of a reset, for lack of room or descriptors");
}

std::size_t RingSet::Deliver(std::size_t max_events) {
  if (rings_.unopened.contains(kUnlisted)) return 0;  // A reset may be out of sight.
  std::size_t delivered = 0;
  while (true) {
    resets_.Tidy(ledger_);
    delivered += GiveTurns(max_events - delivered);
    if (delivered == max_events || !resets_.DeliverNext()) return delivered;
    ++delivered;
  }
}

std::size_t RingSet::GiveTurns(std::size_t max_events) {
  std::size_t delivered = 0;
  // Going on from the last ring served keeps a small `max_events` fair.
  auto next = rings_.attached.upper_bound(last_served_);
  for (std::size_t turn = 0; turn < rings_.attached.size(); ++turn, ++next) {
    if (next == rings_.attached.end()) next = rings_.attached.begin();
    auto& [id, ring] = *next;
    const std::size_t count = ring.Read(
        std::min<std::uint64_t>({kTurnEvents, max_events - delivered, resets_.Allowance(id, ring)}),
        resets_.DoubtsAbout(id));
    if (count != 0) last_served_ = id;
    delivered += count;
  }
  return delivered;
}

void RingSet::Reap() {
  for (auto next = rings_.attached.begin(); next != rings_.attached.end();) {
    auto& [id, ring] = *next;
    ring.Inspect();
    if (ring.spent()) {
      HeedLostResets(ring);
      Reclaim(id, ring);
      next = rings_.attached.erase(next);
    } else {
      ++next;
    }
  }
}

void RingSet::Reclaim(FileId id, const AttachedRing& ring) {
  const std::string& path = ring.file().path();
  if (!ring.closed() && !ring.refused()) {
    ++stats_.crashed_producers;
    intake_.sink().MarkPartial();
    intake_.sink().Warn("the producer of " + path + " ended without closing it; what it " +
                        "published was read, and the run counts as partial");
  }
  ledger_.Retire(id, ring.settled_events());
  const bool saved = ledger_.Save();
  const bool removed = unlink(path.c_str()) == 0 || errno == ENOENT;
  if (!removed) {
    unremovable_.insert(id);
    intake_.sink().Warn("cannot remove " + path + ": " + std::generic_category().message(errno) +
                        "; run the sidecar as the user that owns the rings");
  }
  // The memory comes back at once, even if the name has to stay, and makes room for the ledger.
  if (!removed || !saved) {
    fallocate(ring.file().descriptor(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, sizeof(Header),
              kMaxRingBytes);
  }
  if (!saved && !ledger_.Save()) {
    intake_.sink().Warn("cannot write " + paths_.Ledger() +
                        ", so a restarted sidecar would not know what it had missed");
  }
}

void RingSet::NoteMissed(std::uint64_t events, const std::string& whose) {
  if (events == 0) return;
  stats_.missed_events += events;
  intake_.sink().NoteLost(events);
  intake_.sink().Warn(
      "resuming: " + std::to_string(events) + " event(s) of " + whose +
      " went to an earlier sidecar; this one cannot see them, and counts them as lost");
}

void RingSet::Count() {
  stats_.rings = 0;
  stats_.backlog_events = resets_.waiting();
  for (const auto& [id, ring] : rings_.attached) {
    if (!ring.refused()) ++stats_.rings;
    stats_.backlog_events += ring.backlog_events();
  }
  stats_.refused_rings = rings_.attached.size() - stats_.rings + rings_.unopened.size();
}

}  // namespace qtree::shm
