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

std::string SourceJson(const Roll::Source& source, const Status& status) {
  std::string out =
      fmt::format(R"({{"name":{},"last_heard_seconds":{},"silent_seconds":{},"silent":{})",
                  JsonString(source.name), status.SecondsSince(source.heard_at),
                  Seconds(source.silent_for), source.is_silent());
  const internal::Model model = internal::ModelOf(status.subject.protocol);
  for (const std::optional<Event>& event : source.latest) {
    if (!event) continue;
    out += fmt::format(R"(,"last_{}":{{"group":{},"instance":{},"round":[{},{}]}})",
                       Name(event->kind()), event->group, internal::InstanceOf(*event, model),
                       event->round.major, event->round.minor);
  }
  return out + '}';
}

}  // namespace

std::string StatusJson(const Status& status, const Report& report) {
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
  field("producers", readings.input.publishers.value_or(readings.input.channels));
  field("stuck_seconds", status.stuck_seconds());
  if (const std::optional<Waiting>& stuck = status.inquiry->stuck) {
    field("stuck", print::WaitingJson(*stuck, presentation));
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
