#include "bulletin/standstills.h"

#include <algorithm>
#include <cstdint>
#include <functional>
#include <optional>

#include "check/account/scope.h"

namespace qtree::bulletin {

namespace {

// The replies on either side of a time.
struct Standstill {
  std::uint64_t length() const { return after.began() - before.ended(); }

  Event before;  // The first to reach its position.
  Event after;   // The last at its own.
};

bool IsTimedReply(const Event& event) { return event.kind() == Kind::kReply && event.has_value; }

// They are those that a reply at that time would be compared with.
std::optional<Standstill> StandstillAt(std::uint64_t time, const View& view) {
  std::optional<Event> before;
  std::optional<Event> after;
  view.VisitAbout(Event::Reply(kRoot, time, time), [&](const Event& told) {
    if (!IsTimedReply(told)) return;
    if (told.ended() < time) before = told;
    if (told.began() > time) after = told;
  });
  return before && after ? std::optional(Standstill{*before, *after}) : std::nullopt;
}

}  // namespace

void TellStandstills(const View& view, std::vector<Note>& newest) {
  std::vector<std::uint64_t> times;
  for (const Note& note : newest) {
    if (IsTimedReply(note.event)) times.push_back(note.event.began());
  }
  if (times.size() < internal::kRecentTerms) return;  // Then every position has been told.
  std::ranges::sort(times, std::greater());
  const std::uint64_t now = times.front();

  // Its steps grow with the age, so there are a few hundred at any rate of replies.
  std::vector<Standstill> found;
  for (std::uint64_t time = times[internal::kRecentTerms - 1]; time > 0;) {
    time -= std::min(time, (now - time) / 16 + 1);
    const std::optional<Standstill> standstill = StandstillAt(time, view);
    if (!standstill) break;
    found.push_back(*standstill);
    time = standstill->before.ended();
  }
  if (found.empty()) return;

  const auto length_for_age = [now](const Standstill& each) {
    return static_cast<double>(each.length()) / static_cast<double>(now - each.before.ended());
  };
  for (const Standstill& each : {std::ranges::max(found, {}, &Standstill::length),
                                 std::ranges::max(found, {}, length_for_age)}) {
    newest.push_back(view.NoteOf(each.after));
    // The last to begin at the position before.
    const std::uint64_t start = std::max<std::uint64_t>(each.before.began(), 1) - 1;
    if (const auto earlier = StandstillAt(start, view))
      newest.push_back(view.NoteOf(earlier->after));
  }
}

}  // namespace qtree::bulletin
