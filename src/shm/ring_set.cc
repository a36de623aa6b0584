#include "shm/ring_set.h"

#include <unistd.h>

#include <algorithm>
#include <stdexcept>
#include <system_error>
#include <utility>

namespace qtree::shm {
namespace {

// Short turns keep the replicas' streams close together, and so the open obligations few.
constexpr std::size_t kTurnEvents = 4096;
// An inspection is two system calls for each ring.
constexpr std::chrono::milliseconds kInspectionPeriod(200);
// A roll call gets dearer with each ring, and so rarer.
constexpr std::chrono::milliseconds kRollCallPeriodForEachRing(50);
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

RingSet::RingSet(std::string_view name, Protocol protocol, internal::EventSink& sink,
                 Keeping keeping)
    : gate_(sink, protocol), paths_(name), keeping_(keeping) {
  try {
    sink.Start(protocol);
  } catch (...) {
    if (reclaimer_.ledger().is_new()) reclaimer_.ledger().Remove();
    throw;
  }
  if (keeping != Keeping::kRecent) AccountForPast();
}

void RingSet::Resume(const Bookmark& bookmark) {
  resumed_ = bookmark;
  resumes_ = true;
  gate_.ResumeAfter(bookmark.delivered_events);
}

void RingSet::AccountForPast() {
  if (std::exchange(knows_past_, true)) return;
  if (reclaimer_.ledger().damaged()) {
    gate_.sink().Warn(paths_.Ledger() + " is corrupt or of another version, so there is no " +
                      "telling how many events an earlier sidecar took");
  }
  if (resumes_) {
    AccountForTimeSince(resumed_);
  } else {
    NoteMissed(reclaimer_.ledger().retired_events(), "producers that have ended");
  }
  if (keeping_ == Keeping::kRecent && reclaimer_.ledger().is_new()) reclaimer_.StampLedger();
}

void RingSet::AccountForTimeSince(const Bookmark& bookmark) {
  if (bookmark.reset_groups) gate_.ResetEveryGroup(*bookmark.reset_groups);
  if (bookmark.in_doubt) resets_.NoteUnplaced("the last sidecar could not place a reset");
  const Ledger& ledger = reclaimer_.ledger();
  if (ledger.is_new() && (!bookmark.drained || is_behind_)) {
    gate_.sink().NoteLost(1);
    gate_.sink().Warn(std::string(kDirectory) + " was emptied since the checkpoint, as by a " +
                      "restart of the host; whatever it held counts as a loss");
  }
  // Files are retired in order, so the last one shows whether the bookmark knows of them all.
  const FileId last = ledger.last_retired_ring();
  const bool known = last == bookmark.last_retired || bookmark.spent.contains(last);
  if (ledger.is_new() ? !is_behind_ : known && !ledger.damaged()) return;
  if (!ledger.is_new()) {
    NoteMissed(
        std::max(ledger.retired_events(), bookmark.retired_events + 1) - bookmark.retired_events,
        "producers that have ended");
  }
  gate_.sink().Warn(
      "a sidecar has read on since the checkpoint, and may have taken a reset; "
      "so every group starts afresh");
  gate_.ResetEveryGroup();
}

std::size_t RingSet::Poll(std::size_t max_events) {
  drained_ = false;
  if (const Clock::time_point now = Clock::now(); now >= next_inspection_) {
    next_inspection_ = now + kInspectionPeriod;
    Scan();
    Reap();
    if (now >= next_roll_call_) CallRoll();
  }
  Survey();
  const std::size_t delivered = Deliver(max_events);
  Count();
  return delivered;
}

void RingSet::Drain() {
  drained_ = true;
  // Reclaiming rings frees descriptors, for any that could not be opened before.
  for (std::size_t unopened_before = SIZE_MAX;; unopened_before = rings_.unopened.size()) {
    Scan();
    for (auto& [id, ring] : rings_.attached) ring.Inspect();
    Survey();
    while (Deliver(SIZE_MAX) != 0) continue;
    Reap();
    if (rings_.unopened.empty() || rings_.unopened.size() >= unopened_before) break;
  }
  CallRoll();
  Count();
}

Bookmark RingSet::Mark() const {
  if (!knows_past_) return resumed_;
  Bookmark bookmark = {.delivered_events = gate_.next_position() - 1,
                       .drained = drained_,
                       .rings = resumed_.rings,
                       .spent = resumed_.spent,
                       .retired_events = reclaimer_.ledger().retired_events(),
                       .last_retired = reclaimer_.ledger().last_retired_ring(),
                       .reset_groups = {}};
  for (const auto& [id, ring] : rings_.attached) bookmark.rings[id] = ring.reading();
  bookmark.spent.insert(reclaimer_.kept().begin(), reclaimer_.kept().end());
  resets_.Mark(bookmark);
  return bookmark;
}

void RingSet::Confirm(const Bookmark& bookmark) {
  for (const auto& [id, reading] : bookmark.rings) {
    const auto ring = rings_.attached.find(id);
    if (ring != rings_.attached.end()) ring->second.Release(reading.read);
  }
  reclaimer_.RemoveConfirmed(bookmark);
}

void RingSet::Close(bool keeps_ledger) {
  Scan();
  Reap();
  CallRoll();
  Count();
  const std::uint64_t in_use = stats_.rings + stats_.refused_rings;
  if (in_use == 0) {
    // Only resets can be left, and it is too late for a bookmark to cover them.
    while (keeping_ == Keeping::kNothing && Deliver(SIZE_MAX) != 0) continue;
    if (reclaimer_.kept().empty() && !keeps_ledger) reclaimer_.ledger().Remove();
    return;
  }
  // An event may be on its way, so the absence of one proves nothing.
  gate_.sink().MarkPartial();
  if (!rings_.unopened.empty()) gate_.sink().NoteLost(rings_.unopened.size());
  gate_.sink().Warn("stopping with " + std::to_string(in_use) +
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
  AccountForPast();
  scanned_at_ = Clock::now();
  std::optional<Listing> listing = List();
  if (!listing) return false;
  std::set<FileId> notes = std::move(listing->notes);
  const std::map<FileId, std::string> offers = std::move(listing->offers);
  listing.reset();  // Reading a note may need its descriptor.
  resets_.AcceptOffers(offers, notes);
  const bool found_notes = resets_.Learn(notes);
  return FindRings() || found_notes;
}

bool RingSet::FindRings() {
  const std::optional<Listing> listing = List();
  if (!listing) return false;
  for (const FileId id : listing->drafts) RemoveIfAbandoned(paths_.Draft(id));
  reclaimer_.ForgetAbsent(*listing);
  NoteVanished(*listing);
  std::set<FileId> unopened;
  bool found = false;
  for (const FileId id : listing->rings) {
    seen_.insert(KeyOf(id));
    if (!rings_.attached.contains(id) && !reclaimer_.Has(id)) found |= Attach(id, unopened);
  }
  rings_.unopened = std::move(unopened);
  return found;
}

bool RingSet::Attach(FileId id, std::set<FileId>& unopened) {
  const std::string path = paths_.Ring(id);
  const auto resumed = resumed_.rings.find(id);
  try {
    if (rings_.attached.size() == kMaxRings)
      throw std::runtime_error("too many rings to open " + path);
    rings_.attached.try_emplace(id, path, gate_, keeping_,
                                resumed != resumed_.rings.end() ? resumed->second : Reading());
  } catch (const std::runtime_error& error) {
    if (!Exists(path)) return false;  // It was trimmed away as empty, or its stub will tell.
    unopened.insert(id);
    if (!rings_.unopened.contains(id)) {
      gate_.sink().Warn(std::string(error.what()) +
                        "; its events are not checked until it can be read");
    }
    return false;
  }
  resumed_.rings.erase(id);
  NoteMissed(rings_.attached.at(id).missed_events(), path);
  return true;
}

// A stub, the bookmark and an earlier listing each show that there was a ring.
void RingSet::NoteVanished(const Listing& listing) {
  std::set<FileId> expected = listing.stubs;
  expected.insert(rings_.unopened.begin(), rings_.unopened.end());
  for (const auto& [id, reading] : resumed_.rings) expected.insert(id);
  for (const FileId id : expected) {
    if (id == kUnlisted || listing.rings.contains(id) || rings_.attached.contains(id)) continue;
    // In this order, since a ring may have come or been trimmed away during the listing.
    if (reclaimer_.Has(id) || Exists(paths_.Ring(id))) continue;
    const bool has_stub = Exists(paths_.Stub(id));
    if (resumed_.rings.erase(id) == 0 && !has_stub && !rings_.unopened.contains(id)) continue;
    if (!resumed_.spent.contains(id)) {
      gate_.sink().NoteLost(1);
      gate_.sink().Warn(paths_.Ring(id) + " was deleted or could not be made, so events may " +
                        "have gone unread; that counts as a loss");
    }
    if (has_stub) reclaimer_.Add(id, 1);
  }
  std::erase_if(resumed_.spent, [&](FileId id) { return !listing.Has(id); });
}

// Finds the living producers whose files were all deleted.
void RingSet::CallRoll() {
  const std::set<RingKey> living = roll_.Call();
  next_roll_call_ = Clock::now() + kRollCallPeriodForEachRing * living.size();
  // After the call, since a producer joins the roll only once its ring can be listed.
  if (!std::ranges::includes(seen_, living)) Scan();
  if (rings_.unopened.contains(kUnlisted)) return;
  const std::set<RingKey> ringless_before = std::exchange(ringless_, {});
  for (const RingKey key : living) {
    if (seen_.contains(key)) continue;
    ringless_.insert(key);
    if (ringless_before.contains(key)) continue;
    gate_.sink().NoteLost(1);
    gate_.sink().Warn("a running producer's ring was deleted from " + std::string(kDirectory) +
                      ", as RemoveIPC in logind.conf does; its events are lost until it restarts");
  }
  // A dying producer may leave the roll a moment after its ring is reclaimed.
  std::erase_if(seen_, [&](RingKey key) { return !living.contains(key); });
  for (const auto& [id, ring] : rings_.attached) seen_.insert(KeyOf(id));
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
    resets_.Tidy(reclaimer_);
    reclaimer_.RemoveUnkept();
    delivered += GiveTurns(max_events - delivered);
    if (delivered >= max_events || !resets_.DeliverNext()) return delivered;
    ++delivered;
  }
}

std::size_t RingSet::GiveTurns(std::size_t max_events) {
  std::size_t delivered = 0;
  // Going on from the last ring served keeps a small `max_events` fair.
  auto next = rings_.attached.upper_bound(last_served_);
  for (std::size_t turn = 0; turn < rings_.attached.size() && delivered < max_events;
       ++turn, ++next) {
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
  for (auto& [id, ring] : rings_.attached) {
    if (reclaimer_.Has(id)) continue;
    ring.Inspect();
    if (!ring.spent()) continue;
    HeedLostResets(ring);
    if (!ring.closed() && !ring.refused() && !resumed_.spent.contains(id)) {
      ++stats_.crashed_producers;
      gate_.sink().MarkPartial();
      gate_.sink().Warn("the producer of " + ring.file().path() + " ended without closing it; " +
                        "what it published was read, and the run counts as partial");
    }
    reclaimer_.Add(id, ring.settled_events());
  }
  reclaimer_.RemoveUnkept();
}

void RingSet::NoteMissed(std::uint64_t events, const std::string& whose) {
  if (events == 0) return;
  stats_.missed_events += events;
  gate_.sink().NoteLost(events);
  gate_.sink().Warn(
      "resuming: " + std::to_string(events) + " event(s) of " + whose +
      " went to an earlier sidecar; this one cannot see them, and counts them as lost");
}

void RingSet::Count() {
  stats_.rings = 0;
  stats_.refused_rings = rings_.unopened.size() + ringless_.size();
  stats_.backlog_events = resets_.waiting();
  for (const auto& [id, ring] : rings_.attached) {
    if (!reclaimer_.Has(id)) ++(ring.refused() ? stats_.refused_rings : stats_.rings);
    stats_.backlog_events += ring.backlog_events();
  }
}

}  // namespace qtree::shm
