#include "report/wording.h"

#include <algorithm>
#include <array>
#include <atomic>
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

Vocabulary ProtocolVocabulary(Protocol protocol) {
  switch (protocol) {
    case Protocol::kRaft:
      return {"term", "appended", "after", "as the first entry"};
    case Protocol::kZab:
      return {"epoch", "proposed", "after", "as the first transaction"};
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

std::atomic<const char*> system_instance_word = nullptr;
std::atomic<const char*> system_round_word = nullptr;

Vocabulary VocabularyOf(Protocol protocol) {
  Vocabulary words = ProtocolVocabulary(protocol);
  if (const char* word = system_round_word.load(std::memory_order_relaxed)) words.round = word;
  return words;
}

bool ValuesMatter(const Violation& violation) {
  switch (violation.rule) {
    case Rule::kDuplicateRound:
    case Rule::kValueChanged:
    case Rule::kWrongValue:
      return true;
    case Rule::kSkippedCommit:
      return ModelOf(violation.protocol) == Model::kFastDecree ||
             std::ranges::any_of(violation.witnesses, [](const Witness& witness) {
               return witness.event.op == Op::kAdd && witness.event.parent == kUnknownParent;
             });
    default:
      return false;
  }
}

std::string Who(const Witness& witness) {
  return witness.source.empty() ? "a replica" : Printable(witness.source);
}

std::string ParentText(Protocol protocol, Round parent) {
  const Vocabulary words = VocabularyOf(protocol);
  if (parent == kUnknownParent) return "on promises that were not seen";
  return parent == kRoot ? std::string(words.on_root)
                         : Concat(words.after, " ", RoundText(protocol, parent));
}

std::string LogEndText(Round last) {
  return last == kRoot ? " with an empty log"
                       : Concat(" with a log that ends at ", RoundText(Protocol::kRaft, last));
}

std::string VoteText(Protocol protocol, const Event& vote, const ValueTexts& texts) {
  const bool is_nil = protocol == Protocol::kTendermint && vote.value == UINT64_MAX;
  return Concat("voted for ", is_nil ? "nil" : ValueText(vote.value, texts), " in ",
                TermText(protocol, vote.round.major),
                vote.round.minor == 0 ? "" : Concat(" phase ", vote.round.minor),
                vote.last() ? LogEndText(*vote.last()) : "");
}

std::string Deed(Protocol protocol, const Event& event, bool with_value, const ValueTexts& texts) {
  const Vocabulary words = VocabularyOf(protocol);
  const std::string round = RoundText(protocol, event.round);
  const std::string value =
      event.has_value && with_value ? Concat(" with value ", ValueText(event.value, texts)) : "";
  const std::string place = IsLog(protocol) ? round : InstanceText(event.instance);
  switch (event.kind()) {
    case Kind::kAdd:
      return Concat(words.added, " ", round, value, " ", ParentText(protocol, event.parent));
    case Kind::kCommit:
      return Concat("committed ", round, value);
    case Kind::kApply:
      if (!event.after()) return Concat("applied ", place, value);
      return Concat("applied ", place, value,
                    event.after() == kRoot ? " to an empty state"
                                           : Concat(" to a state that stood at ",
                                                    RoundText(protocol, *event.after())));
    case Kind::kLead:
      return Concat("became leader of ",
                    event.round.minor == 0 ? TermText(protocol, event.round.major) : round);
    case Kind::kSnapshot:
      return Concat("installed a snapshot that ends at ", place,
                    event.has_value ? Concat(", with state ", ValueText(event.value, texts)) : "");
    case Kind::kVote:
      return VoteText(protocol, event, texts);
    case Kind::kAck:
      return Concat("acknowledged ", round, " in life ", event.life());
    case Kind::kRestart:
      return Concat("started life ", event.life(), LogEndText(event.round));
    case Kind::kTruncate:
      return Concat("cut its log from ", round);
    default:
      return Concat("had state ", ValueText(event.value, texts), " after ", place);
  }
}

std::string_view Remark(const Violation& violation, const Event& event) {
  const bool is_add = event.op == Op::kAdd;
  const bool is_first = &event == &violation.witnesses.front().event;
  switch (violation.rule) {
    case Rule::kLogDiverged:
      return is_first ? "" : ", and no one log holds both";
    case Rule::kSkippedCommit:
      if (!is_add) return "";
      if (violation.witnesses.size() == 1) return ", passing over a decision too old to show";
      if (violation.protocol == Protocol::kZab) return ", so its history lacks that transaction";
      if (violation.protocol == Protocol::kRaft) return ", so its log lacks that entry";
      return IsLog(violation.protocol) ? ", so its branch lacks that block"
                                       : ", passing over that decision";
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

void UseSystemWords(const char* instance, const char* round) {
  system_instance_word.store(instance, std::memory_order_relaxed);
  system_round_word.store(round, std::memory_order_relaxed);
}

std::string InstanceText(std::uint64_t instance) {
  const char* word = system_instance_word.load(std::memory_order_relaxed);
  return Concat(word != nullptr ? word : "instance", " ", instance);
}

// Small numbers are usually the user's own; large ones are digests.
std::string ValueText(std::uint64_t value, const ValueTexts& texts) {
  if (const auto text = texts.find(value); text != texts.end())
    return Concat("\"", Printable(text->second), "\"");
  if (value <= UINT32_MAX) return Concat(value);
  return Concat("0x", Hex(value, 16));
}

std::string TermText(Protocol protocol, std::uint64_t major) {
  return Concat(VocabularyOf(protocol).round, " ", major);
}

std::string RoundText(Protocol protocol, Round round) {
  const std::string major = TermText(protocol, round.major);
  if (protocol == Protocol::kRaft) return Concat(major, " index ", round.minor);
  if (protocol == Protocol::kZab && (round.major | round.minor) <= UINT32_MAX) {
    const std::string zxid = Hex(round.major << 32 | round.minor, 16);
    return Concat("zxid 0x", zxid.substr(std::min<std::size_t>(zxid.find_first_not_of('0'), 15)));
  }
  return round.minor == 0 ? major : Concat(major, ".", round.minor);
}

std::string Testimony(const Violation& violation, const Witness& witness) {
  return Concat(
      Who(witness), " ",
      Deed(violation.protocol, witness.event, ValuesMatter(violation), violation.value_texts),
      Remark(violation, witness.event));
}

std::string Testimony(Protocol protocol, const Witness& witness) {
  return Concat(Who(witness), " ", Deed(protocol, witness.event, /*with_value=*/false, {}));
}

std::string Needs(Protocol protocol, Rule rule, const Event& event) {
  const bool is_log = IsLog(protocol);
  const std::string instance = InstanceText(event.instance);
  if (rule == Rule::kLogDiverged) {
    return "an add that starts the count again, since another term holds this position; if "
           "positions are log indices, the logs have diverged";
  }
  if (rule == Rule::kApplyUncommitted) {
    if (!is_log) return Concat("a commit in ", instance, ", or a base");
    return Concat("a commit of ", RoundText(protocol, event.round),
                  " or of a descendant with the adds between, or a base");
  }
  return Concat("the add of ",
                RoundText(protocol, rule == Rule::kBadParent ? event.parent : event.round),
                is_log ? "" : Concat(" in ", instance), ", or a base");
}

std::string AtFault(const Violation& violation) {
  switch (violation.rule) {
    case Rule::kApplyUncommitted:
      // Otherwise it may be a replica that did not report its commit.
      return violation.proven ? violation.witnesses.front().source : "";
    case Rule::kApplyGap:
    case Rule::kDoubleVote:
    case Rule::kForgotAck:
    case Rule::kTruncatedCommit:
      return violation.witnesses.front().source;
    default:
      return "";
  }
}

std::string Aftermath(const Incident& incident) {
  if (incident.violations <= 1) return "";
  std::string rules;
  for (const auto& [rule, count] : incident.violations_by_rule) {
    const std::uint64_t more = count - (rule == incident.first.rule ? 1 : 0);
    if (more > 0) rules += Concat(rules.empty() ? "" : ", ", more, " ", Name(rule));
  }
  std::string sources;
  for (const std::string& source : incident.sources)
    sources += Concat(sources.empty() ? ", involving " : ", ", Printable(source));
  return Concat(incident.violations - 1,
                incident.violations == 2 ? " more violation has" : " more violations have",
                " the same cause (", rules, ")", sources, ".");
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
      if (violation.protocol == Protocol::kZab) {
        return "A later epoch does not hold a committed transaction, so that write is lost.";
      }
      return IsLog(violation.protocol)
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
    case Rule::kLogDiverged:
      return "Replicas took entries of different logs as decided: they have already diverged.";
    case Rule::kApplyGap:
      return "A replica left an entry out or ran one twice, so its state is not the log's.";
    case Rule::kDoubleVote:
      return "One replica voted both ways in one round, so two quorums can disagree.";
    case Rule::kForgotAck:
      return "A replica lacks a committed entry that it acknowledged, and can elect a leader "
             "without it.";
    case Rule::kTruncatedCommit:
      return "A replica removed a committed entry, which fewer than a quorum may now hold.";
  }
  return "";
}

std::string_view UsualCauses(const Violation& violation) {
  if (!violation.proven && violation.rule != Rule::kLogDiverged) {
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
      if (violation.protocol == Protocol::kZab) {
        return "a lost or rolled-back disk; an election that ignores the current epoch";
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
    case Rule::kLogDiverged:
      return "a follower that keeps a conflicting suffix; an old-term entry committed by counting "
             "copies; a lost disk; a restore with no reset event";
    case Rule::kApplyGap:
      return "an applied index stored apart from the state; a snapshot with the wrong index; "
             "entries that need no execution left out of `after`";
    case Rule::kDoubleVote:
      return "a vote that was not saved before it was sent; two processes with one identity; a "
             "pre-vote reported as a vote";
    case Rule::kForgotAck:
      return "an ack sent before the write was synced; a lost or rolled-back disk; an ack to a "
             "deposed leader after a vote; a compacted log that reports no last entry";
    case Rule::kTruncatedCommit:
      return "a delayed append that cuts entries which match; a leader that lacks the entry; "
             "compaction reported as truncation";
  }
  return "";
}

}  // namespace qtree::internal

namespace qtree {

using internal::Concat;

std::string_view Name(Rule rule) noexcept {
  constexpr std::array<std::string_view, internal::kRuleCount> kNames = {
      "duplicate-round", "commit-without-add", "bad-parent",  "value-changed",   "skipped-commit",
      "wrong-value",     "apply-uncommitted",  "two-leaders", "state-diverged",  "log-diverged",
      "apply-gap",       "double-vote",        "forgot-ack",  "truncated-commit"};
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
  if (!internal::IsLog(violation.protocol))
    text += ", " + internal::InstanceText(violation.instance);
  text += ")\n";
  for (const Witness* witness : internal::InReadingOrder(violation)) {
    text += Concat("  ", internal::Testimony(violation, *witness));
    const std::uint64_t position = witness->event.position;
    const std::string place = locate && position != 0 ? locate(position) : "";
    text += Concat(place.empty() ? "" : "   ", internal::Printable(place), "\n");
  }
  if (!violation.at_fault.empty())
    text += Concat("  At fault: ", internal::Printable(violation.at_fault), ".\n");
  text += Concat("  ", internal::Consequence(violation),
                 "\n  Usual causes: ", internal::UsualCauses(violation), ".\n");
  return text;
}

std::string Explain(const Incident& incident,
                    const std::function<std::string(std::uint64_t position)>& locate) {
  const std::string rest = internal::Aftermath(incident);
  return Concat(Explain(incident.first, locate), rest.empty() ? "" : Concat("  ", rest, "\n"));
}

}  // namespace qtree
