#include "report/notices.h"

#include <algorithm>

#include "base/concat.h"
#include "base/text.h"

namespace qtree::internal {

std::vector<Notice> Notices(const Report& report, const Survey& survey, std::uint64_t min_commits) {
  const Coverage& coverage = report.coverage;
  std::vector<Notice> notices;
  const auto commits = coverage.events_by_kind.find(Kind::kCommit);
  if (commits == coverage.events_by_kind.end()) {
    notices.push_back(
        {"no-commits", "No commit was reported, so nothing could be found to skip one."});
  } else if (commits->second < min_commits) {
    notices.push_back({"few-commits", Concat("The run has ", commits->second, " of the ",
                                             min_commits, " commits that were asked for.")});
  }
  if (!coverage.events_by_kind.contains(Kind::kAdd)) {
    notices.push_back({"no-adds", "No add was reported, so no leader's history was checked."});
  }
  if (!report.peers.empty()) {
    const auto is_compared = [](const Peer& peer) {
      return peer.compared_round || peer.compared_instance;
    };
    if (!survey.census.has_peers() && std::ranges::none_of(report.peers, is_compared)) {
      notices.push_back(
          {"one-source", "Bulletins have come, but no value has been compared with a peer's yet."});
    }
  } else if (coverage.sources < 2) {
    notices.push_back({"one-source",
                       "The events name at most one replica, and a fork shows only where the "
                       "events of both sides meet."});
  } else if (!survey.census.has_peers()) {
    notices.push_back({"one-source",
                       "No group has the history of two replicas, and a fork shows only where the "
                       "events of both sides meet."});
  }
  if (const auto apart = std::ranges::find(report.peers, true, &Peer::resets_differ);
      apart != report.peers.end()) {
    notices.push_back(
        {"resets-differ", Concat("This monitor and that of ",
                                 apart->name.empty() ? "a peer" : Printable(apart->name),
                                 " have not had the same number of resets of group ", apart->group,
                                 ", so they compare nothing in it. Give the group a new number.")});
  }
  if (!survey.census.has_values()) {
    notices.push_back(
        {"no-values", "No add, commit or apply has a value, so only rounds were compared."});
  }
  if (survey.rival_group) {
    notices.push_back({"rival-histories", Concat("In group ", *survey.rival_group,
                                                 ", a replica applied past a decided round, or "
                                                 "went backwards. Replicas have diverged, or "
                                                 "it left an entry out or ran one twice; the "
                                                 "history that a base excuses would show which.")});
  }
  return notices;
}

}  // namespace qtree::internal
