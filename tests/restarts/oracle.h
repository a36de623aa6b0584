// What a monitor may say, whatever has happened to it. Each check returns what is wrong, or
// nothing.

#ifndef QTREE_TESTS_RESTARTS_ORACLE_H_
#define QTREE_TESTS_RESTARTS_ORACLE_H_

#include <span>
#include <string>

#include "qtree/options.h"
#include "report/collector.h"

namespace qtree::test::restarts {

// `events` are all that were emitted. Only the protocol and `complete` of `options` count.
std::string FindWrongVerdict(const Report& report, std::span<const Event> events,
                             const Options& options);
// For a monitor that may not have read them all yet.
std::string FindFalseAlarm(const Report& report, std::span<const Event> events,
                           const Options& options);

struct Knowledge {
  Counters counters;
  internal::Collector::Findings findings;
  // The monitor stopped here, and had checked everything. So there is nothing more to find.
  bool is_final = false;
};

std::string FindUndone(const Knowledge& stored, const Knowledge& restored);

}  // namespace qtree::test::restarts

#endif  // QTREE_TESTS_RESTARTS_ORACLE_H_
