#include "restarts/simulation.h"

#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <filesystem>
#include <map>
#include <optional>
#include <set>
#include <stdexcept>
#include <utility>
#include <vector>

#include "io/stop_signal.h"
#include "live/live_check.h"
#include "qtree/ring.h"
#include "restarts/host.h"
#include "restarts/oracle.h"
#include "restarts/workload.h"
#include "shm/file.h"
#include "sidecar/ring_input.h"
#include "support/process.h"

namespace qtree::test::restarts {
namespace {

using std::chrono::seconds;

// These leave the monitor from within a sleep.
struct Killed {};
struct Fault {
  std::string text;
};

void Forbid(const std::string& fault) {
  if (!fault.empty()) throw Fault{fault};
}

// The replicas, and the operator who resets their groups.
class Cluster {
 public:
  Cluster(Dice& dice, std::string name)
      : dice_(dice), name_(std::move(name)), ring_events_(dice.Among({512, 4096, 4096})) {}
  ~Cluster() { EmptySharedMemory(); }

  void Emit(const Event& event) {
    if (dice_.OneIn(64)) turn_ = dice_.Below(rings_.size());
    std::optional<RingProducer>& ring = rings_[turn_];
    if (!ring) {
      ring.emplace(RingOptions{.name = name_, .capacity_events = ring_events_, .names_bytes = 64});
      for (const char* source : {"n1", "n2", "n3"}) ring->Source(source);
    }
    has_dropped_ |= !ring->Emit(event);
    emitted_.push_back(event);
    if (event.kind() == Kind::kReset) notes_[*shm::Listing(paths_).notes.rbegin()] = event.group;
  }

  void EndOneProducer() { rings_[dice_.Below(rings_.size())].reset(); }
  void EndProducers() { rings_ = {}; }

  // A reset is acknowledged when its note is removed. As the manual says, any other is sent again.
  void Reboot() {
    const std::set<shm::FileId> waiting = shm::Listing(paths_).notes;
    EmptySharedMemory();
    for (const auto& [id, group] : std::exchange(notes_, {})) {
      if (waiting.contains(id)) Emit(Event::Reset().InGroup(group));
    }
  }

  [[nodiscard]] const std::vector<Event>& emitted() const { return emitted_; }
  [[nodiscard]] bool has_dropped() const { return has_dropped_; }

 private:
  void EmptySharedMemory() {
    EndProducers();
    for (const auto& file : std::filesystem::directory_iterator(shm::kDirectory)) {
      if (file.path().string().starts_with(paths_.prefix())) unlink(file.path().c_str());
    }
  }

  Dice& dice_;
  const std::string name_;
  const shm::Paths paths_{name_};
  const std::size_t ring_events_;
  std::array<std::optional<RingProducer>, 2> rings_;
  std::size_t turn_ = 0;
  std::vector<Event> emitted_;
  std::map<shm::FileId, std::uint64_t> notes_;  // To the group.
  bool has_dropped_ = false;
};

class Simulation {
 public:
  Simulation(std::uint64_t seed, const std::string& directory)
      : dice_(seed),
        host_(directory, dice_),
        workload_(InventWorkload(dice_)),
        has_crashes_(dice_.OneIn(workload_.is_forgettable ? 6 : 2)),
        has_bad_disk_(dice_.OneIn(workload_.is_forgettable ? 6 : 2)),
        has_hiccups_(!has_bad_disk_ && (workload_.is_forgettable || dice_.OneIn(2))),
        flags_{.input = "shm:" + name_,
               .protocol = workload_.protocol,
               .complete = dice_.OneIn(2),
               .state_directory = directory} {
    host_.on_sleep = [this] { Step(); };
    ChangeFlags();
    if (workload_.is_forgettable && !dice_.OneIn(3)) {
      flags_.workers = 2;
      flags_.memory_bytes = 64 << 10;
    }
  }

  Story Run() {
    try {
      while (act_ < workload_.acts.size()) {
        Live();
        PassTimeBetweenLives();
      }
      has_crashes_ = has_bad_disk_ = has_hiccups_ = false;
      cluster_.EndProducers();
      Live();
    } catch (const Fault& fault) {
      return {fault.text, std::move(host_.output)};
    }
    return {"", std::move(host_.output)};
  }

 private:
  struct Life {
    std::size_t output_start = 0;
    bool has_slept = false;
    bool is_ready = false;
    bool is_troubled = false;                      // By its disk, or by a thread that stalls.
    std::optional<std::uint64_t> steps_left = {};  // Once it is due to end.
    std::optional<Time> lull_ends = {};
  };

  void Say(const std::string& text) { host_.output += "-- " + text + '\n'; }

  void ChangeFlags() {
    flags_.workers = dice_.Among({1, 1, 2, 3});
    flags_.memory_bytes = std::size_t{1024} * dice_.Among({64, 64, 128, 1024, 64 << 10});
    flags_.max_violations = dice_.Among({0, 1, 100});
    flags_.complete ^= dice_.OneIn(4);
  }

  void Live() {
    Say(fmt::format("start: {} workers, {} bytes, {} listed, complete {}", flags_.workers,
                    flags_.memory_bytes, flags_.max_violations, flags_.complete));
    life_ = {.output_start = host_.output.size()};
    io::stop_signalled = host_.is_prompt = false;
    host_.disk_calls_left.reset();
    host_.disk.set_health(Disk::Health::kSound);
    if (has_bad_disk_ && dice_.OneIn(3)) ChangeDisk();
    try {
      live::LiveCheck check(flags_);
      sidecar::RingInput input(name_, workload_.protocol, check, /*has_checkpoint=*/true);
      const Report report = check.Run(input);
      if (!host_.is_killed()) JudgeStop(report);
    } catch (const Killed&) {
      Say("killed");
    } catch (const std::runtime_error& error) {
      const bool had_cause = life_.is_troubled || host_.is_killed();
      if (!had_cause || !Contains(error.what(), "cannot store anything")) throw Fault{error.what()};
      Say("refused to start");
    }
  }

  void PassTimeBetweenLives() {
    // Events that come and go with no monitor to miss them leave no trace, and so are ruled out.
    if ((has_crashes_ || has_bad_disk_) && cluster_.emitted().size() <= watched_events_ &&
        !dice_.OneIn(life_.is_troubled ? 4 : 2)) {
      may_lose_ = true;
      if (has_crashes_ && dice_.OneIn(2)) {
        Say("power cut");
        host_.disk.CutPower();
        stored_.is_final = false;
      }
      Say("/dev/shm emptied");
      cluster_.Reboot();
    }
    if (dice_.OneIn(4)) EmitSome();
    if (dice_.OneIn(3)) ChangeFlags();
  }

  // The world moves on, while the monitor sleeps.
  void Step() {
    if (!std::exchange(life_.has_slept, true)) {
      Forbid(FindUndone(stored_, {host_.engine->counters(), host_.engine->collector().findings()}));
      stored_.is_final = false;
    }
    if (host_.is_killed()) Die();
    if (has_crashes_ && dice_.OneIn(200)) KillSoon();
    if (io::stop_signalled) return;
    if (!life_.is_ready &&
        host_.output.find("qtree: monitoring", life_.output_start) != std::string::npos) {
      life_.is_ready = true;
      watched_events_ = SIZE_MAX;
    }
    if (life_.lull_ends) return PassLull();
    if (!life_.is_troubled && life_.is_ready && dice_.OneIn(60)) return BeginLull();

    // Long enough for the monitor to stop waiting for its disk.
    if (dice_.OneIn(life_.is_troubled ? 4 : 20)) host_.now += seconds(dice_.Among({1, 5, 5, 31}));
    if (has_bad_disk_ && dice_.OneIn(25)) ChangeDisk();
    if (has_bad_disk_ && dice_.OneIn(100)) StallThread();
    if (dice_.OneIn(20)) cluster_.EndOneProducer();
    if (life_.steps_left) {
      if ((*life_.steps_left)-- == 0) End();
    } else if (dice_.OneIn(100) || (life_.is_ready && EmitSome() && !dice_.OneIn(4))) {
      life_.steps_left = dice_.Below(20);
    }
  }

  // True at the end of an act.
  bool EmitSome() {
    if (act_ == workload_.acts.size()) return true;
    const std::vector<Event>& act = workload_.acts[act_];
    for (auto left = 1 + dice_.Below(std::min<std::size_t>(act.size(), 300)); left > 0; --left) {
      if (act[next_event_].kind() == Kind::kReset && has_bad_disk_ && dice_.OneIn(2)) ChangeDisk();
      cluster_.Emit(act[next_event_]);
      if (++next_event_ < act.size()) continue;
      Say(fmt::format("act {} ends, after {} events", ++act_, cluster_.emitted().size()));
      next_event_ = 0;
      if (has_hiccups_ && !dice_.OneIn(4)) SetDisk(Disk::Health::kHiccup);
      return true;
    }
    return false;
  }

  void ChangeDisk() {
    using enum Disk::Health;
    SetDisk(dice_.Among({kSound, kFull, kFull, kFlaky, kDead}));
  }

  void SetDisk(Disk::Health health) {
    constexpr std::array kWords = {"is sound", "hiccups", "is full", "is flaky", "is dead"};
    Say(fmt::format("the disk {}", kWords[static_cast<std::size_t>(health)]));
    host_.disk.set_health(health);
    life_.is_troubled |= health != Disk::Health::kSound;
    may_lose_ = true;
  }

  void StallThread() {
    const std::size_t index = dice_.Below(host_.threads.size());
    Say(fmt::format("thread {} stalls", index));
    host_.threads[index]->stalled_until = host_.now + seconds(1 + dice_.Below(40));
    life_.is_troubled = may_lose_ = true;
  }

  // What a monitor knows is stored within moments, if nothing holds it up.
  void BeginLull() {
    host_.engine->Flush();
    before_lull_ = {host_.engine->counters(), host_.engine->collector().findings()};
    before_lull_.findings.incidents = stored_.findings.incidents;  // New ones may yet take turns.
    host_.is_prompt = true;
    life_.lull_ends = host_.now + seconds(2);
  }

  void PassLull() {
    if (host_.now < *life_.lull_ends) return;
    stored_ = before_lull_;
    host_.is_prompt = false;
    life_.lull_ends.reset();
  }

  void End() {
    if (has_crashes_ && dice_.OneIn(2)) {
      may_lose_ = true;
      Die();
    }
    Say("stop");
    if (!dice_.OneIn(4)) cluster_.EndProducers();
    io::stop_signalled = true;
    host_.is_prompt = !life_.is_troubled;
    watched_events_ = std::min(watched_events_, cluster_.emitted().size());
  }

  void KillSoon() {
    host_.disk_calls_left = 1 + dice_.Below(12);
    may_lose_ = true;
  }

  [[noreturn]] void Die() {
    host_.Kill();
    Forbid(FindFalseAlarm(host_.engine->ReportSoFar(), cluster_.emitted(),
                          {.protocol = workload_.protocol}));
    throw Killed();
  }

  void JudgeStop(const Report& report) {
    const bool is_complete = host_.engine->collector().MayBeComplete();
    Forbid(FindWrongVerdict(report, cluster_.emitted(),
                            {.protocol = workload_.protocol, .complete = is_complete}));
    if (report.counters.lost != 0 && !may_lose_ && !cluster_.has_dropped()) {
      throw Fault{"it counts a loss, though it was only ever stopped cleanly"};
    }
    watched_events_ = cluster_.emitted().size();
    if (life_.is_troubled) return;
    stored_ = {report.counters, host_.engine->proven(), report.counters.unchecked == 0};
  }

  // Of one length, since a checkpoint holds it.
  const std::string name_ = fmt::format("test-restarts-{:08}", getpid());
  Dice dice_;
  Host host_;
  Cluster cluster_{dice_, name_};
  const Workload workload_;
  std::size_t act_ = 0;
  std::size_t next_event_ = 0;
  bool has_crashes_;
  bool has_bad_disk_;
  bool has_hiccups_;
  live::LiveOptions flags_;
  Life life_;

  bool may_lose_ = false;
  std::size_t watched_events_ = 0;  // Later ones came after a stop, and before the next start.
  Knowledge stored_;
  Knowledge before_lull_;
};

}  // namespace

Story Simulate(std::uint64_t seed, const std::string& directory) {
  std::filesystem::remove_all(directory);
  return Simulation(seed, directory).Run();
}

}  // namespace qtree::test::restarts
