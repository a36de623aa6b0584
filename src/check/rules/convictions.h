// Whom a finding convicts. Its incident may yet pardon them, as when they only followed a leader.

#ifndef QTREE_CHECK_RULES_CONVICTIONS_H_
#define QTREE_CHECK_RULES_CONVICTIONS_H_

#include <absl/functional/function_ref.h>

#include <optional>

#include "base/rules.h"
#include "check/account/finding.h"

namespace qtree::internal {

using CulpritVisitor = absl::FunctionRef<void(SourceId)>;

// False if that depends on an event which may still come. `trees` has these:
//
//   DecidedValue(apply)        the value of the committed round that it names, if that is known
//   MayRelease(commit, add)    whether the add's value was also added from the one round to the
//   other
template <typename Trees>
bool Convict(const Finding& finding, const Trees& trees,
             absl::FunctionRef<bool(Round)> is_whole_from, CulpritVisitor convict) {
  const auto witnesses = finding.witnesses.all();
  switch (TraitsOf(finding.rule, {}).blame) {
    case Blame::kNobody:
      break;
    case Blame::kFirstWitness:
      if (finding.proven) convict(witnesses.front().source);  // An absence may be anyone's fault.
      break;
    case Blame::kLastWitness:
      convict(witnesses.back().source);
      break;
    case Blame::kWrongApplier:
      for (const Event& apply : witnesses) {
        if (apply.kind() != Kind::kApply || !apply.has_value) continue;
        const std::optional<std::uint64_t> decided = trees.DecidedValue(apply);
        if (!decided) return false;
        if (*decided != apply.value) convict(apply.source);
      }
      break;
    case Blame::kLockBreaker:
      if constexpr (!Trees::kIsLog) {
        const Event& commit = witnesses[2];
        const Event& add = witnesses[3];
        if (trees.MayRelease(commit, add)) break;
        const Round after_lock = {witnesses.front().round.major + 1};
        if (add.round.major != commit.round.major + 1 && !is_whole_from(after_lock)) return false;
        convict(witnesses.front().source);
      }
  }
  return true;
}

}  // namespace qtree::internal

#endif  // QTREE_CHECK_RULES_CONVICTIONS_H_
