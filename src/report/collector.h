// Gathers what the shards find and count into one report. Thread-safe.

#ifndef QTREE_REPORT_COLLECTOR_H_
#define QTREE_REPORT_COLLECTOR_H_

#include <array>
#include <atomic>
#include <chrono>
#include <cstdint>
#include <deque>
#include <mutex>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <tuple>
#include <unordered_map>
#include <vector>

#include "check/account/finding.h"
#include "check/shard.h"
#include "qtree/options.h"
#include "report/budget.h"
#include "report/incidents.h"
#include "report/peers.h"
#include "report/watch.h"

namespace qtree::internal {

class Collector {
 public:
  struct Listed {
    // The lowest ranks are listed.
    auto rank() const { return std::tuple(finding.follow_up, finding.position, sequence); }
    bool operator<(const Listed& other) const { return rank() < other.rank(); }

    Finding finding;
    std::uint64_t sequence;
  };

  // What a checkpoint keeps, besides the names.
  struct Findings {
    std::array<std::uint64_t, kRuleCount> by_rule = {};
    std::vector<Listed> listed;
    Incidents::Past incidents;
  };
  struct Doubts {
    std::uint64_t lost = 0;
    std::uint64_t unchecked = 0;  // Before they reached a shard.
    bool partial = false;

    friend bool operator==(const Doubts&, const Doubts&) = default;
  };

  // Throws std::invalid_argument for an unknown protocol.
  explicit Collector(const Options& options);

  Protocol protocol() const { return protocol_; }
  Budget& budget() { return budget_; }
  Peers& peers() { return peers_; }
  Watch& watch() { return watch_; }

  // Both give equal names equal ids. Once the names fill their share, a new one gets 0 from the
  // first, and std::length_error from the second.
  SourceId TrySource(std::string_view name);
  SourceId Source(std::string_view name);
  // 0 if it has none.
  SourceId FindSource(std::string_view name) const;
  // The first is cut short for display.
  std::string NameOf(SourceId id) const;
  std::string WholeNameOf(SourceId id) const;
  std::size_t name_count() const;
  // For all that is described from now on.
  void UseWords(const SystemWords& words);

  // For a running monitor, before anything is recalled or added: incidents get ids and times.
  void GoLive() { is_live_ = true; }
  // In place of the system's clock, for events that were stored at a known time.
  void SetTime(std::chrono::sys_seconds now);
  // As for a Monitor.
  bool Resolve(std::string_view id, std::string_view comment);
  bool CanResolve(std::string_view id) const;
  bool HasOpenIncident(std::uint64_t group) const;
  bool HasOpenFork(std::uint64_t group) const;
  bool HasOpenIncidentWithoutRecord() const;

  // True if the finding starts an incident or opens one again, unless muted.
  bool Add(const Finding& finding) noexcept;
  Violation Describe(const Finding& finding) const;
  // As a report lists them.
  std::vector<Incident> IncidentsWhere(const Incidents::Filter& filter) const;
  Waiting Describe(const Survey::Wait& wait) const;
  // Those of one history of a group, in the order found, up to kMaxOfGroup.
  std::vector<Finding> ListedIn(std::uint64_t group, std::uint32_t resets) const;
  // Calls `callback`, and counts a failure instead of passing it on.
  void Deliver(const Finding& finding,
               const std::function<void(const Violation&)>& callback) noexcept;

  void NoteLost(std::uint64_t events) noexcept;
  void NoteFailedCallbacks(std::uint64_t count) noexcept { callbacks_failed_ += count; }
  void NoteUnchecked(std::uint64_t events) noexcept { unchecked_ += events; }
  void MarkPartial() noexcept { partial_ = true; }

  // By id less one.
  std::vector<std::string> names() const;
  Findings findings() const;
  // It rises whenever a culprit is named or cleared after its violation was counted.
  std::uint64_t amendments() const { return amendments_; }
  // It rises whenever an incident is resolved or opens again.
  std::uint64_t rulings() const { return rulings_; }
  Doubts doubts() const { return {lost_, unchecked_, partial_}; }
  // For a new collector. A name gets the next id, even if the names have filled their share.
  void RecallName(std::string_view name);
  // They are all kept, even beyond their share, though a report lists no more than usual.
  void Recall(const Findings& findings);
  void Recall(const Doubts& doubts);
  // While what a predecessor announced is being found again.
  void Mute(bool muted) { muted_ = muted; }
  // While the events behind the recalled findings are checked again. A finding then counts only if
  // it is surely new, as when there is more memory to find it with.
  void ExpectRepeats(bool expected);

  bool MayBeComplete() const noexcept { return complete_ && !partial_; }
  Counters Count(std::span<const ShardCounters> shards) const;
  // Whether an event that never came was never emitted.
  bool IsComplete(const Counters& counters) const;
  Report MakeReport(std::span<const ShardCounters> shards, Survey survey) const;

 private:
  // A finding, and later its Violation in the report.
  static constexpr std::size_t kBytesPerViolation = 1024;
  static constexpr std::size_t kBytesPerIncident = 1536;
  static constexpr std::size_t kMaxOfGroup = 128;

  static std::size_t BytesOf(std::string_view name);
  SourceId AddName(std::string_view name);
  void List(Listed entry);
  void PayForIncidents();
  SystemWords words() const;
  Witness Named(const Event& event) const;
  std::chrono::sys_seconds Now() const;
  const Incidents::Record* FindById(std::string_view id) const;
  bool IsRepeat(const Finding& finding) const;
  void Amend(const Finding& finding) noexcept;
  Violation Describe(const Finding& finding, const Incidents::Record* incident) const;
  Incident Describe(const Incidents::Record& record) const;

  const Protocol protocol_;
  const bool strict_;
  const std::uint64_t min_commits_;
  Budget budget_;
  const std::size_t max_listed_;
  const bool complete_;

  std::atomic<bool> partial_ = false;
  std::atomic<bool> muted_ = false;
  std::atomic<bool> is_live_ = false;
  std::atomic<std::uint64_t> unchecked_ = 0;
  std::atomic<std::uint64_t> lost_ = 0;
  std::atomic<std::uint64_t> amendments_ = 0;
  std::atomic<std::uint64_t> rulings_ = 0;
  std::atomic<std::uint64_t> callbacks_failed_ = 0;

  Peers peers_;
  Watch watch_;

  mutable std::mutex names_mutex_;
  std::deque<std::string> names_;  // By id less one. A deque, so that the keys below stay valid.
  std::unordered_map<std::string_view, SourceId> ids_;  // Survives a failure to grow.
  std::size_t name_bytes_ = 0;
  SystemWords words_;

  mutable std::mutex findings_mutex_;
  std::deque<Listed> listed_;  // A heap, with the first to give way on top.
  std::uint64_t found_ = 0;
  std::array<std::uint64_t, kRuleCount> found_by_rule_ = {};
  std::optional<std::chrono::sys_seconds> time_;
  Incidents incidents_;
  std::optional<Incidents> repeated_incidents_;  // See ExpectRepeats.
  std::size_t most_incident_records_ = 0;
};

}  // namespace qtree::internal

#endif  // QTREE_REPORT_COLLECTOR_H_
