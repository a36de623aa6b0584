// Groups findings by cause, so that one fault pages once.
//
// A finding concerns a stretch of history: the rounds that a fork jumps over, one entry, one
// instance. It joins the incidents whose stretch it overlaps, or else a neighbour that it echoes.
// This only shapes the report: every finding is counted whatever becomes of it here.

#ifndef QTREE_REPORT_INCIDENTS_H_
#define QTREE_REPORT_INCIDENTS_H_

#include <array>
#include <cstddef>
#include <cstdint>
#include <map>
#include <tuple>
#include <vector>

#include "base/model.h"
#include "base/rules.h"
#include "check/account/finding.h"
#include "report/culprits.h"

namespace qtree::internal {

class Incidents {
 public:
  static constexpr std::size_t kMaxSources = 16;

  struct Record {
    Finding first;
    Round begin;
    Round end;
    std::uint64_t sequence = 0;
    std::uint64_t findings = 0;
    std::array<std::uint64_t, kRuleCount> by_rule = {};
    std::array<SourceId, kMaxSources> sources = {};  // Zeros follow the last.
    Culprits culprits = {};
    bool forked = false;
  };

  struct Past {
    std::uint64_t count = 0;
    std::uint64_t next_sequence = 0;
    std::vector<Record> records = {};  // In the order in which they began.
  };

  // Once there are `max_records`, the first half stay, for the report. The others take turns.
  Incidents(Protocol protocol, std::size_t max_records)
      : protocol_(protocol), max_records_(max_records), lasting_sequences_(max_records / 2) {}

  // True if the finding starts an incident.
  bool Add(const Finding& finding);

  // The one that has this finding. Null if it has given way.
  const Record* Find(const Finding& finding) const;
  // Takes only the charge and the pardons of a finding that has been counted. True if they are new.
  bool Amend(const Finding& finding);
  // False only if nothing like it has been added.
  bool MayHave(const Finding& finding) const;

  Past past() const;
  // Before any Add. It keeps them all, however many they are.
  void Recall(const Past& past);

  std::uint64_t count() const { return count_; }
  std::size_t records() const { return by_place_.size(); }
  // By the position of their first findings.
  std::vector<const Record*> Earliest(std::size_t limit) const;

 private:
  // Group, resets, and where the stretch ends. The stretches of a group never overlap.
  using Key = std::tuple<std::uint64_t, std::uint32_t, Round>;
  using Entry = std::map<Key, Record>::iterator;

  bool Echoes(const Record& added, const Record& neighbour) const;
  Entry Absorb(Entry entry, Record& into);
  void Keep(const Record& record);
  void Evict();

  const Protocol protocol_;
  std::size_t max_records_;
  std::uint64_t lasting_sequences_;  // Those below it are never evicted.
  std::map<Key, Record> by_place_;
  std::map<std::uint64_t, Key> by_sequence_;  // Those that may be evicted.
  std::uint64_t next_sequence_ = 0;
  std::uint64_t count_ = 0;
  Culprits::RuleSet evicted_pardons_ = 0;  // Any later finding may belong to such an incident.
  std::uint64_t scattered_ = 0;  // Findings in a row that fell between incidents of their group.
};

}  // namespace qtree::internal

#endif  // QTREE_REPORT_INCIDENTS_H_
