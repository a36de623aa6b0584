// `--html` and `--dot`, for any command.
//
//   picture::Pictures pictures(paths, "shm:orders", album);
//   // Show the album the sources, events and violations; then:
//   pictures.Write(protocol, report, &locator);

#ifndef QTREE_PICTURE_PICTURES_H_
#define QTREE_PICTURE_PICTURES_H_

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <future>
#include <optional>
#include <span>
#include <string>

#include "io/background.h"
#include "picture/page.h"
#include "trees/album.h"

namespace qtree::picture {

// What an album needs for pictures of events that pass only once.
inline constexpr std::size_t kLookBackEvents = std::size_t{1} << 18;  // 16 MiB.

struct Paths {
  [[nodiscard]] bool any() const { return !html.empty() || !dot.empty(); }
  // Throws InputError if one cannot be written, or would overwrite the other or one of `in_use`.
  void Check(std::span<const std::string> in_use) const;

  std::string html = {};  // Empty for none.
  std::string dot = {};
};

class Pictures {
 public:
  // `input` says on the page what was checked. `album` must outlive this.
  Pictures(Paths paths, std::string input, const trees::Album& album);

  // Replaces the files, each at one stroke. Throws std::system_error. `locator` may be null.
  void Write(Protocol protocol, const Report& report, const trace::Locator* locator,
             const internal::SystemWords& words = {});

  // For a run that goes on; call it often. Once there is a violation, it keeps the files fresh, in
  // at most a fiftieth of the time. From the first call on they are written in the background, and
  // Write gives up on a disk that has stalled. Returns the first failure of a spell, or nothing.
  std::string Refresh(const Counters& counters, const std::function<Report()>& report_so_far,
                      const trace::Locator* locator);

 private:
  using Clock = std::chrono::steady_clock;

  void WriteFiles(const Page& page);

  Paths paths_;
  std::string input_;
  const trees::Album& album_;
  Clock::time_point next_refresh_;
  std::uint64_t events_drawn_ = 0;
  bool refresh_failed_ = false;
  std::future<void> written_;
  std::optional<io::Background> background_;
};

}  // namespace qtree::picture

#endif  // QTREE_PICTURE_PICTURES_H_
