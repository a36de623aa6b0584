// One ring's file in the hands of the sidecar. Whatever is wrong with it stays in here: the ring is
// refused with a warning and a loss, and then reads as empty.

#ifndef QTREE_SHM_ATTACHED_RING_H_
#define QTREE_SHM_ATTACHED_RING_H_

#include <cstddef>
#include <cstdint>
#include <map>
#include <optional>
#include <set>
#include <span>
#include <string>

#include "shm/file.h"
#include "shm/ring_reader.h"

namespace qtree::shm {

class AttachedRing {
 public:
  // Throws std::runtime_error if the file cannot be opened, locked or mapped, which may pass.
  AttachedRing(const std::string& path, Gate& gate, Keeping keeping, const Reading& reading);

  // As for RingReader. Read returns how many events left the ring.
  void Look();
  std::size_t Read(std::size_t max_events, std::span<const Doubt> doubts);
  void Release(std::uint64_t end);
  std::uint64_t PeekPublished();
  bool TakeLostResets();

  // The checks that need system calls: is the producer alive, and is the ring still whole?
  void Inspect();

  // The producer is gone, and nothing more can be read.
  [[nodiscard]] bool spent() const { return producer_gone_ && backlog_events() == 0; }
  [[nodiscard]] bool refused() const { return !reader_; }
  [[nodiscard]] bool closed() const { return reader_ && reader_->closed(); }
  [[nodiscard]] std::uint64_t backlog_events() const {
    return reader_ ? reader_->backlog_events() : 0;
  }
  // Delivered to this sidecar or an earlier one, or lost.
  [[nodiscard]] std::uint64_t settled_events() const {
    return reader_ ? reader_->settled_events() : settled_at_refusal_;
  }
  [[nodiscard]] Reading reading() const {
    return reader_ ? reader_->reading() : reading_at_refusal_;
  }
  // Read by earlier sidecars, beyond the reading that this one was given.
  [[nodiscard]] std::uint64_t missed_events() const { return missed_events_; }
  [[nodiscard]] const File& file() const { return file_; }

 private:
  template <typename Step>
  void Attempt(Step step);
  [[nodiscard]] bool Shrunk() const;
  void Refuse(const std::string& reason);

  Gate& gate_;
  const File file_;
  const Mapping mapping_;
  std::optional<RingReader> reader_;
  bool producer_gone_ = false;
  std::uint64_t missed_events_ = 0;
  std::uint64_t settled_at_refusal_ = 0;
  Reading reading_at_refusal_;
};

struct Rings {
  std::map<FileId, AttachedRing> attached;
  std::set<FileId> unopened;  // Tried again at each scan.
};

}  // namespace qtree::shm

#endif  // QTREE_SHM_ATTACHED_RING_H_
