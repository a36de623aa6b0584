// The sidecar's end of reset_note.h: holds each ring at its cut, delivers a reset once all are
// there, and casts doubt on the events that it could not wait for.

#ifndef QTREE_SHM_RESET_QUEUE_H_
#define QTREE_SHM_RESET_QUEUE_H_

#include <cstddef>
#include <cstdint>
#include <map>
#include <set>
#include <span>
#include <string>
#include <vector>

#include "shm/attached_ring.h"
#include "shm/file.h"
#include "shm/intake.h"
#include "shm/ledger.h"
#include "shm/reset_note.h"

namespace qtree::shm {

struct Rings {
  std::map<FileId, AttachedRing> attached;
  std::set<FileId> unopened;  // Tried again at each scan.
};

class ResetQueue {
 public:
  // The arguments must outlive this.
  ResetQueue(const Paths& paths, Rings& rings, Intake& intake)
      : paths_(paths), rings_(rings), intake_(intake) {}

  // Takes up the notes among `present` that are new, and says whether any were. The rings must be
  // listed after these were, and before the next delivery.
  bool Learn(const std::set<FileId>& present);
  // There was a reset that has no note to go by.
  void NoteUnplaced(const std::string& cause);
  // Call after listing the rings.
  void DoubtAllIfUnplaced();

  // How many of the ring's events may be read before the next reset.
  [[nodiscard]] std::uint64_t Allowance(FileId id, const AttachedRing& ring) const;
  [[nodiscard]] std::span<const Doubt> DoubtsAbout(FileId id) const;

  // False if no reset is due.
  bool DeliverNext();
  // Drops the doubts that are past, and then removes the notes that have served.
  void Tidy(Ledger& ledger);

  [[nodiscard]] std::size_t waiting() const { return waiting_.size(); }
  [[nodiscard]] bool has_unplaced() const { return has_unplaced_; }
  // The id of the note whose reset the sink is being given; otherwise 0.
  [[nodiscard]] FileId delivering() const { return delivering_; }

 private:
  [[nodiscard]] bool IsDue(const ResetNote& note);
  // False if it has no events below `doubt.until` left.
  bool CastDoubt(FileId ring, Doubt doubt);

  const Paths& paths_;
  Rings& rings_;
  Intake& intake_;
  std::map<FileId, ResetNote> waiting_;
  std::set<FileId> known_;      // Every note that is present and has been read.
  std::vector<FileId> served_;  // A successor needs these for as long as any doubt lasts.
  std::map<FileId, std::vector<Doubt>> doubts_;
  bool has_unplaced_ = false;
  FileId delivering_ = 0;
};

}  // namespace qtree::shm

#endif  // QTREE_SHM_RESET_QUEUE_H_
