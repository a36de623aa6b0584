#include "check/account/tally.h"

#include <cassert>
#include <span>

namespace qtree::internal {
namespace {

// Never 0, which marks an empty slot. Unlike absl::Hash, it is the same in every run.
template <typename... Words>
std::uint64_t HashWords(Words... words) {
  const std::array<std::uint64_t, sizeof...(words)> all = {static_cast<std::uint64_t>(words)...};
  return Digest(std::as_bytes(std::span(all))) | (std::uint64_t{1} << 63);
}

}  // namespace

std::uint64_t Fingerprint(const Finding& finding) {
  std::uint64_t hash = HashWords(finding.rule, finding.group, finding.instance, finding.resets);
  for (const Event& event : finding.witnesses.all()) {
    // An add, a commit or a state is the same whoever reports it.
    const bool is_own = event.op > Op::kCommit && event.op != Op::kState;
    const SourceId source = is_own ? event.source : 0;
    hash = HashWords(hash, event.op, event.round.major, event.round.minor, event.parent.major,
                     event.parent.minor, event.value, source);
  }
  return hash;
}

void Tally::Report(Finding finding) {
  if (recalling_ || !recent_findings_.Insert(Fingerprint(finding))) return;
  finding.follow_up = !recent_trees_.Insert(HashWords(finding.group, finding.instance));
  on_finding_(finding);
}

void Tally::SetTime(Tick now) {
  if (now <= now_) return;
  if (opened_now_ != 0) opened_earlier_.try_emplace(now_, opened_now_);
  open_from_earlier_ += std::exchange(opened_now_, 0);
  now_ = now;
}

Tick Tally::Widen(std::uint16_t since) const {
  constexpr Tick kPeriod = 1 << 16;
  Tick tick = now_ - static_cast<std::uint16_t>(now_ - since);
  if (tick == now_ && opened_now_ != 0) return tick;
  while (tick >= kPeriod && !opened_earlier_.contains(tick)) tick -= kPeriod;
  return tick;
}

void Tally::CloseEarlier(Tick since) {
  const auto opened = opened_earlier_.find(Widen(static_cast<std::uint16_t>(since)));
  assert(opened != opened_earlier_.end());
  --open_from_earlier_;
  if (--opened->second == 0) opened_earlier_.erase(opened);
}

void Tally::AbandonAll() {
  unchecked_ += open() + rivals_.size();
  rivals_.clear();
  open_from_earlier_ = 0;
  opened_now_ = 0;
  opened_earlier_.clear();
}

}  // namespace qtree::internal
