#include "live/status/focus.h"

#include <algorithm>
#include <span>
#include <tuple>

namespace qtree::live {
namespace {

void ListMembers(std::vector<internal::Member> members, const internal::Collector& collector,
                 Focus& focus) {
  focus.member_count = members.size();
  const auto listed = std::span(members).first(std::min(members.size(), Focus::kMaxMembers));
  std::ranges::partial_sort(members, members.begin() + std::ssize(listed), {},
                            [](const auto& each) {
                              return std::tuple(each.is_silent ? ~each.silent_seconds : UINT32_MAX,
                                                each.group, each.source);
                            });
  for (const internal::Member& member : listed) {
    focus.members.push_back({member, collector.NameOf(member.source)});
  }
  focus.silences = SilenceReasons(AbsenteesAmong(members), collector);
}

bool LookIntoGroup(internal::Engine& engine, Focus& focus) {
  internal::Collector& collector = engine.collector();
  const std::uint64_t group = focus.group.value_or(0);
  internal::Survey survey = collector.watch().NewSurvey();
  survey.only_group = group;
  engine.WithShards([&](std::span<internal::Shard* const> shards) {
    for (const internal::Shard* shard : shards) shard->AddTo(survey);
  });
  ListMembers(collector.watch().MembersOf(group), collector, focus);
  focus.incidents =
      collector.IncidentsWhere([&](const auto& record) { return record.first.group == group; });
  focus.has_open_incident = collector.HasOpenIncident(group);
  focus.may_have_open_incident = collector.HasOpenIncidentWithoutRecord();
  // Those that reached no shard may have been any group's.
  focus.has_unchecked = collector.doubts().unchecked > 0 ||
                        std::ranges::any_of(survey.blemishes, [&](const auto& blemish) {
                          return blemish.age_seconds <= survey.settle_seconds;
                        });
  focus.last_commit = survey.last_commit;
  focus.stuck = StuckIn(survey, collector);
  for (const internal::Survey::Wait& wait : survey.waiting) {
    focus.waiting.push_back(collector.Describe(wait));
  }
  return !survey.groups.empty() || focus.member_count > 0 || focus.has_open_incident;
}

}  // namespace

std::string Question::title() const {
  return group ? "group " + std::to_string(*group) : "source " + source;
}

std::optional<Focus> LookInto(const Question& question, internal::Engine& engine) {
  Focus focus = {question};
  if (question.group) return LookIntoGroup(engine, focus) ? std::optional(focus) : std::nullopt;
  internal::Collector& collector = engine.collector();
  const SourceId id = collector.FindSource(question.source);
  if (id == 0) return std::nullopt;
  engine.Flush();
  focus.source = collector.NameOf(id);  // As incidents have it.
  focus.incidents = collector.IncidentsWhere([&](const auto& record) {
    return std::ranges::count(record.sources, id) > 0 || record.culprits.Convicts(id);
  });
  ListMembers(collector.watch().MembershipsOf(id), collector, focus);
  return focus;
}

}  // namespace qtree::live
