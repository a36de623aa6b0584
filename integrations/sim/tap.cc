#include "sim/tap.h"

#include <algorithm>
#include <utility>

#include "base/model.h"

namespace qtree::sim {
namespace {

// As much of `event` as can be said in that much detail.
std::optional<Event> Reduced(const Event& event, Detail detail, bool is_log) {
  if (detail == Detail::kAll || event.op == Op::kAdd || event.op == Op::kCommit ||
      event.op == Op::kBase) {
    return event;
  }
  if (detail == Detail::kCore) return std::nullopt;
  if (event.op <= Op::kState) return event;
  if (!is_log || (event.kind() != Kind::kApply && event.kind() != Kind::kSnapshot)) {
    return std::nullopt;
  }
  // A snapshot's digest is of the state, not of its last entry.
  const bool has_value = event.has_value && event.kind() == Kind::kApply;
  return Event::Apply(event.round, has_value ? Event::Value(event.value) : std::nullopt)
      .InGroup(event.group)
      .From(event.source)
      .Indexed(event.indexed());
}

}  // namespace

void RaiseBase(std::optional<Event>& base, const Event& event, bool is_log) {
  if (event.op != Op::kAdd && event.op != Op::kCommit) return;
  if (!base) base = Event::Base(is_log ? kRoot : kLastRound).InGroup(event.group);
  if (is_log) {
    base->round = std::max(base->round, event.round);
  } else {
    base->instance = std::max(base->instance, event.instance);
  }
}

Tap::Tap(Protocol protocol, Visibility visibility, std::uint64_t seed)
    : is_log_(internal::IsLog(protocol)),
      visibility_(visibility),
      random_(~seed),
      attaches_at_(visibility.attaches_late ? random_.Below(kRunEnds) : 0) {}

void Tap::Pass(const Event& event, Time now, std::vector<Event>& seen) {
  if (!IsAttached(now)) return RaiseBase(base_, event, is_log_);
  if (base_) seen.push_back(*std::exchange(base_, std::nullopt));
  if (random_.Percent(visibility_.drop_percent)) return;
  if (const auto reduced = Reduced(event, visibility_.detail, is_log_)) seen.push_back(*reduced);
}

void Tap::PassAgain(const Event& event, Time now, std::vector<Event>& seen) const {
  const auto reduced = Reduced(event, visibility_.detail, is_log_);
  if (reduced && IsAttached(now)) seen.push_back(*reduced);
}

}  // namespace qtree::sim
