// BookmarkHeader | (id, Reading)[rings] | id[spent] | group[reset_groups]

#include "shm/bookmark.h"

#include <stdexcept>

#include "shm/records.h"

namespace qtree::shm {
namespace {

constexpr std::uint8_t kBookmarkVersion = 1;

struct BookmarkHeader {
  std::uint8_t version;
  std::uint8_t in_doubt;
  std::uint8_t drained;
  std::uint8_t has_reset_groups;
  std::uint32_t rings;
  std::uint32_t spent;
  std::uint32_t reset_groups;
  std::uint64_t delivered_events;
  std::uint64_t retired_events;
  FileId last_retired;
};
static_assert(sizeof(BookmarkHeader) == 40 && sizeof(Reading) == 24);

}  // namespace

std::string Encode(const Bookmark& bookmark) {
  const auto groups = bookmark.reset_groups.value_or(std::vector<std::uint64_t>());
  std::string bytes;
  PutRecord(bytes, BookmarkHeader{.version = kBookmarkVersion,
                                  .in_doubt = bookmark.in_doubt,
                                  .drained = bookmark.drained,
                                  .has_reset_groups = bookmark.reset_groups.has_value(),
                                  .rings = static_cast<std::uint32_t>(bookmark.rings.size()),
                                  .spent = static_cast<std::uint32_t>(bookmark.spent.size()),
                                  .reset_groups = static_cast<std::uint32_t>(groups.size()),
                                  .delivered_events = bookmark.delivered_events,
                                  .retired_events = bookmark.retired_events,
                                  .last_retired = bookmark.last_retired});
  for (const auto& [id, reading] : bookmark.rings) {
    PutRecord(bytes, id);
    PutRecord(bytes, reading);
  }
  for (const FileId id : bookmark.spent) PutRecord(bytes, id);
  for (const std::uint64_t group : groups) PutRecord(bytes, group);
  return bytes;
}

Bookmark DecodeBookmark(std::string_view bytes) {
  if (!bytes.empty() && bytes[0] != kBookmarkVersion) {
    throw std::runtime_error("it has no place in rings that this release can read");
  }
  const auto header = TakeRecord<BookmarkHeader>(bytes);
  Bookmark bookmark;
  bookmark.delivered_events = header.delivered_events;
  bookmark.drained = header.drained != 0;
  bookmark.retired_events = header.retired_events;
  bookmark.last_retired = header.last_retired;
  bookmark.in_doubt = header.in_doubt != 0;
  for (std::uint32_t index = 0; index < header.rings; ++index) {
    const auto id = TakeRecord<FileId>(bytes);
    bookmark.rings[id] = TakeRecord<Reading>(bytes);
  }
  for (std::uint32_t index = 0; index < header.spent; ++index) {
    bookmark.spent.insert(TakeRecord<FileId>(bytes));
  }
  if (header.has_reset_groups != 0) {
    std::vector<std::uint64_t>& groups = bookmark.reset_groups.emplace();
    while (groups.size() < header.reset_groups) groups.push_back(TakeRecord<std::uint64_t>(bytes));
  }
  if (!bytes.empty()) throw std::runtime_error("its place in the rings is too long");
  return bookmark;
}

}  // namespace qtree::shm
