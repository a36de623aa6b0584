// Keeps the trees of a run's first incidents, in bounded memory.
//
// Where the events can be had again, Notice the violations and then Accept the events. Where they
// pass only once, give the album a look-back: a tree is then recorded from that many events before
// its first violation. Positions say on which side of a reset a violation lies.

#ifndef QTREE_PICTURE_ALBUM_H_
#define QTREE_PICTURE_ALBUM_H_

#include <cstddef>
#include <cstdint>
#include <deque>
#include <map>
#include <set>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "formats/text_pages.h"
#include "picture/scene.h"
#include "picture/tree_record.h"
#include "trace/locator.h"
#include "trace/watcher.h"

namespace qtree::picture {

inline constexpr std::size_t kMaxScenes = 100;
inline constexpr std::size_t kLookBackEvents = std::size_t{1} << 18;  // 16 MiB.

class Album final : public trace::Watcher {
 public:
  explicit Album(std::size_t look_back_events = 0) : look_back_events_(look_back_events) {}

  void NameSource(SourceId id, std::string_view name) override;
  void Accept(std::span<const Event> events) override;
  void Notice(const Violation& violation) override;

  // For a violation from an earlier run. Its group may have been reset since, so no event to come
  // is drawn beside its witnesses.
  void Recall(const Violation& violation);

  // The events given are not all that were checked.
  void NoteMissed();

  // Takes the texts of the values that it holds.
  void LearnTexts(const formats::TextPages& pages);

  // Of the first kMaxScenes incidents, whether noticed or not.
  std::vector<Scene> Draw(std::span<const Incident> incidents, const trace::Locator* locator,
                          const internal::SystemWords& words = {});

  // The first kMaxScenes.
  [[nodiscard]] const std::vector<Violation>& noticed() const { return noticed_; }

 private:
  using TreeId = std::pair<std::uint64_t, std::uint64_t>;  // Group and instance.

  // A tree between two resets.
  struct Sheet {
    TreeRecord record;
    std::set<std::uint64_t> violations = {};  // Their positions.
    std::uint64_t first_position = 0;
    std::uint64_t last_position = UINT64_MAX;  // Until a reset closes it.
  };
  using Sheets = std::multimap<TreeId, Sheet>;

  Sheets::iterator Find(const Violation& violation);
  Sheet& Open(const Violation& violation);
  void Record(const Event& event, const TreeId& id, Sheet& sheet);
  void Reset(std::uint64_t position, const TreeId& id, Sheet& sheet);

  std::size_t look_back_events_;
  std::deque<Event> recent_;
  bool missed_ = false;
  std::map<SourceId, std::string> names_;  // As many as the checker accepts.
  Sheets sheets_;
  internal::ValueTexts texts_;
  std::vector<Violation> noticed_;
};

}  // namespace qtree::picture

#endif  // QTREE_PICTURE_ALBUM_H_
