// Where a running monitor's events come from. An input is given an EventSink when it is made.

#ifndef QTREE_LIVE_INPUT_H_
#define QTREE_LIVE_INPUT_H_

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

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
};

class Input {
 public:
  virtual ~Input() = default;

  // Delivers some events, or waits a moment for them.
  virtual void Poll() = 0;
  // Delivers all that was published before the call. The last bookmark follows it.
  virtual void Drain() {}
  // Settles the accounts of a run that ends here. No checkpoint keeps what this tells the sink,
  // since a successor sees for itself what was unfinished. Nothing but `stats` follows it.
  virtual void Finish() = 0;

  // The next three are called only when there is a checkpoint, and never during another call.

  // All that a successor needs to carry on right after what the sink has been told so far, with
  // nothing repeated and nothing missed unnoticed. It is asked for up to ten times a second. Unless
  // `whole`, it may give only what has changed since the last. One that equals the last is dropped.
  // It is a stored format, so its first byte is a version.
  virtual std::string Bookmark(bool /*whole*/) { return {}; }
  // Before the first Poll: a predecessor's bookmarks, in order, from a whole one on. Tell the sink
  // nothing before that Poll: it has all that it was told up to the last of them, losses and the
  // ids of sources included. Throws wire::Damaged.
  virtual void Resume(std::string_view /*bookmark*/) {}
  // The first `bookmarks` that this input gave are on disk. On a full disk, that may never be.
  virtual void Stored(std::uint64_t /*bookmarks*/) {}

  [[nodiscard]] virtual InputStats stats() const = 0;
};

}  // namespace qtree::live

#endif  // QTREE_LIVE_INPUT_H_
