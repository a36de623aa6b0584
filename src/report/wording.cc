#include "report/wording.h"

#include <algorithm>
#include <cctype>
#include <cstddef>
#include <set>
#include <span>
#include <vector>

#include "base/concat.h"
#include "base/model.h"
#include "base/rules.h"
#include "base/text.h"
#include "check/account/finding.h"
#include "report/blocks.h"
#include "report/harm_wording.h"

namespace qtree::internal {
namespace {

RuleTraits RuleOf(const Violation& violation) {
  return TraitsOf(violation.rule, violation.protocol);
}

// An add with an unknown parent is judged by its value.
bool ValuesMatter(const Violation& violation) {
  return RuleOf(violation).values_matter ||
         std::ranges::any_of(violation.witnesses, [](const Witness& witness) {
           return witness.event.op == Op::kAdd && witness.event.parent == kUnknownParent;
         });
}

std::string Who(const Witness& witness) {
  return witness.source.empty() ? "a replica" : Printable(witness.source);
}

std::string_view RoundNoun(const Vocabulary& vocabulary) {
  const std::string_view own = vocabulary.system.round;
  return own.empty() ? TraitsOf(vocabulary.protocol).words.round : own;
}

std::string TermText(const Vocabulary& vocabulary, std::uint64_t major) {
  return Concat(RoundNoun(vocabulary), " ", major);
}

// Small numbers are usually the user's own. Of a hash, the start is enough.
std::string BlockText(std::uint64_t digest) {
  return Concat("block ", digest <= UINT32_MAX ? Concat(digest) : Hex(digest >> 32, 8));
}

// Empty for a phase that has no name.
std::string_view PhaseName(Protocol protocol, std::uint64_t phase) {
  if (phase != 1 && phase != 2) return "";
  if (protocol == Protocol::kTendermint) return phase == 1 ? "prevote" : "precommit";
  if (protocol == Protocol::kPbft) return phase == 1 ? "prepare" : "commit";
  return "";
}

std::string NumberingOf(const Violation& violation, const SystemWords& words) {
  for (const Witness& witness : violation.witnesses) {
    std::string numbering = Numbering({violation.protocol, words}, witness.event);
    if (!numbering.empty()) return numbering;
  }
  return "";
}

std::string Aside(const std::string& text) { return text.empty() ? "" : Concat(" (", text, ")"); }

std::string ParentText(const Vocabulary& vocabulary, Round parent) {
  const ProtocolWords& words = TraitsOf(vocabulary.protocol).words;
  if (parent == kUnknownParent) return "on promises that were not seen";
  return parent == kRoot ? std::string(words.on_root)
                         : Concat(words.after, " ", RoundText(vocabulary, parent));
}

std::string LogEndText(Round last) {
  return last == kRoot ? " with an empty log"
                       : Concat(" with a log that ends at ", RoundText({Protocol::kRaft}, last));
}

std::string VoteText(const Vocabulary& vocabulary, const Event& vote, const ValueTexts& texts) {
  const std::string election = ElectionText(vocabulary, vote);
  if (IsAtHeight(vocabulary.protocol, vote))
    return Concat("voted for ", BlockText(vote.value), " at ", election);
  const bool is_nil = vocabulary.protocol == Protocol::kTendermint && vote.value == UINT64_MAX;
  const std::string choice =
      Concat(is_nil ? "nil" : ValueText(vote.value, texts), " in ", election);
  if (const auto phase = PhaseName(vocabulary.protocol, vote.round.minor); !phase.empty())
    return Concat("sent a ", phase, " for ", choice);
  return Concat("voted for ", choice,
                vote.round.minor == 0 ? "" : Concat(" phase ", vote.round.minor),
                vote.last() ? LogEndText(*vote.last()) : "");
}

std::string QuorumText(const Vocabulary& vocabulary, const Event& quorum) {
  const auto step = [&] {
    const std::string round = RoundText(vocabulary, quorum.round);
    const std::string term = ElectionText(vocabulary, quorum);
    switch (quorum.quorum_for()) {
      case QuorumFor::kAdd:
        return Concat("went ahead with ", round);
      case QuorumFor::kCommit:
        return Concat("decided to commit ", round);
      case QuorumFor::kLead:
        return Concat("took the lead in ", term);
      case QuorumFor::kRead:
        break;
    }
    return Concat("confirmed a read at ", term);
  };
  const QuorumCount count = quorum.count();
  return Concat(step(), " with ", count.heard, " of the ", NeedsOf(count, vocabulary.protocol),
                " votes that it needs", count.outgoing ? " from the outgoing voters" : "",
                count.needs == 0 ? Concat(", out of ", count.voters) : "");
}

std::string_view FlawText(VoterChange::Flaw flaw) {
  switch (flaw) {
    case VoterChange::Flaw::kNone:
      break;
    case VoterChange::Flaw::kQuorumsDisjoint:
      return ", so that an old quorum and a new one need not meet";
    case VoterChange::Flaw::kPreviousUncommitted:
      return ", before the last change was committed";
    case VoterChange::Flaw::kBeforeFirstCommit:
      return ", before it had committed an entry of its own term";
  }
  return "";
}

std::string Deed(const Vocabulary& vocabulary, const Event& event, bool with_value,
                 const ValueTexts& texts) {
  const std::string round = RoundText(vocabulary, event.round);
  const bool shows_value = event.has_value && with_value &&
                           !RoundShowsValue(vocabulary.protocol, event.round, event.value);
  const std::string value =
      shows_value ? Concat(" with value ", ValueText(event.value, texts)) : "";
  const std::string place =
      IsLog(vocabulary.protocol) ? round : InstanceText(vocabulary, event.instance);
  switch (event.kind()) {
    case Kind::kAdd:
      return Concat(TraitsOf(vocabulary.protocol).words.added, " ", round, value, " ",
                    ParentText(vocabulary, event.parent));
    case Kind::kCommit:
      return Concat("committed ", round, value);
    case Kind::kApply:
      if (!event.after()) return Concat("applied ", place, value);
      return Concat("applied ", place, value,
                    event.after() == kRoot ? " to an empty state"
                                           : Concat(" to a state that stood at ",
                                                    RoundText(vocabulary, *event.after())));
    case Kind::kLead:
      return Concat("became leader of ", ElectionText(vocabulary, event));
    case Kind::kSnapshot:
      return Concat("installed a snapshot that ends at ", place,
                    event.has_value ? Concat(", with state ", ValueText(event.value, texts)) : "");
    case Kind::kVote:
      return VoteText(vocabulary, event, texts);
    case Kind::kAck:
      return Concat("acknowledged ", round, " in life ", event.life());
    case Kind::kRestart:
      return Concat("started life ", event.life(), LogEndText(event.round));
    case Kind::kTruncate:
      return Concat("cut its log from ", round);
    case Kind::kState:
      return Concat("had state ", ValueText(event.value, texts), " after ", place);
    case Kind::kQuorum:
      return QuorumText(vocabulary, event);
    case Kind::kMembers:
      return Concat("went from ", event.change().voters_before, " voters to ",
                    event.change().voters_after, " at ", round, FlawText(event.change().flaw));
    case Kind::kReply:
      return Concat(
          "answered a client with ",
          event.round == kRoot && IsLog(vocabulary.protocol) ? "an empty state" : place,
          event.has_value ? Concat(" between times ", event.began(), " and ", event.ended()) : "");
    case Kind::kBase:
    case Kind::kReset:
    case Kind::kRetire:
    case Kind::kUnknown:
      break;  // No checker gives these as witnesses.
  }
  return Concat("reported an event of kind ", Name(event.kind()));
}

std::string NamesText(const std::set<std::string>& names) {
  std::string text;
  for (const std::string& name : names) text += Concat(text.empty() ? "" : ", ", Printable(name));
  return text;
}

// A violation has the culprits of its incident, but not all of that incident's `sources`.
Ruling RulingOn(const Violation& violation, std::span<const std::string> sources = {}) {
  std::set<std::string> culprits(violation.culprits.begin(), violation.culprits.end());
  if (!violation.at_fault.empty()) culprits.insert(violation.at_fault);
  std::set<std::string> others(sources.begin(), sources.end());
  for (const Witness& witness : violation.witnesses) others.insert(witness.source);
  std::erase_if(others,
                [&](const std::string& name) { return name.empty() || culprits.contains(name); });

  Ruling ruling = {"A fork: two histories conflict.", culprits, others};
  if (!violation.forked) {
    ruling.harm = violation.proven ? "A broken promise: no fork has been seen."
                                   : "A missing event: no fork has been proven.";
  }
  return ruling;
}

std::string ExplanationWith(const Ruling& ruling, const Violation& violation,
                            const SystemWords& words, const Locate& locate) {
  std::string text = Concat("VIOLATED  ", Name(violation.rule), "  (", Name(violation.protocol),
                            ", group ", violation.group);
  if (!IsLog(violation.protocol)) {
    text += ", " + InstanceText({violation.protocol, words}, violation.instance);
  }
  text += Concat(")\n  ", ruling.Text(), "\n");
  for (const Witness* witness : InReadingOrder(violation)) {
    text += "  " + WitnessLine(*witness, Testimony(violation, *witness, words), locate);
  }
  if (const std::string note = NumberingNote(violation, words); !note.empty())
    text += Concat("  ", note, "\n");
  text += Concat("  ", Consequence(violation), "\n  Usual causes: ", UsualCauses(violation), ".\n");
  return text;
}

}  // namespace

std::string InstanceText(const Vocabulary& vocabulary, std::uint64_t instance) {
  const std::string_view own = vocabulary.system.instance;
  return Concat(own.empty() ? "instance" : own, " ", instance);
}

// Small numbers are usually the user's own; large ones are digests.
std::string ValueText(std::uint64_t value, const ValueTexts& texts) {
  if (const auto text = texts.find(value); text != texts.end())
    return Concat("\"", Printable(text->second), "\"");
  if (value <= UINT32_MAX) return Concat(value);
  return Concat("0x", Hex(value, 16));
}

bool RoundShowsValue(Protocol protocol, Round round, std::uint64_t value) {
  return IsBlock(protocol, round) && value == round.minor;
}

std::string ElectionText(const Vocabulary& vocabulary, const Event& event) {
  if (event.kind() != Kind::kVote && event.round.minor != 0)
    return RoundText(vocabulary, event.round);
  return IsAtHeight(vocabulary.protocol, event) ? Concat("height ", event.round.major)
                                                : TermText(vocabulary, event.round.major);
}

// Rounds that may start at 0 must make way for the root. A system that has its own word for them
// has its own numbers too.
std::string Numbering(const Vocabulary& vocabulary, const Event& event) {
  const ProtocolTraits& traits = TraitsOf(vocabulary.protocol);
  if (event.round == kRoot || traits.counts_entries || IsAtHeight(vocabulary.protocol, event) ||
      RoundNoun(vocabulary) != traits.words.round) {
    return "";
  }
  return Concat(traits.words.round, "s are shown plus 1");
}

std::string NumberingNote(const Violation& violation, const SystemWords& words) {
  std::string note = NumberingOf(violation, words);
  if (note.empty()) return note;
  note[0] = static_cast<char>(std::toupper(note[0]));
  return note + ", as qtree's adapters and readers report them.";
}

std::string RoundText(const Vocabulary& vocabulary, Round round) {
  const Protocol protocol = vocabulary.protocol;
  if (IsBlock(protocol, round)) return Concat("height ", round.major, " ", BlockText(round.minor));
  const std::string major = TermText(vocabulary, round.major);
  if (protocol == Protocol::kRaft) return Concat(major, " index ", round.minor);
  if (protocol == Protocol::kZab && (round.major | round.minor) <= UINT32_MAX) {
    const std::string zxid = Hex(round.major << 32 | round.minor, 16);
    return Concat("zxid 0x", zxid.substr(std::min<std::size_t>(zxid.find_first_not_of('0'), 15)));
  }
  return round.minor == 0 ? major : Concat(major, ".", round.minor);
}

std::string Testimony(const Violation& violation, const Witness& witness,
                      const SystemWords& words) {
  const auto remark = RuleOf(violation).remark;
  const bool is_first = &witness == &violation.witnesses.front();
  if (IsUnlocated(violation.rule, violation.witnesses, &Witness::event)) {
    const Vocabulary vocabulary = {violation.protocol, words};
    const auto place = [&](const Event& end) {
      return IsLog(violation.protocol) ? RoundText(vocabulary, end.round)
                                       : InstanceText(vocabulary, end.instance);
    };
    if (!is_first) return Concat(Who(witness), " has another value for at least one of them");
    return Concat(Who(witness), " has values for entries from ", place(witness.event), " to ",
                  place(violation.witnesses.back().event));
  }
  bool follows = false;
  for (std::size_t index = 0; index < violation.witnesses.size() && index < 8; ++index) {
    follows |= &witness == &violation.witnesses[index] && (violation.followers >> index & 1) != 0;
  }
  return Concat(Who(witness), follows ? ", following its leader, " : " ",
                Deed({violation.protocol, words}, witness.event, ValuesMatter(violation),
                     violation.value_texts),
                remark != nullptr ? remark(violation, witness.event, is_first) : "");
}

std::string Testimony(const Vocabulary& vocabulary, const Witness& witness) {
  return Concat(Who(witness), " ", Deed(vocabulary, witness.event, /*with_value=*/false, {}));
}

std::string Needs(const Vocabulary& vocabulary, Rule rule, const Event& event) {
  const bool is_log = IsLog(vocabulary.protocol);
  const std::string where = is_log ? "" : Concat(" in ", InstanceText(vocabulary, event.instance));
  const std::string or_base = ", or a base" + Aside(Numbering(vocabulary, event));
  switch (TraitsOf(rule, vocabulary.protocol).awaits) {
    case Awaited::kAdd:
      return Concat("the add of ", RoundText(vocabulary, event.round), where, or_base);
    case Awaited::kAddOfParent:
      return Concat("the add of ", RoundText(vocabulary, event.parent), where, or_base);
    case Awaited::kCommit:
      if (!is_log) return Concat("a commit", where, or_base);
      return Concat("a commit of ", RoundText(vocabulary, event.round),
                    " or of a descendant with the adds between", or_base);
    case Awaited::kNewCount:
      return "an add that starts the count again, since another term holds this position; if "
             "positions are log indices, the logs have diverged";
    case Awaited::kNothing:
      break;
  }
  return "";
}

std::string Ruling::Text() const {
  return Concat(
      harm,
      culprits.empty() ? " No culprit is known." : Concat(" At fault: ", NamesText(culprits), "."),
      witnesses.empty() ? "" : Concat(" Witnesses: ", NamesText(witnesses), "."));
}

Ruling RulingOf(const Incident& incident) { return RulingOn(incident.first, incident.sources); }

std::string Aftermath(const Incident& incident) {
  if (incident.violations <= 1) return "";
  std::string rules;
  for (const auto& [rule, count] : incident.violations_by_rule) {
    const std::uint64_t more = count - (rule == incident.first.rule ? 1 : 0);
    if (more > 0) rules += Concat(rules.empty() ? "" : ", ", more, " ", Name(rule));
  }
  return Concat(incident.violations - 1,
                incident.violations == 2 ? " more violation has" : " more violations have",
                " the same cause (", rules, ").");
}

std::vector<const Witness*> InReadingOrder(const Violation& violation) {
  std::vector<const Witness*> order;
  order.reserve(violation.witnesses.size());
  for (const Witness& witness : violation.witnesses) order.push_back(&witness);
  if (violation.rule == Rule::kSkippedCommit) std::ranges::reverse(order);
  return order;
}

std::string WitnessLine(const Witness& witness, std::string_view testimony, const Locate& locate) {
  // A terminal has no other way to keep a replica called "a" from reading as a word.
  const bool is_like_word = !witness.source.empty() && witness.source.size() <= 2 &&
                            std::ranges::all_of(witness.source, [](unsigned char letter) {
                              return std::isalpha(letter) != 0;
                            });
  const std::uint64_t position = witness.event.position;
  const std::string place = locate && position != 0 ? locate(position) : "";
  return Concat(is_like_word ? "replica " : "", testimony, place.empty() ? "" : "   ",
                Printable(place), "\n");
}

std::string Summary(const Violation& violation, const SystemWords& words) {
  std::string text;
  for (const Witness* witness : InReadingOrder(violation)) {
    text += Concat(text.empty() ? "" : "; ", Testimony(violation, *witness, words));
  }
  return text + Aside(NumberingOf(violation, words));
}

std::string_view Consequence(const Violation& violation) { return RuleOf(violation).consequence; }

std::string_view UsualCauses(const Violation& violation) {
  const RuleTraits rule = RuleOf(violation);
  // That no count was started again shows a fork, and not a gap in the input.
  if (violation.proven || rule.awaits == Awaited::kNewCount) return rule.usual_causes;
  return "a step that the protocol missed; a replica's events left out of the input; history from "
         "before the trace began, with no base event";
}

std::string Explanation(const Violation& violation, const SystemWords& words,
                        const Locate& locate) {
  return ExplanationWith(RulingOn(violation), violation, words, locate);
}

std::string Explanation(const Incident& incident, const SystemWords& words, const Locate& locate) {
  const std::string rest = Aftermath(incident);
  return Concat(ExplanationWith(RulingOf(incident), incident.first, words, locate),
                rest.empty() ? "" : Concat("  ", rest, "\n"), HarmText(incident, words, locate));
}

}  // namespace qtree::internal

namespace qtree {

std::string_view Name(Rule rule) noexcept {
  const std::string_view name = internal::TraitsOf(rule, {}).name;
  return name.empty() ? "unknown" : name;
}

std::string_view Name(Verdict verdict) noexcept {
  if (verdict == Verdict::kSafe) return "safe";
  return verdict == Verdict::kViolated ? "violated" : "inconclusive";
}

std::string_view Name(Standing standing) noexcept {
  if (standing == Standing::kWatching) return "watching";
  return standing == Standing::kAlarm ? "alarm" : "impaired";
}

std::string Explain(const Violation& violation, const internal::Locate& locate) {
  return internal::Explanation(violation, {}, locate);
}

std::string Explain(const Incident& incident, const internal::Locate& locate) {
  return internal::Explanation(incident, {}, locate);
}

}  // namespace qtree
