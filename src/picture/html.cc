#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <string_view>

#include "base/text.h"
#include "io/text.h"
#include "picture/page.h"
#include "picture/rails.h"
#include "picture/style.h"
#include "report/wording.h"

namespace qtree::picture {
namespace {

using io::Counted;

std::string StatementHtml(const Statement& statement) {
  return fmt::format(R"(<p class="said"><span>{}</span> <code>{}</code></p>)",
                     HtmlText(statement.text), HtmlText(statement.place));
}

std::string RowHtml(const Row& row, std::string_view strip) {
  const bool is_faint =
      row.glyph != Glyph::kCommitted && row.glyph != Glyph::kTrunk && row.glyph != Glyph::kAdded;
  std::string out = fmt::format(R"(<li class="{}"><svg aria-hidden="true">{}</svg><b>{}</b>)",
                                !row.witnesses.empty() ? "witness"
                                : is_faint             ? "faint"
                                                       : "plain",
                                strip, HtmlText(row.title));
  if (!row.status.empty()) {
    out += fmt::format("<i{}>{}</i>", row.glyph == Glyph::kCommitted ? R"( class="commit")" : "",
                       HtmlText(row.status));
  }
  if (!row.detail.empty()) out += fmt::format("<small>{}</small>", HtmlText(row.detail));
  for (const Statement& witness : row.witnesses) out += StatementHtml(witness);
  return out + "</li>\n";
}

// Explains only the shapes that the drawing has.
std::string Legend(const Scene& scene) {
  constexpr std::array<std::pair<Glyph, std::string_view>, 6> kMeanings = {{
      {Glyph::kCommitted, "committed"},
      {Glyph::kTrunk, "trunk: a commit builds on it"},
      {Glyph::kAdded, "added, still open"},
      {Glyph::kGhost, "ghost: a later round skips it"},
      {Glyph::kMissing, "named, but its add is not here"},
      {Glyph::kFold, "folded"},
  }};
  std::string out;
  for (const auto& [glyph, meaning] : kMeanings) {
    if (std::ranges::find(scene.rows, glyph, &Row::glyph) == scene.rows.end()) continue;
    out += fmt::format(
        R"(<span><svg width="18" height="18" viewBox="-14 -14 28 28">{}</svg>{}</span>)",
        DrawGlyph(glyph, 0, 0), meaning);
  }
  return out;
}

std::string FigureHtml(const Scene& scene) {
  const Rails rails = DrawRails(scene.rows);
  std::size_t longest_title = 0;
  for (const Row& row : scene.rows) longest_title = std::max(longest_title, row.title.size());
  std::string out =
      fmt::format("<figure><ol class=\"tree\" style=\"--rails:{}px;--titles:{}px\">\n",
                  rails.width_pixels, 9 * longest_title + 16);
  for (std::size_t index = 0; index < scene.rows.size(); ++index) {
    out += RowHtml(scene.rows[index], rails.strips[index]);
  }
  out += "</ol><figcaption>" + Legend(scene) + "<p>";
  for (const std::string& omission : scene.omissions) out += HtmlText(omission) + " ";
  return out + "</p></figcaption></figure>\n";
}

std::string CausesHtml(const Violation& violation) {
  std::string out = "<div><h3>Usual causes</h3><ul>";
  for (std::string_view rest = internal::UsualCauses(violation); !rest.empty();) {
    const std::string_view cause = rest.substr(0, rest.find("; "));
    out += fmt::format("<li>{}</li>", HtmlText(cause));
    rest.remove_prefix(std::min(rest.size(), cause.size() + 2));
  }
  return out + "</ul></div>";
}

std::string DivergenceHtml(const Scene& scene) {
  const bool diverged = scene.divergence.answer == Divergence::Answer::kYes;
  std::string out =
      fmt::format("<div{}><h3>{}</h3><p>{}</p>", diverged ? R"( class="diverged")" : "",
                  Headline(scene.divergence), HtmlText(scene.divergence.reason));
  for (const Statement& statement : scene.divergence_evidence) out += StatementHtml(statement);
  return out + "</div>";
}

std::string RulingHtml(const internal::Ruling& ruling) {
  std::string out = fmt::format(R"(<p class="blame"><strong>{}</strong> )", ruling.harm);
  out += ruling.culprits.empty() ? "No culprit is known."
                                 : fmt::format("At fault: <b>{}</b>.", HtmlText(ruling.culprits));
  if (!ruling.witnesses.empty()) out += fmt::format(" Witnesses: {}.", HtmlText(ruling.witnesses));
  return out + "</p>";
}

std::string SceneHtml(const Scene& scene, std::size_t number) {
  const Violation& violation = scene.violation;
  std::string notes = fmt::format("{}<p>{}</p>", RulingHtml(scene.ruling),
                                  HtmlText(internal::Consequence(violation)));
  for (const std::string& note : {scene.aftermath, scene.numbering}) {
    if (!note.empty()) notes += fmt::format(R"(<p class="soft">{}</p>)", HtmlText(note));
  }
  return fmt::format(
      "<section id=\"v{0}\"><header><h2>{0}. {1} <small>{2}{3}{4}</small></h2>"
      "{5}</header>\n{6}<div class=\"after\">{7}{8}</div></section>\n",
      number, Name(violation.rule), scene.tree, scene.place.empty() ? "" : " · found at ",
      HtmlText(scene.place), notes, FigureHtml(scene), DivergenceHtml(scene),
      CausesHtml(violation));
}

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
      fmt::format("<section><header><h3>Covered: {} and {}</h3><p>{}</p></header></section>\n",
                  Counted(coverage.groups, "group"), Counted(coverage.sources, "source"), kinds);
  if (page.waiting.empty()) return out;
  out += "<section><header><h3>Waiting longest</h3>";
  for (const auto& [witness, needs] : page.waiting) {
    out += StatementHtml(
        {fmt::format("In group {}, {}. It needs {}.", witness.event.group,
                     internal::Testimony({page.protocol, page.words}, witness), needs),
         page.locator != nullptr ? page.locator->Describe(witness.event.position) : ""});
  }
  return out + "</header></section>\n";
}

std::string GlyphsHtml() {
  std::string out = R"(<svg width="0" height="0" style="position:absolute"><defs>)";
  for (std::size_t glyph = 0; glyph < kGlyphDrawings.size(); ++glyph) {
    out += fmt::format("<g id=\"shape{}\">{}</g>\n", glyph, kGlyphDrawings[glyph]);
  }
  return out + "</defs></svg>\n";
}

}  // namespace

std::string Findings(const Counters& counters) {
  if (counters.violations == 0) return "no violation";
  std::string incidents = Counted(counters.incidents, "incident");
  if (counters.violations == counters.incidents) return incidents;
  return fmt::format("{} ({})", incidents, Counted(counters.violations, "violation"));
}

std::string HtmlText(std::string_view text) {
  std::string out;
  for (const char c : internal::Printable(text)) {
    if (c == '<' || c == '>' || c == '&') {
      out += c == '<' ? "&lt;" : c == '>' ? "&gt;" : "&amp;";
    } else {
      out += c;
    }
  }
  return out;
}

std::string HeadHtml(const Page& page, std::string_view further_policy) {
  return fmt::format(R"(<meta charset="utf-8"/>
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'{}"/>
<meta name="viewport" content="width=device-width, initial-scale=1"/>
<title>qtree: {}, {}</title><style>{}</style>)",
                     further_policy, Name(page.verdict), HtmlText(page.input), kStyleSheet);
}

std::string HeaderHtml(const Page& page) {
  const Counters& counters = page.counters;
  std::string rules;
  for (const auto& [rule, count] : counters.violations_by_rule) {
    if (count > 0) rules += fmt::format(" · {} {}", count, Name(rule));
  }
  return fmt::format(
      R"(<header><h1><b class="{0}">{0}</b> {1} in {2}</h1><p class="soft">{3} · {4}{5}</p>{6})"
      "</header>\n",
      Name(page.verdict), Findings(counters), Counted(counters.events, "event"),
      Name(page.protocol), HtmlText(page.input), rules, RemarksHtml(page));
}

std::string IndexHtml(const std::vector<Scene>& scenes) {
  std::string out =
      R"(<section class="index"><table><tr><th>Incident</th><th>Tree</th><th>Forked</th>)"
      "<th>Diverged</th><th>Culprits</th><th>What happened</th></tr>\n";
  std::size_t number = 0;
  for (const Scene& scene : scenes) {
    const Divergence::Answer answer = scene.divergence.answer;
    out += fmt::format(
        "<tr><td><a href=\"#v{0}\">{0}. {1}</a></td><td>{2}</td><td>{3}</td><td>{4}</td>"
        "<td>{5}</td><td>{6}</td></tr>\n",
        ++number, Name(scene.violation.rule), scene.tree,
        scene.violation.forked ? "yes" : "not seen",
        answer == Divergence::Answer::kYes       ? "yes"
        : answer == Divergence::Answer::kNotSeen ? "not seen"
                                                 : "unknown",
        HtmlText(scene.ruling.culprits), HtmlText(scene.violation.message));
  }
  return out + "</table></section>\n";
}

std::string ScenesHtml(const std::vector<Scene>& scenes) {
  std::string out = GlyphsHtml();
  std::size_t number = 0;
  for (const Scene& scene : scenes) out += SceneHtml(scene, ++number);
  return out;
}

std::string RenderHtml(const Page& page) {
  return fmt::format(
      "<!DOCTYPE html>\n<html lang=\"en\"><head>{}</head><body>\n{}{}{}</body></html>\n",
      HeadHtml(page, ""), HeaderHtml(page), page.scenes.size() > 1 ? IndexHtml(page.scenes) : "",
      page.scenes.empty() ? SummaryHtml(page) : ScenesHtml(page.scenes));
}

}  // namespace qtree::picture
