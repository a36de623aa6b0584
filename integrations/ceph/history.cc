#include "ceph/history.h"

#include <algorithm>
#include <iterator>
#include <utility>

namespace qtree::ceph {

void History::Load(const Change& store) {
  store_ = {};
  accepted_.reset();
  Merge(store);
  ReportDecided(std::nullopt);
}

void History::Take(const Change& change) {
  if (change.election_epoch || change.wipes_paxos || change.in_sync) accepted_.reset();
  Merge(change);
  std::optional<Proposal> winner;
  if (change.puts_paxos_key) winner = std::exchange(accepted_, ProposalIn(change));
  if (change.puts_paxos_key && accepted_) {
    events_.Emit(Event::Add(accepted_->round, kUnknownParent, accepted_->digest)
                     .InInstance(accepted_->version));
  }
  if (winner && winner->version != change.last_committed) winner.reset();
  ReportDecided(winner);
}

void History::ForgetElection() {
  store_.election_epoch = 0;
  accepted_.reset();
}

void History::Merge(const Change& change) {
  if (change.wipes_paxos || change.in_sync == true) {
    store_ = {.unreported = {}, .election_epoch = store_.election_epoch, .in_sync = store_.in_sync};
    first_ = reported_through_ = 0;
  }
  for (const auto& [version, digest] : change.versions) Keep(store_.unreported, version, digest);
  store_.first_committed = change.first_committed.value_or(store_.first_committed);
  store_.last_committed = change.last_committed.value_or(store_.last_committed);
  store_.election_epoch = change.election_epoch.value_or(store_.election_epoch);
  store_.in_sync = change.in_sync.value_or(store_.in_sync);
}

// A sync copies the donor's pending keys too.
std::optional<History::Proposal> History::ProposalIn(const Change& change) const {
  const std::uint64_t epoch = store_.election_epoch;
  if (store_.in_sync || epoch == 0 || epoch % 2 != 0 || !change.pending_pn ||
      change.versions.size() != 1) {
    return std::nullopt;
  }
  const auto [version, digest] = *change.versions.begin();
  if (version != change.pending_version || version != store_.last_committed + 1)
    return std::nullopt;
  return Proposal{version, {epoch, *change.pending_pn}, digest};
}

void History::ReportDecided(const std::optional<Proposal>& winner) {
  const Version last = store_.last_committed;
  if (store_.in_sync || last == 0) return;
  Digests& unreported = store_.unreported;
  const auto undecided = unreported.upper_bound(last);
  if (first_ == 0) {
    // What this monitor trimmed, or never got from its donor, is not asked for.
    first_ = std::clamp<Version>(store_.first_committed, 1, last);
    reported_through_ = first_ - 1;
  }
  if (last > reported_through_) {
    const auto shown = std::distance(unreported.upper_bound(reported_through_), undecided);
    events_.lost += std::min<std::uint64_t>(last - reported_through_ - shown, UINT32_MAX);
  }
  reported_through_ = last;

  const auto won = [&](const auto& entry) {
    return winner && winner->version == entry.first && winner->digest == entry.second;
  };
  // An apply would wait for a commit that no store may show.
  if (!std::all_of(unreported.begin(), undecided, won))
    events_.Emit(Event::Base().InInstance(last));
  for (auto entry = unreported.begin(); entry != undecided; ++entry) {
    const Event event = won(*entry) ? Event::Commit(winner->round, entry->second)
                                    : Event::Apply(kRoot, entry->second);
    events_.Emit(event.InInstance(entry->first));
  }
  unreported.erase(unreported.begin(), undecided);
}

}  // namespace qtree::ceph
