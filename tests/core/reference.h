// The rules, written to be obviously right: every pair of events, with all of them in hand.

#ifndef QTREE_TESTS_CORE_REFERENCE_H_
#define QTREE_TESTS_CORE_REFERENCE_H_

#include <cstdint>
#include <map>
#include <set>
#include <span>
#include <utility>

#include "qtree/options.h"

namespace qtree::test {

using TreeId = std::pair<std::uint64_t, std::uint64_t>;  // Group and instance.

struct Judgement {
  Verdict verdict = Verdict::kInconclusive;
  std::map<TreeId, std::set<Rule>> broken;
  // By group. Whether the rest of an incident pardons one is left to the caller.
  std::map<std::uint64_t, std::set<std::pair<Rule, SourceId>>> charges;
  bool has_absence = false;
  // Something is absent, or an apply jumps over a decided round though no rule may show it.
  bool has_doubt = false;
  bool reset_in_doubt = false;  // The same, when a reset came. It counts as unchecked.
};

Judgement Judge(std::span<const Event> events, const Options& options);

}  // namespace qtree::test

#endif  // QTREE_TESTS_CORE_REFERENCE_H_
