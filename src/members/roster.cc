#include "members/roster.h"

#include <fmt/format.h>

#include <algorithm>
#include <utility>

namespace qtree::members {
namespace {

// Two logs that reach one term are both part of its leader's.
bool Meets(const Roster::Member& behind, const Roster::Member& ahead) {
  return ahead.first.minor <= behind.commit_index || ahead.first.major == behind.last.major;
}

}  // namespace

Roster::Member& Roster::Join(formats::Feed& feed, std::uint64_t cluster, std::string name) {
  if (!members_.empty() && members_.front().cluster != cluster) {
    feed.Warn(0, fmt::format("this member is of cluster {:x}, so it is not compared with those of "
                             "cluster {:x}",
                             cluster, members_.front().cluster));
  }
  return members_.emplace_back(Member{&feed, cluster, std::move(name)});
}

const Roster::Member* Roster::Find(std::uint64_t cluster, const std::string& name) const {
  const auto found = std::ranges::find_if(members_, [&](const Member& member) {
    return member.cluster == cluster && member.name == name;
  });
  return found == members_.end() ? nullptr : &*found;
}

void Roster::NoteLogsThatDoNotMeet() const {
  for (const Member& behind : members_) {
    const auto is_ahead = [&](const Member& other) {
      return other.cluster == behind.cluster && other.commit_index > behind.commit_index;
    };
    const auto takes_over = [&](const Member& other) {
      return is_ahead(other) && Meets(behind, other);
    };
    if (behind.commit_index == 0 || std::ranges::none_of(members_, is_ahead) ||
        std::ranges::any_of(members_, takes_over)) {
      continue;
    }
    behind.feed->Note(
        {"logs-do-not-meet",
         fmt::format("Member {} has committed up to index {}, and the members ahead of it have "
                     "compacted their logs past that. These files cannot show whether they kept "
                     "its writes. For a firm verdict, add older copies of their logs, or follow "
                     "the members with `qtree emit --follow`.",
                     behind.name, behind.commit_index),
         /*inconclusive=*/true});
  }
}

}  // namespace qtree::members
