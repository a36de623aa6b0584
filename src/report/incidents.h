// Groups findings by cause, so that one fault pages once.
//
// A finding concerns a stretch of history: the rounds that a fork jumps over, one entry, one
// instance. It joins the incidents whose stretch it overlaps, or else a neighbour that it echoes.
// This only shapes the report: every finding is counted whatever becomes of it here.

#ifndef QTREE_REPORT_INCIDENTS_H_
#define QTREE_REPORT_INCIDENTS_H_

#include <absl/functional/function_ref.h>

#include <array>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <string_view>
#include <tuple>
#include <utility>
#include <vector>

#include "base/model.h"
#include "base/rules.h"
#include "check/account/finding.h"
#include "report/cases.h"
#include "report/culprits.h"
#include "report/harm.h"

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
    Case status = {};
    Divergence divergence = {};  // The first that a finding showed.
  };

  struct Past {
    std::uint64_t count = 0;
    std::uint64_t next_sequence = 0;
    std::uint64_t resolved = 0;
    std::vector<Record> records = {};  // In the order in which they began.
  };

  // Once there are `max_records`, the resolved give way. Of the open, the first half stay, for
  // the report, and the others take turns.
  Incidents(Protocol protocol, std::size_t max_records)
      : protocol_(protocol), max_records_(max_records), lasting_sequences_(max_records / 2) {}

  // True if the finding starts an incident, or opens one again. Only a running monitor has a time.
  bool Add(const Finding& finding, std::optional<std::chrono::sys_seconds> now = {});

  // For want of memory. It stays open until all are resolved.
  void AddWithoutRecord() { ++count_; }

  // The one that has this finding. Null if it has given way.
  const Record* Find(const Finding& finding) const;
  const Record* Find(const IncidentId& id) const;
  IncidentId IdOf(const Record& record) const;
  // Takes only the charge and the pardons of a finding that has been counted. True if they are new.
  bool Amend(const Finding& finding);
  // Null stands for all, even those that have given way.
  void Resolve(const Record* record, std::chrono::sys_seconds now, std::string_view comment);
  bool HasOpenIn(std::uint64_t group, bool only_forks) const;
  bool HasOpenWithoutRecord() const;  // Its group is not known.
  // False only if nothing like it has been added.
  bool MayHave(const Finding& finding) const;

  Past past() const;
  // Before any Add. It keeps them all, however many they are.
  void Recall(const Past& past);

  std::uint64_t count() const { return count_; }
  std::uint64_t open() const { return count_ - resolved_; }
  std::uint64_t resolved() const { return resolved_; }
  std::size_t records() const { return by_place_.size(); }
  using Filter = std::function<bool(const Record&)>;
  // By the position of their first findings. If there are too many: the earliest, or else the open
  // and the newest.
  std::vector<const Record*> List(std::size_t limit, bool favours_earliest,
                                  const Filter& filter = nullptr) const;

 private:
  // Group, resets, and where the stretch ends. The stretches of a group never overlap.
  using Key = std::tuple<std::uint64_t, std::uint32_t, Round>;
  using Entry = std::map<Key, Record>::iterator;

  // Who gives way first: whether it is open, and its sequence.
  using Turn = std::pair<bool, std::uint64_t>;
  static Turn TurnOf(const Record& record) { return {!record.status.resolved, record.sequence}; }

  // Offers one from each of the group's histories, oldest first, until one is accepted.
  const Record* FirstOverlapping(std::uint64_t group, Round begin, Round end,
                                 absl::FunctionRef<bool(const Record&)> accept) const;
  bool Echoes(const Record& added, const Record& neighbour) const;
  Entry Absorb(Entry entry, Record& into);
  void Keep(const Record& record);
  void Evict();

  const Protocol protocol_;
  std::size_t max_records_;
  std::uint64_t lasting_sequences_;  // Those below it are not evicted while they are open.
  std::map<Key, Record> by_place_;
  std::map<Turn, Key> by_turn_;  // Those that may be evicted.
  std::uint64_t next_sequence_ = 0;
  std::uint64_t count_ = 0;
  std::uint64_t resolved_ = 0;
  Culprits::RuleSet evicted_pardons_ = 0;  // Any later finding may belong to such an incident.
  std::uint64_t scattered_ = 0;  // Findings in a row that fell between incidents of their group.
};

}  // namespace qtree::internal

#endif  // QTREE_REPORT_INCIDENTS_H_
