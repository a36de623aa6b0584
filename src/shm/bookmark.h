// How far a sink has got through the rings of a name, for one that makes its work durable later
// than it takes the events: a checkpoint, or a broker.

#ifndef QTREE_SHM_BOOKMARK_H_
#define QTREE_SHM_BOOKMARK_H_

#include <cstdint>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <string_view>
#include <vector>

#include "shm/file.h"

namespace qtree::shm {

// What stays in shared memory, for a successor, until a bookmark that covers it is confirmed.
enum class Keeping : std::uint8_t {
  kNothing,
  // Spent rings and notes, for half a minute at most, and events in up to a quarter of each ring.
  // So a slow disk costs a producer no more than that.
  kRecent,
  kAll,
};

// What the sink has been told of one ring.
struct Reading {
  std::uint64_t read = 0;
  std::uint64_t lost = 0;
  std::uint64_t lost_resets = 0;

  friend bool operator==(const Reading&, const Reading&) = default;
};

struct Bookmark {
  std::uint64_t delivered_events = 0;
  bool drained = false;  // The sidecar was stopping, and had read all that there was.
  std::map<FileId, Reading> rings;
  std::set<FileId> spent;  // Rings, notes and stubs that have no more to tell, and may be removed.
  // As in the ledger, to tell whether it has moved on since.
  std::uint64_t retired_events = 0;
  FileId last_retired = 0;
  // After a reset that left no note: whether the rings may still hold older events, and the groups
  // that have started afresh.
  bool in_doubt = false;
  std::optional<std::vector<std::uint64_t>> reset_groups;

  friend bool operator==(const Bookmark&, const Bookmark&) = default;
};

// A stored format, whose container has the checksum. Decoding throws std::runtime_error.
std::string Encode(const Bookmark& bookmark);
Bookmark DecodeBookmark(std::string_view bytes);

}  // namespace qtree::shm

#endif  // QTREE_SHM_BOOKMARK_H_
