// What the monitor gets to see of a run. This never changes the run itself.

#ifndef QTREE_SIM_TAP_H_
#define QTREE_SIM_TAP_H_

#include <cstdint>
#include <optional>
#include <vector>

#include "qtree/event.h"
#include "sim/random.h"
#include "sim/replica.h"

namespace qtree::sim {

enum class Detail : std::uint8_t {
  kCore,      // Adds, commits and bases.
  kVersion1,  // Also applies without `after`, leads and states: the ops of a version 1 trace.
  kAll,
};

struct Visibility {
  Detail detail = Detail::kAll;
  int drop_percent = 0;
  bool attaches_late = false;  // At a time that the seed sets.

  bool complete() const { return drop_percent == 0 && !attaches_late; }
};

// Extends a base, or starts one, to cover the event if that is an add or a commit.
void RaiseBase(std::optional<Event>& base, const Event& event, bool is_log);

class Tap {
 public:
  Tap(Protocol protocol, Visibility visibility, std::uint64_t seed);

  bool IsAttached(Time now) const { return now >= attaches_at_; }

  // Appends what the monitor sees of `event`. A late one first gets a base for all that it missed.
  void Pass(const Event& event, Time now, std::vector<Event>& seen);
  // For one that is read back from a disk. It changes nothing that Pass does.
  void PassAgain(const Event& event, Time now, std::vector<Event>& seen) const;

 private:
  bool is_log_;
  Visibility visibility_;
  Random random_;
  Time attaches_at_;
  std::optional<Event> base_;
};

}  // namespace qtree::sim

#endif  // QTREE_SIM_TAP_H_
