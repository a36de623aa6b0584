// The table of rules: each one's name, and all that a report says about it.

#ifndef QTREE_BASE_RULES_H_
#define QTREE_BASE_RULES_H_

#include <cstdint>
#include <string_view>

#include "base/protocols.h"
#include "base/table.h"
#include "qtree/event.h"
#include "qtree/report.h"

namespace qtree::internal {

// What closes an obligation of a rule.
enum class Awaited : std::uint8_t {
  kNothing,  // The rule has none: it is only ever proven.
  kAdd,
  kAddOfParent,
  kCommit,
  kNewCount,  // An add that starts a term's positions again.
};

// Whom a violation convicts. check/rules/convictions.h has the details.
enum class Blame : std::uint8_t {
  kNobody,
  kFirstWitness,
  kLastWitness,
  kWrongApplier,
  kLockBreaker
};

struct RuleTraits {
  std::string_view name;
  std::string_view consequence;   // Why this is unsafe, as a sentence.
  std::string_view usual_causes;  // Separated by semicolons.
  bool values_matter;             // Whether adds, commits and applies are told with their values.
  bool shows_fork;                // Once it is proven, two histories conflict.
  Blame blame;
  // It is about what a replica cuts, applies or answers, which in a fork its leaders decide for it.
  bool may_follow_leader;
  Awaited awaits;
  // The clause that follows a witness's deed.
  std::string_view (*remark)(const Violation& violation, const Event& witness, bool is_first);
};

struct SkipWords {
  std::string_view remark;
  std::string_view consequence;
  std::string_view usual_causes;
};

constexpr SkipWords SkipWordsOf(Protocol protocol) {
  if (protocol == Protocol::kRaft) {
    return {", so its log lacks that entry",
            "A leader of a later term does not hold a committed entry, and can overwrite it.",
            "an old-term entry committed by counting copies; a lost disk; a miscounted quorum; a "
            "change of voters whose quorums do not overlap"};
  }
  if (protocol == Protocol::kZab) {
    return {", so its history lacks that transaction",
            "A later epoch does not hold a committed transaction, so that write is lost.",
            "a lost or rolled-back disk; an election that ignores the current epoch; a miscounted "
            "quorum; a change of voters"};
  }
  constexpr std::string_view kCauses =
      "an accepted value or a lock that was ignored; a lost disk; a miscounted quorum; a change of "
      "voters, or other quorums that do not overlap";
  if (IsLog(protocol)) {
    return {", so its branch lacks that block",
            "A later branch leaves out a committed block, and can replace it.", kCauses};
  }
  return {", passing over that decision",
          "A later round ignores a decision, and can decide on another value.", kCauses};
}

inline std::string_view NoRemark(const Violation&, const Event&, bool) { return ""; }

inline std::string_view RemarkOnCommitWithoutAdd(const Violation& violation, const Event&,
                                                 bool is_first) {
  if (!violation.proven) return ", which nobody added";
  return is_first ? ", which had not been added yet" : "";
}

inline std::string_view RemarkOnBadParent(const Violation& violation, const Event& witness,
                                          bool is_first) {
  if (violation.proven && witness.parent >= witness.round) return ", which is not an earlier round";
  return RemarkOnCommitWithoutAdd(violation, witness, is_first);
}

inline std::string_view RemarkOnSkippedCommit(const Violation& violation, const Event& witness,
                                              bool) {
  if (witness.op != Op::kAdd) return "";
  if (violation.witnesses.size() == 1) return ", passing over a decision too old to show";
  return SkipWordsOf(violation.protocol).remark;
}

inline std::string_view RemarkOnApplyUncommitted(const Violation& violation, const Event& witness,
                                                 bool) {
  if (!violation.proven) return ", which was never committed";
  return witness.op == Op::kAdd ? ", and that branch was committed" : "";
}

inline std::string_view RemarkOnLogDiverged(const Violation&, const Event&, bool is_first) {
  return is_first ? "" : ", and no one log holds both";
}

inline std::string_view RemarkOnStaleReply(const Violation&, const Event&, bool is_first) {
  return is_first ? "" : ", though it began after that answer";
}

// Only words depend on the protocol, and never the name.
constexpr RuleTraits TraitsOf(Rule rule, Protocol protocol) {
  switch (rule) {
    case Rule::kDuplicateRound:
      return {
          .name = "duplicate-round",
          .consequence =
              "One round was reported twice. If the two differ, replicas can disagree about it.",
          .usual_causes =
              "a round reused after a restart; two leaders in one round; quorums too small to stop "
              "an equivocating leader; a harmless repeat, in strict mode",
          .values_matter = true,
          .shows_fork = true,
          .blame = Blame::kNobody,
          .may_follow_leader = false,
          .awaits = Awaited::kNothing,
          .remark = NoRemark};
    case Rule::kCommitWithoutAdd:
      return {.name = "commit-without-add",
              .consequence = "A round was committed with no proposal behind it.",
              .usual_causes =
                  "a commit reported before its add; strict mode on a trace that is not in order",
              .values_matter = false,
              .shows_fork = false,
              .blame = Blame::kNobody,
              .may_follow_leader = false,
              .awaits = Awaited::kAdd,
              .remark = RemarkOnCommitWithoutAdd};
    case Rule::kBadParent:
      return {
          .name = "bad-parent",
          .consequence =
              "A round does not build on an earlier, known one, so its history cannot be trusted.",
          .usual_causes =
              "a term or ballot that was not saved, and started again after a restart; strict mode "
              "on a trace that is not in order",
          .values_matter = false,
          .shows_fork = false,
          .blame = Blame::kNobody,
          .may_follow_leader = false,
          .awaits = Awaited::kAddOfParent,
          .remark = RemarkOnBadParent};
    case Rule::kValueChanged:
      return {.name = "value-changed",
              .consequence =
                  "A round cites an earlier one but drops its value, which may have been decided.",
              .usual_causes =
                  "a proposer that sends its own value and not the one it learnt; the wrong "
                  "promise picked as the highest",
              .values_matter = true,
              .shows_fork = true,
              .blame = Blame::kNobody,
              .may_follow_leader = false,
              .awaits = Awaited::kNothing,
              .remark = NoRemark};
    case Rule::kSkippedCommit:
      return {.name = "skipped-commit",
              .consequence = SkipWordsOf(protocol).consequence,
              .usual_causes = SkipWordsOf(protocol).usual_causes,
              .values_matter = ModelOf(protocol) == Model::kFastDecree,
              .shows_fork = true,
              .blame = Blame::kNobody,
              .may_follow_leader = false,
              .awaits = Awaited::kNothing,
              .remark = RemarkOnSkippedCommit};
    case Rule::kWrongValue:
      return {.name = "wrong-value",
              .consequence = "One decision has two values, so replicas that act on them diverge.",
              .usual_causes =
                  "a replica that decides the proposal it holds and not the one voted for; a "
                  "corrupt entry; an earlier violation",
              .values_matter = true,
              .shows_fork = true,
              .blame = Blame::kWrongApplier,
              .may_follow_leader = true,
              .awaits = Awaited::kNothing,
              .remark = NoRemark};
    case Rule::kApplyUncommitted:
      return {
          .name = "apply-uncommitted",
          .consequence = "A replica executed something that is not part of the committed history.",
          .usual_causes =
              "a follower that advances its commit index over a stale suffix; an earlier violation",
          .values_matter = false,
          .shows_fork = true,
          .blame = Blame::kFirstWitness,
          .may_follow_leader = true,
          .awaits = Awaited::kCommit,
          .remark = RemarkOnApplyUncommitted};
    case Rule::kTwoLeaders:
      return {.name = "two-leaders",
              .consequence =
                  "Two replicas lead at once, and can write different things in the same round.",
              .usual_causes =
                  "a vote forgotten in a restart or counted twice; a membership change with "
                  "quorums that do not overlap",
              .values_matter = false,
              .shows_fork = false,
              .blame = Blame::kNobody,
              .may_follow_leader = false,
              .awaits = Awaited::kNothing,
              .remark = NoRemark};
    case Rule::kStateDiverged:
      return {.name = "state-diverged",
              .consequence =
                  "Two state machines differ at the same position: replicas have already diverged.",
              .usual_causes =
                  "an entry skipped or applied twice in recovery; a bad snapshot; a state machine "
                  "that is not deterministic",
              .values_matter = false,
              .shows_fork = true,
              .blame = Blame::kNobody,
              .may_follow_leader = false,
              .awaits = Awaited::kNothing,
              .remark = NoRemark};
    case Rule::kLogDiverged:
      return {.name = "log-diverged",
              .consequence =
                  "Replicas took entries of different logs as decided: they have already diverged.",
              .usual_causes =
                  "a follower that keeps a conflicting suffix; an old-term entry committed by "
                  "counting copies; a lost disk; a restore with no reset event",
              .values_matter = false,
              .shows_fork = true,
              .blame = Blame::kNobody,
              .may_follow_leader = false,
              .awaits = Awaited::kNewCount,
              .remark = RemarkOnLogDiverged};
    case Rule::kApplyGap:
      return {.name = "apply-gap",
              .consequence =
                  "A replica left an entry out or ran one twice, so its state is not the log's.",
              .usual_causes =
                  "an applied index stored apart from the state; a snapshot with the wrong index; "
                  "entries that need no execution left out of `after`",
              .values_matter = false,
              .shows_fork = true,
              .blame = Blame::kFirstWitness,
              .may_follow_leader = true,
              .awaits = Awaited::kNothing,
              .remark = NoRemark};
    case Rule::kDoubleVote:
      return {
          .name = "double-vote",
          .consequence = "One replica voted both ways in one round, so two quorums can disagree.",
          .usual_causes =
              "a vote that was not saved before it was sent; two processes with one identity; a "
              "pre-vote reported as a vote",
          .values_matter = false,
          .shows_fork = false,
          .blame = Blame::kFirstWitness,
          .may_follow_leader = false,
          .awaits = Awaited::kNothing,
          .remark = NoRemark};
    case Rule::kForgotAck:
      return {.name = "forgot-ack",
              .consequence =
                  "A replica lacks a committed entry that it acknowledged, and can elect a leader "
                  "without it.",
              .usual_causes =
                  "an ack sent before the write was synced; a lost or rolled-back disk; an ack to "
                  "a deposed leader after a vote; a compacted log that reports no last entry",
              .values_matter = false,
              .shows_fork = false,
              .blame = Blame::kFirstWitness,
              .may_follow_leader = false,
              .awaits = Awaited::kNothing,
              .remark = NoRemark};
    case Rule::kTruncatedCommit:
      return {.name = "truncated-commit",
              .consequence =
                  "A replica removed a committed entry, which fewer than a quorum may now hold.",
              .usual_causes =
                  "a delayed append that cuts entries which match; a leader that lacks the entry; "
                  "compaction reported as truncation",
              .values_matter = false,
              .shows_fork = false,
              .blame = Blame::kFirstWitness,
              .may_follow_leader = true,
              .awaits = Awaited::kNothing,
              .remark = NoRemark};
    case Rule::kShortQuorum:
      return {.name = "short-quorum",
              .consequence =
                  "A replica acted on too few answers, so another quorum can decide otherwise.",
              .usual_causes =
                  "an answer counted twice, or kept from an earlier term; a learner or a removed "
                  "member counted; an old-term entry committed by counting copies",
              .values_matter = false,
              .shows_fork = false,
              .blame = Blame::kFirstWitness,
              .may_follow_leader = false,
              .awaits = Awaited::kNothing,
              .remark = NoRemark};
    case Rule::kUnsafeChange:
      return {
          .name = "unsafe-change",
          .consequence =
              "The old voters and the new can each make a quorum without the other, and so decide "
              "apart.",
          .usual_causes =
              "several voters changed in one step with no joint configuration; a change proposed "
              "while another is pending, or before the leader has committed an entry of its term",
          .values_matter = false,
          .shows_fork = false,
          .blame = Blame::kFirstWitness,
          .may_follow_leader = false,
          .awaits = Awaited::kNothing,
          .remark = NoRemark};
    case Rule::kStaleReply:
      return {
          .name = "stale-reply",
          .consequence = "A client was given an answer older than one that had already been given.",
          .usual_causes =
              "a read served by a deposed leader; a lease that outlived its leader; a read "
              "confirmed by an older heartbeat; times not moved outwards by the error of the clock",
          .values_matter = false,
          .shows_fork = false,
          .blame = Blame::kLastWitness,
          .may_follow_leader = true,
          .awaits = Awaited::kNothing,
          .remark = RemarkOnStaleReply};
    case Rule::kBrokeLock:
      return {.name = "broke-lock",
              .consequence =
                  "A validator voted for another block after it had locked on the one that was "
                  "committed.",
              .usual_causes =
                  "two processes with one key; a lock that was lost in a restart; a dishonest "
                  "validator",
              .values_matter = true,
              .shows_fork = true,
              .blame = Blame::kLockBreaker,
              .may_follow_leader = false,
              .awaits = Awaited::kNothing,
              .remark = NoRemark};
  }
  return {};
}

inline constexpr int kRuleCount = CountRows<Rule>([](Rule rule) { return TraitsOf(rule, {}); });

}  // namespace qtree::internal

#endif  // QTREE_BASE_RULES_H_
