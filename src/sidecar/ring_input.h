// The rings of one name, as the input of a running monitor.

#ifndef QTREE_SIDECAR_RING_INPUT_H_
#define QTREE_SIDECAR_RING_INPUT_H_

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <string>
#include <string_view>

#include "base/event_sink.h"
#include "live/input.h"
#include "shm/pacer.h"
#include "shm/ring_set.h"

namespace qtree::sidecar {

class RingInput final : public live::Input {
 public:
  // As for RingSet.
  RingInput(std::string_view name, Protocol protocol, internal::EventSink& sink,
            bool has_checkpoint);

  void Poll() override;
  void Drain() override { rings_.Drain(); }
  void Finish() override;

  std::string Bookmark(bool whole) override;
  void Resume(std::string_view bookmark) override;
  void Stored(std::uint64_t bookmarks) override;

  [[nodiscard]] live::InputStats stats() const override;

 private:
  using Clock = std::chrono::steady_clock;

  struct Given {
    shm::Bookmark bookmark;
    Clock::time_point at;
  };

  void ConfirmOldest();

  shm::RingSet rings_;
  shm::Pacer pacer_;
  std::size_t delivered_events_ = 0;
  std::deque<Given> unconfirmed_;  // A few seconds' worth at most.
  std::uint64_t confirmed_ = 0;
};

}  // namespace qtree::sidecar

#endif  // QTREE_SIDECAR_RING_INPUT_H_
