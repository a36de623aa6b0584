// Reports and violations as text or JSON, the same for every command.

#ifndef QTREE_PRINT_REPORT_H_
#define QTREE_PRINT_REPORT_H_

#include <string>
#include <vector>

#include "base/protocols.h"
#include "qtree/report.h"
#include "report/json.h"
#include "trace/locator.h"

namespace qtree::print {

struct Presentation {
  Protocol protocol = Protocol::kPaxos;  // Whose words describe the events that wait.
  internal::SystemWords words = {};
  bool json = false;
  bool colour = false;
  // Without one, "file" and "line" are null.
  const trace::Locator* locator = nullptr;
  // False leaves only the summary in a text report, when violations were printed as they came.
  bool list_violations = true;
  // What to do about events that still wait for an add or a commit.
  std::string unresolved_remedy =
      "The run is partial, so that proves nothing. Check a complete trace, or report a base for "
      "history that is left out.";
  // What to do about lost events.
  std::string lost_remedy = "Use a larger queue or ring, or let producers wait when it is full.";
  std::vector<internal::JsonField> extra_fields = {};  // Further members of a JSON report.
};

// Puts the first word of `text` in the verdict's colour, if the presentation has colour.
std::string Highlighted(std::string text, Verdict verdict, const Presentation& presentation);

// "compared through term 2 index 7", or why not.
std::string ComparisonText(const Peer& peer, Protocol protocol);

// As an element of a JSON report's "waiting".
std::string WaitingJson(const Waiting& waiting, const Presentation& presentation);

// Text is several lines and a blank one. JSON is one line.
std::string FormatViolation(const Violation& violation, const Presentation& presentation);

// Text is a block for each incident, and a summary. JSON is one line.
std::string FormatReport(const Report& report, const Presentation& presentation);

}  // namespace qtree::print

#endif  // QTREE_PRINT_REPORT_H_
