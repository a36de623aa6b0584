// The page's style sheet and shapes. Every status has its own outline, so colour only adds to it.

#ifndef QTREE_PICTURE_STYLE_H_
#define QTREE_PICTURE_STYLE_H_

#include <array>
#include <string_view>

namespace qtree::picture {

// SVG, centred on the origin, in the order of Glyph.
inline constexpr std::array<std::string_view, 8> kGlyphDrawings = {
    R"svg(<rect x="-11" y="-3" width="22" height="6" rx="3" fill="var(--ink)"/>)svg",

    R"svg(<rect x="-11" y="-11" width="22" height="22" rx="5" fill="var(--trunk)"/>
<path d="M-5 0l3.5 4 7-8" fill="none" stroke="var(--card)" stroke-width="2.6"/>)svg",

    R"svg(<circle r="8" fill="var(--trunk)"/>)svg",

    R"svg(<circle r="7.5" fill="var(--card)" stroke="var(--ink)" stroke-width="2"/>)svg",

    R"svg(<g stroke="var(--soft)" stroke-width="1.6"><circle r="8.5" fill="var(--card)"/>
<path d="M-3.5-3.5l7 7m0-7l-7 7"/></g>)svg",

    R"svg(<circle r="9" fill="var(--card)" stroke="var(--soft)" stroke-width="1.6"
stroke-dasharray="2 2.7"/><text y="4" font-size="12" text-anchor="middle"
fill="var(--soft)">?</text>)svg",

    R"svg(<g stroke="var(--soft)"><rect x="-7" y="-13" width="14" height="26" rx="7"
fill="var(--card)" stroke-width="1.4"/><path d="M0-6v0m0 6v0m0 6v0" stroke-width="3"
stroke-linecap="round"/></g>)svg",

    R"svg(<path d="M0-9l9 9-9 9-9-9z" fill="var(--card)" stroke="var(--ink)" stroke-width="2"/>)svg",
};

inline constexpr std::string_view kStyleSheet = R"css(
:root { color-scheme: light dark; --page: #f4f5f7; --card: #fff; --ink: #1b2230; --soft: #5d6778;
  --rule: #e1e4ea; --trunk: #1f4e9e; --bad: #c0262d; --wash: #fdf1f0; --good: #17703f;
  --doubt: #8a5a00 }
@media (prefers-color-scheme: dark) { :root { --page: #11141a; --card: #1a1f28; --ink: #e6e9ef;
  --soft: #9aa4b5; --rule: #2d3441; --trunk: #7fadff; --bad: #ff8585; --wash: #312227;
  --good: #63d194; --doubt: #e8b757 } }
* { box-sizing: border-box; margin: 0 }
body { max-width: 1040px; margin: auto; padding: 28px 20px; background: var(--page);
  color: var(--ink); font: 15px/24px system-ui, sans-serif; overflow-wrap: anywhere }
code { font: 13px ui-monospace, monospace }
a { color: var(--trunk) }
ol, ul { padding: 0; list-style: none }
h1 { font-size: 24px; line-height: 36px }
h1 b { margin-right: 8px; padding: 4px 12px; border-radius: 6px; color: var(--card);
  font-size: 15px; letter-spacing: .06em; text-transform: uppercase; vertical-align: 3px }
h1 .violated { background: var(--bad) }
h1 .safe { background: var(--good) }
h1 .inconclusive { background: var(--doubt) }
h2 { font-size: 18px }
h2 small { margin-left: 8px; font-size: 14px; font-weight: 400 }
h3 { font-size: 15px }
small, .soft, figcaption { color: var(--soft) }
section { margin-top: 18px; border: 1px solid var(--rule); border-radius: 10px;
  background: var(--card); overflow: hidden }
section > header, section > p, .after > div { padding: 14px 20px }
.index { max-height: 340px; overflow: auto; font-size: 14px }
table { width: 100%; border-collapse: collapse }
td, th { padding: 6px 20px 6px 0; text-align: left; vertical-align: top; overflow-wrap: normal }
td { border-top: 1px solid var(--rule) }
td:first-child, th:first-child { padding-left: 20px; white-space: nowrap }
td:last-child { overflow-wrap: anywhere; min-width: 16em }
td:nth-child(2), td:nth-child(3) { white-space: nowrap }
figure { padding: 8px 0 10px; border-block: 1px solid var(--rule); overflow-x: auto }
.tree { min-width: calc(var(--rails) + 300px) }
.tree > li { position: relative; min-height: 44px; padding: 8px 20px 8px var(--rails) }
.tree svg { position: absolute; top: 0; left: 0; width: var(--rails); height: 100% }
.tree b { display: inline-block; min-width: var(--titles); white-space: nowrap;
  padding-right: 10px }
.tree i { margin-right: 10px; padding: 2px 9px; border: 1px solid var(--rule); border-radius: 12px;
  background: var(--card); font-size: 12px; font-style: normal; white-space: nowrap }
.tree .commit { border-color: var(--trunk); color: var(--trunk); font-weight: 600 }
.tree small { font-size: 13px }
.tree .faint b { color: var(--soft); font-weight: 400 }
.tree .witness { background: var(--wash); box-shadow: inset 4px 0 var(--bad) }
.said { display: flex; flex-wrap: wrap; justify-content: space-between; align-items: baseline;
  column-gap: 12px }
.said code { margin-left: auto; color: var(--soft) }
.witness .said > span { color: var(--bad) }
.witness .said > span::before { content: "\25B8\A0" }
.trunk, .added, .ghost { fill: none; stroke: var(--soft); stroke-width: 1.8 }
.trunk { stroke: var(--trunk); stroke-width: 4 }
.ghost { stroke-dasharray: 5 4 }
.fault { stroke: var(--bad) }
.arrow { fill: var(--bad) }
figcaption { padding: 6px 20px 0; font-size: 12px }
figcaption span { display: inline-block; margin-right: 14px }
figcaption svg { margin-right: 3px; vertical-align: middle }
.after { display: flex; flex-wrap: wrap; font-size: 14px }
.after > div { flex: 1 1 400px }
.after > div:first-child { flex-basis: 590px }
.after ul { padding-left: 18px; list-style: disc }
.diverged h3, .blame b { color: var(--bad) }
)css";

}  // namespace qtree::picture

#endif  // QTREE_PICTURE_STYLE_H_
