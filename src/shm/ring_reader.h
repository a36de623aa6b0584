// Reads one ring, trusting none of its bytes: each is copied out, then checked, then used. It works
// on plain memory, and knows nothing of files or processes.

#ifndef QTREE_SHM_RING_READER_H_
#define QTREE_SHM_RING_READER_H_

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <span>
#include <stdexcept>
#include <vector>

#include "qtree/event.h"
#include "shm/bookmark.h"
#include "shm/cursors.h"
#include "shm/gate.h"
#include "shm/layout.h"
#include "shm/range_transfer.h"

namespace qtree::shm {

// The ring cannot be read any further. The message is a predicate: "is truncated".
class RingError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// Every method that touches the ring throws RingError if it finds it unsound.
class RingReader {
 public:
  // `memory` is aligned as a Header is. It and `gate` must outlive the reader, which goes on from
  // `reading` unless an earlier one has released more.
  RingReader(std::span<std::byte> memory, Gate& gate, Keeping keeping = Keeping::kNothing,
             const Reading& reading = {});

  // Learns what has been published, and passes on any new losses.
  void Look();
  // Delivers up to `max_events` of the events that the last look saw, or more to finish a range. A
  // slot is released only once the sink has taken its event, so a crash in between repeats the
  // event and cannot lose it.
  void Read(std::size_t max_events, std::span<const Doubt> doubts = {});

  // Frees the slots that were kept, of the events below `end`.
  void Release(std::uint64_t end) { cursor_.Release(std::min(end, cursor_.next())); }

  // What a look would find.
  [[nodiscard]] std::uint64_t PeekPublished() const { return cursor_.Look().published; }
  // Whether the producer has lost a reset since the last call.
  bool TakeLostResets();

  // Checks what should never change.
  void CheckIdentity() const;

  // As of the last look: published and not yet delivered; delivered by any reader, or lost; and
  // whether the producer closed the ring.
  [[nodiscard]] std::uint64_t backlog_events() const { return claims_.published - cursor_.next(); }
  [[nodiscard]] std::uint64_t settled_events() const { return cursor_.next() + claims_.lost; }
  [[nodiscard]] bool closed() const { return claims_.closed_at == claims_.published + 1; }
  [[nodiscard]] Reading reading() const { return {cursor_.next(), claims_.lost, lost_resets_}; }

 private:
  std::size_t DeliverBatch(std::size_t max_events, std::span<const Doubt> doubts);
  std::size_t CopyOut(std::size_t count);
  std::size_t DeliverRange(const PackedEvent& head, std::span<const Doubt> doubts);
  void LearnNextName();

  Gate& gate_;
  const Identity identity_;
  Header& header_;
  const Slot* const slots_;
  std::span<const std::byte> unread_names_;
  ReadCursor<SharedWord> cursor_;
  Claims claims_;
  RangeForecast forecast_;
  const std::uint64_t kept_events_;
  std::uint64_t lost_resets_;
  std::vector<SourceId> sources_;  // The sink's id for each of the ring's, learnt on first use.
};

}  // namespace qtree::shm

#endif  // QTREE_SHM_RING_READER_H_
