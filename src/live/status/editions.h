// The bundles of bulletins that the status port offers to peers. Thread-safe.
//
// Bulletins take turns, so a bundle that went to one peer alone would leave the others with gaps.
// Instead each is kept for a while, and a peer says by a cursor which it has had.

#ifndef QTREE_LIVE_STATUS_EDITIONS_H_
#define QTREE_LIVE_STATUS_EDITIONS_H_

#include <cstddef>
#include <cstdint>
#include <deque>
#include <mutex>
#include <optional>
#include <string>
#include <string_view>

namespace qtree::live {

// The cursor follows it, and the reply has the next in this header.
inline constexpr std::string_view kBulletinsPath = "/bulletins/";
inline constexpr const char* kCursorHeader = "qtree-cursor";

class Editions {
 public:
  static constexpr std::size_t kMaxBytes = std::size_t{16} << 10;  // Of each.
  static constexpr std::size_t kMaxKept = 64;

  // The upper half is random, and tells one run of a monitor from any other. The rest counts.
  using Cursor = std::uint64_t;
  static std::optional<Cursor> ParseCursor(std::string_view text);
  static std::uint32_t RunOf(Cursor cursor) { return static_cast<std::uint32_t>(cursor >> 32); }

  struct News {
    std::string bulletins;
    Cursor next = 0;
  };

  Editions();

  // All that is kept from `cursor` on, which asks for another edition. A cursor of another run
  // gets none of them, since they may be from long before its owner began.
  News Since(Cursor cursor);

  [[nodiscard]] bool is_wanted() const;
  void Add(std::string bundle);

  [[nodiscard]] std::uint32_t run() const { return run_; }

 private:
  const std::uint32_t run_;  // Never 0, which is where a peer begins.

  mutable std::mutex mutex_;
  std::deque<std::string> kept_;
  Cursor next_;
  bool is_wanted_ = false;
};

}  // namespace qtree::live

#endif  // QTREE_LIVE_STATUS_EDITIONS_H_
