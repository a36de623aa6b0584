// An emitter that keeps what it is given, and has it judged.

#ifndef QTREE_TESTS_ADAPTERS_RECORDER_H_
#define QTREE_TESTS_ADAPTERS_RECORDER_H_

#include <cstdint>
#include <string>
#include <vector>

#include "qtree/checker.h"
#include "qtree/event.h"

namespace qtree::test {

inline constexpr std::uint64_t kX = 7;
inline constexpr std::uint64_t kY = 8;

struct Recorder {
  void Emit(const Event& event) { events.push_back(event.From(source)); }

  // The first rule that the events break as a complete trace, or else the verdict.
  std::string Outcome(Protocol protocol, bool strict = false) const {
    Checker checker({.protocol = protocol, .complete = true, .strict = strict});
    checker.Check(events);
    const Report report = checker.Finish();
    return std::string(report.violations.empty() ? Name(report.verdict)
                                                 : Name(report.violations[0].rule));
  }

  SourceId source = 0;  // Of the events to come.
  std::vector<Event> events = {};
};

}  // namespace qtree::test

#endif  // QTREE_TESTS_ADAPTERS_RECORDER_H_
