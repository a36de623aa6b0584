// Kills producers and the real sidecar at random, and then accounts for every event.
//
//   QTREE_KILLS=1000 QTREE_SEED=7 sidecar_test --gtest_filter='KillTest.*'

#include <gtest/gtest.h>
#include <sys/mman.h>

#include <array>
#include <atomic>
#include <cstdlib>
#include <cstring>
#include <optional>
#include <random>
#include <thread>

#include "qtree/ring.h"
#include "sidecar/sidecar.h"

namespace qtree::test {
namespace {

constexpr std::size_t kProducers = 3;
constexpr std::uint64_t kKillsPerRun = 10;

// In memory that the test shares with its producers, so that it survives them.
struct Tally {
  struct Calls {
    std::atomic<std::uint64_t> begun_events;
    std::atomic<std::uint64_t> ended_events;
  };
  // Producers take turns at one history, so a kill leaves a real gap in it.
  std::atomic<std::uint64_t> next_event;
  std::atomic<bool> stop;
  std::array<Calls, kProducers> producers;
};

int ProduceUntilStopped(const RingOptions& options, std::uint64_t seed, Tally& tally,
                        Tally::Calls& calls) {
  std::mt19937_64 random(seed);
  RingProducer ring(options);
  while (!tally.stop) {
    const std::uint64_t count = 1 + random() % 40;
    const std::uint64_t first = tally.next_event.fetch_add(count);
    const std::vector<Event> events = SafeRaftRun(first, first + count);
    calls.begun_events += count;
    ring.Emit(events);
    calls.ended_events += count;
    if (random() % 64 == 0) std::this_thread::sleep_for(std::chrono::microseconds(500));
  }
  return 0;
}

// Published or counted as dropped, by the ring of a stopped process.
std::uint64_t EventsInRingOf(pid_t pid) {
  for (const auto& link :
       std::filesystem::directory_iterator("/proc/" + std::to_string(pid) + "/fd")) {
    if (std::filesystem::read_symlink(link).extension() != ".ring") continue;
    const std::string bytes = Contents(link.path());
    std::array<std::uint64_t, 2> published_and_lost;
    std::memcpy(&published_and_lost, &bytes.at(offsetof(shm::Header, progress.published)), 16);
    return published_and_lost[0] + published_and_lost[1];
  }
  ADD_FAILURE() << "the producer has no ring open";
  return 0;
}

class KillRun {
 public:
  explicit KillRun(std::uint64_t seed)
      : random_(seed),
        tally_(*static_cast<Tally*>(mmap(nullptr, sizeof(Tally), PROT_READ | PROT_WRITE,
                                         MAP_SHARED | MAP_ANONYMOUS, -1, 0))),
        // In a gentle run nothing is lost, so only `partial` stands between a gap and an alarm.
        gentle_(seed % 3 == 0) {}
  ~KillRun() { munmap(&tally_, sizeof(Tally)); }

  void Run() {
    if (random_() % 2 == 0) StartSidecar();
    for (std::size_t index = 0; index < kProducers; ++index) StartProducer(index);
    if (!sidecar_) StartSidecar();
    for (std::uint64_t kill = 0; kill < kKillsPerRun; ++kill) {
      if (random_() % 2 == 0) sidecar_->AwaitReady();
      // From 16 microseconds to 64 ms, to catch start-up, steady work and reclaiming alike.
      std::this_thread::sleep_for(std::chrono::microseconds(random_() % (16 << random_() % 13)));
      gentle_ || random_() % 2 == 0 ? KillProducer(random_() % kProducers) : KillSidecar();
    }
    Settle();
  }

 private:
  void StartSidecar() { sidecar_.emplace(name_, std::vector<std::string>{"--complete"}); }

  void StartProducer(std::size_t index) {
    const RingOptions options = {
        .name = name_.get(),
        .source = "n" + std::to_string(index),
        .capacity_events = std::size_t{64} << random_() % 7,
        .when_full = gentle_ || random_() % 2 == 0 ? WhenFull::kWait : WhenFull::kDrop,
        .patience = std::chrono::milliseconds(gentle_ ? 600'000 : 5)};
    Tally::Calls& calls = tally_.producers.at(index);
    calls.begun_events = 0;
    calls.ended_events = 0;
    const std::uint64_t seed = random_();
    producers_.at(index).emplace([&] { return ProduceUntilStopped(options, seed, tally_, calls); });
  }

  // Frozen first, wherever it happens to be, to learn how much of its last Emit took effect.
  void KillProducer(std::size_t index) {
    Child& producer = *producers_.at(index);
    kill(producer.pid(), SIGSTOP);
    int status = 0;
    waitpid(producer.pid(), &status, WUNTRACED);
    ASSERT_TRUE(WIFSTOPPED(status));
    const Tally::Calls& calls = tally_.producers.at(index);
    // While it starts, it may have a dead producer's ring open, to trim it.
    const std::uint64_t events = calls.begun_events == 0 ? 0 : EventsInRingOf(producer.pid());
    EXPECT_GE(events, calls.ended_events);
    EXPECT_LE(events, calls.begun_events);
    emitted_events_ += events;
    producer.Kill();
    StartProducer(index);
  }

  void KillSidecar() {
    sidecar_->Signal(SIGKILL);
    const Outcome outcome = sidecar_->Wait();
    EXPECT_EQ(outcome.exit_code, kKilled) << outcome;
    EXPECT_EQ(outcome.out, "") << "a false alarm";
    EXPECT_FALSE(Contains(outcome.err, "corrupt")) << outcome;
    StartSidecar();
  }

  void Settle() {
    tally_.stop = true;
    for (std::size_t index = 0; index < kProducers; ++index) {
      EXPECT_EQ(producers_.at(index)->Wait(), 0);
      emitted_events_ += tally_.producers.at(index).ended_events;
    }
    const Outcome outcome = sidecar_->Stop();
    ASSERT_TRUE(outcome.exit_code == 3 || outcome.exit_code == 0) << outcome;
    const std::uint64_t lost = Reported(outcome, "lost");
    EXPECT_EQ(Reported(outcome, "events") + lost, emitted_events_) << outcome;
    EXPECT_TRUE(lost == 0 || (!gentle_ && outcome.exit_code == 3)) << outcome;
    EXPECT_FALSE(Contains(outcome.err, "corrupt")) << outcome;
    EXPECT_EQ(name_.Files(), std::vector<std::string>());
  }

  const ShmName name_;
  std::mt19937_64 random_;
  Tally& tally_;
  const bool gentle_;
  std::optional<Sidecar> sidecar_;
  std::array<std::optional<Child>, kProducers> producers_;
  std::uint64_t emitted_events_ = 0;
};

std::uint64_t Setting(const char* variable, std::uint64_t fallback) {
  const char* text = std::getenv(variable);
  return text != nullptr ? std::stoull(text) : fallback;
}

TEST(KillTest, NoFalseAlarmHangLeakOrUncountedLoss) {
  std::uint64_t seed = Setting("QTREE_SEED", 1);
  for (std::uint64_t kills = 0; kills < Setting("QTREE_KILLS", 90); kills += kKillsPerRun) {
    SCOPED_TRACE("QTREE_SEED=" + std::to_string(seed));
    KillRun(seed++).Run();
    if (HasFailure()) return;
  }
}

}  // namespace
}  // namespace qtree::test
