#include "formats/text_pages.h"

#include <algorithm>
#include <utility>

namespace qtree::formats {

TextPages::TextPages(std::size_t page_bytes)
    : page_{std::vector<char>(std::max(page_bytes, 2 * kBatchBytes))} {}

void TextPages::Turn(bool keep) {
  const std::size_t page_bytes = page_.bytes.size();
  earlier_.push_back(std::exchange(page_, {}));
  if (keep) kept_ = std::min(earlier_.size(), kMaxPages - 2);
  if (earlier_.size() > kept_ + 1) {
    const auto dropped = earlier_.end() - 2;
    page_.bytes = std::move(dropped->bytes);
    earlier_.erase(dropped);
    dropped_any_ = true;
  }
  page_.bytes.resize(page_bytes);
}

void TextPages::ForEach(const std::function<void(std::uint64_t, std::string_view)>& visit) const {
  const auto scan = [&visit](const Page& page) {
    for (std::size_t at = 0; at < page.used;) {
      const char* const entry = page.bytes.data() + at;
      std::uint64_t digest = 0;
      std::memcpy(&digest, entry, sizeof digest);
      const std::string_view text(entry + kHeadBytes,
                                  static_cast<unsigned char>(entry[sizeof digest]));
      visit(digest, text);
      at += kHeadBytes + text.size();
    }
  };
  std::ranges::for_each(earlier_, scan);
  scan(page_);
}

}  // namespace qtree::formats
