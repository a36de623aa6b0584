// Removes the rings, notes and stubs that have no more to tell, in the order in which they were
// spent, and enters each in the ledger first.

#ifndef QTREE_SHM_RECLAIMER_H_
#define QTREE_SHM_RECLAIMER_H_

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <set>

#include "base/event_sink.h"
#include "shm/attached_ring.h"
#include "shm/bookmark.h"
#include "shm/file.h"
#include "shm/ledger.h"

namespace qtree::shm {

class Reclaimer {
 public:
  // The arguments must outlive this. Throws std::runtime_error if another sidecar has the name.
  Reclaimer(const Paths& paths, Rings& rings, internal::EventSink& sink, Keeping keeping);

  // `events` is what a successor would miss without the file.
  void Add(FileId id, std::uint64_t events);
  // Removing a note tells its maker that the reset is safe, so it is kept until it is confirmed.
  void AddNote(FileId id);
  // Enters a file that never was in a new ledger, so that a bookmark can tell it from any other.
  void StampLedger();
  // Both take the rings that they remove out of `attached`.
  void RemoveUnkept();
  void RemoveConfirmed(const Bookmark& bookmark);
  void ForgetAbsent(const Listing& listing);

  // Added, and still there.
  [[nodiscard]] bool Has(FileId id) const {
    return kept_.contains(id) || unremovable_.contains(id);
  }
  [[nodiscard]] const std::set<FileId>& kept() const { return kept_; }
  [[nodiscard]] const Ledger& ledger() const { return ledger_; }

 private:
  using Clock = std::chrono::steady_clock;
  struct Spent {
    FileId id;
    std::uint64_t events;
    Clock::time_point at;
    bool is_note = false;
    bool is_overtaken = false;  // A file that was spent later has been removed.
  };

  void Remove(std::size_t index);
  // Returns errno, or 0.
  int Unlink(FileId id);

  const Paths& paths_;
  Rings& rings_;
  internal::EventSink& sink_;
  const Keeping keeping_;
  Ledger ledger_;
  std::deque<Spent> queue_;
  std::set<FileId> kept_;         // The same, by id.
  std::set<FileId> unremovable_;  // Another user's.
};

}  // namespace qtree::shm

#endif  // QTREE_SHM_RECLAIMER_H_
