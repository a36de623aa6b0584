// A ring's file in the hands of its producer, and the traces that show it if the file is deleted.

#ifndef QTREE_SHM_OWN_RING_H_
#define QTREE_SHM_OWN_RING_H_

#include <cstddef>
#include <span>
#include <string>

#include "shm/file.h"
#include "shm/layout.h"
#include "shm/roll.h"

namespace qtree::shm {

class OwnRing {
 public:
  // `names` are the first bytes of the room for names. Throws std::system_error.
  OwnRing(const Paths& paths, const Identity& identity, std::span<const std::byte> names,
          unsigned mode);

  // Lets the sidecar reclaim it, even if a forked child still has it open.
  void LetGo() const noexcept;

  [[nodiscard]] std::span<std::byte> bytes() const { return ring_.mapping.bytes(); }
  [[nodiscard]] Header* header() const { return reinterpret_cast<Header*>(bytes().data()); }
  [[nodiscard]] bool has_sidecar() const { return ring_.file.LockedByOther(Role::kSidecar); }

 private:
  const Roll roll_;
  FileId id_ = 0;
  const MappedFile ring_;
  const std::string stub_path_;
};

// Tells the sidecar of a loss, for a producer with no ring. It takes no page and no descriptor.
void LeaveStrayStub(const Paths& paths) noexcept;

}  // namespace qtree::shm

#endif  // QTREE_SHM_OWN_RING_H_
