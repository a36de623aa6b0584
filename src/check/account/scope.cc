#include "check/account/scope.h"

#include <algorithm>
#include <span>

namespace qtree::internal {

Part Scope::LargestPart() const {
  const auto parts = std::span(parts_).subspan(bytes() > swollen_bytes_ ? 1 : 0);
  return static_cast<Part>(&*std::ranges::max_element(parts, {}, &Meter::bytes) - parts_.data());
}

void Scope::ReportAbsent(const Obligation& obligation) {
  Witnesses witnesses = obligation.witness;
  if (obligation.second_witness != nullptr) witnesses.Append(*obligation.second_witness);
  Report({obligation.rule, false, false, group_, obligation.place.instance,
          witnesses.all().back().position, witnesses});
}

void Scope::Report(Finding finding) {
  finding.resets = past_.resets;
  if (finding.rule == Rule::kTwoLeaders || settings_.model == Model::kLog) finding.instance = 0;
  for (Event& witness : finding.witnesses.all()) {
    witness = witness.InGroup(finding.group).InInstance(finding.instance);
    if (!witness.has_value) witness.value = 0;
  }
  tally_.Report(finding);
}

}  // namespace qtree::internal
