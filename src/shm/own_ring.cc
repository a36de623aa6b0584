#include "shm/own_ring.h"

#include <sys/stat.h>

#include <algorithm>
#include <cstring>
#include <exception>
#include <utility>

#include "shm/dead_rings.h"

namespace qtree::shm {
namespace {

void LeaveStub(const std::string& path) { mknod(path.c_str(), S_IFREG | 0600, 0); }

MappedFile CreateRing(const Paths& paths, const Identity& identity,
                      std::span<const std::byte> names, unsigned mode, FileId& id) {
  const auto fill = [&](std::span<std::byte> room) {
    std::memcpy(room.data(), &identity, sizeof(identity));
    std::ranges::copy(names, room.data() + NamesOffset(identity));
  };
  TrimDeadRings(paths);
  while (true) {
    id = RandomId();
    auto ring = TryCreate(paths.Draft(id), paths.Ring(id), RingBytes(identity), {mode}, fill);
    if (ring) return std::move(*ring);
  }
}

}  // namespace

OwnRing::OwnRing(const Paths& paths, const Identity& identity, std::span<const std::byte> names,
                 unsigned mode)
    : roll_(paths),
      ring_(CreateRing(paths, identity, names, mode, id_)),
      stub_path_(paths.Stub(id_)) {
  // Only now, so that a sidecar that sees either can expect to find the ring.
  LeaveStub(stub_path_);
  roll_.Join(id_);
}

void OwnRing::LetGo() const noexcept {
  LeaveStub(stub_path_);  // A cleaner may have taken it along with the ring.
  roll_.Leave();
  ring_.file.Unlock(Role::kProducer);
}

void LeaveStrayStub(const Paths& paths) noexcept {
  try {
    LeaveStub(paths.Stub(RandomId()));
  } catch (const std::exception&) {  // NOLINT(bugprone-empty-catch)
    // There is no other way to tell anyone.
  }
}

}  // namespace qtree::shm
