// Reads one ring, trusting none of its bytes: each is copied out, then checked, then used. It works
// on plain memory, and knows nothing of files or processes.

#ifndef QTREE_SHM_RING_READER_H_
#define QTREE_SHM_RING_READER_H_

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>
#include <stdexcept>
#include <vector>

#include "base/event_sink.h"
#include "qtree/event.h"
#include "shm/cursors.h"
#include "shm/layout.h"

namespace qtree::shm {

// The ring cannot be read any further. The message is a predicate: "is truncated".
class RingError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// What the readers of all rings deliver through.
struct Intake {
  static constexpr std::size_t kBatchEvents = 256;  // Small enough to stay in the L1 cache.

  internal::EventSink& sink;
  Protocol protocol;
  std::uint64_t delivered_events = 0;  // An event's position is its place among these, from 1.
  alignas(64) std::array<Event, kBatchEvents> batch = {};
};

// Every method that touches the ring throws RingError if it finds it unsound.
class RingReader {
 public:
  // `memory` is aligned as a Header is. Both arguments must outlive the reader.
  RingReader(std::span<std::byte> memory, Intake& intake);

  // Delivers up to `max_events` events, and any new losses. A slot is released only once the sink
  // has taken its event, so a crash in between repeats the event and cannot lose it.
  std::size_t Read(std::size_t max_events);

  // Checks what should never change.
  void CheckIdentity() const;

  // As of the last Read: published and not yet delivered; delivered by any reader, or lost; and
  // whether the producer closed the ring.
  [[nodiscard]] std::uint64_t backlog_events() const { return claims_.published - cursor_.next(); }
  [[nodiscard]] std::uint64_t settled_events() const { return cursor_.next() + claims_.lost; }
  [[nodiscard]] bool closed() const { return claims_.closed_at == claims_.published + 1; }

 private:
  void Look();
  std::size_t DeliverBatch(std::size_t max_events);
  std::size_t CopyOut(std::size_t count);
  void LearnNextName();

  Intake& intake_;
  const Identity identity_;
  Header& header_;
  const Slot* const slots_;
  std::span<const std::byte> unread_names_;
  ReadCursor<SharedWord> cursor_;
  Claims claims_;
  std::vector<SourceId> sources_;  // The sink's id for each of the ring's, learnt on first use.
};

}  // namespace qtree::shm

#endif  // QTREE_SHM_RING_READER_H_
