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
  if (kept_.insert(id).second) queue_.push_back({id, events, Clock::now()});
}

void Reclaimer::AddNote(FileId id) {
  if (kept_.insert(id).second) queue_.push_back({id, 1, Clock::now(), /*is_note=*/true});
}

void Reclaimer::StampLedger() {
  ledger_.Retire(RandomId(), 0);
  std::ignore = ledger_.Save();  // If that fails, a successor takes it for new as well.
}

void Reclaimer::RemoveUnkept() {
  if (keeping_ == Keeping::kAll) return;
  const bool keeps_recent = keeping_ == Keeping::kRecent;
  for (std::size_t index = 0; index < queue_.size();) {
    if (keeps_recent && Clock::now() - queue_[index].at <= kLongestKeeping) return;
    if (keeps_recent && queue_[index].is_note) {
      ++index;
      continue;
    }
    for (std::size_t note = 0; note < index; ++note) queue_[note].is_overtaken = true;
    Remove(index);
  }
}

void Reclaimer::RemoveConfirmed(const Bookmark& bookmark) {
  while (!queue_.empty() && bookmark.spent.contains(queue_.front().id)) Remove(0);
}

void Reclaimer::ForgetAbsent(const Listing& listing) {
  std::erase_if(unremovable_, [&](FileId id) { return !listing.Has(id); });
}

void Reclaimer::Remove(std::size_t index) {
  const Spent spent = queue_[index];
  queue_.erase(queue_.begin() + static_cast<std::ptrdiff_t>(index));
  kept_.erase(spent.id);
  const auto ring = rings_.attached.extract(spent.id);

  // The ledger names the file that was spent last, since a bookmark that knows that one knows all.
  ledger_.Retire(spent.is_overtaken ? ledger_.last_retired_ring() : spent.id, spent.events);
  const bool saved = ledger_.Save();
  const int error = Unlink(spent.id);
  // The memory comes back at once, even if the name has to stay, and makes room for the ledger.
  if (ring && (error != 0 || !saved)) ring.mapped().file().Discard(sizeof(Header), kMaxRingBytes);
  if (!saved && !ledger_.Save()) {
    sink_.Warn("cannot write " + paths_.Ledger() +
               ", so a restarted sidecar would not know what it had missed");
  }
  if (ring && error != 0) {
    sink_.Warn("cannot remove " + paths_.Ring(spent.id) + ": " +
               std::generic_category().message(error) +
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
