#include "formats/recording/segments.h"

#include <algorithm>
#include <iterator>

#include "io/text.h"

namespace qtree::formats {

void Segments::Add(const recording::SegmentStart& start, std::uint64_t events, bool continued,
                   Feed& feed) {
  if (segments_.size() >= kMaxSegments) {
    throw feed.Error(0,
                     "more than " + io::Counted(kMaxSegments, "recorded segment") + " in one run");
  }
  const auto later = segments_.lower_bound({start.run, start.index});
  // Run 0 is any recording that cannot rotate.
  out_of_order_ |= start.run != 0 && later != segments_.end() && later->first.first == start.run;
  segments_[{start.run, start.index}] = {start.events_before, start.events_before + events,
                                         continued, &feed};
}

void Segments::NoteReset(Feed& feed, std::uint64_t line) {
  reset_feed_ = &feed;
  reset_line_ = line;
}

void Segments::Settle() const {
  if (out_of_order_ && reset_feed_ != nullptr) {
    throw reset_feed_->Error(reset_line_,
                             "the place of this reset matters, but the parts of the recording are "
                             "out of order; give them oldest first, as PATH.2 PATH.1 PATH");
  }
  for (auto entry = segments_.begin(); entry != segments_.end(); ++entry) {
    const auto [run, index] = entry->first;
    const Segment& segment = entry->second;
    if (index > 0 && !segments_.contains({run, index - 1})) {
      const bool first = entry == segments_.begin() || std::prev(entry)->first.first != run;
      const std::uint64_t reached = first ? 0 : std::prev(entry)->second.events_after;
      const std::uint64_t missing = std::max(segment.events_before, reached + 1) - reached;
      segment.feed->Warn(0, "the recording was rotated, and the files given lack " +
                                io::Counted(missing, "earlier event") + "; they count as lost");
      segment.feed->NoteLost(missing);
    }
    if (segment.continued && !segments_.contains({run, index + 1})) {
      segment.feed->Warn(
          0, "the recording goes on in a file that was not given; the run counts as partial");
      segment.feed->MarkPartial();
    }
  }
}

}  // namespace qtree::formats
