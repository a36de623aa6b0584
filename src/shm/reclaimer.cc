#include "shm/reclaimer.h"

#include <unistd.h>

#include <cerrno>
#include <string>
#include <system_error>
#include <tuple>

namespace qtree::shm {
namespace {

// A disk that hangs must not make /dev/shm fill.
constexpr std::chrono::seconds kLongestKeeping(30);

}  // namespace

Reclaimer::Reclaimer(const Paths& paths, Rings& rings, internal::EventSink& sink, Keeping keeping)
    : paths_(paths), rings_(rings), sink_(sink), keeping_(keeping), ledger_(paths) {
  if (ledger_.last_retired_ring() != 0) Unlink(ledger_.last_retired_ring());
}

void Reclaimer::Add(FileId id, std::uint64_t events) {
  if (kept_.insert(id).second) queue_.push_back({id, events, Clock::now(), false});
}

void Reclaimer::AddNote(FileId id) {
  if (kept_.insert(id).second) queue_.push_back({id, 1, Clock::now(), true});
}

void Reclaimer::StampLedger() {
  ledger_.Retire(RandomId(), 0);
  std::ignore = ledger_.Save();  // If that fails, a successor takes it for new as well.
}

void Reclaimer::RemoveUnkept() {
  while (!queue_.empty() && keeping_ != Keeping::kAll &&
         (keeping_ == Keeping::kNothing || Clock::now() - queue_.front().at > kLongestKeeping)) {
    if (keeping_ == Keeping::kRecent && queue_.front().is_note) {
      overdue_notes_.insert(queue_.front().id);
      queue_.pop_front();
    } else {
      RemoveOldest();
    }
  }
}

void Reclaimer::RemoveConfirmed(const Bookmark& bookmark) {
  while (!overdue_notes_.empty() && bookmark.spent.contains(*overdue_notes_.begin())) {
    // Not under its own id: a bookmark that knows of it may not know of the files that overtook it.
    ledger_.Retire(RandomId(), 1);
    Remove(overdue_notes_.extract(overdue_notes_.begin()).value());
  }
  while (!queue_.empty() && bookmark.spent.contains(queue_.front().id)) RemoveOldest();
}

void Reclaimer::ForgetAbsent(const Listing& listing) {
  std::erase_if(unremovable_, [&](FileId id) { return !listing.Has(id); });
}

void Reclaimer::RemoveOldest() {
  const Spent spent = queue_.front();
  queue_.pop_front();
  ledger_.Retire(spent.id, spent.events);
  Remove(spent.id);
}

void Reclaimer::Remove(FileId id) {
  kept_.erase(id);
  const auto ring = rings_.attached.extract(id);
  const bool saved = ledger_.Save();
  const int error = Unlink(id);
  // The memory comes back at once, even if the name has to stay, and makes room for the ledger.
  if (ring && (error != 0 || !saved)) ring.mapped().file().Discard(sizeof(Header), kMaxRingBytes);
  if (!saved && !ledger_.Save()) {
    sink_.Warn("cannot write " + paths_.Ledger() +
               ", so a restarted sidecar would not know what it had missed");
  }
  if (ring && error != 0) {
    sink_.Warn("cannot remove " + paths_.Ring(id) + ": " + std::generic_category().message(error) +
               "; run the sidecar as the user that owns the rings");
  }
}

int Reclaimer::Unlink(FileId id) {
  for (const std::string& path : {paths_.Stub(id), paths_.Ring(id), paths_.Note(id)}) {
    if (unlink(path.c_str()) == 0 || errno == ENOENT) continue;
    const int error = errno;
    unremovable_.insert(id);
    return error;
  }
  return 0;
}

}  // namespace qtree::shm
