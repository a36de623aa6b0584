// An order's place among the events of every ring, which share no order of their own. What is said
// here of a reset and its group holds for a retire and its source. A resolve needs no silence.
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

#include "base/order.h"
#include "shm/file.h"

namespace qtree::shm {

struct ResetNote {
  internal::Order order;
  std::map<FileId, std::uint64_t> cuts;
};

struct Offer {
  [[nodiscard]] std::string Objection() const;  // Once the note is removed, and not for a reset.

  std::string path;
  MappedFile note;
};

// All throw std::runtime_error. False or empty if kMaxNotes are waiting already.
[[nodiscard]] bool LeaveNote(const Paths& paths, const internal::Order& order,
                             const Access& access);
std::optional<Offer> OfferNote(const Paths& paths, const internal::Order& order,
                               const Access& access);
ResetNote ReadNote(const std::string& path);
void AnswerNote(const std::string& path, std::string_view objection);

}  // namespace qtree::shm

#endif  // QTREE_SHM_RESET_NOTE_H_
