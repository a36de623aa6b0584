// Adds to an incident what its tree shows of the harm.

#ifndef QTREE_TREES_ASSESSMENT_H_
#define QTREE_TREES_ASSESSMENT_H_

#include "qtree/report.h"
#include "trees/album.h"
#include "trees/branches.h"

namespace qtree::trees {

// `counters` are those of its report.
BranchByNode Assess(const Album& album, const Forest& forest, const Counters& counters,
                    Incident& incident);

// For the foremost incidents.
void Assess(const Album& album, Report& report);

}  // namespace qtree::trees

#endif  // QTREE_TREES_ASSESSMENT_H_
