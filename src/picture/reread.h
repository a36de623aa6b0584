// A second pass over traces that have been checked.

#ifndef QTREE_PICTURE_REREAD_H_
#define QTREE_PICTURE_REREAD_H_

#include <cstdint>

#include "trace/check.h"
#include "trace/watcher.h"

namespace qtree::picture {

// False for standard input and pipes.
bool CanReread(const trace::ReadOptions& options);

// Shows the watcher the events that CheckTraces saw, with the same positions, and returns their
// number. Throws InputError.
std::uint64_t Reread(const trace::CheckOptions& options, trace::Watcher& watcher);

}  // namespace qtree::picture

#endif  // QTREE_PICTURE_REREAD_H_
