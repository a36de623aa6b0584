#include <fmt/format.h>

#include <cstddef>
#include <string_view>

#include "io/text.h"
#include "picture/incident_html.h"
#include "picture/markup.h"
#include "picture/page.h"
#include "picture/style.h"
#include "report/wording.h"

namespace qtree::picture {
namespace {

using io::Counted;

// What the verdict means, and what it leaves open.
std::string RemarksHtml(const Page& page) {
  const Counters& counters = page.counters;
  std::string out;
  const auto remark = [&](bool applies, const std::string& text) {
    if (applies) out += "<p>" + text + "</p>";
  };
  remark(page.verdict == Verdict::kSafe, "Every event was checked in full, and none broke a rule.");
  remark(page.running, "The monitor was still running when it wrote this page.");
  remark(counters.events == 0, "There was nothing to check.");
  remark(counters.unresolved > 0 && page.verdict != Verdict::kViolated,
         Counted(counters.unresolved, "event") + " still waited for an add or a commit.");
  remark(counters.lost > 0, Counted(counters.lost, "event") + " never reached the checker.");
  remark(counters.unchecked > 0,
         Counted(counters.unchecked, "event") + " needed history that did not fit in memory.");
  remark(counters.invalid > 0,
         Counted(counters.invalid, "event") + " made no sense under the protocol.");
  remark(counters.incidents > page.scenes.size(),
         fmt::format("This page shows {} of the incidents.", page.scenes.size()));
  for (const Notice& notice : page.notices) remark(true, HtmlText(notice.message));
  return out;
}

// What a verdict other than `violated` rests on, and what it waits for.
std::string SummaryHtml(const Page& page) {
  const Coverage& coverage = page.coverage;
  if (coverage.events_by_kind.empty()) return "";
  std::string kinds;
  for (const auto& [kind, count] : coverage.events_by_kind) {
    kinds += fmt::format("{}{} {}", kinds.empty() ? "" : " · ", count, Name(kind));
  }
  std::string out =
      fmt::format("<section class=\"card\"><h3>Covered: {} and {}</h3><p>{}</p></section>\n",
                  Counted(coverage.groups, "group"), Counted(coverage.sources, "source"), kinds);
  if (page.waiting.empty()) return out;
  out += R"(<section class="card"><h3>Waiting longest</h3>)";
  for (const auto& [witness, needs] : page.waiting) {
    const std::string testimony = internal::Testimony({page.protocol, page.words}, witness);
    out += StatementHtml(
        {fmt::format("In group {}, {}. It needs {}.", witness.event.group,
                     WithMarkedSubject(witness.source, testimony), needs),
         page.locator != nullptr ? page.locator->Describe(witness.event.position) : ""});
  }
  return out + "</section>\n";
}

std::string HeaderHtml(const Page& page) {
  const Counters& counters = page.counters;
  return fmt::format(
      R"(<header><h1><b class="{0}">{0}</b> {1} in {2}</h1><p class="soft">{3} · {4}</p>{5})"
      "</header>\n",
      Name(page.verdict), Findings(counters), Counted(counters.events, "event"),
      Name(page.protocol), HtmlText(page.input), RemarksHtml(page));
}

// A few are all open. Many make a list, below the first.
std::string ScenesHtml(const std::vector<Scene>& scenes) {
  constexpr std::size_t kFew = 3;
  std::string out = GlyphsHtml();
  for (std::size_t number = 0; const Scene& scene : scenes) {
    const bool is_open = ++number == 1 || scenes.size() <= kFew;
    out += IncidentHtml(scene, {fmt::format("v{}", number), is_open});
  }
  return out;
}

}  // namespace

std::string Findings(const Counters& counters) {
  if (counters.violations == 0) return "no violation";
  std::string incidents = Counted(counters.incidents, "incident");
  if (counters.violations == counters.incidents) return incidents;
  return fmt::format("{} ({})", incidents, Counted(counters.violations, "violation"));
}

std::string HeadHtml(std::string_view title, std::string_view further_policy) {
  return fmt::format(R"(<meta charset="utf-8"/>
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'{}"/>
<meta name="viewport" content="width=device-width, initial-scale=1"/>
<title>{}</title><style>{}</style>)",
                     further_policy, HtmlText(title), kStyleSheet);
}

std::string RenderHtml(const Page& page) {
  return fmt::format(
      "<!DOCTYPE html>\n<html lang=\"en\"><head>{}</head><body>\n{}{}</body></html>\n",
      HeadHtml(fmt::format("{} · qtree {}", Name(page.verdict), page.input), ""), HeaderHtml(page),
      page.scenes.empty() ? SummaryHtml(page) : ScenesHtml(page.scenes));
}

}  // namespace qtree::picture
