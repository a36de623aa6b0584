#include "report/peers.h"

#include <algorithm>
#include <utility>

#include "base/protocols.h"

namespace qtree::internal {

namespace {

template <typename Map>
auto& Touch(Map& map, const typename Map::key_type& key, std::size_t limit, std::uint64_t number) {
  if (map.size() == limit && !map.contains(key))
    map.erase(
        std::ranges::min_element(map, {}, [](const auto& each) { return each.second.number; }));
  auto& touched = map[key];
  touched.number = number;
  return touched;
}

}  // namespace

void Peers::NoteHeard(const std::string& name, std::uint64_t group, Tick now,
                      std::uint32_t our_resets, std::uint32_t their_resets) {
  const std::lock_guard lock(mutex_);
  Contacts& contacts = Touch(by_name_, name, kMaxPeers, ++heard_);
  Contact& contact = Touch(contacts.by_group, group, kMaxGroupsOfPeer, heard_);
  contact.heard_at = now;
  contact.is_awaited = true;
  contact.has_same_resets = our_resets == their_resets;
  if (std::exchange(contact.resets, our_resets) != our_resets) contact.compared.reset();
}

void Peers::NoteCompared(const std::string& name, std::uint64_t group, Round entry) {
  const std::lock_guard lock(mutex_);
  std::optional<Round>& compared = by_name_.at(name).by_group.at(group).compared;
  compared = std::max(entry, compared.value_or(entry));
}

std::vector<Peer> Peers::List(Protocol protocol, Tick now) const {
  std::vector<Peer> peers;
  const std::lock_guard lock(mutex_);
  for (const auto& [name, contacts] : by_name_) {
    for (const auto& [group, contact] : contacts.by_group) {
      Peer& peer = peers.emplace_back(
          Peer{name, group, now - std::min(now, contact.heard_at), !contact.has_same_resets});
      if (!contact.compared) continue;
      if (IsLog(protocol)) {
        peer.compared_round = contact.compared;
      } else {
        peer.compared_instance = contact.compared->minor;
      }
    }
  }
  return peers;
}

void Peers::Release(const std::optional<std::string>& name, std::optional<std::uint64_t> group) {
  const std::lock_guard lock(mutex_);
  for (auto& [known, contacts] : by_name_) {
    if (name && known != *name) continue;
    for (auto& [id, contact] : contacts.by_group) contact.is_awaited &= id != group.value_or(id);
  }
}

std::map<std::string, Tick> Peers::Awaited() const {
  std::map<std::string, Tick> awaited;
  const std::lock_guard lock(mutex_);
  for (const auto& [name, contacts] : by_name_) {
    for (const auto& [group, contact] : contacts.by_group) {
      if (contact.is_awaited && !name.empty())
        awaited[name] = std::max(awaited[name], contact.heard_at);
    }
  }
  return awaited;
}

}  // namespace qtree::internal
