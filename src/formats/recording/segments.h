// Works out what is missing from a rotated recording, whose segments may come in any order.

#ifndef QTREE_FORMATS_RECORDING_SEGMENTS_H_
#define QTREE_FORMATS_RECORDING_SEGMENTS_H_

#include <cstddef>
#include <cstdint>
#include <map>
#include <utility>

#include "formats/input.h"
#include "formats/recording/blocks.h"

namespace qtree::formats {

class Segments {
 public:
  static constexpr std::size_t kMaxSegments = 65536;

  // `events` includes losses. The feed must outlive this.
  void Add(const recording::SegmentStart& start, std::uint64_t events, bool continued, Feed& feed);

  void NoteReset(Feed& feed, std::uint64_t line);

  // At the end of all input: a gap is a loss, and a missing end makes the run partial. Fails if
  // there was a reset, and segments came out of order.
  void Settle() const;

 private:
  struct Segment {
    std::uint64_t events_before = 0;
    std::uint64_t events_after = 0;
    bool continued = false;
    Feed* feed = nullptr;
  };

  std::map<std::pair<std::uint64_t, std::uint64_t>, Segment> segments_;  // By run and index.
  bool out_of_order_ = false;
  Feed* reset_feed_ = nullptr;
  std::uint64_t reset_line_ = 0;
};

}  // namespace qtree::formats

#endif  // QTREE_FORMATS_RECORDING_SEGMENTS_H_
