// Keeps the status page fresh under a reader's hands.
//
// It changes only what differs, in place, so scrolling, focus, typing and open cards stay as they
// are. A line in which text is selected waits, and the page says so. The standing never waits.

#ifndef QTREE_LIVE_STATUS_REFRESH_SCRIPT_H_
#define QTREE_LIVE_STATUS_REFRESH_SCRIPT_H_

#include <string_view>

namespace qtree::live {

inline constexpr std::string_view kRefreshScript = R"js(
const note = id => document.getElementById(id);
function patch(old, next) {
  if (old.isEqualNode(next)) return;
  if (!old.attributes) return void (old.data = next.data);
  const selection = getSelection();
  if (old.matches("h1 > span, h2, p, li, dd, tr") && !selection.isCollapsed &&
      selection.containsNode(old, true)) return void (note("paused").hidden = false);
  if (next.open && next.className != old.className) old.open = true;
  for (const {name} of [...old.attributes, ...next.attributes]) {
    const value = next.getAttribute(name);
    if (name != "open") value === null ? old.removeAttribute(name) : old.setAttribute(name, value);
  }
  const key = node => node.id || node.nodeName;
  const spare = [...old.childNodes];
  const pairs = [...next.childNodes].map(child => {
    const index = spare.findIndex(each => key(each) == key(child));
    return [index < 0 ? child : spare.splice(index, 1)[0], child];
  });
  for (const child of spare) child.remove();
  pairs.forEach(([kept, child], index) => {
    if (old.childNodes[index] != kept) old.insertBefore(kept, old.childNodes[index] ?? null);
    patch(kept, child);
  });
}
async function refresh() {
  try {
    const reply = await fetch(location.pathname + location.search,
                              {signal: AbortSignal.timeout(10000)});
    const fresh = new DOMParser().parseFromString(await reply.text(), "text/html");
    if (!fresh.getElementById("standing")) throw new Error("not a status page");
    note("paused").hidden = note("gone").hidden = true;
    patch(document.querySelector("main"), fresh.querySelector("main"));
    document.title = fresh.title;
  } catch {
    note("gone").hidden = false;
    document.title = "no answer \u00b7 qtree";
  }
  setTimeout(refresh, 2000);
}
if (location.protocol == "file:") note("saved").hidden = false;
else setTimeout(refresh, 2000);
)js";

}  // namespace qtree::live

#endif  // QTREE_LIVE_STATUS_REFRESH_SCRIPT_H_
