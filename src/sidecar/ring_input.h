// The rings of one name, as the input of a running monitor.

#ifndef QTREE_SIDECAR_RING_INPUT_H_
#define QTREE_SIDECAR_RING_INPUT_H_

#include <cstddef>
#include <string_view>

#include "base/event_sink.h"
#include "live/input.h"
#include "shm/pacer.h"
#include "shm/ring_set.h"

namespace qtree::sidecar {

class RingInput final : public live::Input {
 public:
  // As for RingSet.
  RingInput(std::string_view name, Protocol protocol, internal::EventSink& sink)
      : rings_(name, protocol, sink) {}

  // Rests first, so that the monitor acts on a delivery before the sleep that follows it.
  void Poll() override {
    pacer_.Rest(delivered_events_, rings_.stats().backlog_events);
    delivered_events_ = rings_.Poll();
  }

  void Finish() override {
    rings_.Drain();
    rings_.Close();
  }

  [[nodiscard]] live::InputStats stats() const override {
    const shm::RingStats& rings = rings_.stats();
    return {.backlog_events = rings.backlog_events,
            .missed_events = rings.missed_events,
            .channels = rings.rings,
            .refused_channels = rings.refused_rings,
            .crashed_producers = rings.crashed_producers};
  }

 private:
  shm::RingSet rings_;
  shm::Pacer pacer_;
  std::size_t delivered_events_ = 0;
};

}  // namespace qtree::sidecar

#endif  // QTREE_SIDECAR_RING_INPUT_H_
