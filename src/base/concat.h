// Joins strings and numbers. Debian's absl::StrCat does not take std::string_view.

#ifndef QTREE_BASE_CONCAT_H_
#define QTREE_BASE_CONCAT_H_

#include <cstdint>
#include <string>
#include <string_view>

namespace qtree::internal {

inline void AppendPiece(std::string& text, std::string_view piece) { text += piece; }
inline void AppendPiece(std::string& text, std::uint64_t number) { text += std::to_string(number); }

template <typename... Pieces>
std::string Concat(const Pieces&... pieces) {
  std::string text;
  (AppendPiece(text, pieces), ...);
  return text;
}

}  // namespace qtree::internal

#endif  // QTREE_BASE_CONCAT_H_
