#include "check/scope.h"

#include <algorithm>

namespace qtree::internal {

Part Scope::LargestPart() const {
  return static_cast<Part>(std::ranges::max_element(parts_, {}, &Meter::bytes) - parts_.begin());
}

void Scope::Report(Finding finding) {
  if (finding.rule == Rule::kTwoLeaders) finding.instance = 0;
  for (Event& witness : finding.witnesses.all()) {
    witness.group = finding.group;
    witness.instance = finding.instance;
    if (!witness.has_value) witness.value = 0;
  }
  tally_.Report(finding);
}

}  // namespace qtree::internal
