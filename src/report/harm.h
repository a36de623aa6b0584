// What an incident has done to the replicas: whether they have diverged, and a fork's branches.
//
// An unsafe commit may never do harm, so only what replicas executed shows divergence. The rules
// see most of it. The rest takes the incident's tree, for which see src/trees.

#ifndef QTREE_REPORT_HARM_H_
#define QTREE_REPORT_HARM_H_

#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "base/model.h"
#include "base/rules.h"
#include "check/account/finding.h"

namespace qtree::internal {

constexpr bool IsState(const Event& event) { return TraitsOf(event.kind()).topic == Topic::kState; }
// An apply, a reply, a snapshot or a state.
constexpr bool IsOutcome(const Event& event) {
  return TraitsOf(event.kind()).topic == Topic::kOutcome || IsState(event);
}

// Both name the value of an entry, or both the digest of a state.
constexpr bool ValuesCompare(const Event& a, const Event& b) {
  return HasDigest(a) && HasDigest(b) && IsState(a) == IsState(b);
}

using Divergence = std::optional<std::array<Event, 2>>;

// The finding's witnesses, if it is a conflict between what two replicas executed.
inline Divergence DivergenceIn(const Finding& finding) {
  if (!finding.proven || finding.witnesses.count != 2 || IsUnlocated(finding) ||
      !TraitsOf(finding.rule, {}).shows_fork) {
    return std::nullopt;
  }
  const Event& a = finding.witnesses.events[0];
  const Event& b = finding.witnesses.events[1];
  // Two terms may have put the same command at one index.
  const bool agree = ValuesCompare(a, b) && a.value == b.value && a.round.minor == b.round.minor;
  return IsOutcome(a) && IsOutcome(b) && !agree ? Divergence({a, b}) : std::nullopt;
}

// One of the histories that an operator must choose between.
struct Branch {
  // A line of rounds, or else one of the values that a single place has.
  Round first = kRoot;
  Round last_commit = kRoot;  // The root if it has none.
  std::optional<std::uint64_t> value = {};
  // Its committed rounds since the branches parted, and those of the others that it lacks.
  std::optional<std::uint64_t> committed = {};
  std::optional<std::uint64_t> keeping_loses = {};
  std::vector<std::string> replicas = {};    // Last seen on it.
  std::vector<std::string> applied_by = {};  // Even if they have left it since.
};

struct Harm {
  static constexpr std::size_t kMaxBranches = 8;
  static constexpr std::string_view kNoTree = "The events around it are not at hand.";

  // The rounds, or as terms the instances, that the incident concerns.
  Round begin = kRoot;
  Round end = kRoot;

  // Why divergence cannot be ruled out, as a sentence. Empty if everything was compared.
  std::string_view divergence_doubt = kNoTree;

  std::vector<Branch> branches = {};
  std::string_view branches_doubt = kNoTree;  // Why there are none, or why they are not exact.
  // The last round that they share or, where they are values, the round that has those.
  Round parting = kRoot;
  std::vector<std::string> unplaced = {};  // The tree's other replicas.
};

// "A", "B".
inline std::string BranchName(std::size_t index) { return {static_cast<char>('A' + index)}; }

inline const Harm& HarmOf(const Incident& incident) {
  static const Harm unknown;
  return incident.harm != nullptr ? *incident.harm : unknown;
}

}  // namespace qtree::internal

#endif  // QTREE_REPORT_HARM_H_
