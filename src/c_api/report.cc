#include "c_api/report.h"

#include <algorithm>
#include <array>
#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <string_view>

#include "base/rules.h"
#include "c_api/event.h"

namespace qtree::c {
namespace {

constexpr std::array<const char*, 1> kNoNames = {nullptr};

// What qtree_violation has no room for. Its `rule` points here, so a copy of it leads here too.
struct ViolationAnnex {
  std::array<char, 32> rule = {};
  const char* at_fault = "";
  const char* const* culprits = kNoNames.data();
  bool forked = false;
};
static_assert(
    [] {
      for (int rule = 0; rule < internal::kRuleCount; ++rule) {
        const std::string_view name = internal::TraitsOf(static_cast<Rule>(rule), {}).name;
        if (name.size() >= ViolationAnnex().rule.size()) return false;
      }
      return true;
    }(),
    "a rule's name would be cut short");

const ViolationAnnex& AnnexOf(const qtree_violation* violation) {
  static constexpr ViolationAnnex kBlank;
  if (violation == nullptr || violation->rule == nullptr) return kBlank;
  return *reinterpret_cast<const ViolationAnnex*>(violation->rule);
}

const char* KeepText(std::string_view text, Keeper& keeper) {
  return keeper.Keep(std::string(text))->c_str();
}

template <typename Range, typename Convert>
const auto* KeepArray(const Range& range, Keeper& keeper, Convert convert) {
  std::vector<decltype(convert(*range.begin()))> array;
  array.reserve(range.size());
  for (const auto& item : range) array.push_back(convert(item));
  return keeper.Keep(std::move(array))->data();
}

// The list ends with null.
const char* const* KeepNames(const std::vector<std::string>& names, Keeper& keeper) {
  std::vector<const char*> array(names.size() + 1);
  std::ranges::transform(names, array.begin(),
                         [](const std::string& name) { return name.c_str(); });
  return keeper.Keep(std::move(array))->data();
}

template <typename Key>
const qtree_number* KeepCounts(const std::map<Key, std::uint64_t>& counts, Keeper& keeper) {
  return KeepArray(counts, keeper, [&](const auto& count) {
    return qtree_number{KeepText(Name(count.first), keeper), count.second};
  });
}

qtree_witness ToCWitness(const Witness& witness, Protocol protocol) {
  return {ToC(witness.event, protocol), witness.source.c_str()};
}

qtree_incident ToCIncident(const Incident& incident, Keeper& keeper) {
  return {.first = ToC(incident.first, keeper),
          .explanation = KeepText(Explain(incident), keeper),
          .violations = incident.violations,
          .violations_by_rule = KeepCounts(incident.violations_by_rule, keeper),
          .rule_count = incident.violations_by_rule.size(),
          .sources = KeepNames(incident.sources, keeper),
          .source_count = incident.sources.size(),
          .culprits = KeepNames(incident.culprits, keeper),
          .culprit_count = incident.culprits.size(),
          .forked = incident.forked,
          .id = incident.id.c_str(),
          .began = incident.began ? incident.began->time_since_epoch().count() : 0,
          .resolved = incident.resolved ? incident.resolved->time_since_epoch().count() : 0,
          .comment = incident.comment.c_str()};
}

qtree_peer ToCPeer(const Peer& peer, Keeper& keeper) {
  const std::optional<Round>& round = peer.compared_round;
  return {.name = peer.name.c_str(),
          .group = peer.group,
          .seconds_since_heard = peer.seconds_since_heard,
          .resets_differ = peer.resets_differ,
          .compared_round = round ? keeper.Keep(qtree_round{round->major, round->minor}) : nullptr,
          .compared_instance = peer.compared_instance ? &*peer.compared_instance : nullptr};
}

int ToCVerdict(Verdict verdict) {
  if (verdict == Verdict::kSafe) return QTREE_SAFE;
  return verdict == Verdict::kViolated ? QTREE_VIOLATED : QTREE_INCONCLUSIVE;
}

qtree_report ToCReport(const Report& report, Keeper& keeper) {
  const auto convert = [&](const Violation& violation) { return ToC(violation, keeper); };
  return {.verdict = ToCVerdict(report.verdict),
          .counters = ToC(report.counters),
          .violations = KeepArray(report.violations, keeper, convert),
          .violation_count = report.violations.size(),
          .first_invalid = report.first_invalid.c_str()};
}

qtree_details ToCDetails(const Report& report, Keeper& keeper) {
  const auto keep_incident = [&](const Incident& incident) {
    return keeper.Keep(ToCIncident(incident, keeper));
  };
  const auto keep_waiting = [&](const Waiting& waiting) {
    return keeper.Keep(
        qtree_waiting{ToCWitness(waiting.witness, report.protocol), waiting.needs.c_str()});
  };
  const auto keep_notice = [&](const Notice& notice) {
    return keeper.Keep(qtree_notice{notice.kind.c_str(), notice.message.c_str()});
  };
  const auto keep_peer = [&](const Peer& peer) { return keeper.Keep(ToCPeer(peer, keeper)); };
  return {.incidents_found = report.counters.incidents,
          .incidents = KeepArray(report.incidents, keeper, keep_incident),
          .incident_count = report.incidents.size(),
          .waiting = KeepArray(report.waiting, keeper, keep_waiting),
          .waiting_count = report.waiting.size(),
          .notices = KeepArray(report.notices, keeper, keep_notice),
          .notice_count = report.notices.size(),
          .events_by_op = KeepCounts(report.coverage.events_by_kind, keeper),
          .op_count = report.coverage.events_by_kind.size(),
          .sources = report.coverage.sources,
          .groups = report.coverage.groups,
          .peers = KeepArray(report.peers, keeper, keep_peer),
          .peer_count = report.peers.size(),
          .standing = KeepText(report.standing ? Name(*report.standing) : "", keeper),
          .reasons = KeepArray(report.reasons, keeper, keep_notice),
          .reason_count = report.reasons.size()};
}

}  // namespace

qtree_counters ToC(const Counters& counters) {
  return {.events = counters.events,
          .lost = counters.lost,
          .invalid = counters.invalid,
          .unchecked = counters.unchecked,
          .unresolved = counters.unresolved,
          .oldest_unresolved_seconds = counters.oldest_unresolved_seconds,
          .violations = counters.violations,
          .callbacks_failed = counters.callbacks_failed,
          .memory_bytes = counters.memory_bytes};
}

qtree_violation ToC(const Violation& violation, Keeper& keeper) {
  ViolationAnnex annex = {.at_fault = violation.at_fault.c_str(),
                          .culprits = KeepNames(violation.culprits, keeper),
                          .forked = violation.forked};
  Name(violation.rule).copy(annex.rule.data(), annex.rule.size() - 1);
  const auto convert = [&](const Witness& witness) {
    return ToCWitness(witness, violation.protocol);
  };
  return {.rule = keeper.Keep(annex)->rule.data(),
          .group = violation.group,
          .instance = violation.instance,
          .proven = violation.proven,
          .message = violation.message.c_str(),
          .explanation = KeepText(Explain(violation), keeper),
          .witnesses = KeepArray(violation.witnesses, keeper, convert),
          .witness_count = violation.witnesses.size()};
}

ReportView::ReportView(Report report)
    : original_(std::move(report)),
      report_(ToCReport(original_, keeper_)),
      details_(ToCDetails(original_, keeper_)) {}

}  // namespace qtree::c

const char* qtree_violation_at_fault(const qtree_violation* violation) {
  return qtree::c::AnnexOf(violation).at_fault;
}

const char* const* qtree_violation_culprits(const qtree_violation* violation) {
  return qtree::c::AnnexOf(violation).culprits;
}

bool qtree_violation_forked(const qtree_violation* violation) {
  return qtree::c::AnnexOf(violation).forked;
}
