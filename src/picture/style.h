// The page's style sheet and shapes. Every status has its own outline, so colour only adds to it.

#ifndef QTREE_PICTURE_STYLE_H_
#define QTREE_PICTURE_STYLE_H_

#include <array>
#include <string_view>

namespace qtree::picture {

struct Mark {
  std::string_view meaning;  // For the legend.
  std::string_view drawing;
};

// SVG, centred on the origin, in the order of Glyph.
inline constexpr std::array<Mark, 8> kGlyphs = {{
    {"where the history that is known starts",
     R"svg(<rect x="-11" y="-3" width="22" height="6" rx="3" fill="var(--ink)"/>)svg"},

    {"committed",
     R"svg(<rect x="-11" y="-11" width="22" height="22" rx="5" fill="var(--trunk)"/>
<path d="M-5 0l3.5 4 7-8" fill="none" stroke="var(--card)" stroke-width="2.6"/>)svg"},

    {"trunk: a committed round builds on it", R"svg(<circle r="8" fill="var(--trunk)"/>)svg"},

    {"added, and may still be committed",
     R"svg(<circle r="7.5" fill="var(--card)" stroke="var(--ink)" stroke-width="2"/>)svg"},

    {"ghost: a later round passes over it",
     R"svg(<g stroke="var(--soft)" stroke-width="1.6"><circle r="8.5" fill="var(--card)"/>
<path d="M-3.5-3.5l7 7m0-7l-7 7"/></g>)svg"},

    {"named, but its add is not here",
     R"svg(<circle r="9" fill="var(--card)" stroke="var(--soft)" stroke-width="1.6"
stroke-dasharray="2 2.7"/><text y="4" font-size="12" text-anchor="middle"
fill="var(--soft)">?</text>)svg"},

    {"several rounds, folded into one row",
     R"svg(<g stroke="var(--soft)"><rect x="-7" y="-13" width="14" height="26" rx="7"
fill="var(--card)" stroke-width="1.4"/><path d="M0-6v0m0 6v0m0 6v0" stroke-width="3"
stroke-linecap="round"/></g>)svg"},

    {"an election, votes, a quorum or an outcome",
     R"svg(<path d="M0-9l9 9-9 9-9-9z" fill="var(--card)" stroke="var(--ink)" stroke-width="2"/>)svg"},
}};

// Classes of the style sheet, in the order of Stroke.
inline constexpr std::array<Mark, 3> kStrokes = {{{"leads to a commit", "trunk"},
                                                  {"leads to no commit yet", "added"},
                                                  {"leads to a ghost", "ghost"}}};

inline constexpr std::string_view kStyleSheet = R"css(
:root { color-scheme: light dark; --page: #f4f5f7; --card: #fff; --ink: #1b2230; --soft: #5d6778;
  --rule: #e1e4ea; --trunk: #1f4e9e; --bad: #c0262d; --wash: #fdf1f0; --good: #17703f;
  --doubt: #8a5a00; --side: 20px; --scale: 1 }
@media (prefers-color-scheme: dark) { :root { --page: #11141a; --card: #1a1f28; --ink: #e6e9ef;
  --soft: #9aa4b5; --rule: #2d3441; --trunk: #7fadff; --bad: #ff8585; --wash: #312227;
  --good: #63d194; --doubt: #e8b757 } }
* { box-sizing: border-box; margin: 0 }
body { max-width: 1040px; margin: auto; padding: 24px var(--side); background: var(--page);
  color: var(--ink); font: 15px/24px system-ui, sans-serif; overflow-wrap: anywhere }
code, var { font: 13px ui-monospace, monospace }
var { padding: 1px 4px; border-radius: 4px; background: #8882; font-weight: 700 }
i { display: inline-block; padding: 0 9px; border: 1px solid var(--rule); border-radius: 12px;
  background: var(--card); font: 12px/20px system-ui, sans-serif }
i.bad, i.commit { border-color: currentColor; font-weight: 600 }
i.commit, a { color: var(--trunk) }
i.branch { border-color: var(--soft); border-radius: 4px; font-weight: 600 }
ol, ul { padding: 0; list-style: none }
.list { padding-left: 22px; list-style: revert }
h1 { font-size: 24px; line-height: 36px }
h1 b { margin-right: 8px; padding: 4px 12px; border-radius: 6px; color: var(--card);
  font-size: 15px; letter-spacing: .06em; text-transform: uppercase; vertical-align: 3px }
.violated, .alarm { background: var(--bad) }
.safe, .watching { background: var(--good) }
.inconclusive, .impaired { background: var(--doubt) }
h2 { font-size: 18px }
h3 { margin-bottom: 2px; font-size: 15px }
small, .soft, figcaption, dt, summary code, .said code, .resolved summary { color: var(--soft) }
.bad, .blame, .witness .said > span { color: var(--bad) }
.card { margin-top: 14px; border: 1px solid var(--rule); border-radius: 10px;
  background: var(--card); overflow: hidden }
.incident { border-top: 3px solid var(--bad) }
.resolved:not([open]) { background: none }
.resolved:not([open]) summary p { display: none }
.resolved h2 { font-size: 15px; font-weight: 400 }
summary, section, .facts { padding: 12px var(--side) }
summary { cursor: pointer }
summary h2 { display: inline; margin: 0 6px 0 2px }
summary code { float: right; line-height: 24px }
details > :not(summary) { border-top: 1px solid var(--rule) }
.facts { display: grid; grid-template-columns: 90px 1fr; gap: 4px 12px }
.fork { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(300px, 100%), 1fr));
  gap: 10px; margin: 6px 0 }
.fork li { padding: 10px 14px; border: 1px solid var(--rule); border-radius: 8px }
.pane { overflow: auto }
.tree { --left: calc(var(--rails) * var(--scale)); min-width: calc(var(--left) + 180px);
  margin-top: 8px }
.tree > li { position: relative; min-height: calc(44px * var(--scale));
  padding: calc(20px * var(--scale) - 12px) var(--side) 8px var(--left) }
.tree svg { position: absolute; top: 0; left: 0; width: var(--rails);
  height: calc(100% / var(--scale)); scale: var(--scale); transform-origin: 0 0 }
.tree b { display: inline-block; min-width: var(--titles) }
.tree i { margin-right: 4px }
.tree small { font-size: 13px }
.tree .faint b { color: var(--soft); font-weight: 400 }
.tree .witness { background: var(--wash); box-shadow: inset 4px 0 var(--bad) }
.said { display: flex; flex-wrap: wrap; align-items: baseline; column-gap: 12px }
.said code { margin-left: auto }
.witness .said > span::before { content: "\25B8\A0" }
.trunk, .added, .ghost { fill: none; stroke: var(--soft); stroke-width: 1.8 }
.trunk { stroke: var(--trunk); stroke-width: 4 }
.ghost { stroke-dasharray: 5 4 }
.fault { stroke: var(--bad) }
.arrow { fill: var(--bad) }
figcaption { padding: 6px var(--side) 10px; font-size: 12px; line-height: 20px }
figcaption ul { display: flex; flex-wrap: wrap; column-gap: 14px }
figcaption svg { width: 18px; height: 18px; margin-right: 3px; vertical-align: middle }
@media (max-width: 640px) { :root { --side: 12px; --scale: .65 }
  h1 { font-size: 20px; line-height: 32px }
  summary code { float: none; display: block }
  .facts { display: block } .facts dt { font-size: 13px; line-height: 18px }
  .facts dd + dt { margin-top: 8px }
  .tree { font-size: 14px; line-height: 22px; overflow: hidden } .tree b { min-width: 0 }
  .tree small { display: block } .said code { margin-left: 0 } }
)css";

}  // namespace qtree::picture

#endif  // QTREE_PICTURE_STYLE_H_
