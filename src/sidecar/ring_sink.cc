#include "sidecar/ring_sink.h"

#include <utility>

#include "io/console.h"
#include "shm/file.h"

namespace qtree::sidecar {

RingSink::RingSink(RingOptions options) : options_(std::move(options)) {
  [[maybe_unused]] const shm::Paths valid(options_.name);
}

void RingSink::Start(Protocol protocol) {
  options_.protocol = protocol;
  ring_.emplace(options_);
}

void RingSink::Accept(std::span<const Event> events) {
  const std::uint64_t lost_before = ring_->lost();
  const bool was_dropping = std::exchange(dropping_, !ring_->Emit(events));
  dropped_events_ += ring_->lost() - lost_before;
  if (dropping_ && !was_dropping) {
    Warn("the ring is full and no sidecar is reading it; dropping events until one does (qtree " +
         ("monitor --shm " + options_.name) + ")");
  }
}

void RingSink::Warn(std::string_view message) { io::PrintWarning(message); }

void RingSink::Abandon() {
  if (ring_) ring_->NoteLost(1);
}

}  // namespace qtree::sidecar
