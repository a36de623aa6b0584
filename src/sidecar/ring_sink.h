// Publishes what a trace reader delivers to a ring of its own.

#ifndef QTREE_SIDECAR_RING_SINK_H_
#define QTREE_SIDECAR_RING_SINK_H_

#include <cstdint>
#include <optional>
#include <span>
#include <string_view>

#include "base/event_sink.h"
#include "qtree/ring.h"

namespace qtree::sidecar {

class RingSink final : public internal::EventSink {
 public:
  // Throws std::invalid_argument for a bad name. The ring is made once the protocol is known.
  explicit RingSink(RingOptions options);

  void Start(Protocol protocol) override;
  SourceId Source(std::string_view name) override { return ring_->Source(name); }
  void Accept(std::span<const Event> events) override;
  void NoteLost(std::uint64_t events) override { ring_->NoteLost(events); }
  void MarkPartial() override { ring_->MarkPartial(); }
  void Warn(std::string_view message) override;

  // The input failed, so the sidecar must not take what it got for all that there was.
  void Abandon();

  // Events that did not fit while no sidecar was reading.
  [[nodiscard]] std::uint64_t dropped_events() const { return dropped_events_; }

 private:
  RingOptions options_;
  std::optional<RingProducer> ring_;
  std::uint64_t dropped_events_ = 0;
  bool dropping_ = false;
};

}  // namespace qtree::sidecar

#endif  // QTREE_SIDECAR_RING_SINK_H_
