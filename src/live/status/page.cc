#include "picture/page.h"

#include <fmt/format.h>

#include <algorithm>
#include <random>
#include <string_view>

#include "io/text.h"
#include "live/status/overview.h"
#include "live/status/refresh_script.h"
#include "live/status/views.h"
#include "picture/incident_html.h"
#include "picture/markup.h"

namespace qtree::live {
namespace {

using picture::HtmlText;

// On a phone, each row of a table becomes a block of labelled lines.
constexpr std::string_view kStatusStyle = R"css(
body { font-variant-numeric: tabular-nums }
#gone, .banner { margin-bottom: 14px; padding: 10px var(--side); border-radius: 10px;
  background: var(--doubt); color: var(--card); font-weight: 600 }
#gone { position: sticky; top: 8px; z-index: 1 }
#gone:not([hidden]) ~ main h1 b { background: var(--soft) }
#saved { margin-bottom: 10px }
#paused { position: fixed; inset: auto 12px 12px; z-index: 1; width: fit-content; margin: auto;
  padding: 6px 14px; border-radius: 8px; background: var(--ink); color: var(--card) }
.reasons { margin-top: 6px }
.reasons ul { color: var(--doubt) }
.command { display: block; margin: 4px 0; padding: 8px 12px; border-radius: 6px;
  background: var(--page); user-select: all }
form { display: flex; flex-wrap: wrap; gap: 8px; margin-top: 14px }
input, button { min-width: 0; padding: 7px 12px; border: 1px solid var(--rule); border-radius: 8px;
  background: var(--card); color: inherit; font: inherit }
input { flex: 1 1 90px }
button { color: var(--trunk); font-weight: 600; cursor: pointer }
.figures { display: grid; grid-template-columns: repeat(3, 1fr); gap: 12px; margin-top: 14px }
.figures > div { margin: 0; padding: 10px var(--side) }
.figures dt, .figures small, th, .listing small { color: var(--soft); font-size: 13px;
  font-weight: 400 }
.figures b { display: block; font-size: 20px; line-height: 28px }
.figures .trouble b, tr.trouble { color: var(--doubt); font-weight: 600 }
.trouble { box-shadow: inset 4px 0 var(--doubt) }
.listing { padding: 0; font-size: 14px }
.listing h2 { padding: 12px var(--side) 4px; font-size: 16px }
.listing .pane { max-height: 340px }
table { width: 100%; border-collapse: collapse }
td, th { min-width: 6em; padding: 6px 0 6px var(--side); text-align: left; vertical-align: top }
th { position: sticky; top: 0; background: var(--card) }
tr + tr { border-top: 1px solid var(--rule) }
#past > h2, footer { margin-top: 18px; font-size: 13px; font-weight: 400 }
@media (max-width: 640px) { .figures { grid-template-columns: 1fr 1fr; gap: 8px }
  .figures b { font-size: 16px } input { font-size: 16px }
  tr, td { display: block } tr { padding: 6px 0 } tr:first-child { display: none }
  td { padding: 0 var(--side) }
  td::before { color: var(--soft); font-weight: 400 } }
)css";

std::string FiguresHtml(const std::vector<Figure>& figures) {
  std::string out = R"(<dl class="figures">)";
  for (const Figure& figure : figures) {
    out +=
        fmt::format(R"(<div class="card{}"><dt>{}</dt><dd><b>{}</b><small>{}</small></dd></div>)",
                    figure.is_trouble ? " trouble" : "", figure.label, HtmlText(figure.value),
                    HtmlText(figure.note));
  }
  return out + "</dl>";
}

std::string TableHtml(const Table& table) {
  std::string id = table.title;
  std::ranges::replace(id, ' ', '-');
  std::string labels;
  std::string headings;
  for (std::size_t column = 0; const std::string& heading : table.headings) {
    labels +=
        fmt::format(R"(#{} td:nth-child({})::before {{ content: "{}: " }})", id, ++column, heading);
    headings += fmt::format("<th>{}</th>", heading);
  }
  std::string out = fmt::format(
      R"(<section id="{}" class="card listing"><h2>{} <small>{}</small></h2>)"
      R"html(<style media="(max-width: 640px)">{}</style><div class="pane"><table><tr>{})html",
      id, table.title, HtmlText(table.note), labels, headings);
  for (const Table::Row& row : table.rows) {
    out += row.is_trouble ? R"(</tr><tr class="trouble">)" : "</tr><tr>";
    for (const std::string& cell : row.cells) out += fmt::format("<td>{}</td>", HtmlText(cell));
  }
  return out + "</tr></table></div></section>\n";
}

Standing StandingOf(const Report& report) { return report.standing.value_or(Standing::kImpaired); }

std::string SubjectText(const Status& status) {
  return (status.focus ? status.focus->title() + " of " : "") + status.subject.input;
}

std::string Headline(const Status& status, const Report& report) {
  if (StandingOf(report) == Standing::kWatching) return "All is well";
  if (StandingOf(report) == Standing::kImpaired) return "A fork could be missed";
  return status.focus ? "An incident is open"
                      : io::Counted(report.counters.open_incidents, "open incident");
}

std::string ReasonsHtml(const Report& report) {
  std::string items;
  for (const Notice& reason : report.reasons) {
    if (reason.kind != "not-checking") items += "<li>" + HtmlText(reason.message) + "</li>";
  }
  if (items.empty()) return "";
  return fmt::format(R"(<div class="reasons">{}<ul class="list">{}</ul></div>)",
                     StandingOf(report) == Standing::kAlarm ? "Also, a fork could be missed:" : "",
                     items);
}

std::string StandingHtml(const Status& status, const Report& report) {
  const Health health = status.health();
  const std::string banner = fmt::format(R"(<p class="banner">{}</p>)", HealthSentence(health));
  return fmt::format(
      R"({0}<h1><b class="{1}">{1}</b> <span>{2}</span></h1><div class="soft">{3} · {4}{5}</div>)",
      health == Health::kChecking ? "" : banner, Name(StandingOf(report)), Headline(status, report),
      HtmlText(SubjectText(status)), Name(status.subject.protocol),
      status.focus ? R"( · <a href=".">see the whole monitor</a>)" : "");
}

// The runbook has these steps in full.
std::string AdviceHtml(const Subject& subject, const Incident& incident) {
  const std::string_view input = subject.input;
  const std::string_view name = input.substr(input.find(':') + 1);
  const std::string command =
      fmt::format("qtree resolve {} {} --incident {}",
                  input.starts_with("nats:") ? "--nats URL --stream" : "--shm", name, incident.id);
  const std::string_view repair =
      incident.forked
          ? "<li>Save this page, and copy the replicas' data and logs.</li>"
            "<li>Hold this group's writes. Other groups can go on.</li>"
            "<li>Choose the history to keep. Stop each replica that is on another branch, or has "
            "applied one.</li>"
            "<li>Send the group a <code>qtree reset</code> and a base, and rebuild those replicas "
            "from the others.</li>"
          : "<li>Save this page, and copy the logs of the replicas that it names.</li>"
            "<li>Find the cause, and mend or replace the replica at fault.</li>";
  return fmt::format(
      R"(<section><h3>What to do next</h3><ol class="list">{}<li>Then clear the alarm:)"
      R"(<code class="command">{}</code></li></ol>)"
      R"(<p class="soft">The runbook, docs/runbook.md, has each step in full.</p></section>)",
      repair, HtmlText(command));
}

// The open or the resolved, the newest first. Only the newest open one shows whole at first.
std::string IncidentsHtml(const Status& status, const Report& report, bool resolved) {
  std::string out;
  std::uint64_t shown = 0;
  for (const picture::Scene& scene : status.focus ? status.focus->scenes : status.inquiry->scenes) {
    const Incident& incident = scene.incident;
    if (incident.resolved.has_value() != resolved) continue;
    out += IncidentHtml(scene, {"i" + incident.id, ++shown == 1 && !resolved,
                                resolved ? "" : AdviceHtml(status.subject, incident)});
  }
  const Counters& counters = report.counters;
  const std::uint64_t all =
      resolved ? counters.incidents - counters.open_incidents : counters.open_incidents;
  if (!status.focus && shown < all) {
    out += fmt::format(R"(<p class="soft">This page shows {} of {}. Find a group for its own.</p>)",
                       shown, io::Counted(all, resolved ? "resolved incident" : "open incident"));
  }
  return resolved && shown > 0 ? R"(<h2 class="soft">Resolved</h2>)" + out : out;
}

std::string FooterHtml(const Status& status, const Report& report) {
  const Counters& counters = report.counters;
  std::string out = fmt::format(
      "<p>Over the whole run: <b>{}</b>, with {} in {}; {} lost, {} invalid and {} unchecked.</p>",
      Name(report.verdict), picture::Findings(counters), io::Counted(counters.events, "event"),
      counters.lost, counters.invalid, counters.unchecked);
  for (const Notice& notice : report.notices) {
    if (notice.kind != HealthName(status.health()))
      out += "<p>" + HtmlText(notice.message) + "</p>";
  }
  return fmt::format(R"(<footer class="soft">{}<p>As of {} · <a href="status">JSON</a> · )"
                     R"(<a href="metrics">metrics</a></p></footer>)",
                     out, TimeText(status.read_at.value_or(status.started_at)));
}

// The script pairs elements up by their ids, and otherwise by their order.
std::string MainHtml(const Status& status, const Report& report) {
  constexpr std::string_view kLookup =
      R"(<form role="search"><input name="group" inputmode="numeric" placeholder="Group" )"
      R"(aria-label="Group number"/><input name="source" placeholder="or source" )"
      R"(aria-label="Source name"/><button>Find</button></form>)";
  std::string out;
  const auto part = [&](std::string_view id, std::string_view html) {
    out += fmt::format("<div id=\"{}\">{}</div>\n", id, html);
  };
  part("standing", StandingHtml(status, report));
  part("open", IncidentsHtml(status, report, /*resolved=*/false));
  part("reasons", ReasonsHtml(report));
  part("lookup", kLookup);
  part("figures", FiguresHtml(Figures(status, report)));
  for (const Table& table : Tables(status, report)) out += TableHtml(table);
  part("past", IncidentsHtml(status, report, /*resolved=*/true));
  return out + FooterHtml(status, report);
}

}  // namespace

std::string StatusPage(const Status& status, const Report& report) {
  // No script but ours can run, even if some text were to slip through as markup.
  std::random_device random;
  const std::string nonce = fmt::format("{:08x}{:08x}{:08x}", random(), random(), random());
  const std::string policy = fmt::format(
      "; script-src 'nonce-{}'; connect-src 'self'; form-action 'self'; img-src data:", nonce);
  const std::string title =
      fmt::format("{} · qtree {}", Name(StandingOf(report)), SubjectText(status));
  return fmt::format(
      R"(<!DOCTYPE html>
<html lang="en"><head>{}<style>{}</style><link rel="icon" href="data:,"/>
<noscript><meta http-equiv="refresh" content="5"/></noscript></head><body>{}
<p id="gone" role="alert" hidden="">The monitor does not answer. This is what it last said.</p>
<p id="saved" class="soft" hidden="">This is a saved copy. Its time is at the foot.</p>
<p id="paused" role="status" hidden="">Selected lines are paused. The rest goes on.</p>
<main>{}</main><script nonce="{}">{}</script></body></html>
)",
      picture::HeadHtml(title, policy), kStatusStyle, picture::GlyphsHtml(),
      MainHtml(status, report), nonce, kRefreshScript);
}

}  // namespace qtree::live
