// A status for programs, terminals and browsers.

#ifndef QTREE_LIVE_STATUS_VIEWS_H_
#define QTREE_LIVE_STATUS_VIEWS_H_

#include <string>

#include "live/status/status.h"

namespace qtree::live {

// `report` is status.report().
std::string StatusJson(const Status& status, const Report& report);
std::string StatusText(const Status& status, const Report& report);
std::string StatusPage(const Status& status, const Report& report);

}  // namespace qtree::live

#endif  // QTREE_LIVE_STATUS_VIEWS_H_
