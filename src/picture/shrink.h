// Cuts a trace down to the events that show its first violation.
//
// Deleting events leaves gaps, which must not pass for violations. So a proven violation is written
// as a partial trace. One that rests on an absence is written as the events that wait, for
// which the whole trace has no answer either.

#ifndef QTREE_PICTURE_SHRINK_H_
#define QTREE_PICTURE_SHRINK_H_

#include <cstdint>
#include <string>
#include <vector>

#include "qtree/report.h"
#include "trace/check.h"

namespace qtree::picture {

struct Shrunk {
  Violation violation;  // As the whole trace shows it.
  std::uint64_t events_before = 0;
  std::vector<Witness> events;
  // Files have no one order, so the first of their violations may imply another in any one file.
  bool comes_first = true;
  // What cleared a replica, such as the fork of the leader that it followed, may have been left
  // out.
  bool accuses_others = false;
};

// Checks its own result. Throws InputError, also if there is no violation.
Shrunk Shrink(trace::CheckOptions options);

// As JSON Lines. "-" is standard output.
void WriteShrunk(const Shrunk& shrunk, const std::string& path);

// The same rule, in the same tree, with no witness that the original lacks.
bool SameViolation(const Violation& found, const Violation& original);

}  // namespace qtree::picture

#endif  // QTREE_PICTURE_SHRINK_H_
