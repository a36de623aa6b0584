// Where a running monitor's events come from. An input is given an EventSink when it is made.

#ifndef QTREE_LIVE_INPUT_H_
#define QTREE_LIVE_INPUT_H_

#include <cstdint>
#include <optional>

#include "checkpoint/resumable.h"

namespace qtree::live {

// What an input does not have stays zero or empty.
struct InputStats {
  std::uint64_t backlog_events = 0;     // Published and not yet delivered; it may be an estimate.
  std::uint64_t missed_events = 0;      // The part of the losses that earlier monitors had.
  std::uint64_t channels = 0;           // Producers' channels that are being read.
  std::uint64_t refused_channels = 0;   // Present, and unsound or not to be opened.
  std::uint64_t crashed_producers = 0;  // Ended without closing their channels.
  std::optional<bool> connected = {};
  std::optional<std::uint64_t> publishers = {};
  std::optional<std::uint64_t> malformed_messages = {};
  bool is_deserted = false;  // None of those publishers answers for a producer.
};

class Input : public checkpoint::Resumable {
 public:
  // Delivers some events, or waits a moment for them.
  virtual void Poll() = 0;
  // Delivers all that was published before the call. The last bookmark follows it.
  virtual void Drain() {}
  // Settles the accounts of a run that ends here. No checkpoint keeps what this tells the sink,
  // since a successor sees for itself what was unfinished. Nothing but `stats` follows it.
  virtual void Finish() = 0;

  [[nodiscard]] virtual InputStats stats() const = 0;
};

}  // namespace qtree::live

#endif  // QTREE_LIVE_INPUT_H_
