// The members of one run, and whether their logs can be compared at all.

#ifndef QTREE_MEMBERS_ROSTER_H_
#define QTREE_MEMBERS_ROSTER_H_

#include <cstdint>
#include <deque>
#include <string>

#include "formats/input.h"
#include "qtree/event.h"

namespace qtree::members {

class Roster {
 public:
  // Its reader keeps the rounds up to date. The second half of each is a position that the members
  // share: an index, a zxid or a version.
  struct Member {
    formats::Feed* feed = nullptr;
    std::uint64_t cluster = 0;
    std::string name;
    Round first = kRoot;  // Where its log begins: the snapshot, or else the first entry.
    Round last = kRoot;
    std::uint64_t commit_index = 0;
  };

  // Warns of a member that is not of the first one's cluster. The result lasts as long as this.
  Member& Join(formats::Feed& feed, std::uint64_t cluster, std::string name);
  // Null if there is none.
  [[nodiscard]] const Member* Find(std::uint64_t cluster, const std::string& name) const;
  [[nodiscard]] const std::deque<Member>& members() const { return members_; }

  // Call these after the last input has ended.

  // Tells of the members whose logs share no position with another's of their cluster. A run with
  // only one member is left to the report, which knows whether others have come by another way.
  void NoteMembersNotCompared() const;
  // Raft: a member that has fallen behind the others' snapshots looks the same whether they kept
  // its writes or lost them. Makes such a run inconclusive.
  void NoteLogsThatDoNotMeet() const;

 private:
  std::deque<Member> members_;
};

}  // namespace qtree::members

#endif  // QTREE_MEMBERS_ROSTER_H_
