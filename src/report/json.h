// Reports and violations as JSON, the same for the library and for every command.

#ifndef QTREE_REPORT_JSON_H_
#define QTREE_REPORT_JSON_H_

#include <chrono>
#include <cstdint>
#include <functional>
#include <map>
#include <span>
#include <string>
#include <utility>

#include "qtree/report.h"

namespace qtree::internal {

// The members "file" and "line" for an event's position, each after a comma; or empty.
using PlaceFields = std::function<std::string(std::uint64_t position)>;
// A name, and a value that is already JSON.
using JsonField = std::pair<std::string, std::string>;

// Each is one object, with no newline. `place` may be null.
std::string ViolationJson(const Violation& violation, const PlaceFields& place);
std::string WaitingJson(const Waiting& waiting, Protocol protocol, const PlaceFields& place);
std::string ReportJson(const Report& report, const PlaceFields& place,
                       std::span<const JsonField> extra_fields);

// As in "2025-03-01T09:30:00Z".
std::string UtcText(std::chrono::sys_seconds time);

// Adds, commits and applies are always there, since it matters when there are none.
std::map<Kind, std::uint64_t> ShownKinds(const Coverage& coverage);

}  // namespace qtree::internal

#endif  // QTREE_REPORT_JSON_H_
