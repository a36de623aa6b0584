#include "report/harm_wording.h"

#include <cstddef>
#include <cstdint>

#include "base/concat.h"
#include "base/text.h"

namespace qtree::internal {
namespace {

// "at least 3 committed entries".
std::string CommittedText(Protocol protocol, std::uint64_t count, bool is_exact) {
  const bool is_entry = TraitsOf(protocol).counts_entries;
  const std::string_view noun = is_entry ? "entry" : IsLog(protocol) ? "block" : "value";
  if (count == 0) return Concat("no committed ", noun, is_exact ? "" : " that is known");
  const std::string plural = is_entry ? "entries" : Concat(noun, "s");
  return Concat(is_exact ? "" : "at least ", count, " committed ", count == 1 ? noun : plural);
}

std::string PartingText(const Incident& incident, const Vocabulary& vocabulary) {
  const Harm& harm = HarmOf(incident);
  if (harm.branches.empty()) return "The branches are not known.";
  const std::string round = RoundText(vocabulary, harm.parting);
  if (!harm.branches.front().value) {
    return harm.parting == kRoot ? "The branches part at the very start, and share nothing."
                                 : Concat("The branches part after ", round, ".");
  }
  return Concat(
      "The branches part at ",
      IsLog(vocabulary.protocol) ? round : InstanceText(vocabulary, incident.first.instance),
      ", which has a different value in each.");
}

ForkText::Line LineOf(const Incident& incident, const Branch& branch,
                      const Vocabulary& vocabulary) {
  const bool is_exact = HarmOf(incident).branches_doubt.empty();
  const std::string last_commit = RoundText(vocabulary, branch.last_commit);
  const bool has_commit = branch.last_commit != kRoot;
  ForkText::Line line;
  if (branch.value) {
    line.holds = Concat("It has the value ", ValueText(*branch.value, incident.first.value_texts),
                        has_commit ? ", committed in " + last_commit : "", ".");
  } else {
    line.holds = Concat("It begins with ", RoundText(vocabulary, branch.first), ", and has ",
                        CommittedText(vocabulary.protocol, branch.committed.value_or(0), is_exact),
                        has_commit ? ", up to " + last_commit : "", ".");
  }
  if (branch.keeping_loses) {
    line.cost = Concat("Keeping it loses ",
                       CommittedText(vocabulary.protocol, *branch.keeping_loses, is_exact), ".");
  }
  return line;
}

std::string ListText(std::string_view label, const std::vector<std::string>& names,
                     std::string_view nobody = {}) {
  std::string text;
  for (const std::string& name : names) text += Concat(text.empty() ? "" : ", ", Printable(name));
  return Concat(label, ": ", text.empty() ? nobody : text, ".");
}

}  // namespace

std::string_view DivergenceHeadline(const Incident& incident) {
  if (!incident.divergence.empty()) return "Replicas have already diverged";
  return HarmOf(incident).divergence_doubt.empty() ? "No divergence was seen"
                                                   : "Divergence is unknown";
}

std::string_view DivergenceReason(const Incident& incident) {
  if (incident.divergence.empty()) {
    const std::string_view doubt = HarmOf(incident).divergence_doubt;
    return doubt.empty() ? "No two applies or state digests of this incident differ." : doubt;
  }
  const Event& first = incident.divergence.front().event;
  const Event& second = incident.divergence.back().event;
  if (first.round != second.round) return "They executed entries that no one history holds.";
  return IsState(first) ? "Two state digests differ at one position."
                        : "Two different values were applied.";
}

std::string DivergenceTestimony(const Incident& incident, const Witness& witness,
                                const SystemWords& words) {
  // Worded as a disagreement, so that the values are given.
  const Violation clash = {.protocol = incident.first.protocol,
                           .rule = Rule::kDuplicateRound,
                           .message = {},
                           .witnesses = {witness},
                           .value_texts = incident.first.value_texts};
  return Testimony(clash, clash.witnesses.front(), words);
}

ForkText ForkTextOf(const Incident& incident, const SystemWords& words) {
  const Vocabulary vocabulary = {incident.first.protocol, words};
  const Harm& harm = HarmOf(incident);
  ForkText text = {Concat(PartingText(incident, vocabulary), harm.branches_doubt.empty() ? "" : " ",
                          harm.branches_doubt),
                   {},
                   harm.branches_doubt.empty() ? "no replica" : "no replica that is known"};
  for (const Branch& branch : harm.branches)
    text.branches.push_back(LineOf(incident, branch, vocabulary));
  return text;
}

std::string HarmText(const Incident& incident, const SystemWords& words, const Locate& locate) {
  if (!incident.forked) return "";
  std::string text =
      Concat("  ", DivergenceHeadline(incident), ". ", DivergenceReason(incident), "\n");
  for (const Witness& witness : incident.divergence) {
    text +=
        Concat("    ", WitnessLine(witness, DivergenceTestimony(incident, witness, words), locate));
  }
  const Harm& harm = HarmOf(incident);
  const ForkText fork = ForkTextOf(incident, words);
  text += Concat("  ", fork.parting, "\n");
  for (std::size_t index = 0; index < fork.branches.size(); ++index) {
    const auto& [holds, cost] = fork.branches[index];
    const Branch& branch = harm.branches[index];
    text += Concat("    Branch ", BranchName(index), ". ", holds, "\n      ",
                   ListText("Last seen on it", branch.replicas, fork.nobody), " ",
                   ListText("Applied by", branch.applied_by, fork.nobody), cost.empty() ? "" : " ",
                   cost, "\n");
  }
  if (!harm.unplaced.empty())
    text += Concat("    ", ListText("Not placed on a branch", harm.unplaced), "\n");
  return text;
}

}  // namespace qtree::internal
