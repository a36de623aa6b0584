// Why a verdict may say less than it seems to.

#ifndef QTREE_REPORT_NOTICES_H_
#define QTREE_REPORT_NOTICES_H_

#include <cstdint>
#include <vector>

#include "check/shard.h"
#include "qtree/report.h"

namespace qtree::internal {

std::vector<Notice> Notices(const Report& report, const Survey& survey, std::uint64_t min_commits);

}  // namespace qtree::internal

#endif  // QTREE_REPORT_NOTICES_H_
