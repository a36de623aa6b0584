// The short texts behind the latest digests, so that a report can show what the user wrote.
//
// Nearly all are never asked for, so they are only appended, and finding one takes a scan.

#ifndef QTREE_FORMATS_TEXT_PAGES_H_
#define QTREE_FORMATS_TEXT_PAGES_H_

#include <cstddef>
#include <cstdint>
#include <cstring>

#include <functional>
#include <string_view>
#include <vector>

#include "formats/input.h"

namespace qtree::formats {

class TextPages {
 public:
  static constexpr std::size_t kMaxTextBytes = 64;
  static constexpr std::size_t kMaxPages = 16;

  explicit TextPages(std::size_t page_bytes);

  void Add(std::uint64_t digest, std::string_view text) {
    if (text.size() > kMaxTextBytes || page_.used + kMaxEntryBytes > page_.bytes.size()) return;
    char* const entry = page_.bytes.data() + page_.used;
    std::memcpy(entry, &digest, sizeof digest);
    entry[sizeof digest] = static_cast<char>(text.size());
    std::memcpy(entry + kHeadBytes, text.data(), text.size());
    page_.used += kHeadBytes + text.size();
  }

  // Whether the next batch of events might not fit. Then it is time to Turn.
  [[nodiscard]] bool full() const { return page_.used + kBatchBytes > page_.bytes.size(); }
  // Starts a new page, and drops the one before the current one. With `keep`, those two stay for
  // good, as long as there is room.
  void Turn(bool keep);
  [[nodiscard]] bool dropped_any() const { return dropped_any_; }

  void ForEach(const std::function<void(std::uint64_t digest, std::string_view text)>& visit) const;

 private:
  static constexpr std::size_t kHeadBytes = sizeof(std::uint64_t) + 1;
  static constexpr std::size_t kMaxEntryBytes = kHeadBytes + kMaxTextBytes;
  static constexpr std::size_t kBatchBytes = kBatchEvents * kMaxEntryBytes;

  struct Page {
    std::vector<char> bytes;  // Entries: a digest, a size and a text.
    std::size_t used = 0;
  };

  Page page_;
  std::vector<Page> earlier_;
  std::size_t kept_ = 0;  // The first of `earlier_`. At most one other follows them.
  bool dropped_any_ = false;
};

}  // namespace qtree::formats

#endif  // QTREE_FORMATS_TEXT_PAGES_H_
