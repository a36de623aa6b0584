// A replica's replies are too many to tell, and the newest are soon past. One that is cut off or
// deposed gives its stale answers while its position stands still, so those times are told too.

#ifndef QTREE_BULLETIN_STANDSTILLS_H_
#define QTREE_BULLETIN_STANDSTILLS_H_

#include <vector>

#include "bulletin/format.h"
#include "bulletin/view.h"

namespace qtree::bulletin {

// Takes the group's newest events, and adds the replies at both ends of two older standstills: the
// longest, and the longest for its age. It may miss one that is under a sixteenth of its age.
void TellStandstills(const View& view, std::vector<Note>& newest);

}  // namespace qtree::bulletin

#endif  // QTREE_BULLETIN_STANDSTILLS_H_
