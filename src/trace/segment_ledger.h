// Works out what is missing from a rotated recording, whose segments may come in any order.

#ifndef QTREE_TRACE_SEGMENT_LEDGER_H_
#define QTREE_TRACE_SEGMENT_LEDGER_H_

#include <cstddef>
#include <cstdint>
#include <map>
#include <utility>

#include "trace/input.h"
#include "trace/recording_format.h"

namespace qtree::trace {

class SegmentLedger {
 public:
  static constexpr std::size_t kMaxSegments = 65536;

  // `events` includes losses. The feed must outlive the ledger.
  void Add(const recording::SegmentStart& start, std::uint64_t events, bool continued, Feed& feed);

  // At the end of all input: a gap is a loss, and a missing end makes the run partial.
  void Settle() const;

 private:
  struct Segment {
    std::uint64_t events_before = 0;
    std::uint64_t events_after = 0;
    bool continued = false;
    Feed* feed = nullptr;
  };

  std::map<std::pair<std::uint64_t, std::uint64_t>, Segment> segments_;  // By run and index.
};

}  // namespace qtree::trace

#endif  // QTREE_TRACE_SEGMENT_LEDGER_H_
