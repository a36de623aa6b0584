// When bulletins convict less than the same events would in one trace. A monitor hears only a few
// of its peers' events, and none that were lost with a peer's monitor. So what would clear a
// replica that only obeyed its leader may never come. The alibis in check/rules rest on
// events that are present; these doubts, on events that may be missing.

#ifndef QTREE_BULLETIN_DOUBTS_H_
#define QTREE_BULLETIN_DOUBTS_H_

#include <span>
#include <string_view>

#include "bulletin/format.h"
#include "check/account/finding.h"

namespace qtree::bulletin {

// Whether another's fault can make a correct replica break this rule.
bool MayAccuseFollower(const internal::Finding& finding);
bool ShowsUnlawfulLeader(const internal::Finding& finding);

// Whether the replica may have had its entry from a leader whose part in it is not known here.
bool MayHaveHadRivalLeader(const internal::Finding& finding, Protocol protocol,
                           std::span<const Note* const> known);
// Whether another replica may have been such a leader at a time that its monitor has not seen.
bool MayHaveHadUnseenLeader(const internal::Finding& finding, std::string_view accused,
                            Protocol protocol, std::span<const Note* const> known);
// Whether the answer before a stale one may have been the wrong one, given before its commit. The
// witnesses' sources are the numbers of notes in `known`, from 1.
bool MayFollowEarlyAnswer(const internal::Finding& finding, Protocol protocol,
                          std::span<const Note* const> known);

}  // namespace qtree::bulletin

#endif  // QTREE_BULLETIN_DOUBTS_H_
