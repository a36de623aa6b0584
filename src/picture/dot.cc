#include <fmt/format.h>

#include <array>
#include <string_view>

#include "base/text.h"
#include "io/text.h"
#include "picture/markup.h"
#include "picture/page.h"
#include "report/wording.h"

namespace qtree::picture {
namespace {

// In the order of Glyph, and of Stroke.
constexpr std::array<std::string_view, 8> kDotGlyphs = {
    "shape=plaintext",
    R"(style="filled,bold" peripheries=2 fillcolor="#dbe7fb")",
    R"(style="filled,bold,rounded" fillcolor="#dbe7fb")",
    "style=rounded",
    R"(style="dashed,rounded" fontcolor="#5d6778")",
    R"(style=dotted fontcolor="#5d6778")",
    "shape=box3d",
    "shape=note",
};
constexpr std::array<std::string_view, 3> kDotStrokes = {"penwidth=3", "penwidth=1",
                                                         "style=dashed"};
constexpr std::string_view kDotFault = R"( color="#c0262d" fontcolor="#c0262d")";

// One left-aligned line of a quoted label, or nothing. Graphviz reads both \N and &amp; in these.
std::string DotLine(std::string prose) {
  // Older versions refuse a quoted string of 16 KiB, which a dozen of these lines cannot reach.
  constexpr std::size_t kMaxLineBytes = 1000;
  std::erase(prose, kNameMark);
  std::string out;
  for (const char c : internal::Printable(prose)) {
    if (out.size() >= kMaxLineBytes && (c & 0xC0) != 0x80) return out + "...\\l";
    if (c == '"' || c == '\\') out += '\\';
    out += c;
    if (c == '&') out += "amp;";
  }
  return out.empty() ? out : out + "\\l";
}

std::string DotStatement(const Statement& statement) {
  return DotLine("▸ " + statement.prose) +
         (statement.place.empty() ? "" : DotLine("   " + statement.place));
}

std::string RowDot(const Row& row, std::size_t scene, std::size_t index) {
  std::string label = DotLine(row.status.empty() ? row.title : row.title + " (" + row.status + ")");
  if (row.branch) label += DotLine("branch " + internal::BranchName(*row.branch));
  label += DotLine(row.detail);
  for (const Statement& witness : row.witnesses) label += DotStatement(witness);
  std::string out = fmt::format("    v{}_{} [label=\"{}\" {}{}];\n", scene, index, label,
                                kDotGlyphs[static_cast<std::size_t>(row.glyph)],
                                row.witnesses.empty() ? "" : kDotFault);
  if (const auto parent = row.parent ? row.parent : row.later_parent) {
    out += fmt::format("    v{0}_{1} -> v{0}_{2} [{3}{4}];\n", scene, *parent, index,
                       kDotStrokes[static_cast<std::size_t>(row.stroke)],
                       row.edge_at_fault ? kDotFault : "");
  }
  return out;
}

std::string SceneDot(const Scene& scene, std::size_t number) {
  const Incident& incident = scene.incident;
  std::string label =
      DotLine(fmt::format("{}. {} ({})", number, Name(incident.first.rule), scene.tree));
  label += DotLine(internal::RulingOf(incident).Text());
  label += DotLine(std::string(internal::Consequence(incident.first)));
  label += DotLine(internal::Aftermath(incident));
  label += DotLine(scene.numbering);
  label += DotLine(fmt::format("{}. {}", internal::DivergenceHeadline(incident),
                               internal::DivergenceReason(incident)));
  for (const Statement& statement : scene.divergence) label += DotStatement(statement);
  for (const std::string& omission : scene.omissions) label += DotLine(omission);
  std::string out = fmt::format("  subgraph cluster_{} {{\n    label=\"{}\";\n", number, label);
  for (std::size_t index = 0; index < scene.rows.size(); ++index) {
    out += RowDot(scene.rows[index], number, index);
  }
  return out + "  }\n";
}

}  // namespace

std::string RenderDot(const Page& page) {
  std::string title =
      fmt::format("{}: {} in {} ({}, {})", Name(page.verdict), Findings(page.counters),
                  io::Counted(page.counters.events, "event"), Name(page.protocol), page.input);
  if (page.counters.incidents > page.scenes.size()) {
    title += fmt::format("; {} drawn", page.scenes.size());
  }
  std::string out = fmt::format(R"(digraph qtree {{
  graph [label="{}" labelloc=t labeljust=l fontname="sans-serif" fontsize=12 color="#9aa4b5"];
  node [shape=box fontname="sans-serif" fontsize=11 margin="0.15,0.08"];
  edge [arrowsize=0.6];
)",
                                DotLine(title));
  std::size_t number = 0;
  for (const Scene& scene : page.scenes) out += SceneDot(scene, ++number);
  return out + "}\n";
}

}  // namespace qtree::picture
