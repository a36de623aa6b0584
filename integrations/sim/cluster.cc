#include "sim/cluster.h"

#include <algorithm>
#include <any>
#include <deque>
#include <functional>
#include <memory>
#include <queue>
#include <utility>

#include "sim/catalog.h"
#include "sim/network.h"

namespace qtree::sim {
namespace {

// Runs with faults this frequent get nothing but brief crashes, or they would make no progress.
constexpr Time kCrashLoopInterval = 8;
constexpr Time kMomentInterval = 10;

class Cluster {
 public:
  explicit Cluster(const Scenario& scenario);

  Execution Run() &&;

 private:
  class Machine;

  struct Step {
    enum Kind : std::uint8_t { kDeliver, kTimer, kTick, kBoot, kFault, kAmbush, kCalm };

    Kind kind = kTick;
    MachineId machine = 0;
    MachineId sender = 0;
    const std::any* message = nullptr;
    int timer = 0;
    Time time = 0;
    int order = 0;  // Breaks ties, which each library's heap would break in its own way.

    bool operator<(const Step& other) const {
      return time != other.time ? time > other.time : order > other.order;
    }
  };

  void Schedule(Time delay, Step step);
  void Take(const Step& step);
  void Transmit(MachineId from, NodeId to, std::any message);
  void InjectFault();
  void ConsiderAmbush(MachineId victim, Op op);
  void Ambush(MachineId victim);
  void Crash(MachineId victim);
  void RecordMoment(std::optional<NodeId> crashed);

  Scenario scenario_;
  Execution execution_;
  Tap tap_;
  Random random_;
  Network network_;
  Layout layout_;
  Time fault_interval_;
  Op ambush_after_;
  int ambush_percent_;

  std::vector<std::unique_ptr<Machine>> machines_;
  std::priority_queue<Step> steps_;
  std::deque<std::any> messages_;
  Time now_ = 0;
  Time next_ambush_ = 0;
  int scheduled_ = 0;
  std::size_t events_before_step_ = 0;
  Value last_command_ = kStop;
  std::optional<NodeId> last_leader_;
  std::map<Round, MachineId> twin_leading_;
};

class Cluster::Machine final : public Host {
 public:
  Machine(Cluster& cluster, MachineId machine, NodeId id, bool faulty)
      : cluster_(cluster),
        execution_(cluster.execution_),
        machine_(machine),
        id_(id),
        faulty_(faulty) {}

  NodeId id() const override { return id_; }
  int nodes() const override { return cluster_.layout_.nodes; }
  bool faulty() const override { return faulty_; }
  bool Has(const Bug& bug) const override {
    const Scenario& scenario = cluster_.scenario_;
    return scenario.bug == &bug && !faulty_ &&
           (scenario.bug_in == kEveryone || scenario.bug_in == id_);
  }
  Time now() const override { return cluster_.now_; }
  Random& random() override { return cluster_.random_; }
  std::any& disk() override { return disk_; }
  Value NewCommand() override { return ++cluster_.last_command_; }

  void Send(NodeId to, std::any message) override {
    cluster_.Transmit(machine_, to, std::move(message));
  }

  void After(Time delay, std::function<void()> action) override {
    timers_[++last_timer_] = std::move(action);
    cluster_.Schedule(delay, {.kind = Step::kTimer, .machine = machine_, .timer = last_timer_});
  }

  void Emit(const Event& event) override {
    if (faulty_) return;
    const Event own = event.InGroup(cluster_.scenario_.seed).From(id_ + 1);
    if (is_recounting_)
      return cluster_.tap_.PassAgain(own, now(), execution_.moments.back().recounted);
    cluster_.tap_.Pass(own, now(), execution_.events);
    if (event.op != Op::kLead) cluster_.ConsiderAmbush(machine_, event.op);
  }

  void RecordDecision(std::uint64_t position, Value value) override {
    if (faulty_ || !cluster_.tap_.IsAttached(now())) return;
    const Value first = execution_.decisions.try_emplace(position, value).first->second;
    if (first != value && !execution_.divergence) {
      execution_.divergence = {position, cluster_.events_before_step_};
    }
  }

  void RecordAct() override {
    std::vector<SourceId>& acted_in = execution_.acted_in;
    const SourceId source = id_ + 1;
    if (std::ranges::count(acted_in, source) == 0) acted_in.push_back(source);
  }

  void RecordLeading(Round round) override {
    if (cluster_.last_leader_.value_or(id_) != id_) Record(Stat::kLeaderChanges);
    cluster_.last_leader_ = id_;
    if (faulty_ && cluster_.twin_leading_.try_emplace(round, machine_).first->second != machine_) {
      Record(Stat::kTwinRounds);
    }
    cluster_.ConsiderAmbush(machine_, Op::kLead);
  }

  void Record(Stat stat) override { ++execution_.stats[stat]; }

  Process* process() { return process_.get(); }  // Null while the machine is down.
  void Start() {
    process_ = cluster_.layout_.boot(*this);
    if (execution_.moments.empty()) return;  // The run has just begun.
    is_recounting_ = true;
    process_->Recount();
    is_recounting_ = false;
  }
  void Fire(int timer) {
    if (const auto due = timers_.extract(timer)) due.mapped()();
  }
  void Crash() {
    timers_.clear();
    process_.reset();
    if (Acts(kLostDisk)) disk_.reset();
  }

 private:
  Cluster& cluster_;
  Execution& execution_;
  MachineId machine_;
  NodeId id_;
  bool faulty_;
  std::any disk_;
  std::unique_ptr<Process> process_;
  std::map<int, std::function<void()>> timers_;
  int last_timer_ = 0;
  bool is_recounting_ = false;
};

Cluster::Cluster(const Scenario& scenario)
    : scenario_(scenario),
      tap_(scenario.protocol, scenario.visibility, scenario.seed),
      random_(scenario.seed),
      network_(random_, execution_.stats),
      layout_(SpecOf(scenario.protocol, scenario.variant).layout(random_)),
      fault_interval_(random_.OneOf({kCrashLoopInterval, 40, 100, 250})),
      ambush_after_(random_.OneOf({Op::kLead, Op::kAdd, Op::kCommit})),
      ambush_percent_(random_.OneOf({0, 20, 80})) {
  const NodeId twin = layout_.twins ? random_.Below(layout_.nodes) : layout_.nodes;  // Or nobody.
  for (NodeId id = 0; id < layout_.nodes; ++id) {
    machines_.push_back(std::make_unique<Machine>(*this, id, id, id == twin));
    if (id != twin) execution_.correct.push_back(id);
  }
  if (layout_.twins) {
    machines_.push_back(std::make_unique<Machine>(*this, layout_.nodes, twin, true));
  }
  if (layout_.unequal_quorums) ++execution_.stats[Stat::kUnequalQuorums];
  if (layout_.strands_leaders) {
    fault_interval_ = 250;
    ambush_after_ = Op::kLead;
    ambush_percent_ = 95;
  }
}

Execution Cluster::Run() && {
  for (MachineId machine = 0; machine < std::ssize(machines_); ++machine) {
    Schedule(0, {Step::kBoot, machine});
    Schedule(random_.Between(1, 10), {Step::kTick, machine});
  }
  Schedule(random_.Below(fault_interval_), {Step::kFault});
  Schedule(kFaultsEnd, {Step::kCalm});
  while (steps_.top().time < kRunEnds) {
    const Step step = steps_.top();
    steps_.pop();
    if (std::exchange(now_, step.time) / kMomentInterval != step.time / kMomentInterval)
      RecordMoment(std::nullopt);
    events_before_step_ = execution_.events.size();
    Take(step);
  }
  execution_.stats += MeasureTrees(scenario_.protocol, execution_.events);
  execution_.seed = scenario_.seed;
  execution_.complete = scenario_.visibility.complete();
  return std::move(execution_);
}

void Cluster::Schedule(Time delay, Step step) {
  step.time = now_ + delay;
  step.order = scheduled_++;
  steps_.push(step);
}

void Cluster::Take(const Step& step) {
  Process* const process = machines_[step.machine]->process();
  switch (step.kind) {
    case Step::kDeliver:
      if (process != nullptr && network_.Connects(step.sender, step.machine)) {
        process->Deliver(machines_[step.sender]->id(), *step.message);
      }
      break;
    case Step::kTimer:
      machines_[step.machine]->Fire(step.timer);
      break;
    case Step::kTick:
      if (process != nullptr) process->Tick();
      Schedule(random_.Between(8, 12), step);
      break;
    case Step::kBoot:
      machines_[step.machine]->Start();
      break;
    case Step::kFault:
      if (now_ < kFaultsEnd) InjectFault();
      Schedule(random_.Between(fault_interval_ / 2, fault_interval_ * 3 / 2), step);
      break;
    case Step::kAmbush:
      if (now_ < kFaultsEnd) Ambush(step.machine);
      break;
    case Step::kCalm:
      network_.Calm();
      break;
  }
}

void Cluster::Transmit(MachineId from, NodeId to, std::any message) {
  const std::any* const stored = &messages_.emplace_back(std::move(message));
  for (MachineId machine = 0; machine < std::ssize(machines_); ++machine) {
    if (to != kEveryone && to != machines_[machine]->id()) continue;
    const Step delivery = {Step::kDeliver, machine, from, stored};
    if (machine == from) {
      Schedule(0, delivery);
      continue;
    }
    for (int copies = network_.DrawCopies(); copies > 0; --copies) {
      Schedule(network_.DrawLatency(), delivery);
    }
  }
}

void Cluster::InjectFault() {
  const MachineId victim = random_.Below(static_cast<int>(machines_.size()));
  if (fault_interval_ == kCrashLoopInterval) return Crash(victim);
  switch (random_.Below(6)) {
    case 0:
      return network_.Isolate(victim);
    case 1:
      return network_.Split();
    case 2:
      return network_.CutSomeLinks();
    case 3:
      return Crash(victim);
    default:
      return network_.Heal();
  }
}

// Faults at random times seldom land between a step and the spread of its news, which is where
// consensus bugs live. So some runs strike a replica just after it leads, adds or commits.
void Cluster::ConsiderAmbush(MachineId victim, Op op) {
  if (op != ambush_after_ || now_ < next_ambush_ || !random_.Percent(ambush_percent_)) return;
  next_ambush_ = now_ + 25;
  Schedule(random_.OneOf({0, 0, 2, 6, 12}), {Step::kAmbush, victim});
}

void Cluster::Ambush(MachineId victim) {
  if (layout_.strands_leaders) {
    return network_.Isolate(victim,
                            (victim + random_.Between(1, layout_.nodes - 1)) % layout_.nodes);
  }
  switch (random_.Below(5)) {
    case 0:
      return Crash(victim);
    case 1:
      return Crash(
          random_.Below(static_cast<int>(machines_.size())));  // Perhaps one of its voters.
    case 2:
      return network_.Split();
    default:
      return network_.Isolate(victim);
  }
}

void Cluster::Crash(MachineId victim) {
  if (machines_[victim]->process() == nullptr) return;
  machines_[victim]->Crash();
  RecordMoment(machines_[victim]->id());
  ++execution_.stats[Stat::kRestarts];
  const Time downtime = fault_interval_ == kCrashLoopInterval ? 1 : random_.OneOf({1, 5, 20, 60});
  Schedule(downtime, {Step::kBoot, victim});
}

void Cluster::RecordMoment(std::optional<NodeId> crashed) {
  Moment moment = {now_, execution_.events.size(), crashed};
  for (const NodeId from : execution_.correct) {
    moment.is_up[from] = machines_[from]->process() != nullptr;
    for (const NodeId to : execution_.correct)
      moment.reaches[from][to] = network_.Connects(from, to);
  }
  execution_.moments.push_back(moment);
}

}  // namespace

Execution Simulate(const Scenario& scenario) { return Cluster(scenario).Run(); }

}  // namespace qtree::sim
