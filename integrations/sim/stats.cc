#include "sim/stats.h"

#include <algorithm>
#include <map>
#include <set>
#include <utility>

#include "base/model.h"

namespace qtree::sim {
namespace {

using AddsNewestFirst = std::map<Round, const Event*, std::greater<>>;

void MeasureTree(const AddsNewestFirst& adds, bool is_log, Stats& stats) {
  const auto rivals = [&](const Event& a, const Event& b) { return is_log || a.value != b.value; };
  const Event& newest = *adds.begin()->second;
  std::map<Round, const Event*> newest_child;
  Round lowest_parent = kLastRound;
  for (const auto& [round, add] : adds) {
    if (lowest_parent < round && rivals(*add, newest)) ++stats[Stat::kGhosts];
    lowest_parent = std::min(lowest_parent, add->parent);
    const auto [sibling, is_first] = newest_child.emplace(add->parent, add);
    if (!is_first && rivals(*add, *sibling->second)) ++stats[Stat::kForks];
  }
}

}  // namespace

std::string_view Name(Stat stat) {
  static constexpr std::array<std::string_view, kStatCount> kNames = {"leader changes",
                                                                      "forks",
                                                                      "ghosts",
                                                                      "commits",
                                                                      "lost messages",
                                                                      "duplicated messages",
                                                                      "delayed messages",
                                                                      "partitions",
                                                                      "restarts",
                                                                      "rounds led by both twins",
                                                                      "stale certificates",
                                                                      "abandoned certificates",
                                                                      "conflicting parents",
                                                                      "two chains",
                                                                      "auxiliary votes",
                                                                      "stops learned",
                                                                      "stops voided",
                                                                      "fast commits",
                                                                      "collisions",
                                                                      "runs with unequal quorums",
                                                                      "nil quorums",
                                                                      "snapshots installed",
                                                                      "compactions",
                                                                      "membership changes",
                                                                      "prevotes won",
                                                                      "leadership transfers",
                                                                      "slow writes",
                                                                      "joint changes",
                                                                      "writes answered",
                                                                      "confirmed reads",
                                                                      "lease reads"};
  return kNames[static_cast<std::size_t>(stat)];
}

Stats& Stats::operator+=(const Stats& other) {
  for (std::size_t i = 0; i < kStatCount; ++i) counts_[i] += other.counts_[i];
  return *this;
}

Stats MeasureTrees(Protocol protocol, std::span<const Event> events) {
  std::map<std::uint64_t, AddsNewestFirst> trees;
  std::set<std::pair<std::uint64_t, Round>> commits;
  for (const Event& event : events) {
    if (event.op == Op::kAdd) trees[event.instance].try_emplace(event.round, &event);
    if (event.op == Op::kCommit) commits.insert({event.instance, event.round});
  }
  Stats stats;
  stats[Stat::kCommits] = commits.size();
  const bool is_log = internal::IsLog(protocol);
  for (const auto& [instance, adds] : trees) MeasureTree(adds, is_log, stats);
  return stats;
}

}  // namespace qtree::sim
