// Lists of voters, from C.

#ifndef QTREE_C_API_VOTERS_H_
#define QTREE_C_API_VOTERS_H_

#include <cstddef>
#include <optional>
#include <span>

#include "c_api/event.h"
#include "c_api/support.h"
#include "qtree/qtree_c.h"
#include "qtree/voters.h"

namespace qtree::c {

// An empty list may be NULL.
template <typename T>
std::span<const T> Listed(const T* first, std::size_t count, const char* name) {
  return {count != 0 ? Required(first, name) : nullptr, count};
}

inline VoterSets ToVoterSets(const qtree_voter_sets& from) {
  return {Listed(from.voters, from.voter_count, "voters"),
          Listed(from.outgoing, from.outgoing_count, "outgoing")};
}

inline std::optional<LastChange> ToLastChange(const qtree_last_change* from) {
  if (from == nullptr) return std::nullopt;
  return LastChange{ToRound(from->previous), ToRound(from->committed)};
}

}  // namespace qtree::c

#endif  // QTREE_C_API_VOTERS_H_
