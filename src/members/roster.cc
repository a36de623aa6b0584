#include "members/roster.h"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <set>
#include <utility>

#include "base/text.h"

namespace qtree::members {
namespace {

// Two logs that reach one term are both part of its leader's.
bool Meets(const Roster::Member& behind, const Roster::Member& ahead) {
  return ahead.first.minor <= behind.commit_index || ahead.first.major == behind.last.major;
}

// An older copy of a member's files is no second replica.
bool IsSame(const Roster::Member& one, const Roster::Member& other) {
  return one.cluster == other.cluster && one.name == other.name;
}

bool Overlap(const Roster::Member& one, const Roster::Member& other) {
  return one.cluster == other.cluster && one.last != kRoot && other.last != kRoot &&
         one.first.minor <= other.last.minor && other.first.minor <= one.last.minor;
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

void Roster::NoteMembersNotCompared() const {
  const auto is_first = [&](const Member& member) { return IsSame(member, members_.front()); };
  if (std::ranges::all_of(members_, is_first)) return;
  std::set<std::string> names;
  for (const Member& member : members_) {
    const auto is_peer = [&](const Member& other) {
      return !IsSame(member, other) && Overlap(member, other);
    };
    if (std::ranges::none_of(members_, is_peer)) names.insert(internal::Printable(member.name));
  }
  if (names.empty()) return;
  members_.front().feed->Note(
      {"not-compared",
       fmt::format("Nothing was compared with the log of {}: no other member here is of the same "
                   "cluster and holds the same part of its history.",
                   fmt::join(names, " or "))});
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
