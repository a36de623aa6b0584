#include "sim/summary.h"

#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <string_view>

#include "sim/catalog.h"

namespace qtree::sim {
namespace {

void AppendItem(std::string& list, std::string_view item, std::string_view separator = ", ") {
  list.append(list.empty() ? "" : separator).append(item);
}

// Those in [first, end) that happened at all.
std::string StatList(const Stats& stats, std::size_t first, std::size_t end) {
  std::string list;
  for (std::size_t i = first; i < end; ++i) {
    const auto stat = static_cast<Stat>(i);
    if (stats[stat] > 0) AppendItem(list, fmt::format("{} {}", Name(stat), stats[stat]));
  }
  return list.empty() ? "" : "  " + list + "\n";
}

std::string JsonSeed(std::optional<std::uint64_t> seed) {
  return seed ? std::to_string(*seed) : "null";
}

}  // namespace

std::string SummaryText(const Scenario& first, const Campaign& campaign) {
  const Score& score = campaign.score();
  std::string subject = NameOf(SpecOf(first.protocol, first.variant));
  if (first.bug != nullptr) subject += fmt::format(" with bug {}", first.bug->name);
  std::string out = score.runs == 1 ? fmt::format("simulated {}, seed {}\n", subject, first.seed)
                                    : fmt::format("simulated {}, seeds {} to {} (a group each)\n",
                                                  subject, first.seed, first.seed + score.runs - 1);
  constexpr auto kFaults = static_cast<std::size_t>(Stat::kLostMessages);
  constexpr auto kSpecifics = static_cast<std::size_t>(Stat::kTwinRounds);
  out += StatList(campaign.stats(), 0, kFaults);
  out += StatList(campaign.stats(), kFaults, kSpecifics);
  out += StatList(campaign.stats(), kSpecifics, kStatCount);

  out += fmt::format("  runs flagged: {} of {}", score.flagged, score.runs);
  if (score.runs > 1 && score.first_flagged_seed) {
    out += fmt::format("; replay the first with --seed {}", *score.first_flagged_seed);
  }
  out +=
      fmt::format("\n  runs whose replicas diverged{}: {}",
                  first.visibility.attaches_late ? " in the monitor's sight" : "", score.diverged);
  if (score.diverged > 0) {
    out += fmt::format(" ({} flagged beforehand, {} never flagged)", score.alarm_came_first,
                       score.diverged_unflagged);
  }
  if (score.diverged_slow > 0)
    out += fmt::format("\n  runs flagged only after more than three exchanges: {}",
                       score.diverged_slow);
  if (score.diverged_lost > 0) {
    out +=
        fmt::format("\n  of those never flagged, runs in which a crash took one side's monitor: {}",
                    score.diverged_lost);
  }
  if (first.bug != nullptr) out += fmt::format("\n  runs in which the bug acted: {}", score.acted);
  if (score.acted > 0) {
    out += fmt::format(" ({} flagged, {} with the right culprit, {} from its own events alone)",
                       score.acted_flagged, score.named, score.named_alone);
  }
  if (score.first_misnamed_seed) {
    out += fmt::format("\n  runs that blame a correct replica: {}; replay the first with --seed {}",
                       score.misnamed, *score.first_misnamed_seed);
  }
  if (first.bug != nullptr && score.flagged == 0 && score.diverged == 0 &&
      !first.visibility.attaches_late) {
    out += "\n  The bug did no harm under these faults. Try more with --seeds.";
  }
  return out + "\n";
}

std::string SummaryJson(const Scenario& first, const Campaign& campaign) {
  const Score& score = campaign.score();
  std::string alarms;
  for (const auto& [rule, count] : score.first_alarms) {
    AppendItem(alarms, fmt::format(R"("{}":{})", Name(rule), count), ",");
  }
  std::string stats;
  for (std::size_t i = 0; i < kStatCount; ++i) {
    const auto stat = static_cast<Stat>(i);
    std::string key(Name(stat));
    std::replace(key.begin(), key.end(), ' ', '_');
    AppendItem(stats, fmt::format(R"("{}":{})", key, campaign.stats()[stat]), ",");
  }
  return fmt::format(
      R"({{"protocol":"{}","bug":{},"seed":{},"seeds":{},"flagged":{},"first_flagged_seed":{},)"
      R"("diverged":{},"diverged_unflagged":{},"diverged_safe":{},"alarm_came_first":{},)"
      R"("diverged_lost":{},"diverged_slow":{},)"
      R"("acted":{},"acted_flagged":{},"named":{},"named_alone":{},"misnamed":{},)"
      R"("first_misnamed_seed":{},"first_alarms":{{{}}},"stats":{{{}}},"variant":{}}})",
      Name(first.protocol), first.bug != nullptr ? fmt::format(R"("{}")", first.bug->name) : "null",
      first.seed, score.runs, score.flagged, JsonSeed(score.first_flagged_seed), score.diverged,
      score.diverged_unflagged, score.diverged_safe, score.alarm_came_first, score.diverged_lost,
      score.diverged_slow, score.acted, score.acted_flagged, score.named, score.named_alone,
      score.misnamed, JsonSeed(score.first_misnamed_seed), alarms, stats,
      first.variant.empty() ? "null" : fmt::format(R"("{}")", first.variant));
}

std::string BugList(const Spec* only) {
  struct Entry {
    std::string_view summary;
    std::string protocols;
  };
  std::map<std::string_view, Entry> entries;
  for (const Spec& spec : Catalog()) {
    if (only != nullptr && only != &spec) continue;
    for (const Bug* bug : spec.bugs) {
      entries[bug->name].summary = bug->summary;
      AppendItem(entries[bug->name].protocols, NameOf(spec));
    }
  }
  std::string out;
  for (const auto& [name, entry] : entries) {
    out += fmt::format("{:<23} {}{}\n", name, entry.summary,
                       only != nullptr ? "" : " (" + entry.protocols + ")");
  }
  return out;
}

}  // namespace qtree::sim
