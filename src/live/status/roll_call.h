// Follows who reports: when each source was last heard, how far it has got, and whether its peers
// have gone on without it. It also notes the resets.

#ifndef QTREE_LIVE_STATUS_ROLL_CALL_H_
#define QTREE_LIVE_STATUS_ROLL_CALL_H_

#include <absl/container/flat_hash_map.h>

#include <array>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <functional>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "qtree/event.h"

namespace qtree::live {

using Instant = std::chrono::steady_clock::time_point;
using Duration = std::chrono::steady_clock::duration;

struct Roll {
  // The alert in deploy/alerts.yml has the same threshold.
  static constexpr std::chrono::seconds kSilence{60};

  struct Source {
    [[nodiscard]] bool is_silent() const { return silent_for >= kSilence; }

    std::string name = {};  // Empty for the events that name none.
    Instant heard_at = {};
    // How long other sources have been reporting in its groups since then.
    Duration silent_for = {};
    std::array<std::optional<Event>, 3> latest = {};  // By Kind: add, commit and apply.
  };

  struct Reset {
    std::uint64_t group = 0;
    Instant seen_at = {};
  };

  std::vector<Source> sources;  // The silent, those heard lately, and the rest; each by name.
  std::vector<Reset> resets;    // The newest first.
  std::uint64_t resets_seen = 0;
};

class RollCall {
 public:
  static constexpr std::size_t kMaxSources = 4096;  // Then the longest unheard give way.
  static constexpr std::size_t kMaxResets = 100;
  // A source that has been silent for this long was taken out on purpose.
  static constexpr std::chrono::hours kRetirement{24};

  RollCall(Protocol protocol, Instant now);

  // Returns the resets among them, which last until the next call.
  std::span<const Event> Accept(std::span<const Event> events);
  // Events are dated by the last call.
  void SetTime(Instant now);
  // Call about once a second: silence is measured between calls.
  Roll Take(const std::function<std::string(SourceId)>& name_of);

 private:
  static constexpr std::size_t kSliceEvents = 256;
  static constexpr std::uint32_t kNoMark = UINT32_MAX;
  // After each SetTime. So peers are exact at low rates, and a fair sample at high ones.
  static constexpr std::size_t kUnsiftedEvents = 512;
  // An idle cluster is not going on without anyone, so its pauses count only up to this.
  static constexpr std::chrono::seconds kLongestPause{10};

  struct Member {
    Roll::Source source;
    Instant peers_heard_at;
    std::array<std::optional<std::uint64_t>, 8> groups;  // Some of its latest, by hash.
  };

  struct Activity {
    std::uint64_t group = 0;
    Instant heard_at = {};
  };

  void Sift(std::span<const Event> slice);
  void Note(const Event& event);
  void NoteReset(const Event& event);
  void LeaveResetGroups();
  void MeasureSilence(Member& member) const;
  void MakeRoom();

  const Protocol protocol_;
  Instant now_;
  std::size_t unsifted_events_ = kUnsiftedEvents;
  std::array<std::uint32_t, 2048> marks_;  // The sources and ops that Sift has met in its slice.

  absl::flat_hash_map<SourceId, Member> members_;
  // By hash. A collision can only hide a peer, never invent one.
  std::vector<Activity> activity_ = std::vector<Activity>(4096);

  std::vector<Event> accepted_resets_;
  absl::flat_hash_map<std::uint64_t, Instant> reset_groups_;  // That members have yet to leave.
  std::deque<Roll::Reset> resets_;
  std::uint64_t resets_seen_ = 0;
};

}  // namespace qtree::live

#endif  // QTREE_LIVE_STATUS_ROLL_CALL_H_
