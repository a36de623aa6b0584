#include "support/cluster.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <chrono>
#include <csignal>
#include <cstdlib>
#include <filesystem>
#include <iostream>
#include <map>
#include <numeric>
#include <random>
#include <stdexcept>
#include <thread>
#include <utility>

#include "sidecar/sidecar.h"

namespace qtree::test {
namespace {

constexpr int kViolatedExit = 1;

std::uint64_t Setting(const char* name) {
  const char* value = std::getenv(name);  // NOLINT(concurrency-mt-unsafe): nothing sets it.
  return value != nullptr ? std::stoull(value) : 1;
}

std::string VerdictOf(const Outcome& outcome) {
  const std::map<int, std::string> names = {{0, "safe"}, {1, "violated"}, {3, "inconclusive"}};
  return names.contains(outcome.exit_code) ? names.at(outcome.exit_code) : "error";
}

}  // namespace

Cluster::Cluster(std::string input, std::string protocol, std::size_t size)
    : input_(std::move(input)), protocol_(std::move(protocol)), members_(size) {}

void Cluster::Launch(std::size_t i, const Flags& command, const ProcessOptions& options) {
  members_[i] = std::make_unique<Process>(command, options);
}

void Cluster::Retry(std::size_t i, const std::function<bool()>& attempt) {
  bool done = false;
  Eventually([&] { return !members_[i]->Running() || (done = attempt()); });
  if (!done) throw std::runtime_error(DataDir(i) + " does not serve: " + Log(i));
}

void Cluster::KillAll() {
  for (std::size_t i = 0; i < size(); ++i) Kill(i);
}

void Cluster::StartAll() {
  for (std::size_t i = 0; i < size(); ++i) Start(i);
}

void Cluster::Disturb(std::uint64_t seed) {
  std::mt19937_64 random(seed);
  const auto writes = [&] { return static_cast<int>(1 + random() % 3); };
  enum Fault : std::uint8_t { kKillLeader, kCompactWithoutOne, kKillAll };
  std::vector<Fault> faults = {kKillLeader, kCompactWithoutOne, kKillAll};
  std::shuffle(faults.begin(), faults.end(), random);
  for (const Fault fault : faults) {
    if (fault == kKillAll) {
      KillAll();
      StartAll();
      Write(random() % size(), writes());
      continue;
    }
    const std::size_t victim = fault == kKillLeader ? Leader() : random() % size();
    Kill(victim);
    for (std::size_t i = 0; i < size(); ++i) {
      if (i == victim) continue;
      Write(i, writes());
      if (fault == kCompactWithoutOne) Compact(i);
    }
    Start(victim);
    Write(victim, writes());
  }
  for (std::size_t i = 0; i < size(); ++i) Write(i, 2);
}

void Cluster::LoseAcknowledgedWrites(std::uint64_t seed, const std::function<void()>& before_kill) {
  namespace fs = std::filesystem;
  const std::size_t keeper = seed % 3;
  const std::size_t forgetter = (keeper + 1) % 3;
  const std::size_t absent = (keeper + 2) % 3;
  const std::string backup = directory_.Path("backup");
  KillAll();
  fs::copy(DataDir(forgetter), backup, fs::copy_options::recursive);

  Start(keeper);
  Start(forgetter);
  Write(keeper, 3);
  before_kill();
  KillAll();

  fs::remove_all(DataDir(forgetter));
  fs::rename(backup, DataDir(forgetter));
  Start(forgetter);
  Start(absent);
  Write(absent, 4);
  before_kill();
  KillAll();
}

std::string Cluster::DataDir(std::size_t i) const {
  return directory_.Path('m' + std::to_string(i));
}

Outcome Cluster::CheckOffline() const {
  Flags command = {"check", "--input", input_, "--format", "json"};
  for (std::size_t i = 0; i < size(); ++i) command.push_back(DataDir(i));
  return RunQtree(command);
}

std::string Cluster::Log(std::size_t i) const { return members_[i]->out() + members_[i]->err(); }

struct Followed::Monitor {
  explicit Monitor(const std::string& protocol)
      : sidecar(ring, {"--protocol", protocol, "--metrics", "0"}) {}

  ShmName ring;
  Sidecar sidecar;
};

Followed::Followed(const Cluster& cluster)
    : monitor_(std::make_unique<Monitor>(cluster.protocol())) {
  monitor_->sidecar.AwaitReady();
  for (std::size_t i = 0; i < cluster.size(); ++i) {
    Cluster::Flags command = {QtreePath(), "emit",          "--shm",    monitor_->ring.get(),
                              "--input",   cluster.input(), "--follow", cluster.DataDir(i)};
    for (const std::string& flag : cluster.FollowFlags(i)) command.push_back(flag);
    followers_.emplace_back(command);
  }
  AwaitQuiet();
}

Followed::~Followed() = default;

bool Followed::AwaitViolation() { return monitor_->sidecar.WaitForOutput(R"("rule":)"); }

bool Followed::AwaitEvents(std::uint64_t events) {
  return AwaitMetric(monitor_->sidecar, "qtree_events_total " + std::to_string(events));
}

void Followed::AwaitQuiet() {
  std::string last;
  Eventually([&] {
    std::this_thread::sleep_for(std::chrono::milliseconds(300));
    const std::string metrics = Scrape(monitor_->sidecar);
    const std::size_t begin = metrics.find("\nqtree_events_total ") + 1;
    const std::string line = metrics.substr(begin, metrics.find('\n', begin) - begin);
    return std::exchange(last, line) == line && !line.ends_with(" 0");
  });
}

Outcome Followed::Stop() {
  std::string warnings;
  for (Process& follower : followers_) {
    follower.Signal(SIGTERM);
    const Outcome outcome = follower.Wait();
    if (outcome.exit_code != 0) throw std::runtime_error("a follower failed: " + outcome.err);
    warnings += outcome.err;
  }
  Outcome outcome = monitor_->sidecar.Stop();
  outcome.err += warnings;
  return outcome;
}

std::vector<std::uint64_t> FaultSeeds() {
  std::vector<std::uint64_t> seeds(Setting("QTREE_CLUSTER_RUNS"));
  std::iota(seeds.begin(), seeds.end(), Setting("QTREE_CLUSTER_SEED"));
  return seeds;
}

void RunFaultCampaign(const std::function<std::unique_ptr<Cluster>()>& make_cluster) {
  std::map<std::string, int> counts;
  const auto expect = [&](const std::string& what, const Outcome& outcome, bool violated) {
    const std::string verdict = VerdictOf(outcome);
    ++counts[what + ": " + verdict];
    EXPECT_TRUE(verdict != "error" && (outcome.exit_code == kViolatedExit) == violated)
        << what << ": " << outcome;
  };
  const std::vector<std::uint64_t> seeds = FaultSeeds();
  for (const std::uint64_t seed : seeds) {
    SCOPED_TRACE("QTREE_CLUSTER_SEED=" + std::to_string(seed));
    const std::unique_ptr<Cluster> cluster = make_cluster();
    Followed lawful(*cluster);
    Followed throughout(*cluster);

    cluster->Disturb(seed);
    lawful.AwaitQuiet();
    expect("lawful faults, followed", lawful.Stop(), false);
    expect("lawful faults, running", cluster->CheckOffline(), false);
    cluster->KillAll();
    expect("lawful faults, afterwards", cluster->CheckOffline(), false);
    cluster->CrossCheck(false);

    cluster->LoseAcknowledgedWrites(seed, [&] { throughout.AwaitQuiet(); });
    expect("lost writes, afterwards", cluster->CheckOffline(), true);
    cluster->CrossCheck(true);
    throughout.AwaitViolation();
    expect("lost writes, followed", throughout.Stop(), true);
  }
  for (const auto& [what, count] : counts)
    std::cout << what << ' ' << count << '/' << seeds.size() << '\n';
}

}  // namespace qtree::test
