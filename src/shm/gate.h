// What the readers of all rings deliver through. It keeps from the sink any event that may lie on
// the wrong side of a reset.

#ifndef QTREE_SHM_GATE_H_
#define QTREE_SHM_GATE_H_

#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <unordered_set>
#include <vector>

#include "base/event_sink.h"
#include "qtree/event.h"

namespace qtree::shm {

// A ring's events of `group` that are numbered below `until` may be older than a reset that the
// sink has had.
struct Doubt {
  std::optional<std::uint64_t> group;  // Empty for all.
  std::uint64_t until = 0;
  bool only_promises = false;  // It was a retire.
};

class Gate {
 public:
  static constexpr std::size_t kBatchEvents = 256;  // Small enough to stay in the L1 cache.

  Gate(internal::EventSink& sink, Protocol protocol) : sink_(sink), protocol_(protocol) {}

  [[nodiscard]] internal::EventSink& sink() const { return sink_; }
  [[nodiscard]] Protocol protocol() const { return protocol_; }

  // For a reader to fill, with positions from next_position() on.
  [[nodiscard]] Event* batch() { return batch_.data(); }
  [[nodiscard]] std::uint64_t next_position() const { return delivered_events_ + 1; }
  void ResumeAfter(std::uint64_t position) { delivered_events_ = position; }
  // Passes on the first `count` of the batch, which its ring numbers from `first`.
  void Deliver(std::size_t count, std::uint64_t first, std::span<const Doubt> doubts);
  void Deliver(const internal::Range& range, std::uint64_t first, std::span<const Doubt> doubts);
  void Deliver(const Event& event);

  // Some group was reset, and there is no telling which. So each is reset before its next event.
  void ResetEveryGroup(std::span<const std::uint64_t> but = {}) {
    reset_groups_.emplace(but.begin(), but.end());
  }
  // Those that have had their turn, if there was such a call.
  [[nodiscard]] std::optional<std::vector<std::uint64_t>> reset_groups() const;

 private:
  // Beyond this, each group is reset once more, and one loss is counted.
  static constexpr std::size_t kMaxResetGroups = std::size_t{1} << 20;

  void Admit(const Event& event);
  void Accept(std::span<const Event> events);

  alignas(64) std::array<Event, kBatchEvents> batch_ = {};
  internal::EventSink& sink_;
  const Protocol protocol_;
  std::uint64_t delivered_events_ = 0;
  std::optional<std::unordered_set<std::uint64_t>> reset_groups_;
  std::vector<Event> admitted_;
};

}  // namespace qtree::shm

#endif  // QTREE_SHM_GATE_H_
