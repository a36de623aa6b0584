// Real members of some system on loopback, and the faults that every reader of their files must
// get right.
//
//   TEST(RealOvsdb, FaultRuns) {
//     test::RunFaultCampaign([] { return std::make_unique<OvsdbCluster>(); });
//   }
//
// Members count from 0. A step that fails throws std::runtime_error.

#ifndef QTREE_TESTS_SUPPORT_CLUSTER_H_
#define QTREE_TESTS_SUPPORT_CLUSTER_H_

#include <cstddef>
#include <cstdint>
#include <deque>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "support/files.h"
#include "support/process.h"

namespace qtree::test {

class Cluster {
 public:
  using Flags = std::vector<std::string>;

  virtual ~Cluster() = default;

  // Does not wait for the member to serve.
  virtual void Start(std::size_t i) = 0;
  // Retries until member `i` has acknowledged that many. No two writes of a cluster are equal.
  virtual void Write(std::size_t i, int writes) = 0;
  // Waits for there to be one.
  virtual std::size_t Leader() = 0;
  // Makes a running member snapshot, and drop what history it can.
  virtual void Compact(std::size_t i) = 0;
  // What `qtree emit --follow` needs beside the member's directory.
  [[nodiscard]] virtual Flags FollowFlags(std::size_t /*i*/) const { return {}; }
  // Called with every member down, for a second opinion on whether the files are `violated`.
  virtual void CrossCheck(bool /*violated*/) {}

  void Kill(std::size_t i) { members_[i].reset(); }
  void KillAll();
  void StartAll();

  // Lawful faults, chosen by the seed: leader changes, crashes and compaction. Ends with all up.
  virtual void Disturb(std::uint64_t seed);
  // Two members acknowledge writes, one of them gets its older disk back, and it and the third
  // write something else. `before_kill` lets followers catch up with each pair. Ends with all down.
  virtual void LoseAcknowledgedWrites(std::uint64_t seed, const std::function<void()>& before_kill);

  [[nodiscard]] std::size_t size() const { return members_.size(); }
  [[nodiscard]] const std::string& input() const { return input_; }
  [[nodiscard]] const std::string& protocol() const { return protocol_; }
  [[nodiscard]] std::string DataDir(std::size_t i) const;
  // `qtree check --format json` on every member.
  [[nodiscard]] Outcome CheckOffline() const;
  // What member `i` has printed since it last started.
  [[nodiscard]] std::string Log(std::size_t i) const;

 protected:
  // The values of --input and --protocol.
  Cluster(std::string input, std::string protocol, std::size_t size = 3);

  void Launch(std::size_t i, const Flags& command, const ProcessOptions& options = {});
  [[nodiscard]] bool IsUp(std::size_t i) const { return members_[i] != nullptr; }
  // Repeats `attempt` until it succeeds. Throws, with the member's log, if it ends or time is up.
  void Retry(std::size_t i, const std::function<bool()>& attempt);
  // For files that are not to be rolled back with a member, such as sockets.
  [[nodiscard]] const TempDir& scratch() const { return directory_; }

 private:
  std::string input_;
  std::string protocol_;
  TempDir directory_;
  std::vector<std::unique_ptr<Process>> members_;
};

// A sidecar, and `qtree emit --follow` on each member.
class Followed {
 public:
  explicit Followed(const Cluster& cluster);
  ~Followed();

  // False if it never comes.
  bool AwaitViolation();
  bool AwaitEvents(std::uint64_t events);
  // Waits until the followers have nothing more to send.
  void AwaitQuiet();
  // The sidecar's outcome. Throws if a follower has failed.
  Outcome Stop();

 private:
  struct Monitor;

  std::unique_ptr<Monitor> monitor_;
  std::deque<Process> followers_;
};

// One for each fault run: QTREE_CLUSTER_RUNS of them (1), from QTREE_CLUSTER_SEED (1) on.
std::vector<std::uint64_t> FaultSeeds();

// Each run takes a new cluster, which must be serving, through Disturb and LoseAcknowledgedWrites.
// The first must raise no alarm and the second must be `violated`, both offline and followed.
// Prints the counts.
void RunFaultCampaign(const std::function<std::unique_ptr<Cluster>()>& make_cluster);

}  // namespace qtree::test

#endif  // QTREE_TESTS_SUPPORT_CLUSTER_H_
