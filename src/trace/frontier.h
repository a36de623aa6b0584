// How far one file has got through a run, so that files can be kept level.
//
// Replicas write at different densities, so bytes and lines say little: progress is the instance,
// or a log's round. This only steers the order of reading. No verdict rests on it, but a file that
// runs ahead leaves obligations open, and one that lags asks for history that has been folded.

#ifndef QTREE_TRACE_FRONTIER_H_
#define QTREE_TRACE_FRONTIER_H_

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>

#include "base/model.h"
#include "qtree/event.h"

namespace qtree::trace {

class Frontier {
 public:
  void Observe(std::span<const Event> batch, internal::Model model);

  // By a vote among the groups that both hold, and that `other` is still moving through.
  [[nodiscard]] bool IsAheadOf(const Frontier& other) const;

 private:
  static constexpr std::size_t kGaugeBits = 5;

  // Follows one group. Of those that compete for a gauge the lowest hash wins, so that files with
  // many groups all sample the same ones.
  struct Gauge {
    void Settle(std::uint64_t this_batch);

    std::uint64_t group_hash = UINT64_MAX;
    std::array<Round, 5> recent = {};
    std::uint64_t samples = 0;
    Round mark = kRoot;       // The median of `recent`, which a stray event cannot move.
    int trust = 2;            // Not positive while the marks do not ascend: random instances.
    std::uint64_t batch = 0;  // The last in which the group appeared.
  };

  std::array<Gauge, 1 << kGaugeBits> gauges_;
  std::uint32_t used_ = 0;  // A bit for each gauge.
  std::uint64_t batches_ = 0;
};

}  // namespace qtree::trace

#endif  // QTREE_TRACE_FRONTIER_H_
