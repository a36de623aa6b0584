// The replicas that an incident convicts. One finding may accuse a replica that another clears, and
// they come in any order. So both the charges and the pardons are kept.

#ifndef QTREE_REPORT_CULPRITS_H_
#define QTREE_REPORT_CULPRITS_H_

#include <cstddef>
#include <cstdint>
#include <vector>

#include "base/rules.h"
#include "check/account/finding.h"

namespace qtree::internal {

bool ShowsFork(const Finding& finding);

struct Culprits {
  static constexpr std::size_t kMaxCharged = 256;

  using RuleSet = std::uint32_t;  // A bit for each. Checkpoints store them.
  // In a charge, the top bits say more of the source.
  static constexpr RuleSet kRivalLog = RuleSet{1} << 31;      // As in Alibis.
  static constexpr RuleSet kEarlyAnswer = RuleSet{1} << 30;   // The same.
  static constexpr RuleSet kRanDeadEntry = RuleSet{1} << 29;  // Itself, not through a snapshot.
  static_assert(kRuleCount <= 29);
  static constexpr RuleSet SetOf(Rule rule) { return RuleSet{1} << static_cast<int>(rule); }
  // What a violation of this rule pardons, whatever its witnesses are.
  static RuleSet PardonedBy(Rule rule);
  // What stands of one finding when nothing else of its incident is known.
  static Culprits Alone(const Finding& finding);

  void Add(const Finding& finding);
  void Add(const Culprits& other);

  bool Convicts(SourceId source, RuleSet under = ~RuleSet{0}) const;
  std::vector<SourceId> All() const;
  friend bool operator==(const Culprits&, const Culprits&) = default;

  struct Charge {
    SourceId source;
    RuleSet rules;

    friend bool operator==(const Charge&, const Charge&) = default;
  };
  std::vector<Charge> charges;
  RuleSet pardoned = 0;  // Charges under these do not stand.

 private:
  void Add(const Charge& charge);
  RuleSet Standing(const Charge& charge) const;
};

}  // namespace qtree::internal

#endif  // QTREE_REPORT_CULPRITS_H_
