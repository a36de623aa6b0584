// The metrics that a report holds. A running `qtree monitor` adds those of its input.

#include <algorithm>
#include <cstdint>
#include <map>
#include <set>
#include <string>
#include <string_view>

#include "base/concat.h"
#include "base/rules.h"
#include "base/text.h"
#include "qtree/report.h"

namespace qtree {

std::string ReportAsPrometheus(const Report& report) {
  using internal::Concat;
  std::string out;
  const auto describe = [&](std::string_view name, std::string_view help) {
    out += Concat("# HELP ", name, " ", help, "\n# TYPE ", name,
                  name.ends_with("_total") ? " counter\n" : " gauge\n");
  };
  const auto add = [&](std::string_view name, std::uint64_t value, std::string_view help) {
    describe(name, help);
    out += Concat(name, " ", value, "\n");
  };

  const Counters& counters = report.counters;
  add("qtree_events_total", counters.events, "Events checked.");
  // Every rule is there from the start, so that a query sees its first violation as a rise.
  describe("qtree_violations_total", "Safety violations found.");
  auto by_rule = counters.violations_by_rule;
  for (int index = 0; index < internal::kRuleCount; ++index) {
    const auto rule = static_cast<Rule>(index);
    out += Concat(R"(qtree_violations_total{rule=")", Name(rule), R"("} )", by_rule[rule], "\n");
  }
  add("qtree_incidents", counters.incidents, "Causes of those violations.");
  add("qtree_lost_events_total", counters.lost, "Events that never reached the checker.");
  add("qtree_unchecked_events_total", counters.unchecked,
      "Events not checked fully for lack of memory.");
  add("qtree_invalid_events_total", counters.invalid,
      "Events that make no sense under the protocol.");
  add("qtree_open_obligations", counters.unresolved, "Events waiting for an add or a commit.");
  add("qtree_oldest_obligation_age_seconds", counters.oldest_unresolved_seconds,
      "How long the oldest open obligation has waited.");
  add("qtree_memory_bytes", counters.memory_bytes, "The checker's memory in use.");

  if (report.standing) {
    add("qtree_open_incidents", counters.open_incidents, "Incidents that nobody has resolved.");
    std::map<Rule, std::uint64_t> open;
    for (const Incident& incident : report.incidents) {
      if (incident.resolved || counters.open_incidents == 0) continue;
      for (const auto& [rule, count] : incident.violations_by_rule) open[rule] += count;
    }
    if (!open.empty())
      describe("qtree_open_violations", "Violations in the open incidents that are listed.");
    for (const auto& [rule, count] : open)
      out += Concat(R"(qtree_open_violations{rule=")", Name(rule), R"("} )", count, "\n");
    describe("qtree_standing", "1 for how the monitor stands now, and 0 for the others.");
    for (const Standing each : {Standing::kWatching, Standing::kImpaired, Standing::kAlarm}) {
      out += Concat(R"(qtree_standing{standing=")", Name(each), R"("} )",
                    each == report.standing ? "1\n" : "0\n");
    }
    std::set<std::string_view> kinds;
    for (const Notice& reason : report.reasons) kinds.insert(reason.kind);
    if (!kinds.empty()) describe("qtree_impaired", "1 for each reason why a fork could be missed.");
    for (const std::string_view kind : kinds)
      out += Concat(R"(qtree_impaired{reason=")", kind, "\"} 1\n");
  }

  std::map<std::string_view, std::uint64_t> silences;
  for (const Peer& peer : report.peers) {
    std::uint64_t& seconds = silences.try_emplace(peer.name, UINT64_MAX).first->second;
    seconds = std::min(seconds, peer.seconds_since_heard);
  }
  if (!silences.empty())
    describe("qtree_peer_silence_seconds", "Time since a peer's last bulletin.");
  for (const auto& [name, seconds] : silences) {
    // With nothing left that is unprintable, JSON's escapes are those of a label.
    out += "qtree_peer_silence_seconds{peer=";
    internal::AppendJsonString(out, internal::Printable(name));
    out += Concat("} ", seconds, "\n");
  }
  return out;
}

}  // namespace qtree
