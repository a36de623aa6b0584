#include "report/notices.h"

#include "base/concat.h"

namespace qtree::internal {

std::vector<Notice> Notices(const Coverage& coverage, const Survey& survey,
                            std::uint64_t min_commits) {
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
  if (coverage.sources < 2) {
    notices.push_back({"one-source",
                       "The events name at most one replica, and a fork shows only where the "
                       "events of both sides meet."});
  } else if (!survey.census.has_peers()) {
    notices.push_back({"one-source",
                       "No group has the history of two replicas, and a fork shows only where the "
                       "events of both sides meet."});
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
