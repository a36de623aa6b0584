// QTREE_SEED is the first seed. QTREE_SECONDS makes it go on for that long: see
// scripts/soak-restarts.

#include "restarts/simulation.h"

#include <gtest/gtest.h>

#include <chrono>
#include <cstdlib>
#include <iostream>
#include <optional>
#include <string>

#include "core/harness.h"
#include "support/files.h"
#include "support/process.h"

namespace qtree::test::restarts {
namespace {

std::optional<std::uint64_t> Setting(const char* variable) {
  const char* const text = std::getenv(variable);
  return text != nullptr ? std::optional<std::uint64_t>(std::stoull(text)) : std::nullopt;
}

TEST(Restarts, NeverImproveAVerdictNorUndoWhatWasStored) {
  const TempDir directory;
  const std::uint64_t first = Setting("QTREE_SEED").value_or(1);
  const std::optional<std::uint64_t> seconds = Setting("QTREE_SECONDS");
  const auto end = std::chrono::steady_clock::now() + std::chrono::seconds(seconds.value_or(0));
  std::uint64_t runs = 0;
  do {
    const std::uint64_t seed = first + runs++;
    const Story story = Simulate(seed, directory.Path("state"));
    ASSERT_TRUE(story.fault.empty())
        << story.transcript << "\nRun " << runs << " failed: " << story.fault
        << "\nTo replay it: scripts/soak-restarts 0 " << seed;
  } while (seconds ? std::chrono::steady_clock::now() < end : runs < Scaled(500));
  std::cout << runs << " runs, from seed " << first << ", found nothing.\n";
}

// A seam that no longer catches its call would leave the simulation tame, or at the mercy of
// chance.
TEST(Restarts, ASeedIsOneRunAndTheSeedsReachEveryOutcome) {
  const TempDir directory;
  std::string all;
  for (std::uint64_t seed = 1; seed <= 30; ++seed) {
    const std::string transcript = Simulate(seed, directory.Path("state")).transcript;
    ASSERT_EQ(Simulate(seed, directory.Path("state")).transcript, transcript) << seed;
    all += transcript;
  }
  for (const char* outcome : {"\nsafe:", "\nviolated:", "\ninconclusive:", "No space left",
                              "Input/output error", "was emptied", "starts afresh"}) {
    EXPECT_TRUE(Contains(all, outcome)) << outcome;
  }
}

}  // namespace
}  // namespace qtree::test::restarts
