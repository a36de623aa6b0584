#include "bulletin/doubts.h"

#include <algorithm>
#include <compare>
#include <cstdint>

#include "base/model.h"
#include "base/rules.h"
#include "report/culprits.h"

namespace qtree::bulletin {

bool MayAccuseFollower(const internal::Finding& finding) {
  return finding.proven && !internal::IsUnlocated(finding) &&
         (internal::TraitsOf(finding.rule, {}).may_follow_leader ||
          finding.rule == Rule::kForgotAck);
}

bool ShowsUnlawfulLeader(const internal::Finding& finding) {
  if (MayAccuseFollower(finding)) return false;  // It may have been cleared on a doubt alone.
  internal::Culprits culprits;
  culprits.Add(finding);
  return (culprits.pardoned & internal::Culprits::SetOf(Rule::kTruncatedCommit)) != 0;
}

bool MayHaveHadRivalLeader(const internal::Finding& finding, Protocol protocol,
                           std::span<const Note* const> known) {
  const auto is_any_led = [&](auto accept) {
    return std::ranges::any_of(known, [&](const Note* note) {
      const Op op = note->event.op;
      return (op == Op::kAdd || op == Op::kCommit || op == Op::kLead) && accept(note->event.round);
    });
  };
  const auto witnesses = finding.witnesses.all();
  // Whoever sent the snapshot answers for it.
  if (finding.rule == Rule::kApplyUncommitted && witnesses.front().kind() == Kind::kSnapshot)
    return true;
  // Any other ballot may have decided the value that was applied.
  if (!internal::IsLog(protocol) && finding.rule == Rule::kWrongValue) {
    const Round decided = std::max(witnesses.front().round, witnesses.back().round);
    return is_any_led([&](Round ballot) { return ballot != decided; });
  }
  // The leader of any other epoch or view may have had the replica run a branch that is dead now.
  if (internal::IsLog(protocol) && protocol != Protocol::kRaft &&
      (finding.rule == Rule::kApplyUncommitted || finding.rule == Rule::kApplyGap)) {
    const Round applied = witnesses.front().after().value_or(witnesses.front().round);
    const std::uint64_t epoch = witnesses.back().round.major;
    return epoch > applied.major &&
           (epoch - applied.major > 1 || is_any_led([&](Round led) { return led.major > epoch; }));
  }
  return false;
}

bool MayHaveHadUnseenLeader(const internal::Finding& finding, std::string_view accused,
                            Protocol protocol, std::span<const Note* const> known) {
  if (accused.empty()) return false;
  const bool is_reply = finding.rule == Rule::kStaleReply;
  const Event& deed = is_reply ? finding.witnesses.all().back() : finding.witnesses.all().front();
  return std::ranges::any_of(known, [&](const Note* note) {
    const Event& base = note->event;
    if (base.op != Op::kBase || note->source == accused) return false;
    const auto order =
        internal::IsLog(protocol) ? base.round <=> deed.round : base.instance <=> deed.instance;
    // A reply is made stale by what comes after its position.
    return is_reply ? std::is_gt(order) : std::is_gteq(order);
  });
}

bool MayFollowEarlyAnswer(const internal::Finding& finding, Protocol protocol,
                          std::span<const Note* const> known) {
  const auto witnesses = finding.witnesses.all();
  const Event& earlier = witnesses.front();
  if (finding.rule != Rule::kStaleReply || earlier.source == witnesses.back().source) return false;
  const auto is_commit = [](const Note* note) { return note->event.op == Op::kCommit; };
  const auto decides_it = [&](const Note* note) {
    const Round round = note->event.round;
    if (internal::IsLog(protocol)) {
      return (is_commit(note) || note->on_trunk) && round.major == earlier.round.major &&
             round >= earlier.round;
    }
    // Another's commit may be of another value.
    return is_commit(note) && note->event.instance == earlier.instance && earlier.source != 0 &&
           note->source == known[earlier.source - 1]->source;
  };
  // Replicas that report only their answers are taken at their word.
  return std::ranges::any_of(known, is_commit) && std::ranges::none_of(known, decides_it);
}

}  // namespace qtree::bulletin
