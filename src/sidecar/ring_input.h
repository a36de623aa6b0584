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
  void ResumeBehind() override { rings_.ResumeBehind(); }
  void Stored(std::uint64_t bookmarks) override;
  void Excused(std::uint64_t bookmarks) override;

  [[nodiscard]] live::InputStats stats() const override;

 private:
  using Clock = std::chrono::steady_clock;

  struct Given {
    shm::Bookmark bookmark;
    std::uint64_t number;  // From 1.
    Clock::time_point at;
  };

  void Confirm(std::uint64_t bookmarks, Clock::duration min_age);

  shm::RingSet rings_;
  shm::Pacer pacer_;
  std::size_t delivered_events_ = 0;
  std::deque<Given> unconfirmed_;
  std::uint64_t given_ = 0;
};

}  // namespace qtree::sidecar

#endif  // QTREE_SIDECAR_RING_INPUT_H_
