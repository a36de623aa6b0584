// The events of a group that are worth telling: this monitor's newest, and the newest that peers
// have told. Those are kept and passed on, since a replica that loses its disk loses its monitor
// too.

#ifndef QTREE_BULLETIN_BOARD_H_
#define QTREE_BULLETIN_BOARD_H_

#include <cstddef>
#include <cstdint>
#include <vector>

#include "bulletin/format.h"

namespace qtree::bulletin {

class Board {
 public:
  struct Item {
    Note note;
    std::size_t depth = 0;  // How many like it are newer.
    std::int64_t told_at = 0;
    bool is_in_draft = false;
  };

  explicit Board(Protocol protocol) : protocol_(protocol) {}

  void ReplaceOwn(std::vector<Note> notes);
  void AddHeard(std::vector<Note> notes);
  template <typename Predicate>
  void ForgetHeard(Predicate is_void) {
    std::erase_if(heard_, [&](const Item& item) { return is_void(item.note); });
  }

  // Fills the room that is left. What does not fit takes its turn in later bulletins.
  void Write(Writer& writer);
  // The last that was written has gone out.
  void NoteSent();

  const std::vector<Item>& heard() const { return heard_; }
  std::size_t bytes() const;

 private:
  static constexpr std::size_t kMaxItems = 256;  // Of each of the two lists.
  static constexpr std::size_t kMaxHeardDepth = 4;
  // A replica that has lost its disk votes in old rounds again. The older ones are not passed on.
  static constexpr std::size_t kMaxHeardVotes = 32;
  // A new item goes out after only those that have waited for this many bulletins.
  static constexpr std::int64_t kHeadStart = 8;

  void Merge(std::vector<Item>& items, std::vector<Note> notes, bool keeps_old) const;

  Protocol protocol_;
  std::vector<Item> own_;
  std::vector<Item> heard_;
  std::int64_t sent_ = 0;
};

}  // namespace qtree::bulletin

#endif  // QTREE_BULLETIN_BOARD_H_
