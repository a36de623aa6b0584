// Text on its way into a page. Users' text is escaped here and nowhere else.

#ifndef QTREE_PICTURE_MARKUP_H_
#define QTREE_PICTURE_MARKUP_H_

#include <string>
#include <string_view>

namespace qtree::picture {

// Prose is printable text in which the name of a replica stands between two of these.
inline constexpr char kNameMark = '\x1f';

std::string MarkedName(std::string_view name);
// "n1, n2", as prose.
std::string MarkedNames(const auto& names) {
  std::string prose;
  for (const auto& name : names) prose.append(prose.empty() ? "" : ", ").append(MarkedName(name));
  return prose;
}
// For a sentence that begins with that replica, as a testimony does.
std::string WithMarkedSubject(std::string_view name, std::string_view sentence);

// Both are for element content only: no attribute holds users' text.
std::string HtmlText(std::string_view text);
std::string ProseHtml(std::string_view prose);

}  // namespace qtree::picture

#endif  // QTREE_PICTURE_MARKUP_H_
