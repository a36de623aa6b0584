// One incident, as a card that opens.

#ifndef QTREE_PICTURE_INCIDENT_HTML_H_
#define QTREE_PICTURE_INCIDENT_HTML_H_

#include <string>
#include <string_view>

#include "picture/scene.h"

namespace qtree::picture {

struct Card {
  std::string id;  // Of the element. None of these is escaped.
  bool is_open = false;
  std::string advice_html = {};  // What to do next, if anything.
};

std::string IncidentHtml(const Scene& scene, const Card& card);
std::string StatementHtml(const Statement& statement);

// The shapes that the cards refer to. A page has them once.
std::string GlyphsHtml();

}  // namespace qtree::picture

#endif  // QTREE_PICTURE_INCIDENT_HTML_H_
