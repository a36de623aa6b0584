// Keeps the trees of a run's incidents, in bounded memory.
//
// Where the events can be had again, Notice the violations and then Accept the events. Where they
// pass only once, give the album a look-back: a tree is then recorded from that many events before
// its first violation. Positions say on which side of a reset a violation lies.

#ifndef QTREE_TREES_ALBUM_H_
#define QTREE_TREES_ALBUM_H_

#include <algorithm>
#include <bitset>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "report/wording.h"
#include "trees/forest.h"
#include "trees/tree_record.h"

namespace qtree::trees {

inline constexpr std::size_t kMaxTreesShown = 100;

// The indices of the incidents whose trees are looked at. Those of a live monitor have the open
// ones first, and the newest first. Others keep their order.
std::vector<std::size_t> Foremost(std::span<const Incident> incidents,
                                  std::size_t limit = kMaxTreesShown);

class Album {
 public:
  // Whose trees stay once there are kMaxViolations.
  enum class Keep : std::uint8_t { kFirst, kNewest };
  static constexpr std::size_t kMaxViolations = 2 * kMaxTreesShown;

  explicit Album(std::size_t look_back_events = 0, Keep keep = Keep::kFirst)
      : look_back_events_(look_back_events), keep_(keep) {}

  void NameSource(SourceId id, std::string_view name);
  void Accept(std::span<const Event> events);
  void Notice(const Violation& violation);
  // The events given are not all that were checked.
  void NoteMissed();
  // Recording an event costs more than checking it, so a live monitor rations that. Beyond the
  // allowance, trees get gaps.
  void Allow(std::size_t more_events, std::size_t most_events) {
    allowance_events_ =
        std::min(std::min(allowance_events_, most_events) + more_events, most_events);
  }

  // See TreeRecord::FillGaps. The checker must have had the same events as the album. It is null
  // if it no longer has the group, and then the gaps stay.
  [[nodiscard]] std::vector<std::uint64_t> GroupsWithGaps() const;
  void FillGaps(std::uint64_t group, const internal::Informant* checker,
                std::size_t& allowance_rounds);

  // Those that its trees hold, so that the caller can find their texts.
  [[nodiscard]] std::vector<std::uint64_t> Values() const;
  internal::ValueTexts& texts() { return texts_; }
  [[nodiscard]] const internal::ValueTexts& texts() const { return texts_; }

  // Visits the foremost incidents, noticed or not, in no order. `rank` is the place among those.
  using TreeVisitor = std::function<void(std::size_t rank, std::size_t index, const Forest&)>;
  void ForEachTree(std::span<const Incident> incidents, const TreeVisitor& visit) const;

  // Its trees, for a checkpoint. Recall takes them in place of its own, and throws wire::Damaged.
  [[nodiscard]] std::string Recite() const;
  void Recall(std::string_view bytes, Protocol protocol);
  // It rises whenever they change in a way that the events alone would not repeat.
  [[nodiscard]] std::uint64_t notices() const { return notices_; }

 private:
  using TreeId = std::pair<std::uint64_t, std::uint64_t>;  // Group and instance.

  // A tree between two resets.
  struct Sheet {
    [[nodiscard]] bool is_open() const { return last_position == UINT64_MAX; }
    [[nodiscard]] bool Spans(std::uint64_t position) const {
      return first_position <= position && position <= last_position;
    }
    void Refocus();

    TreeRecord record;
    std::map<std::uint64_t, std::vector<Event>> violations = {};  // Witnesses, by position.
    std::uint64_t first_position = 0;
    std::uint64_t last_position = UINT64_MAX;  // Until a reset closes it.
  };
  using Sheets = std::multimap<TreeId, Sheet>;

  static auto Find(auto& sheets, const Violation& violation);
  static void Record(const Event& event, const TreeId& id, Sheet& sheet, std::size_t& allowance);
  [[nodiscard]] Sheet NewSheet(const Violation& violation, std::size_t& allowance) const;
  bool LookBack(std::uint64_t group, std::size_t& allowance, const auto& visit) const;
  void Remember(std::span<const Event> events);
  void Follow(const Event& event);
  void SetAside(std::uint64_t position, const TreeId& id, Sheet& sheet);
  bool MakeRoom();
  void ListFollowed();

  const std::size_t look_back_events_;
  const Keep keep_;
  std::vector<Event> recent_;  // A ring, once it is full.
  std::size_t oldest_ = 0;
  bool missed_ = false;
  std::size_t allowance_events_ = SIZE_MAX;
  Names names_;  // As many as the checker accepts.
  Sheets sheets_;
  std::bitset<4096> followed_;  // The groups that have an open sheet, by their low bits.
  internal::ValueTexts texts_;
  std::uint64_t notices_ = 0;
};

}  // namespace qtree::trees

#endif  // QTREE_TREES_ALBUM_H_
