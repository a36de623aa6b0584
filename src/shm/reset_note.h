// A reset's place among the events of every ring, which share no order of their own.
//
// The group is silent while it is reset. So its producer notes how much each ring has published:
// the group's events below that cut are old, and the rest are new, as is any ring that is not
// listed. That takes no clock, no room in a ring, and nothing from the other producers.
//
// Notes are followed in the order of their ids. An id is chosen after the cuts are read, and above
// that of every note then present. So the cuts of a lower note were all read before a higher one
// was complete, and following them never lets through an event that is new to the higher one.
//
// Whoever waits for a reset leaves its note as an offer. The sidecar accepts it by renaming it, and
// its maker withdraws it by removing it, so exactly one of them succeeds. An offer whose maker has
// died is void. The group stays silent meanwhile, so other notes need not know of an offer.

#ifndef QTREE_SHM_RESET_NOTE_H_
#define QTREE_SHM_RESET_NOTE_H_

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <string_view>

#include "qtree/event.h"
#include "shm/file.h"

namespace qtree::shm {

struct ResetNote {
  Event event;
  std::string source;
  std::map<FileId, std::uint64_t> cuts;
};

struct Offer {
  FileId id;
  MappedFile note;
};

// All throw std::runtime_error. False or empty if kMaxNotes are waiting already.
[[nodiscard]] bool LeaveNote(const Paths& paths, const Event& reset, std::string_view source,
                             const Access& access);
std::optional<Offer> OfferNote(const Paths& paths, const Event& reset, const Access& access);
ResetNote ReadNote(const std::string& path);

}  // namespace qtree::shm

#endif  // QTREE_SHM_RESET_NOTE_H_
