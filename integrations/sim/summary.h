// What `qtree sim` prints besides the checker's report.

#ifndef QTREE_SIM_SUMMARY_H_
#define QTREE_SIM_SUMMARY_H_

#include <string>

#include "qtree/event.h"
#include "sim/campaign.h"
#include "sim/catalog.h"
#include "sim/cluster.h"

namespace qtree::sim {

// `first` is the scenario that the campaign began with.
std::string SummaryText(const Scenario& first, const Campaign& campaign);
std::string SummaryJson(const Scenario& first, const Campaign& campaign);

// A bug a line, name first. With null, every bug, and the protocols that have it.
std::string BugList(const Spec* only);

}  // namespace qtree::sim

#endif  // QTREE_SIM_SUMMARY_H_
