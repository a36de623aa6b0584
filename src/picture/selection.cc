#include "picture/selection.h"

#include <algorithm>

namespace qtree::picture {
namespace {

using trees::Node;

constexpr std::size_t kWantedNodes = 10;
constexpr int kMaxStepsFromKey = 2;

std::vector<std::size_t> WithNeighbours(const std::vector<Node>& nodes,
                                        std::span<const std::size_t> keys) {
  std::vector<std::size_t> chosen;
  const auto choose = [&](std::size_t index, std::size_t limit) {
    if (chosen.size() < limit && nodes[index].rounds() == 1 &&
        std::ranges::find(chosen, index) == chosen.end()) {
      chosen.push_back(index);
    }
  };
  for (const std::size_t key : keys) choose(key, SIZE_MAX);
  for (int step = 0; step < kMaxStepsFromKey; ++step) {
    for (const std::size_t index : std::vector(chosen)) {
      if (const auto parent = nodes[index].parent) choose(*parent, kWantedNodes);
      for (const std::size_t child : nodes[index].children) choose(child, kWantedNodes);
    }
  }
  // Where adds are missing, the next rounds are near though no edge leads to them.
  for (const std::size_t key : keys) {
    if (key > 1 && !nodes[key].parent) choose(key - 1, kWantedNodes);
    if (key + 1 < nodes.size() && !nodes[key].parent) choose(key + 1, kWantedNodes);
  }
  return chosen;
}

}  // namespace

std::vector<Visibility> Select(const trees::Forest& forest, std::span<const std::size_t> keys) {
  const std::vector<Node>& nodes = forest.nodes();
  std::vector<Visibility> visibility(nodes.size(), Visibility::kAside);
  for (const std::size_t index : WithNeighbours(nodes, keys))
    visibility[index] = Visibility::kShown;

  for (std::size_t index = nodes.size(); index-- > 0;) {
    if (visibility[index] == Visibility::kAside || !nodes[index].parent) continue;
    const std::size_t parent = *nodes[index].parent;
    const bool is_fork = visibility[parent] != Visibility::kAside;
    const bool leaves_trunk = nodes[parent].on_trunk && !nodes[index].on_trunk;
    visibility[parent] =
        is_fork || leaves_trunk || !nodes[parent].parent ? Visibility::kShown : Visibility::kOnPath;
  }

  // A fold of one round would save nothing.
  const auto shown = [&](std::size_t index) { return visibility[index] == Visibility::kShown; };
  for (std::size_t index = 0; index < nodes.size(); ++index) {
    if (!shown(index)) continue;
    const auto aside = [&](std::size_t child) { return visibility[child] == Visibility::kAside; };
    const bool one_aside = std::ranges::count_if(nodes[index].children, aside) == 1;
    for (const std::size_t child : nodes[index].children) {
      const Node& node = nodes[child];
      const bool alone = aside(child) ? one_aside && node.children.empty()
                                      : std::ranges::any_of(node.children, shown);
      if (alone && node.rounds() == 1) visibility[child] = Visibility::kShown;
    }
  }
  return visibility;
}

}  // namespace qtree::picture
