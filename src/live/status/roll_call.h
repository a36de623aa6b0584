// Follows who reports: when each source was last heard, and how far it has got. It also notes the
// resets.

#ifndef QTREE_LIVE_STATUS_ROLL_CALL_H_
#define QTREE_LIVE_STATUS_ROLL_CALL_H_

#include <absl/container/flat_hash_map.h>

#include <array>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "qtree/event.h"
#include "report/collector.h"

namespace qtree::live {

using Instant = std::chrono::steady_clock::time_point;
using Duration = std::chrono::steady_clock::duration;

struct Roll {
  struct Source {
    [[nodiscard]] bool is_silent() const { return silent_groups > 0; }

    std::string name = {};  // Empty for the events that name none.
    Instant heard_at = {};
    Duration silent_for = {};  // The longest that one of its groups has gone on without it.
    std::uint64_t silent_groups = 0;
    std::array<std::optional<Event>, 3> latest = {};  // By Kind: add, commit and apply.
  };

  struct Reset {
    std::uint64_t group = 0;
    Instant seen_at = {};
  };

  std::vector<Source> sources;  // The silent, those heard lately, and the rest; each by name.
  std::vector<Reset> resets;    // The newest first.
  std::uint64_t resets_seen = 0;
  std::uint64_t silent_sources = 0;   // Listed or not.
  std::vector<Notice> silences = {};  // As reasons for a standing.
};

class RollCall {
 public:
  static constexpr std::size_t kMaxSources = 4096;  // Then the longest unheard give way.
  static constexpr std::size_t kMaxResets = 100;

  RollCall(Protocol protocol, Instant now);

  // Returns the orders among them, which last until the next call.
  std::span<const Event> Accept(std::span<const Event> events);
  // Events are dated by the last call.
  void SetTime(Instant now) { now_ = now; }
  // It takes a pass over the groups.
  Roll Take(internal::Collector& collector);

 private:
  static constexpr std::size_t kSliceEvents = 256;
  static constexpr std::uint32_t kNoMark = UINT32_MAX;

  void Sift(std::span<const Event> slice);
  void Note(const Event& event);
  void NoteOrder(const Event& event);
  void MakeRoom();

  const Protocol protocol_;
  Instant now_;
  std::array<std::uint32_t, 2048> marks_;  // The sources and ops that Sift has met in its slice.

  absl::flat_hash_map<SourceId, Roll::Source> sources_;

  std::vector<Event> accepted_orders_;
  std::deque<Roll::Reset> resets_;
  std::uint64_t resets_seen_ = 0;
};

}  // namespace qtree::live

#endif  // QTREE_LIVE_STATUS_ROLL_CALL_H_
