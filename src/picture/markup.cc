#include "picture/markup.h"

#include <algorithm>

#include "base/text.h"

namespace qtree::picture {

std::string MarkedName(std::string_view name) {
  return name.empty() ? "a replica" : kNameMark + internal::Printable(name) + kNameMark;
}

std::string WithMarkedSubject(std::string_view name, std::string_view sentence) {
  if (name.empty()) return std::string(sentence);
  return MarkedName(name).append(sentence.substr(internal::Printable(name).size()));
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

std::string ProseHtml(std::string_view prose) {
  std::string out;
  for (bool is_name = false; !prose.empty(); is_name = !is_name) {
    const std::string_view part = prose.substr(0, prose.find(kNameMark));
    out += is_name ? "<var>" + HtmlText(part) + "</var>" : HtmlText(part);
    prose.remove_prefix(std::min(prose.size(), part.size() + 1));
  }
  return out;
}

}  // namespace qtree::picture
