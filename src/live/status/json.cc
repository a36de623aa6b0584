#include <fmt/chrono.h>
#include <fmt/format.h>

#include "base/model.h"
#include "io/text.h"
#include "live/status/views.h"
#include "print/report.h"

namespace qtree::live {
namespace {

std::string JsonString(std::string_view text) {
  std::string out;
  io::AppendJsonString(out, text);
  return out;
}

std::string JsonTime(Instant instant) {
  return fmt::format("\"{:%FT%TZ}\"", fmt::gmtime(UnixTime(instant)));
}

std::string JsonArray(const auto& elements, const auto& to_json) {
  std::string out = "[";
  for (const auto& element : elements) out.append(out.size() > 1 ? "," : "") += to_json(element);
  return out + ']';
}

std::string PlaceJson(std::uint64_t group, const internal::Place& place) {
  return fmt::format(R"({{"group":{},"instance":{},"round":[{},{}]}})", group, place.instance,
                     place.round.major, place.round.minor);
}

std::string SourceJson(const Roll::Source& source, const Status& status) {
  std::string out =
      fmt::format(R"({{"name":{},"last_heard_seconds":{},"silent_seconds":{},"silent":{})",
                  JsonString(source.name), status.SecondsSince(source.heard_at),
                  Seconds(source.silent_for), source.is_silent());
  const internal::Model model = internal::ModelOf(status.subject.protocol);
  for (const std::optional<Event>& event : source.latest) {
    if (!event) continue;
    out +=
        fmt::format(R"(,"last_{}":{})", Name(event->kind()),
                    PlaceJson(event->group, {internal::InstanceOf(*event, model), event->round}));
  }
  return out + '}';
}

std::string FocusJson(const Focus& focus, const Report& report) {
  const std::string reasons = JsonArray(report.reasons, [](const Notice& reason) {
    return fmt::format(R"({{"kind":"{}","message":{}}})", reason.kind, JsonString(reason.message));
  });
  std::vector<std::string> open;
  for (const Incident& incident : report.incidents) {
    if (!incident.resolved) open.push_back(incident.id);
  }
  const std::string standing = fmt::format(R"("standing":"{}","reasons":{},"open_incident_ids":{})",
                                           Name(report.standing.value_or(Standing::kImpaired)),
                                           reasons, JsonArray(open, JsonString));
  const std::string members = JsonArray(focus.members, [](const Focus::Member& member) {
    return fmt::format(
        R"({{"name":{},"group":{},"last_heard_seconds":{},"silent_seconds":{},"silent":{}}})",
        JsonString(member.name), member.group, member.unheard_seconds, member.silent_seconds,
        member.is_silent);
  });
  if (!focus.group) {
    return fmt::format(R"({{"source":{},{},"groups_found":{},"groups":{}}})",
                       JsonString(focus.source), standing, focus.member_count, members);
  }
  const std::string waiting = JsonArray(focus.waiting, [&](const Waiting& each) {
    return print::WaitingJson(each, {.protocol = report.protocol});
  });
  return fmt::format(
      R"({{"group":{},{},"sources":{},"last_commit":{},"waiting":{}}})", *focus.group, standing,
      members, focus.last_commit ? PlaceJson(*focus.group, *focus.last_commit) : "null", waiting);
}

}  // namespace

std::string StatusJson(const Status& status, const Report& report) {
  if (status.focus) return FocusJson(*status.focus, report) + '\n';
  const trace::Locator locator({status.subject.input}, trace::Locator::Order::kInterleaved);
  print::Presentation presentation = {
      .protocol = status.subject.protocol, .json = true, .locator = &locator};
  const auto field = [&](const char* name, const auto& value) {
    presentation.extra_fields.emplace_back(name, fmt::to_string(value));
  };
  const Readings& readings = status.readings;
  const CheckedSince checked = status.checked_since();
  field("protocol", JsonString(Name(status.subject.protocol)));
  field("partial", true);  // More may come.
  if (const auto malformed = readings.input.malformed_messages) {
    field("malformed_messages", *malformed);
  }
  field("input", JsonString(status.subject.input));
  field("health", JsonString(HealthName(status.health())));
  field("uptime_seconds", status.SecondsSince(status.started_at));
  field("report_age_seconds",
        status.SecondsSince(std::max(status.inquiry->made_at, status.started_at)));
  field("events_per_second", fmt::format("{:.1f}", status.events_per_second()));
  field("lag_events", readings.input.backlog_events);
  field("lag_seconds", status.SecondsSince(readings.caught_up_at));
  field("memory_bytes", report.counters.memory_bytes);
  field("memory_limit_bytes", status.subject.memory_limit_bytes);
  field("producers", status.producers());
  field("settle_seconds", status.settle_seconds);
  field("stuck_seconds", status.stuck_seconds());
  if (const auto stuck = status.stuck(); stuck && status.has_missed_events()) {
    field("stuck", print::WaitingJson(stuck->waiting, presentation));
  }
  field("fully_checked_since", JsonTime(checked.other_groups));
  field("fully_checked_except", JsonArray(checked.groups, [](const CheckedSince::Group& group) {
          return fmt::format(R"({{"group":{},"since":{}}})", group.id, JsonTime(group.since));
        }));
  field("sources", JsonArray(status.roll->sources, [&](const Roll::Source& source) {
          return SourceJson(source, status);
        }));
  field("resets_seen", status.roll->resets_seen);
  field("resets", JsonArray(status.roll->resets, [](const Roll::Reset& reset) {
          return fmt::format(R"({{"group":{},"at":{}}})", reset.group, JsonTime(reset.seen_at));
        }));
  if (!readings.links.empty()) presentation.extra_fields.push_back(LinksField(readings.links));
  return print::FormatReport(report, presentation);
}

}  // namespace qtree::live
