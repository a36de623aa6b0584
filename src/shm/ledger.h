// The file that makes a sidecar the only one on its name, and tells the next one what it missed.
//
// A ring records how far it has been read, but only until it is reclaimed. The ledger keeps the sum
// for reclaimed rings, so that a restarted sidecar never takes the rest of a run for the whole.

#ifndef QTREE_SHM_LEDGER_H_
#define QTREE_SHM_LEDGER_H_

#include <cstdint>

#include "shm/file.h"
#include "shm/layout.h"

namespace qtree::shm {

class Ledger {
 public:
  // Throws std::runtime_error if another sidecar holds it.
  explicit Ledger(const Paths& paths);

  // Call this before removing the ring: last_retired_ring tells a successor not to count it again.
  void Retire(FileId ring, std::uint64_t events);
  // False if /dev/shm has no page to spare.
  [[nodiscard]] bool Save() const;

  // Ends the run: the next sidecar starts afresh.
  void Remove() const;

  // No sidecar has written it: the last run ended, or /dev/shm was emptied.
  [[nodiscard]] bool is_new() const { return is_new_; }
  // A damaged ledger counts as one retired event, since its true count is unknown.
  [[nodiscard]] bool damaged() const { return damaged_; }
  [[nodiscard]] std::uint64_t retired_events() const { return record_.retired_events; }
  [[nodiscard]] FileId last_retired_ring() const { return record_.last_retired_ring; }

 private:
  const File file_;
  const bool is_new_;
  LedgerRecord record_;
  bool damaged_ = false;
};

}  // namespace qtree::shm

#endif  // QTREE_SHM_LEDGER_H_
