#include "report/json.h"

#include <array>
#include <ctime>
#include <string_view>
#include <vector>

#include "base/concat.h"
#include "base/model.h"
#include "base/text.h"
#include "base/trace_lines.h"
#include "report/harm_wording.h"

namespace qtree::internal {
namespace {

// Starts an element of an array or object.
std::string& NextElement(std::string& out) {
  if (out.back() != '[' && out.back() != '{') out += ',';
  return out;
}

std::string JsonText(std::string_view text) {
  std::string out;
  AppendJsonString(out, text);
  return out;
}

std::string_view JsonTruth(bool truth) { return truth ? "true" : "false"; }

std::string JsonList(const auto& elements, const auto& to_json) {
  std::string out = "[";
  for (const auto& element : elements) NextElement(out) += to_json(element);
  return out + ']';
}

// The members of an event's object. Its `value` is always the digest.
std::string WitnessFields(const Witness& witness, Protocol protocol, const ValueTexts& texts,
                          const PlaceFields& place) {
  const Event& event = witness.event;
  std::string out;
  AppendEventFields(out, event, witness.source, protocol);
  if (const auto text = texts.find(event.value); HasDigest(event) && text != texts.end()) {
    out += Concat(R"(,"value_text":)", JsonText(text->second));
  }
  return place ? out + place(event.position) : out;
}

// Of a violation or an incident.
std::string BlameFields(const auto& finding, std::string_view at_fault) {
  const std::string out = Concat(R"("culprits":)", JsonList(finding.culprits, JsonText),
                                 R"(,"forked":)", JsonTruth(finding.forked));
  return at_fault.empty() ? out : Concat(out, R"(,"at_fault":)", JsonText(at_fault));
}

// The members that a violation shares with the incident that it begins.
std::string CauseFields(const Violation& violation, const PlaceFields& place) {
  std::string where = place ? place(violation.position) : "";
  if (where.empty()) where = R"(,"file":null,"line":null)";
  return Concat(R"("rule":")", Name(violation.rule), R"(","group":)", violation.group,
                R"(,"instance":)", violation.instance, where, R"(,"message":)",
                JsonText(violation.message));
}

std::string RuleCountsJson(const std::map<Rule, std::uint64_t>& counts) {
  std::string out = "{";
  for (const auto& [rule, count] : counts) {
    if (count > 0) NextElement(out) += Concat(JsonText(Name(rule)), ":", count);
  }
  return out + '}';
}

// What only a running monitor knows. Each member is followed by a comma.
std::string CaseFields(const Incident& incident) {
  if (!incident.began) return "";
  return Concat(R"("id":)", JsonText(incident.id), R"(,"began":)",
                JsonText(UtcText(*incident.began)), R"(,"resolved":)",
                incident.resolved ? JsonText(UtcText(*incident.resolved)) : "null",
                R"(,"comment":)", JsonText(incident.comment), ",");
}

std::string RoundJson(Round round) { return Concat("[", round.major, ",", round.minor, "]"); }

std::string BranchJson(const Branch& branch, std::size_t index) {
  const auto round = [](Round each) { return each == kRoot ? "null" : RoundJson(each); };
  const auto number = [](std::optional<std::uint64_t> each) {
    return each ? Concat(*each) : "null";
  };
  return Concat(R"({"name":)", JsonText(BranchName(index)), R"(,"first":)", round(branch.first),
                R"(,"last_commit":)", round(branch.last_commit), R"(,"value":)",
                number(branch.value), R"(,"committed":)", number(branch.committed),
                R"(,"keeping_loses":)", number(branch.keeping_loses), R"(,"replicas":)",
                JsonList(branch.replicas, JsonText), R"(,"applied_by":)",
                JsonList(branch.applied_by, JsonText), "}");
}

std::string ForkJson(const Incident& incident) {
  const Harm& harm = HarmOf(incident);
  const bool has_lines = !harm.branches.empty() && !harm.branches.front().value;
  std::size_t index = 0;
  return Concat(
      R"({"parts_after":)", has_lines ? RoundJson(harm.parting) : "null", R"(,"exact":)",
      JsonTruth(harm.branches_doubt.empty()), R"(,"branches":)",
      JsonList(harm.branches, [&](const Branch& branch) { return BranchJson(branch, index++); }),
      R"(,"unplaced":)", JsonList(harm.unplaced, JsonText), R"(,"message":)",
      JsonText(ForkTextOf(incident, {}).parting), "}");
}

// Each member follows a comma.
std::string HarmFields(const Incident& incident, const PlaceFields& place) {
  const Violation& first = incident.first;
  const auto witness_json = [&](const Witness& witness) {
    return '{' + WitnessFields(witness, first.protocol, first.value_texts, place) + '}';
  };
  const bool is_known = !incident.divergence.empty() || HarmOf(incident).divergence_doubt.empty();
  return Concat(R"(,"diverged":)", is_known ? JsonTruth(!incident.divergence.empty()) : "null",
                R"(,"divergence":)", JsonList(incident.divergence, witness_json),
                incident.forked ? R"(,"fork":)" + ForkJson(incident) : "");
}

std::string IncidentJson(const Incident& incident, const PlaceFields& place) {
  std::string_view at_fault = incident.first.at_fault;
  if (at_fault.empty() && !incident.culprits.empty()) at_fault = incident.culprits.front();
  return Concat("{", CauseFields(incident.first, place), ",", CaseFields(incident),
                BlameFields(incident, at_fault), R"(,"violations":)", incident.violations,
                R"(,"violations_by_rule":)", RuleCountsJson(incident.violations_by_rule),
                R"(,"sources":)", JsonList(incident.sources, JsonText), HarmFields(incident, place),
                "}");
}

std::string CoverageJson(const Coverage& coverage) {
  std::string out = "{";
  for (const auto& [kind, count] : ShownKinds(coverage)) {
    out += Concat(JsonText(Name(kind)), ":", count, ",");
  }
  return Concat(out, R"("sources":)", coverage.sources, R"(,"groups":)", coverage.groups, "}");
}

std::string NoticeJson(const Notice& notice) {
  return Concat(R"({"kind":)", JsonText(notice.kind), R"(,"message":)", JsonText(notice.message),
                "}");
}

std::string PeerJson(const Peer& peer) {
  std::string compared = peer.compared_instance ? Concat(*peer.compared_instance) : "null";
  if (peer.compared_round) compared = RoundJson(*peer.compared_round);
  return Concat(R"({"name":)", JsonText(peer.name), R"(,"group":)", peer.group,
                R"(,"seconds_since_heard":)", peer.seconds_since_heard, R"(,"resets_differ":)",
                JsonTruth(peer.resets_differ), R"(,"compared_through":)", compared, "}");
}

}  // namespace

std::string UtcText(std::chrono::sys_seconds time) {
  const std::time_t seconds = time.time_since_epoch().count();
  std::tm parts = {};
  gmtime_r(&seconds, &parts);
  std::array<char, 32> text;
  return {text.data(), std::strftime(text.data(), text.size(), "%FT%TZ", &parts)};
}

std::map<Kind, std::uint64_t> ShownKinds(const Coverage& coverage) {
  std::map<Kind, std::uint64_t> kinds = coverage.events_by_kind;
  kinds.insert({{Kind::kAdd, 0}, {Kind::kCommit, 0}, {Kind::kApply, 0}});
  return kinds;
}

std::string ViolationJson(const Violation& violation, const PlaceFields& place) {
  const auto witness_json = [&](const Witness& witness) {
    return '{' + WitnessFields(witness, violation.protocol, violation.value_texts, place) + '}';
  };
  return Concat("{", CauseFields(violation, place), ",", BlameFields(violation, violation.at_fault),
                R"(,"proven":)", JsonTruth(violation.proven), R"(,"witnesses":)",
                JsonList(violation.witnesses, witness_json),
                violation.incident.empty() ? "" : R"(,"incident":)" + JsonText(violation.incident),
                "}");
}

std::string WaitingJson(const Waiting& waiting, Protocol protocol, const PlaceFields& place) {
  return Concat("{", WitnessFields(waiting.witness, protocol, {}, place), R"(,"needs":)",
                JsonText(waiting.needs), "}");
}

std::string ReportJson(const Report& report, const PlaceFields& place,
                       std::span<const JsonField> extra_fields) {
  std::string out = "{";
  const auto add = [&](std::string_view name, const auto& value) {
    NextElement(out) += Concat(JsonText(name), ":", value);
  };
  const Counters& counters = report.counters;
  add("verdict", JsonText(Name(report.verdict)));
  add("events", counters.events);
  add("unresolved", counters.unresolved);
  add("unchecked", counters.unchecked);
  add("lost", counters.lost);
  add("invalid", counters.invalid);
  add("violations_found", counters.violations);
  add("incidents_found", counters.incidents);
  add("violations_by_rule", RuleCountsJson(counters.violations_by_rule));
  if (report.standing) {
    add("standing", JsonText(Name(*report.standing)));
    add("reasons", JsonList(report.reasons, NoticeJson));
  }
  for (const auto& [name, value] : extra_fields) add(name, value);
  add("violations",
      JsonList(report.violations, [&](const auto& each) { return ViolationJson(each, place); }));
  add("incidents",
      JsonList(report.incidents, [&](const auto& each) { return IncidentJson(each, place); }));
  add("coverage", CoverageJson(report.coverage));
  add("waiting", JsonList(report.waiting, [&](const Waiting& waiting) {
        return WaitingJson(waiting, report.protocol, place);
      }));
  add("notices", JsonList(report.notices, NoticeJson));
  if (!report.peers.empty()) add("peers", JsonList(report.peers, PeerJson));
  return out + '}';
}

}  // namespace qtree::internal

std::string qtree::ReportAsJson(const Report& report) {
  const std::array<internal::JsonField, 2> fields = {
      {{"protocol", internal::JsonText(Name(report.protocol))},
       {"partial", std::string(internal::JsonTruth(report.partial))}}};
  return internal::ReportJson(report, nullptr, fields) + '\n';
}
