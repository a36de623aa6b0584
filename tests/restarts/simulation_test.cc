// QTREE_SEED is the first seed. QTREE_SECONDS makes it go on for that long: see
// scripts/soak-restarts.

#include "restarts/simulation.h"

#include <gtest/gtest.h>

#include <chrono>
#include <cstdlib>
#include <iostream>
#include <optional>
#include <set>
#include <stdexcept>
#include <string>

#include "checkpoint/checkpoint.h"
#include "core/harness.h"
#include "restarts/host.h"
#include "runtime/engine.h"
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
  // A seam that no longer caught its call would leave the simulation tame.
  std::set<std::string> unseen = {
      "\nsafe:",     "\nviolated:",  "\ninconclusive:", "No space left", "Input/output error",
      "was emptied", "starts afresh"};
  std::uint64_t runs = 0;
  do {
    const std::uint64_t seed = first + runs++;
    const Story story = Simulate(seed, directory.Path("state"));
    ASSERT_TRUE(story.fault.empty())
        << story.transcript << "\nRun " << runs << " failed: " << story.fault
        << "\nTo replay it: scripts/soak-restarts 0 " << seed;
    std::erase_if(unseen,
                  [&](const std::string& text) { return Contains(story.transcript, text); });
  } while (seconds ? std::chrono::steady_clock::now() < end : runs < Scaled(500));
  EXPECT_TRUE(runs < 200 || unseen.empty()) << "no run printed " << *unseen.begin();
  std::cout << runs << " runs, from seed " << first << ", found nothing.\n";
}

TEST(Restarts, TheSameSeedGivesTheSameRun) {
  const TempDir directory;
  for (std::uint64_t seed = 1; seed <= Scaled(30); ++seed) {
    const std::string transcript = Simulate(seed, directory.Path("state")).transcript;
    ASSERT_EQ(Simulate(seed, directory.Path("state")).transcript, transcript) << seed;
  }
}

TEST(Restarts, AMonitorWhoseDiskStallsForGoodRefusesToStart) {
  const TempDir directory;
  Dice dice(1);
  Host host(directory.Path("state"), dice);
  checkpoint::Checkpoint checkpoint({.directory = directory.Path("state"),
                                     .subject = {"shm:orders", Protocol::kRaft},
                                     .on_warning = [](const std::string&) {}});
  const auto engine = internal::Engine::Create({.protocol = Protocol::kRaft});
  checkpoint.Restore(*engine);
  const Time start = host.now;
  for (Thread* thread : host.threads) thread->stalled_until = Time::max();
  host.on_sleep = [&] {
    if (host.now > start + std::chrono::minutes(2)) throw std::runtime_error("it still waits");
  };

  checkpoint::Resumable input;
  try {
    checkpoint.Begin(input);
    FAIL() << "it began";
  } catch (const std::runtime_error& error) {
    EXPECT_TRUE(Contains(error.what(), "its disk has stalled")) << error.what();
  }
  EXPECT_GE(host.now, start + std::chrono::minutes(1));
}

}  // namespace
}  // namespace qtree::test::restarts
