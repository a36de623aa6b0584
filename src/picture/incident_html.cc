#include "picture/incident_html.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cstddef>
#include <set>
#include <vector>

#include "picture/markup.h"
#include "picture/rails.h"
#include "picture/style.h"
#include "report/harm_wording.h"
#include "report/json.h"

namespace qtree::picture {
namespace {

std::string BranchTag(std::size_t index) {
  return fmt::format(R"(<i class="branch">Branch {}</i>)", internal::BranchName(index));
}

std::string RowHtml(const Row& row, std::string_view strip) {
  const bool is_faint =
      row.glyph != Glyph::kCommitted && row.glyph != Glyph::kTrunk && row.glyph != Glyph::kAdded;
  std::string out = fmt::format(R"(<li class="{}"><svg aria-hidden="true">{}</svg><b>{}</b> )",
                                !row.witnesses.empty() ? "witness"
                                : is_faint             ? "faint"
                                                       : "plain",
                                strip, HtmlText(row.title));
  if (row.branch && (!is_faint || !row.witnesses.empty())) out += BranchTag(*row.branch) + " ";
  if (!row.status.empty()) {
    out += fmt::format("<i{}>{}</i> ", row.glyph == Glyph::kCommitted ? R"( class="commit")" : "",
                       HtmlText(row.status));
  }
  if (!row.detail.empty()) out += fmt::format("<small>{}</small>", ProseHtml(row.detail));
  for (const Statement& witness : row.witnesses) out += StatementHtml(witness);
  return out + "</li>\n";
}

// Explains every mark that the drawing has, and no other.
std::string LegendHtml(const std::vector<Row>& rows) {
  std::string out;
  const auto explain = [&](std::string_view drawing, std::string_view meaning, auto has_it) {
    if (std::ranges::none_of(rows, has_it)) return;
    out += fmt::format(R"(<li><svg viewBox="-14 -14 28 28">{}</svg>{}</li>)", drawing, meaning);
  };
  for (std::size_t index = 0; index < kGlyphs.size(); ++index) {
    const auto glyph = static_cast<Glyph>(index);
    explain(DrawGlyph(glyph, 0, 0), kGlyphs[index].meaning,
            [&](const Row& row) { return row.glyph == glyph; });
  }
  for (std::size_t index = 0; index < kStrokes.size(); ++index) {
    explain(fmt::format(R"(<path class="{}" d="M0-14v28"/>)", kStrokes[index].drawing),
            kStrokes[index].meaning, [&](const Row& row) {
              return (row.parent || row.later_parent) && row.stroke == static_cast<Stroke>(index);
            });
  }
  explain(R"(<path class="added fault" d="M0-14v16"/><path class="arrow" d="M-7 1h14l-7 11z"/>)",
          "the step that breaks the rule", &Row::edge_at_fault);
  explain(R"(<path class="arrow" d="M-5-6v12l10-6z"/>)", "an event that shows the violation",
          [](const Row& row) { return !row.witnesses.empty(); });
  return "<ul>" + out + "</ul>";
}

std::string FigureHtml(const Scene& scene) {
  const Rails rails = DrawRails(scene.rows);
  std::size_t longest_title = 0;
  for (const Row& row : scene.rows) longest_title = std::max(longest_title, row.title.size());
  std::string out = fmt::format(
      "<figure><div class=\"pane\"><ol class=\"tree\" style=\"--rails:{}px;--titles:{}px\">\n",
      rails.width_pixels, 9 * longest_title + 8);
  for (std::size_t index = 0; index < scene.rows.size(); ++index) {
    out += RowHtml(scene.rows[index], rails.strips[index]);
  }
  out += "</ol></div><figcaption>" + LegendHtml(scene.rows) +
         "<p>Each row builds on the one that its line comes from.";
  for (const std::string& note : scene.omissions) out += " " + HtmlText(note);
  return fmt::format("{} {}</p></figcaption></figure>\n", out, HtmlText(scene.numbering));
}

std::string NamesHtml(const auto& names, std::string_view if_none) {
  return names.empty() ? std::string(if_none) : ProseHtml(MarkedNames(names));
}

std::string FactHtml(std::string_view label, std::string_view html) {
  return fmt::format("<dt>{}</dt><dd>{}</dd>", label, html);
}

std::string TimeHtml(std::chrono::sys_seconds time) {
  std::string text = internal::UtcText(time);
  std::ranges::replace(text, 'T', ' ');
  return fmt::format("<time>{} UTC</time>", text.substr(0, text.find('Z')));
}

// What someone who is paged must know first.
std::string FactsHtml(const Scene& scene) {
  const Incident& incident = scene.incident;
  std::string out;
  if (incident.resolved) {
    out += FactHtml("Resolved", TimeHtml(*incident.resolved) + " " + HtmlText(incident.comment));
  }
  if (incident.began) out += FactHtml("Began", TimeHtml(*incident.began));
  const internal::Ruling ruling = internal::RulingOf(incident);
  std::string blame =
      fmt::format(R"(<span class="blame">{}</span>.)", NamesHtml(ruling.culprits, ""));
  if (ruling.culprits.empty()) blame = "No culprit is known.";
  if (!ruling.witnesses.empty()) blame += " Witnesses: " + NamesHtml(ruling.witnesses, "");
  out += FactHtml("At fault", blame);
  std::string divergence =
      fmt::format("<strong{}>{}.</strong> {}", incident.divergence.empty() ? "" : R"( class="bad")",
                  internal::DivergenceHeadline(incident), internal::DivergenceReason(incident));
  for (const Statement& statement : scene.divergence) divergence += StatementHtml(statement);
  out += FactHtml("Diverged", divergence);
  out += FactHtml("Why unsafe",
                  fmt::format(R"(<strong>{}</strong> {} <span class="soft">{}</span>)", ruling.harm,
                              HtmlText(internal::Consequence(incident.first)),
                              HtmlText(internal::Aftermath(incident))));
  return R"(<dl class="facts">)" + out + "</dl>\n";
}

std::string BranchesHtml(const Scene& scene) {
  const internal::Harm& harm = internal::HarmOf(scene.incident);
  std::string out = fmt::format(R"(<section><h3>Choosing a history</h3><p>{}</p><ul class="fork">)",
                                HtmlText(scene.fork.parting));
  for (std::size_t index = 0; index < harm.branches.size(); ++index) {
    out += fmt::format(
        "<li><p>{} {}</p><p>Last seen on it: {}</p><p>Applied by: {}</p>"
        "<p><strong>{}</strong></p></li>",
        BranchTag(index), HtmlText(scene.fork.branches[index].holds),
        NamesHtml(harm.branches[index].replicas, scene.fork.nobody),
        NamesHtml(harm.branches[index].applied_by, scene.fork.nobody),
        HtmlText(scene.fork.branches[index].cost));
  }
  out += "</ul>";
  if (!harm.unplaced.empty())
    out += fmt::format("<p>Not placed on a branch: {}</p>", NamesHtml(harm.unplaced, ""));
  return out + "</section>\n";
}

std::string CausesHtml(const Violation& violation) {
  std::string out = R"(<section><h3>Usual causes</h3><ul class="list">)";
  for (std::string_view rest = internal::UsualCauses(violation); !rest.empty();) {
    const std::string_view cause = rest.substr(0, rest.find("; "));
    out += fmt::format("<li>{}</li>", HtmlText(cause));
    rest.remove_prefix(std::min(rest.size(), cause.size() + 2));
  }
  return out + "</ul></section>\n";
}

// All that shows while the card is shut.
std::string HeadlineHtml(const Scene& scene) {
  const Incident& incident = scene.incident;
  const std::string_view tag = incident.resolved              ? "<i>resolved</i>"
                               : !incident.divergence.empty() ? R"(<i class="bad">diverged</i>)"
                               : incident.forked              ? R"(<i class="bad">fork</i>)"
                                                              : "";
  return fmt::format(
      "<summary><h2>{} in {}</h2> <span>{}</span> <code>{}</code><p>{}</p></summary>\n",
      Name(incident.first.rule), scene.tree, tag,
      HtmlText(incident.id.empty() ? scene.place : "incident " + incident.id),
      ProseHtml(scene.summary));
}

}  // namespace

std::string StatementHtml(const Statement& statement) {
  return fmt::format(R"(<p class="said"><span>{}</span> <code>{}</code></p>)",
                     ProseHtml(statement.prose), HtmlText(statement.place));
}

std::string IncidentHtml(const Scene& scene, const Card& card) {
  const Incident& incident = scene.incident;
  return fmt::format("<details id=\"{}\" class=\"card {}\"{}>{}{}{}{}{}{}</details>\n", card.id,
                     incident.resolved ? "resolved"
                     : card.is_open    ? "incident foremost"
                                       : "incident",
                     card.is_open ? R"( open="")" : "", HeadlineHtml(scene), FactsHtml(scene),
                     FigureHtml(scene), incident.forked ? BranchesHtml(scene) : "",
                     card.advice_html, CausesHtml(incident.first));
}

std::string GlyphsHtml() {
  std::string out = R"(<svg width="0" height="0" style="position:absolute"><defs>)";
  for (std::size_t glyph = 0; glyph < kGlyphs.size(); ++glyph) {
    out += fmt::format("<g id=\"shape{}\">{}</g>\n", glyph, kGlyphs[glyph].drawing);
  }
  return out + "</defs></svg>\n";
}

}  // namespace qtree::picture
