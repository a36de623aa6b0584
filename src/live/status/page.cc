#include "picture/page.h"

#include <fmt/format.h>

#include <random>
#include <string_view>
#include <utility>

#include "live/status/overview.h"
#include "live/status/views.h"

namespace qtree::live {
namespace {

using picture::HtmlText;

constexpr std::string_view kStatusStyle = R"css(
body { font-variant-numeric: tabular-nums }
#gone, .banner { margin-bottom: 18px; padding: 10px 20px; border-radius: 10px;
  background: var(--doubt); color: var(--card); font-weight: 600 }
#gone:not([hidden]) + main { opacity: .45; filter: grayscale(1) }
.figures { display: grid; grid-template-columns: repeat(3, 1fr); gap: 12px;
  margin-top: 18px }
.figures > div { padding: 12px 20px; border: 1px solid var(--rule); border-radius: 10px;
  background: var(--card) }
.figures dt, .figures small, .listing th { color: var(--soft); font-size: 13px; font-weight: 400 }
.figures b { display: block; font-size: 20px; line-height: 28px }
.figures .trouble b, tr.trouble { color: var(--doubt); font-weight: 600 }
.figures .trouble, tr.trouble td:first-child { box-shadow: inset 4px 0 var(--doubt) }
.listing > header { padding-bottom: 4px }
.listing h2 { font-size: 16px }
.listing .index { max-height: 300px }
.listing th { position: sticky; top: 0; background: var(--card) }
.listing td:is(td) { min-width: 6em; max-width: 28em; white-space: normal; overflow-wrap: anywhere }
footer { margin-top: 18px; font-size: 13px }
@media (max-width: 720px) { .figures { grid-template-columns: 1fr 1fr }
  .figures b { font-size: 16px } .listing table { min-width: 720px } }
)css";

// It replaces only the parts that changed, and not one that is being selected. A monitor that does
// not answer must not go on looking safe.
constexpr std::string_view kRefreshScript = R"js(
function show(fresh) {
  document.title = fresh.title;
  const selection = getSelection();
  for (const part of document.querySelectorAll("main > div")) {
    const next = fresh.getElementById(part.id);
    const held = !selection.isCollapsed && part.id != "verdict" && selection.containsNode(part, true);
    if (held || part.isEqualNode(next)) continue;
    const {scrollTop, scrollLeft} = part.querySelector(".index") ?? {};
    part.replaceWith(next);
    next.querySelector(".index")?.scrollTo(scrollLeft, scrollTop);
  }
}
async function refresh() {
  const gone = document.getElementById("gone");
  try {
    const reply = await fetch(location.pathname, {signal: AbortSignal.timeout(10000)});
    const fresh = new DOMParser().parseFromString(await reply.text(), "text/html");
    if (!fresh.getElementById("verdict")) throw new Error("not a status page");
    show(fresh);
    gone.hidden = true;
  } catch {
    gone.hidden = false;
    document.title = "qtree: no answer";
  }
  setTimeout(refresh, 2000);
}
setTimeout(refresh, 2000);
)js";

std::string_view TroubleClass(bool is_trouble) { return is_trouble ? R"( class="trouble")" : ""; }

std::string FiguresHtml(const std::vector<Figure>& figures) {
  std::string out = R"(<dl class="figures">)";
  for (const Figure& figure : figures) {
    out += fmt::format("<div{}><dt>{}</dt><dd><b>{}</b><small>{}</small></dd></div>",
                       TroubleClass(figure.is_trouble), figure.label, HtmlText(figure.value),
                       HtmlText(figure.note));
  }
  return out + "</dl>";
}

std::string TableHtml(const Table& table) {
  std::string out =
      fmt::format(R"(<section class="listing"><header><h2>{} <small>{}</small></h2></header>)"
                  R"(<div class="index"><table><tr>)",
                  table.title, HtmlText(table.note));
  for (const std::string& heading : table.headings) out += fmt::format("<th>{}</th>", heading);
  for (const Table::Row& row : table.rows) {
    out += fmt::format("</tr>\n<tr{}>", TroubleClass(row.is_trouble));
    for (const std::string& cell : row.cells) out += fmt::format("<td>{}</td>", HtmlText(cell));
  }
  return out + "</tr></table></div></section>";
}

picture::Page PageOf(const Status& status, const Report& report) {
  picture::Page page;
  page.protocol = status.subject.protocol;
  page.input = status.subject.input;
  page.verdict = report.verdict;
  page.counters = report.counters;
  page.scenes = status.inquiry->scenes;
  // The page's own remark on these is for a run that is over.
  if (std::exchange(page.counters.unresolved, 0) > 0 && report.verdict != Verdict::kViolated) {
    page.notices.push_back({"", "Some events are waiting, as some always are in a busy cluster."});
  }
  for (const Notice& notice : report.notices) {
    if (notice.kind != HealthName(status.health())) page.notices.push_back(notice);  // A banner.
  }
  return page;
}

// Every page has the same parts, so that the script can pair them up.
std::string MainHtml(const Status& status, const Report& report, const picture::Page& page) {
  constexpr std::size_t kTableParts = 5;
  std::string out;
  const auto part = [&](std::string_view id, const std::string& html) {
    out += fmt::format("<div id=\"{}\">{}</div>\n", id, html);
  };
  const Health health = status.health();
  const std::string banner = fmt::format(R"(<p class="banner">{}</p>)", HealthSentence(health));
  part("verdict", (health == Health::kChecking ? "" : banner) + picture::HeaderHtml(page));
  part("figures", FiguresHtml(Figures(status, report)));
  part("incidents", page.scenes.empty() ? "" : picture::IndexHtml(page.scenes));
  const std::vector<Table> tables = Tables(status, report);
  for (std::size_t index = 0; index < kTableParts; ++index) {
    part(fmt::format("table{}", index), index < tables.size() ? TableHtml(tables[index]) : "");
  }
  part("pictures", page.scenes.empty() ? "" : picture::ScenesHtml(page.scenes));
  part("footer", fmt::format(R"(<footer class="soft">As of {} · <a href="status">JSON</a> · )"
                             R"(<a href="metrics">metrics</a></footer>)",
                             TimeText(status.read_at.value_or(status.started_at))));
  return out;
}

}  // namespace

std::string StatusPage(const Status& status, const Report& report) {
  const picture::Page page = PageOf(status, report);
  // No script but ours can run, even if some text were to slip through as markup.
  std::random_device random;
  const std::string nonce = fmt::format("{:08x}{:08x}{:08x}", random(), random(), random());
  const std::string policy =
      fmt::format("; script-src 'nonce-{}'; connect-src 'self'; img-src data:", nonce);
  return fmt::format(
      R"(<!DOCTYPE html>
<html lang="en"><head>{}<style>{}</style><link rel="icon" href="data:,"/>
<noscript><meta http-equiv="refresh" content="5"/></noscript></head><body>
<p id="gone" role="alert" hidden="">The monitor does not answer. This is what it last said.</p>
<main>{}</main><script nonce="{}">{}</script></body></html>
)",
      picture::HeadHtml(page, policy), kStatusStyle, MainHtml(status, report, page), nonce,
      kRefreshScript);
}

}  // namespace qtree::live
