#include "runtime/recent_events.h"

#include <algorithm>
#include <tuple>

#include "base/concat.h"
#include "base/event_sink.h"
#include "base/model.h"
#include "base/trace_lines.h"

namespace qtree::internal {

RecentEvents::RecentEvents(std::size_t capacity_events, Budget& budget, Sharding sharding,
                           std::uint32_t shard)
    : sharding_(sharding), shard_(shard) {
  if (capacity_events == 0) return;
  constexpr std::size_t kOfOneFinding = std::tuple_size_v<decltype(Witnesses::events)>;
  const std::size_t room =
      std::max(budget.for_recent_events() / sharding.count / sizeof(Event), 2 * kOfOneFinding);
  witnesses_.reserve(std::clamp(room / 4, kOfOneFinding, kMaxWitnesses));
  ring_.resize(std::min(capacity_events, room - witnesses_.capacity()));
  budget.Take((ring_.size() + witnesses_.capacity()) * sizeof(Event));
}

// In parts, so that the record is never far ahead of a finding, and never a reset ahead.
void RecentEvents::KeepAndCheck(Shard& shard, std::span<const Event> events) noexcept {
  while (!events.empty()) {
    const std::size_t offset = kept_ % ring_.size();
    std::span part =
        events.first(std::min({events.size(), ring_.size() - offset, ring_.size() / 4 + 1}));
    part = {part.begin(), std::find_if(part.begin() + 1, part.end(), IsReset)};
    if (IsReset(part.front())) {
      std::erase_if(witnesses_, [&](const Event& old) { return old.group == part.front().group; });
    }
    std::ranges::copy(part, &ring_[offset]);
    kept_ += part.size();
    shard.Check(part);
    events = events.subspan(part.size());
  }
}

void RecentEvents::KeepWitnesses(const Finding& finding) noexcept {
  if (ring_.empty() || IsUnlocated(finding)) return;
  // A witness has lost the mark on which this proof rests.
  const bool is_indexed = finding.rule == Rule::kLogDiverged && finding.proven;
  for (const Event& witness : finding.witnesses.all()) {
    if (witnesses_.size() == witnesses_.capacity()) witnesses_.erase(witnesses_.begin());
    witnesses_.push_back(is_indexed ? witness.Indexed() : witness);
  }
}

void RecentEvents::AppendTo(std::vector<Event>& events) const {
  const std::size_t count = std::min<std::uint64_t>(kept_, ring_.size());
  events.reserve(events.size() + count + witnesses_.size());
  for (std::uint64_t number = kept_ - count; number < kept_; ++number) {
    if (const Event& event = ring_[number % ring_.size()]; IsOurs(event)) events.push_back(event);
  }
  events.insert(events.end(), witnesses_.begin(), witnesses_.end());
}

bool RecentEvents::IsOurs(const Event& event) const {
  if (!sharding_.GoesToAll(event) || event.op == Op::kBase || IsOrder(event)) return true;
  const std::uint64_t instance = event.kind() == Kind::kReply ? 0 : event.instance;
  return sharding_.Owner(event.op, event.group, instance) == shard_;
}

std::string TraceOf(std::span<const Event> events, const Collector& collector) {
  const std::vector<std::string> names = collector.names();
  std::string text;
  TraceLines lines(text, collector.protocol());
  lines.MarkPartial();
  for (const Event& event : events) {
    const SourceId id = event.source;
    std::string_view name;
    if (id != 0 && id <= names.size()) name = names[id - 1];
    // A shortened name could be another's too.
    const bool by_number = id != 0 && (name.empty() || name.size() > kMaxSourceNameBytes);
    by_number ? lines.Add(event, Concat("#", id)) : lines.Add(event, name);
  }
  return text;
}

}  // namespace qtree::internal
