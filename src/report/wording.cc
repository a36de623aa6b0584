#include "report/wording.h"

#include <algorithm>
#include <array>
#include <cstddef>
#include <span>
#include <vector>

#include "base/concat.h"
#include "base/model.h"
#include "base/text.h"

namespace qtree::internal {
namespace {

struct Vocabulary {
  std::string_view round;
  std::string_view added;
  std::string_view after;
  std::string_view on_root;
};

Vocabulary VocabularyOf(Protocol protocol) {
  switch (protocol) {
    case Protocol::kRaft:
      return {"term", "appended", "after", "as the first entry"};
    case Protocol::kHotStuff:
    case Protocol::kChainedHotStuff:
      return {"view", "certified", "on top of", "on top of genesis"};
    case Protocol::kPbft:
      return {"view", "prepared", "carrying on from", "as a fresh value"};
    case Protocol::kTendermint:
      return {"round", "saw a polka in", "carrying on from", "as a fresh value"};
    default:
      return {"ballot", "proposed", "carrying on from", "as a fresh value"};
  }
}

bool IsLog(const Violation& violation) { return ModelOf(violation.protocol) == Model::kLog; }

// Small numbers are usually the user's own; large ones are digests.
std::string ValueText(std::uint64_t value) {
  if (value <= UINT32_MAX) return Concat(value);
  return Concat("0x", Hex(value, 16));
}

bool ValuesMatter(const Violation& violation) {
  switch (violation.rule) {
    case Rule::kDuplicateRound:
    case Rule::kValueChanged:
    case Rule::kWrongValue:
      return true;
    case Rule::kSkippedCommit:
      return ModelOf(violation.protocol) == Model::kFastDecree;
    default:
      return false;
  }
}

std::string Deed(const Violation& violation, const Event& event) {
  const Protocol protocol = violation.protocol;
  const Vocabulary words = VocabularyOf(protocol);
  const std::string round = RoundText(protocol, event.round);
  const std::string value = event.has_value && ValuesMatter(violation)
                                ? Concat(" with value ", ValueText(event.value))
                                : "";
  const std::string place = IsLog(violation) ? round : Concat("instance ", event.instance);
  switch (event.op) {
    case Op::kAdd:
      return Concat(words.added, " ", round, value, " ",
                    event.parent == kRoot
                        ? std::string(words.on_root)
                        : Concat(words.after, " ", RoundText(protocol, event.parent)));
    case Op::kCommit:
      return Concat("committed ", round, value);
    case Op::kApply:
      return Concat("applied ", place, value);
    case Op::kLead:
      return Concat("became leader of ",
                    event.round.minor == 0 ? Concat(words.round, " ", event.round.major) : round);
    default:
      return Concat("had state ", ValueText(event.value), " after ", place);
  }
}

std::string_view Remark(const Violation& violation, const Event& event) {
  const bool is_add = event.op == Op::kAdd;
  const bool is_first = &event == &violation.witnesses.front().event;
  switch (violation.rule) {
    case Rule::kSkippedCommit:
      if (!is_add) return "";
      if (violation.protocol == Protocol::kRaft) return ", so its log lacks that entry";
      return IsLog(violation) ? ", so its branch lacks that block" : ", passing over that decision";
    case Rule::kCommitWithoutAdd:
      if (!violation.proven) return ", which nobody added";
      return is_first ? ", which had not been added yet" : "";
    case Rule::kBadParent:
      if (!violation.proven) return ", which nobody added";
      if (event.parent >= event.round) return ", which is not an earlier round";
      return is_first ? ", which had not been added yet" : "";
    case Rule::kApplyUncommitted:
      if (!violation.proven) return ", which was never committed";
      return is_add ? ", and that branch was committed" : "";
    default:
      return "";
  }
}

// A skipped commit reads best with the commit first.
std::vector<const Witness*> InReadingOrder(const Violation& violation) {
  std::vector<const Witness*> order;
  order.reserve(violation.witnesses.size());
  for (const Witness& witness : violation.witnesses) order.push_back(&witness);
  if (violation.rule == Rule::kSkippedCommit) std::ranges::reverse(order);
  return order;
}

}  // namespace

std::string RoundText(Protocol protocol, Round round) {
  const std::string major = Concat(VocabularyOf(protocol).round, " ", round.major);
  if (protocol == Protocol::kRaft) return Concat(major, " index ", round.minor);
  return round.minor == 0 ? major : Concat(major, ".", round.minor);
}

std::string Testimony(const Violation& violation, const Witness& witness) {
  return Concat(witness.source.empty() ? "a replica" : Printable(witness.source), " ",
                Deed(violation, witness.event), Remark(violation, witness.event));
}

std::string Summary(const Violation& violation) {
  std::string text;
  for (const Witness* witness : InReadingOrder(violation)) {
    text += Concat(text.empty() ? "" : "; ", Testimony(violation, *witness));
  }
  return text;
}

std::string_view Consequence(const Violation& violation) {
  switch (violation.rule) {
    case Rule::kDuplicateRound:
      return "One round was reported twice. If the two differ, replicas can disagree about it.";
    case Rule::kCommitWithoutAdd:
      return "A round was committed with no proposal behind it.";
    case Rule::kBadParent:
      return "A round does not build on an earlier, known one, so its history cannot be trusted.";
    case Rule::kValueChanged:
      return "A round cites an earlier one but drops its value, which may have been decided.";
    case Rule::kSkippedCommit:
      if (violation.protocol == Protocol::kRaft) {
        return "A leader of a later term does not hold a committed entry, and can overwrite it.";
      }
      return IsLog(violation)
                 ? "A later branch leaves out a committed block, and can replace it."
                 : "A later round ignores a decision, and can decide on another value.";
    case Rule::kWrongValue:
      return "One decision has two values, so replicas that act on them diverge.";
    case Rule::kApplyUncommitted:
      return "A replica executed something that is not part of the committed history.";
    case Rule::kTwoLeaders:
      return "Two replicas lead at once, and can write different things in the same round.";
    case Rule::kStateDiverged:
      return "Two state machines differ at the same position: replicas have already diverged.";
  }
  return "";
}

std::string_view UsualCauses(const Violation& violation) {
  if (!violation.proven) {
    return "a step that the protocol missed; a replica's events left out of the input; history "
           "from before the trace began, with no base event";
  }
  switch (violation.rule) {
    case Rule::kDuplicateRound:
      return "a round reused after a restart; two leaders in one round; quorums too small to stop "
             "an equivocating leader; a harmless repeat, in strict mode";
    case Rule::kCommitWithoutAdd:
      return "a commit reported before its add; strict mode on a trace that is not in order";
    case Rule::kBadParent:
      return "a term or ballot that was not saved, and started again after a restart; strict mode "
             "on a trace that is not in order";
    case Rule::kValueChanged:
      return "a proposer that sends its own value and not the one it learnt; the wrong promise "
             "picked as the highest";
    case Rule::kSkippedCommit:
      if (violation.protocol == Protocol::kRaft) {
        return "an old-term entry committed by counting copies; a lost disk; quorums that do not "
               "overlap";
      }
      return "an accepted value or a lock that was ignored; a lost disk; a vote counted twice; "
             "quorums that do not overlap";
    case Rule::kWrongValue:
      return "a replica that decides the proposal it holds and not the one voted for; a corrupt "
             "entry; an earlier violation";
    case Rule::kApplyUncommitted:
      return "a follower that advances its commit index over a stale suffix; an earlier violation";
    case Rule::kTwoLeaders:
      return "a vote forgotten in a restart or counted twice; a membership change with quorums "
             "that do not overlap";
    case Rule::kStateDiverged:
      return "an entry skipped or applied twice in recovery; a bad snapshot; a state machine that "
             "is not deterministic";
  }
  return "";
}

}  // namespace qtree::internal

namespace qtree {

using internal::Concat;

std::string_view Name(Rule rule) noexcept {
  constexpr std::array<std::string_view, 9> kNames = {
      "duplicate-round", "commit-without-add", "bad-parent",  "value-changed", "skipped-commit",
      "wrong-value",     "apply-uncommitted",  "two-leaders", "state-diverged"};
  const auto index = static_cast<std::size_t>(rule);
  return index < kNames.size() ? kNames[index] : "unknown";
}

std::string_view Name(Verdict verdict) noexcept {
  if (verdict == Verdict::kSafe) return "safe";
  return verdict == Verdict::kViolated ? "violated" : "inconclusive";
}

std::string Explain(const Violation& violation,
                    const std::function<std::string(std::uint64_t position)>& locate) {
  std::string text = Concat("VIOLATED  ", Name(violation.rule), "  (", Name(violation.protocol),
                            ", group ", violation.group);
  if (!internal::IsLog(violation)) text += Concat(", instance ", violation.instance);
  text += ")\n";
  for (const Witness* witness : internal::InReadingOrder(violation)) {
    text += Concat("  ", internal::Testimony(violation, *witness));
    const std::uint64_t position = witness->event.position;
    const std::string place = locate && position != 0 ? locate(position) : "";
    text += Concat(place.empty() ? "" : "   ", internal::Printable(place), "\n");
  }
  text += Concat("  ", internal::Consequence(violation),
                 "\n  Usual causes: ", internal::UsualCauses(violation), ".\n");
  return text;
}

}  // namespace qtree
