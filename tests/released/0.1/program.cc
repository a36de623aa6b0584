// A user's program, written against version 0.1. It sends a fork to the ring that it is given.

#include <qtree/adapters.h>
#include <qtree/adapters/fast_paxos.h>
#include <qtree/adapters/hotstuff.h>
#include <qtree/adapters/paxos.h>
#include <qtree/adapters/pbft.h>
#include <qtree/adapters/raft.h>
#include <qtree/adapters/tendermint.h>
#include <qtree/checker.h>
#include <qtree/event.h>
#include <qtree/monitor.h>
#include <qtree/options.h>
#include <qtree/qtree.h>
#include <qtree/qtree_c.h>
#include <qtree/report.h>
#include <qtree/ring.h>
#include <qtree/tree.h>

#include <array>
#include <atomic>
#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <optional>
#include <span>
#include <stdexcept>
#include <string>
#include <thread>
#include <utility>
#include <vector>

#define CHECK(...) Check((__VA_ARGS__), #__VA_ARGS__, __LINE__)

namespace {

using namespace qtree;

void Check(bool holds, const char* text, int line) {
  if (holds) return;
  std::fprintf(stderr, "program.cc:%d: %s\n", line, text);
  std::exit(1);
}

template <typename Error, typename Call>
bool Throws(Call call) {
  try {
    call();
  } catch (const Error&) {
    return true;
  }
  return false;
}

constexpr std::array kFork = {Event::Add({1, 1}, kRoot, 10), Event::Commit({1, 1}),
                              Event::Add({2, 1}, kRoot, 20)};

Report Judge(Protocol protocol, const std::vector<Event>& events) {
  Checker checker({.protocol = protocol, .complete = true});
  const SourceId source = checker.Source("a");
  checker.Source("b");
  for (const Event& event : events) checker.Check(event.source == 0 ? event.From(source) : event);
  return checker.Finish();
}

void Names() {
  constexpr std::array<std::pair<Protocol, const char*>, 11> kProtocols = {{
      {Protocol::kPaxos, "paxos"},
      {Protocol::kMultiPaxos, "multi-paxos"},
      {Protocol::kCheapPaxos, "cheap-paxos"},
      {Protocol::kStoppablePaxos, "stoppable-paxos"},
      {Protocol::kFlexiblePaxos, "flexible-paxos"},
      {Protocol::kPbft, "pbft"},
      {Protocol::kFastPaxos, "fast-paxos"},
      {Protocol::kTendermint, "tendermint"},
      {Protocol::kRaft, "raft"},
      {Protocol::kHotStuff, "hotstuff"},
      {Protocol::kChainedHotStuff, "chained-hotstuff"},
  }};
  int number = 0;
  for (const auto& [protocol, name] : kProtocols) {
    CHECK(Name(protocol) == name && ParseProtocol(name) == protocol);
    CHECK(static_cast<int>(protocol) == number++);
  }
  CHECK(!ParseProtocol("no such protocol"));
  std::string names;
  for (const Op op : {Op::kAdd, Op::kCommit, Op::kApply, Op::kBase, Op::kLead, Op::kState}) {
    names.append(Name(op)).append(" ");
  }
  for (const Verdict verdict : {Verdict::kSafe, Verdict::kViolated, Verdict::kInconclusive}) {
    names.append(Name(verdict)).append(" ");
  }
  CHECK(names == "add commit apply base lead state safe violated inconclusive ");
  CHECK(Digest("y") == 2822446240451570149U);
  CHECK(Digest(std::as_bytes(std::span("y", 1))) == Digest("y"));
}

void Events() {
  static_assert(sizeof(Event) == 64 && kMaxSourceId == 0xfffff && kMaxPosition == 0xffffffffff);
  static_assert(kRoot == Round{0, 0} && kLastRound == Round{UINT64_MAX, UINT64_MAX});
  static_assert(Round{1, 9} < Round{.major = 2, .minor = 0});
  constexpr Event kEvent = Event::Add({1, 2}, {3, 4}, Event::Value(5))
                               .InGroup(UINT64_MAX)
                               .InInstance(UINT64_MAX)
                               .From(kMaxSourceId)
                               .At(kMaxPosition);
  static_assert(
      kEvent ==
      Event{UINT64_MAX, UINT64_MAX, {1, 2}, {3, 4}, 5, Op::kAdd, true, kMaxSourceId, kMaxPosition});
  static_assert(Event::Commit({1}) == Event{.round = {1, 0}, .op = Op::kCommit});
  static_assert(Event::Base().round == kLastRound && !Event::Apply({1}).has_value);

  // A decree's instance has all 64 bits.
  for (const std::uint64_t instance : {UINT64_MAX, 1UL << 63, 1UL << 62, 1UL << 61}) {
    const Report report =
        Judge(Protocol::kMultiPaxos, {kFork[0].InInstance(instance), kFork[1].InInstance(instance),
                                      kFork[2].InInstance(instance)});
    CHECK(report.violations.at(0).instance == instance);
    CHECK(report.violations[0].witnesses.at(0).event.instance == instance);
  }
}

void Rules() {
  const auto breaks = [](Rule rule, const char* name, Protocol protocol,
                         const std::vector<Event>& events) {
    const Report report = Judge(protocol, events);
    return Name(rule) == name && report.verdict == Verdict::kViolated &&
           report.violations.at(0).rule == rule && report.counters.violations_by_rule.at(rule) == 1;
  };
  const Event add = Event::Add({1}, kRoot, 1);
  constexpr Protocol kPaxos = Protocol::kPaxos;
  CHECK(breaks(Rule::kDuplicateRound, "duplicate-round", kPaxos, {add, Event::Add({1}, kRoot, 2)}));
  CHECK(breaks(Rule::kCommitWithoutAdd, "commit-without-add", kPaxos, {Event::Commit({1})}));
  CHECK(breaks(Rule::kBadParent, "bad-parent", kPaxos, {Event::Add({1}, {2}, 1)}));
  CHECK(breaks(Rule::kValueChanged, "value-changed", kPaxos, {add, Event::Add({2}, {1}, 2)}));
  CHECK(breaks(Rule::kSkippedCommit, "skipped-commit", kPaxos, {kFork.begin(), kFork.end()}));
  CHECK(breaks(Rule::kWrongValue, "wrong-value", kPaxos, {add, Event::Commit({1}, 2)}));
  CHECK(breaks(Rule::kApplyUncommitted, "apply-uncommitted", kPaxos, {Event::Apply(kRoot, 1)}));
  CHECK(breaks(Rule::kTwoLeaders, "two-leaders", kPaxos,
               {Event::Lead({1}), Event::Lead({1}).From(2)}));
  CHECK(breaks(Rule::kStateDiverged, "state-diverged", kPaxos,
               {Event::State(kRoot, 1), Event::State(kRoot, 2)}));

  // A Raft that counts its entries afresh in each term.
  CHECK(Judge(Protocol::kRaft,
              {Event::Add({1, 1}, kRoot, 1), Event::Add({1, 2}, {1, 1}, 2), Event::Commit({1, 2}),
               Event::Add({2, 1}, {1, 2}, 3), Event::Commit({2, 1}), Event::Apply({2, 1})})
            .verdict == Verdict::kSafe);
}

// Only an add has a parent, so the field may hold anything on the others.
void RubbishInParents() {
  for (const Round rubbish :
       {Round{9, 9}, Round{1, 1}, Round{0, 7}, kLastRound, Round{UINT64_MAX, 0},
        Round{0xabababababababab, 0xabababababababab}, Round{0x6b696e64, 11}}) {
    for (const Protocol protocol : {Protocol::kRaft, Protocol::kHotStuff, Protocol::kPaxos}) {
      const Round applied = protocol == Protocol::kPaxos ? kRoot : Round{3, 1};
      std::vector<Event> events = {Event::Base({1, 5}), Event::Lead({3, 0}), Event::Commit({3, 1}),
                                   Event::Apply(applied, 7), Event::State(applied, 8)};
      for (Event& event : events) event.parent = rubbish;
      events.push_back(Event::Add({3, 1}, {1, 5}, 7));
      CHECK(Judge(protocol, events).verdict == Verdict::kSafe);

      Monitor monitor({.protocol = protocol, .complete = true});
      CHECK(monitor.NewProducer("a").Emit(events));
      CHECK(monitor.Finish().verdict == Verdict::kSafe);
    }
  }
}

// Writes events down field by field, as for a log or a wire format of the user's own.
struct Scribe {
  void Emit(const Event& event) {
    const auto text = [](Round round) {
      return std::to_string(round.major) + "." + std::to_string(round.minor);
    };
    Event copy = {.group = event.group, .instance = event.instance, .round = event.round};
    lines += std::string(Name(event.op)) + " g" + std::to_string(event.group) + " i" +
             std::to_string(event.instance) + " " +
             (event.round == kLastRound ? "all" : text(event.round));
    switch (copy.op = event.op) {
      case Op::kAdd:
        lines += " on " + text(copy.parent = event.parent);
        break;
      case Op::kCommit:
      case Op::kApply:
      case Op::kBase:
      case Op::kLead:
      case Op::kState:
        break;
    }
    if ((copy.has_value = event.has_value))
      lines += " =" + std::to_string(copy.value = event.value);
    lines += "; ";
    CHECK(event.source == 0 && event.position == 0 && copy == event);
    copies.push_back(copy);
  }

  bool Wrote(Protocol protocol, const std::string& expected) {
    if (lines != expected) std::fprintf(stderr, "%s\n", lines.c_str());
    return std::exchange(lines, {}) == expected &&
           Judge(protocol, std::exchange(copies, {})).verdict == Verdict::kSafe;
  }

  std::string lines;
  std::vector<Event> copies;
};
static_assert(Emitter<Scribe> && Emitter<Producer> && Emitter<RingProducer> && !Emitter<int>);

template <typename E>
void RunRaft(RaftAdapter<E> raft) {
  raft.StartedAfter(1, 1);
  raft.Elected(2);
  raft.Appended(2, 2, 1, 7);
  raft.Appended(2, 3, 2);
  raft.Committed(2, 2, 7);
  raft.FollowerCommitted(2, 2, 3);
  raft.FollowerCommitted(3, 2, 3);
  raft.Applied(2, 2, 7);
  raft.StateHashed(2, 2, 8);
}

void Adapters() {
  Scribe scribe;
  RunRaft(RaftAdapter(scribe, 4));
  CHECK(scribe.Wrote(Protocol::kRaft,
                     "base g4 i0 1.1; lead g4 i0 2.0; add g4 i0 2.2 on 1.1 =7; "
                     "add g4 i0 2.3 on 2.2; commit g4 i0 2.2 =7; commit g4 i0 2.3; "
                     "apply g4 i0 2.3; apply g4 i0 2.2 =7; state g4 i0 2.2 =8; "));

  PaxosAdapter paxos(scribe);
  static_assert(Ballot{.number = 0, .node = 2} < Ballot{1});
  paxos.StartedAfter(1);
  paxos.Elected({0, 2});
  paxos.Proposed(2, {0, 2}, 7);
  paxos.Proposed(2, {1, 3}, 7, Ballot{0, 2});
  paxos.Chosen(2, {1, 3}, 7);
  paxos.Learned(2, 7);
  paxos.StateHashed(2, 8);
  CHECK(scribe.Wrote(Protocol::kMultiPaxos,
                     "base g0 i1 all; lead g0 i0 1.2; add g0 i2 1.2 on 0.0 =7; "
                     "add g0 i2 2.3 on 1.2 =7; commit g0 i2 2.3 =7; apply g0 i2 0.0 =7; "
                     "state g0 i2 0.0 =8; "));

  FastPaxosAdapter fast(scribe, 4);
  fast.FastChosen(1, {0}, 7);
  fast.Recovered(1, {1}, 7);
  fast.Chosen(1, {1});
  CHECK(scribe.Wrote(Protocol::kFastPaxos,
                     "add g4 i1 1.0 on 0.0 =7; commit g4 i1 1.0 =7; add g4 i1 2.0 on 0.0 =7; "
                     "commit g4 i1 2.0; "));

  PbftAdapter pbft(scribe);
  pbft.StartedAfter(1);
  pbft.Prepared(2, 0, 7);
  pbft.Prepared(2, 1, 7, 0);
  pbft.Committed(2, 1, 7);
  pbft.Executed(2, 7);
  pbft.StateHashed(2, 8);
  CHECK(scribe.Wrote(Protocol::kPbft,
                     "base g0 i1 all; add g0 i2 1.0 on 0.0 =7; add g0 i2 2.0 on 1.0 =7; "
                     "commit g0 i2 2.0 =7; apply g0 i2 0.0 =7; state g0 i2 0.0 =8; "));

  TendermintAdapter tendermint(scribe);
  tendermint.StartedAfter(1);
  tendermint.PrevoteQuorum(2, 0, std::nullopt);
  tendermint.PrecommitQuorum(2, 0, std::nullopt);
  tendermint.PrevoteQuorum(2, 1, 7);
  tendermint.PrecommitQuorum(2, 1, 7);
  tendermint.Finalized(2, 7);
  tendermint.StateHashed(2, 8);
  CHECK(scribe.Wrote(Protocol::kTendermint,
                     "base g0 i1 all; add g0 i2 2.0 on 0.0 =7; commit g0 i2 2.0 =7; "
                     "apply g0 i2 0.0 =7; state g0 i2 0.0 =8; "));

  HotStuffAdapter hotstuff(scribe);
  hotstuff.StartedAfter(0);
  hotstuff.Certified(1, 0, 7);
  hotstuff.Committed(1, 7);
  hotstuff.Executed(1, 7);
  hotstuff.StateHashed(1, 8);
  CHECK(scribe.Wrote(Protocol::kChainedHotStuff,
                     "base g0 i0 1.0; add g0 i0 2.0 on 1.0 =7; commit g0 i0 2.0 =7; "
                     "apply g0 i0 2.0 =7; state g0 i0 2.0 =8; "));
}

void Checking() {
  std::vector<Violation> alarms;
  // By position, as an aggregate allows.
  const Options options = {Protocol::kRaft,
                           [&](const Violation& alarm) { alarms.push_back(alarm); },
                           true,
                           false,
                           1 << 20,
                           10,
                           1,
                           WhenFull::kDrop,
                           256};
  Checker first(options);
  Checker checker(std::move(first));
  const SourceId n1 = checker.Source("n1");
  CHECK(n1 != 0 && checker.Source("n1") == n1);
  std::uint64_t line = 0;
  for (const Event& event : kFork) checker.Check(event.InGroup(3).From(n1).At(++line));
  CHECK(alarms.size() == 1);
  checker.Check(Event::Commit(kRoot));
  const Report report = checker.Finish();
  CHECK(report.verdict == Verdict::kViolated && !report.first_invalid.empty());
  const Violation& violation = report.violations.at(0);
  CHECK(violation.protocol == Protocol::kRaft && violation.rule == Rule::kSkippedCommit);
  CHECK(violation.group == 3 && violation.instance == 0 && violation.position == 3);
  CHECK(violation.proven && !violation.message.empty() && violation.witnesses.size() == 2);
  const Witness& witness = violation.witnesses[0];
  CHECK(witness.source == "n1" && witness.event == kFork[2].InGroup(3).From(n1).At(3));
  CHECK(Explain(violation).find("skipped-commit") != std::string::npos);
  const auto locate = [](std::uint64_t position) { return "line " + std::to_string(position); };
  CHECK(Explain(violation, locate).find("line 3") != std::string::npos);
  const Counters& counters = report.counters;
  CHECK(counters.events >= 3 && counters.invalid == 1 && counters.violations == 1);
  CHECK(counters.lost == 0 && counters.unchecked == 0 && counters.callbacks_failed == 0);
  CHECK(counters.memory_bytes <= options.memory_bytes);

  checker = Checker({.protocol = Protocol::kPaxos, .complete = true});
  checker.SetTime(std::chrono::seconds(10));
  checker.Check(Event::Commit({1}));
  checker.SetTime(std::chrono::seconds(100));
  CHECK(checker.counters().unresolved == 1 && checker.counters().oldest_unresolved_seconds > 0);
  checker.MarkPartial();
  CHECK(checker.Finish().verdict == Verdict::kInconclusive);

  checker = Checker({.protocol = Protocol::kRaft});
  checker.Check(std::span(kFork).first(2));
  checker.NoteLost(2);
  CHECK(checker.counters().lost == 2 && checker.Finish().verdict == Verdict::kInconclusive);

  checker = Checker({.protocol = Protocol::kPaxos, .strict = true});
  checker.Check(kFork[0]);
  checker.Check(kFork[0]);
  CHECK(checker.Finish().violations.at(0).rule == Rule::kDuplicateRound);
}

void Monitoring() {
  CHECK(Throws<std::invalid_argument>([] { Monitor({.workers = 0}); }));
  std::atomic<int> alarms = 0;
  Monitor monitor({.protocol = Protocol::kRaft,
                   .on_violation = [&](const Violation&) { ++alarms; },
                   .complete = true,
                   .strict = false,
                   .memory_bytes = 8 << 20,
                   .max_violations = 1,
                   .workers = 2,
                   .when_full = WhenFull::kWait,
                   .queue_capacity_events = 256});
  Producer producer = monitor.NewProducer();
  producer = monitor.NewProducer("n1");
  std::thread([moved = std::move(producer)]() mutable { RunRaft(RaftAdapter(moved)); }).join();
  monitor.Flush();
  CHECK(monitor.counters().events == 9 && monitor.counters().unresolved == 0 && alarms == 0);

  producer = monitor.NewProducer("n1");
  RaftAdapter(producer).Appended(3, 2, 1, 9);
  for (const Event& event : kFork)
    CHECK(producer.Emit(event.InGroup(1).From(monitor.Source("n2"))));
  monitor.NoteLost(1);
  monitor.MarkPartial();
  const Report report = monitor.Finish();
  CHECK(report.verdict == Verdict::kViolated && report.violations.size() == 1);
  CHECK(report.counters.violations >= 2 && report.counters.lost == 1 && alarms >= 2);
  const Event& add = report.violations[0].witnesses.at(0).event;
  CHECK(add.op == Op::kAdd && add.instance == 0 && report.violations[0].instance == 0);
  CHECK(!producer.Emit(kFork[0]));
}

void ThePapersTree() {
  QTree tree(Protocol::kPaxos);
  CHECK(tree.Add({1}, 7, kRoot) && tree.Add({3}, 8, kRoot));
  CHECK(tree.Find({1})->status == QTree::Status::kGhost && !tree.Commit({1}));
  CHECK(tree.Find({3})->status == QTree::Status::kAdded && tree.Commit({3}) && !tree.Find({2}));
  const QTree::Node node = *tree.Find({3});
  CHECK(node.parent == kRoot && node.value == 8 && node.status == QTree::Status::kCommitted);
  CHECK(tree.Trunk() == std::vector<Round>{kRoot, {3}});
}

void SendFork(const std::string& name) {
  CHECK(Throws<std::invalid_argument>([] { RingProducer(RingOptions{.name = "no/slash"}); }));
  RingProducer first({name, "n1", Protocol::kRaft, 1024, WhenFull::kWait,
                      std::chrono::milliseconds(60'000), 4096, 0600});
  RingProducer ring = std::move(first);
  ring = RingProducer({.name = name,
                       .source = "n1",
                       .protocol = Protocol::kRaft,
                       .capacity_events = 1024,
                       .when_full = WhenFull::kDrop,
                       .patience = std::chrono::seconds(1),
                       .names_bytes = 4096,
                       .mode = 0600});
  CHECK(ring.Emit(std::span(kFork).first(2)));
  CHECK(ring.Emit(kFork[2].From(ring.Source("n2"))));
  ring.NoteLost(5);
  ring.MarkPartial();
  CHECK(ring.lost() == 5);
}

}  // namespace

int main(int argc, char** argv) {
  CHECK(argc == 2);
  Names();
  Events();
  Rules();
  RubbishInParents();
  Adapters();
  Checking();
  Monitoring();
  ThePapersTree();
  SendFork(argv[1]);
}
