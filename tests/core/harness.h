// What the core's tests share.

#ifndef QTREE_TESTS_CORE_HARNESS_H_
#define QTREE_TESTS_CORE_HARNESS_H_

#include <gtest/gtest.h>

#include <cstdint>
#include <span>
#include <string>

#include "qtree/qtree.h"

namespace qtree::test {

// One protocol for each model.
inline constexpr Protocol kModels[] = {Protocol::kMultiPaxos, Protocol::kFastPaxos,
                                       Protocol::kRaft};
// And one for each set of rules, and way of counting rounds.
inline constexpr Protocol kRuleSets[] = {Protocol::kMultiPaxos, Protocol::kFastPaxos,
                                         Protocol::kRaft, Protocol::kZab,
                                         Protocol::kChainedHotStuff};

// `count` times QTREE_TEST_EFFORT, a percentage: low under sanitizers, high for a soak.
std::uint64_t Scaled(std::uint64_t count);

Report CheckAll(std::span<const Event> events, Options options);

// For two ways of checking the same events.
void ExpectSameVerdictAndCounts(const Report& report, const Report& expected);

enum class Room : bool { kPlenty, kShort };

// The verdict is the reference's, every broken tree is reported, and every report is true. Where
// memory is short, a report with unchecked events may instead be inconclusive, or leave out trees.
testing::AssertionResult AgreesWithReference(const Report& report, std::span<const Event> events,
                                             const Options& options, Room room = Room::kPlenty);

// Entry `index`, from 1, of a stable leader's log under Raft or Multi-Paxos.
Event SteadyAdd(Protocol protocol, std::uint64_t index);
Event SteadyCommit(Protocol protocol, std::uint64_t index);
Event SteadyApply(Protocol protocol, std::uint64_t index);

}  // namespace qtree::test

#endif  // QTREE_TESTS_CORE_HARNESS_H_
