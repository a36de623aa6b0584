// The sidecar's end of reset_note.h: holds each ring at its cut, delivers an order once all are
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
#include "shm/bookmark.h"
#include "shm/file.h"
#include "shm/gate.h"
#include "shm/reclaimer.h"
#include "shm/reset_note.h"

namespace qtree::shm {

class ResetQueue {
 public:
  // The references must outlive this. `resumed` has the notes that the sink has had already.
  ResetQueue(const Paths& paths, Rings& rings, Gate& gate, Keeping keeping, const Bookmark& resumed)
      : paths_(paths), rings_(rings), gate_(gate), keeping_(keeping), resumed_(resumed) {}

  // Turns offers into notes, or removes them if their makers are gone.
  void AcceptOffers(const std::map<FileId, std::string>& offers, std::set<FileId>& notes) const;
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
  // Drops the doubts that are past, and then hands over the notes that have served.
  void Tidy(Reclaimer& reclaimer);
  // Adds its part.
  void Mark(Bookmark& bookmark) const;

  [[nodiscard]] std::size_t waiting() const { return waiting_.size(); }
  [[nodiscard]] bool has_unplaced() const { return has_unplaced_; }
  // The id of the note whose reset the sink is being given; otherwise 0.
  [[nodiscard]] FileId delivering() const { return delivering_; }

 private:
  [[nodiscard]] bool IsDue(const ResetNote& note);
  void DoubtWhatIsUnread(const ResetNote& note);
  void Deliver(FileId id, const internal::Order& order);
  // False if it has no events below `doubt.until` left.
  bool CastDoubt(FileId ring, Doubt doubt);

  const Paths& paths_;
  Rings& rings_;
  Gate& gate_;
  const Keeping keeping_;
  const Bookmark& resumed_;
  std::map<FileId, ResetNote> waiting_;
  std::set<FileId> known_;      // Every note that is present and has been read.
  std::vector<FileId> served_;  // A successor needs these for as long as any doubt lasts.
  std::map<FileId, std::vector<Doubt>> doubts_;
  bool has_unplaced_ = false;
  FileId delivering_ = 0;
};

}  // namespace qtree::shm

#endif  // QTREE_SHM_RESET_QUEUE_H_
