#include "workloads.h"

#include <algorithm>
#include <random>

namespace qtree::bench {

std::vector<Event> ShuffledForks(std::size_t nodes, std::uint64_t seed) {
  std::mt19937_64 random(seed);
  std::vector<Round> rounds(nodes + 1);
  for (std::size_t node = 1; node <= nodes; ++node) rounds[node] = {random(), random()};
  std::ranges::sort(rounds);

  // A node may hang from any other since the last commit, and one in eight is committed.
  std::vector<Event> events;
  std::size_t committed = 0;
  for (std::size_t node = 1; node <= nodes; ++node) {
    const std::size_t parent = committed + random() % (node - committed);
    events.push_back(Event::Add(rounds[node], rounds[parent], random()));
    if (random() % 8 == 0) {
      events.push_back(Event::Commit(rounds[node]));
      committed = node;
    }
  }
  std::ranges::shuffle(events, random);
  return events;
}

}  // namespace qtree::bench
