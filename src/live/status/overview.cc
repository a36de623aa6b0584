#include "live/status/overview.h"

#include <fmt/chrono.h>
#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <span>

#include "base/model.h"
#include "io/text.h"
#include "print/report.h"
#include "report/wording.h"

namespace qtree::live {
namespace {

using io::Counted;

constexpr std::size_t kMaxRows = 200;

std::string SpanText(auto seconds) {
  const auto whole = static_cast<std::uint64_t>(seconds);
  if (whole < 120) return fmt::format("{} s", whole);
  if (whole < 7200) return fmt::format("{} min", whole / 60);
  if (whole < 2 * 86400) return fmt::format("{} h {} min", whole / 3600, whole / 60 % 60);
  return Counted(whole / 86400, "day");
}

std::string AgoText(double seconds) {
  return seconds < 2 ? "just now" : SpanText(seconds) + " ago";
}

std::string AgoText(const Status& status, Instant instant) {
  return AgoText(status.SecondsSince(instant));
}

std::string SizeText(std::size_t bytes) {
  const double mebibytes = static_cast<double>(bytes) / (1 << 20);
  return fmt::format("{:.{}f} MiB", mebibytes, mebibytes < 10 ? 1 : 0);
}

std::string ListingNote(std::size_t listed, std::uint64_t all, std::string_view noun) {
  return listed < all ? fmt::format("{} of {}", listed, Counted(all, noun)) : Counted(all, noun);
}

std::string PlaceText(const Event& event, Protocol protocol, bool with_group) {
  const std::string group = with_group ? fmt::format("group {}, ", event.group) : "";
  if (!internal::IsLog(protocol)) return group + internal::InstanceText({protocol}, event.instance);
  return group + internal::RoundText({protocol}, event.round) +
         (internal::Numbering({protocol}, event).empty() ? "" : " (shown plus 1)");
}

Table SourcesTable(const Status& status, const Report& report) {
  const std::span all(status.roll->sources);
  const std::span listed = all.first(std::min(all.size(), kMaxRows));
  Table table = {"Sources",
                 ListingNote(listed.size(), all.size(), "source"),
                 {"Source", "Last heard", "Last add", "Last commit", "Last apply"}};
  for (const Roll::Source& source : listed) {
    std::vector<std::string> cells = {source.name.empty() ? "(not named)" : source.name,
                                      AgoText(status, source.heard_at)};
    if (source.is_silent()) cells.back() += ", silent";
    if (source.is_silent() && report.coverage.groups > 1)
      cells.back() += " in " + Counted(source.silent_groups, "group");
    for (const std::optional<Event>& event : source.latest) {
      cells.push_back(event ? PlaceText(*event, status.subject.protocol, report.coverage.groups > 1)
                            : "-");
    }
    table.rows.push_back({std::move(cells), source.is_silent()});
  }
  if (std::ranges::any_of(listed, &Roll::Source::is_silent)) {
    table.note += "; the peers of a silent one have gone on without it";
  }
  return table;
}

Table MembersTable(const Focus& focus) {
  const auto listed = std::span(focus.members).first(std::min(focus.members.size(), kMaxRows));
  Table table = {focus.group ? "Sources" : "Groups",
                 ListingNote(listed.size(), focus.member_count, focus.group ? "source" : "group"),
                 {focus.group ? "Source" : "Group", "Last heard", "Silent for"}};
  for (const Focus::Member& member : listed) {
    table.rows.push_back(
        {{focus.group ? member.name : std::to_string(member.group), AgoText(member.unheard_seconds),
          member.is_silent ? SpanText(member.silent_seconds) : "-"},
         member.is_silent});
  }
  return table;
}

Table PeersTable(const Status& status, const Report& report) {
  Table table = {"Peers",
                 "other monitors, whose bulletins are compared with this one's events",
                 {"Peer", "Group", "Last heard", "Values"}};
  for (const PeerLink& link : status.readings.links) {
    if (link.trouble().empty()) continue;
    const std::string heard = link.fetched_at ? AgoText(status, *link.fetched_at) : "never";
    table.rows.push_back({{link.address, "-", heard, link.trouble()}, true});
  }
  for (const Peer& peer : report.peers) {
    if (table.rows.size() == kMaxRows) break;
    const Instant heard_at =
        status.inquiry->made_at - std::chrono::seconds(peer.seconds_since_heard);
    table.rows.push_back(
        {{peer.name.empty() ? "(not named)" : peer.name, std::to_string(peer.group),
          AgoText(status, heard_at), print::ComparisonText(peer, status.subject.protocol)},
         peer.resets_differ});
  }
  return table;
}

Table WaitingTable(const Status& status, const Report& report) {
  Table table = {"Waiting", "the oldest first", {"Group", "Event", "Needs"}};
  const auto add = [&](const Waiting& waiting) {
    table.rows.push_back(
        {{std::to_string(waiting.witness.event.group),
          internal::Testimony({status.subject.protocol}, waiting.witness), waiting.needs}});
  };
  const std::optional<internal::Stuck> stuck = status.stuck();
  bool lacks_stuck = stuck.has_value();
  for (const Waiting& waiting : report.waiting) {
    add(waiting);
    lacks_stuck = lacks_stuck && waiting.witness.event != stuck->waiting.witness.event;
  }
  if (lacks_stuck) {
    add(stuck->waiting);
    table.note += "; the last is the oldest that no loss explains";
  }
  return table;
}

Table CheckedTable(const Status& status) {
  Table table = {"Fully checked",
                 "these groups have needed history that did not fit in memory",
                 {"Group", "For", "Since"}};
  const auto add = [&](const std::string& group, Instant since) {
    table.rows.push_back({{group, SpanText(status.SecondsSince(since)), TimeText(since)}});
  };
  const CheckedSince checked = status.checked_since();
  for (const auto& [id, since] : checked.groups) add(std::to_string(id), since);
  if (!checked.groups.empty()) add("all others", checked.other_groups);
  return table;
}

Table ResetsTable(const Status& status) {
  const Roll& roll = *status.roll;
  Table table = {"Resets",
                 ListingNote(roll.resets.size(), roll.resets_seen, "reset"),
                 {"Group", "Seen", "At"}};
  for (const auto& [group, seen_at] : roll.resets) {
    table.rows.push_back({{std::to_string(group), AgoText(status, seen_at), TimeText(seen_at)}});
  }
  return table;
}

std::vector<Figure> FocusFigures(const Focus& focus, Protocol protocol) {
  if (!focus.group) return {{"Reports in", Counted(focus.member_count, "group"), ""}};
  std::string place = "none";
  if (const std::optional<internal::Place>& last = focus.last_commit) {
    place = PlaceText(Event::Commit(last->round).InInstance(last->instance), protocol, false);
  }
  return {{"Last commit", place, ""}};
}

}  // namespace

std::string TimeText(Instant instant) {
  return fmt::format("{:%F %T} UTC", fmt::gmtime(UnixTime(instant)));
}

// What counts as trouble is what the alerts wait on.
std::vector<Figure> Figures(const Status& status, const Report& report) {
  if (status.focus) return FocusFigures(*status.focus, status.subject.protocol);
  const Counters& counters = report.counters;
  const InputStats& input = status.readings.input;
  const std::uint64_t producers = status.producers();
  const double lag_seconds = status.SecondsSince(status.readings.caught_up_at);
  const Instant checked_since = status.checked_since().all();
  const auto rate = static_cast<std::uint64_t>(std::ceil(status.events_per_second()));
  return {
      {"Rate", Counted(rate, "event") + "/s", "from " + Counted(producers, "producer"),
       producers == 0},
      {"Lag", Counted(input.backlog_events, "event"),
       lag_seconds < 1 ? "caught up" : "last caught up " + SpanText(lag_seconds) + " ago",
       lag_seconds > 10},
      {"Memory", SizeText(counters.memory_bytes),
       "of " + SizeText(status.subject.memory_limit_bytes)},
      {"Waiting", Counted(counters.unresolved, "event"),
       counters.unresolved == 0 ? "for an add or a commit"
                                : "the oldest for " + SpanText(counters.oldest_unresolved_seconds),
       status.stuck_seconds() > status.settle_seconds},
      {"Fully checked", "for " + SpanText(status.SecondsSince(checked_since)),
       "since " + TimeText(checked_since)},
      {"Covered", Counted(report.coverage.groups, "group"),
       "from " + Counted(report.coverage.sources, "named source")},
  };
}

std::vector<Table> Tables(const Status& status, const Report& report) {
  std::vector<Table> tables =
      status.focus
          ? std::vector{MembersTable(*status.focus), WaitingTable(status, report)}
          : std::vector{SourcesTable(status, report), PeersTable(status, report),
                        WaitingTable(status, report), CheckedTable(status), ResetsTable(status)};
  std::erase_if(tables, [](const Table& table) { return table.rows.empty(); });
  return tables;
}

}  // namespace qtree::live
