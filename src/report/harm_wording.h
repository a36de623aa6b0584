// Puts the harm of an incident into words.

#ifndef QTREE_REPORT_HARM_WORDING_H_
#define QTREE_REPORT_HARM_WORDING_H_

#include <string>
#include <string_view>
#include <vector>

#include "report/harm.h"
#include "report/wording.h"

namespace qtree::internal {

// "Replicas have already diverged", or what can be said instead.
std::string_view DivergenceHeadline(const Incident& incident);
// A sentence on why.
std::string_view DivergenceReason(const Incident& incident);
// "n1 applied term 1 index 2 with value 7".
std::string DivergenceTestimony(const Incident& incident, const Witness& witness,
                                const SystemWords& words);

// Of a fork. Each is in whole sentences.
struct ForkText {
  struct Line {
    std::string holds;  // "From term 1 index 2. It has 3 committed entries, up to ..."
    std::string cost;   // "Keeping it loses 2 committed entries." Empty if that is not known.
  };

  std::string parting;  // "The branches part after term 1 index 1.", or that it is not known.
  std::vector<Line> branches;
  std::string_view nobody;  // In place of an empty list of replicas.
};
ForkText ForkTextOf(const Incident& incident, const SystemWords& words);

// All of that, as indented lines for a terminal.
std::string HarmText(const Incident& incident, const SystemWords& words, const Locate& locate = {});

}  // namespace qtree::internal

#endif  // QTREE_REPORT_HARM_WORDING_H_
