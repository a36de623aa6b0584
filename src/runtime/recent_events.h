// The last events that one shard checked, and the witnesses of its last incidents.

#ifndef QTREE_RUNTIME_RECENT_EVENTS_H_
#define QTREE_RUNTIME_RECENT_EVENTS_H_

#include <cstddef>
#include <cstdint>
#include <span>
#include <string>
#include <vector>

#include "base/sharding.h"
#include "check/account/finding.h"
#include "check/shard.h"
#include "qtree/event.h"
#include "report/budget.h"
#include "report/collector.h"

namespace qtree::internal {

// Any part of a run proves no more than the whole, as long as no two events meet that a reset
// parted. So resets keep their place, and shards, whose records begin at different times, give
// only events that no rule compares with another shard's.
class RecentEvents {
 public:
  // With no capacity, it keeps nothing.
  RecentEvents(std::size_t capacity_events, Budget& budget, Sharding sharding = {},
               std::uint32_t shard = 0);

  // Has the shard check the events, and keeps them.
  void Check(Shard& shard, std::span<const Event> events) noexcept {
    ring_.empty() ? shard.Check(events) : KeepAndCheck(shard, events);
  }
  void Check(Shard& shard, const Range& range) noexcept {
    if (ring_.empty()) return shard.Check(range);
    range.Spell([&](std::span<const Event> events) { KeepAndCheck(shard, events); });
  }
  // For a finding that the shard has just made.
  void KeepWitnesses(const Finding& finding) noexcept;

  void AppendTo(std::vector<Event>& events) const;

 private:
  static constexpr std::size_t kMaxWitnesses = 256;

  void KeepAndCheck(Shard& shard, std::span<const Event> events) noexcept;
  bool IsOurs(const Event& event) const;

  const Sharding sharding_;
  const std::uint32_t shard_;
  std::vector<Event> ring_;
  std::uint64_t kept_ = 0;        // Ever.
  std::vector<Event> witnesses_;  // Never past its first capacity, nor from before a reset.
};

// A partial trace, in JSON Lines.
std::string TraceOf(std::span<const Event> events, const Collector& collector);

}  // namespace qtree::internal

#endif  // QTREE_RUNTIME_RECENT_EVENTS_H_
