#include "report/standing.h"

#include <algorithm>
#include <array>
#include <cstddef>
#include <iterator>
#include <string>
#include <utility>

#include "base/concat.h"
#include "report/wording.h"

namespace qtree::internal {
namespace {

// By Lapse.
constexpr std::array<std::pair<const char*, const char*>, std::tuple_size_v<Lapses>> kLapseWords = {
    {{"lost", "Events were lost on their way to the checker"},
     {"invalid", "Events made no sense under the protocol"},
     {"unchecked", "Events needed history that was no longer there"}}};

}  // namespace

std::optional<Stuck> StuckIn(const Survey& survey, const Collector& collector) {
  if (!survey.oldest_unexcused) return std::nullopt;
  return Stuck{collector.Describe(*survey.oldest_unexcused), survey.oldest_unexcused->age_seconds};
}

std::vector<Notice> SilenceReasons(std::span<const Absentee> absentees,
                                   const Collector& collector) {
  constexpr std::size_t kMaxNamed = 10;
  std::vector<Notice> reasons;
  std::size_t silent = 0;
  for (const auto& [worst, silent_groups] : absentees) {
    if (silent_groups == 0 || ++silent > kMaxNamed) continue;
    const std::string more = silent_groups > 1 ? Concat(" and ", silent_groups - 1, " more") : "";
    reasons.push_back(
        {"silent", Concat(collector.NameOf(worst.source), " is silent in group ", worst.group, more,
                          ": its peers have gone on for ", worst.silent_seconds,
                          " s without it. Bring it back, or retire it if it was removed.")});
  }
  if (silent > kMaxNamed) {
    reasons.push_back({"silent", Concat("In all, ", silent, " replicas are silent.")});
  }
  return reasons;
}

void JudgeStanding(const Signs& signs, Report& report) {
  std::vector<Notice>& reasons = report.reasons = signs.others;
  if (!signs.is_attached) {
    reasons.push_back({"unattached", "No producer is attached, so no event can arrive."});
  }
  for (std::size_t lapse = 0; lapse < signs.lapses.size(); ++lapse) {
    const auto& [kind, words] = kLapseWords[lapse];
    if (const std::optional<std::uint32_t> age = signs.lapses[lapse]) {
      reasons.push_back({kind, Concat(words, ", most recently ", *age, " s ago.")});
    }
  }
  if (signs.stuck && signs.stuck->seconds > signs.settle_seconds) {
    const auto& [witness, needs] = signs.stuck->waiting;
    reasons.push_back({"stuck", Concat("In group ", witness.event.group, ", ",
                                       Testimony({report.protocol}, witness), ". That has waited ",
                                       signs.stuck->seconds, " s for ", needs, ".")});
  }
  std::ranges::copy_if(report.notices, std::back_inserter(reasons),
                       [](const Notice& notice) { return notice.kind == "rival-histories"; });
  const Standing calm = reasons.empty() ? Standing::kWatching : Standing::kImpaired;
  report.standing = signs.has_open_incident ? Standing::kAlarm : calm;
}

}  // namespace qtree::internal
