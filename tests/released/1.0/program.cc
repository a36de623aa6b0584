// A user's program, written against version 1.0. It uses what 0.1 lacked, and sends a reset and a
// double vote to the ring that it is given.

#include <qtree/adapters.h>
#include <qtree/adapters/zab.h>
#include <qtree/qtree.h>
#include <qtree/recorder.h>
#include <qtree/ring.h>

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <map>
#include <optional>
#include <span>
#include <stdexcept>
#include <string>
#include <system_error>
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

Report Judge(const Options& options, const std::vector<Event>& events) {
  Checker checker(options);
  const SourceId source = checker.Source("a");
  std::uint64_t line = 0;
  for (const Event& event : events) checker.Check(event.From(source).At(++line));
  return checker.Finish();
}

bool HasNotice(const Report& report, const std::string& kind) {
  return std::ranges::any_of(report.notices, [&](const Notice& notice) {
    return notice.kind == kind && !notice.message.empty();
  });
}

void Names() {
  static_assert(static_cast<int>(Protocol::kZab) == 11 && static_cast<int>(Kind::kUnknown) == 255);
  CHECK(Name(Protocol::kZab) == "zab" && ParseProtocol("zab") == Protocol::kZab);
  std::string names;
  int number = 0;
  for (const Kind kind :
       {Kind::kAdd, Kind::kCommit, Kind::kApply, Kind::kBase, Kind::kLead, Kind::kState,
        Kind::kSnapshot, Kind::kVote, Kind::kAck, Kind::kRestart, Kind::kTruncate, Kind::kReset}) {
    names.append(Name(kind)).append(" ");
    CHECK(static_cast<int>(kind) == number++);
  }
  CHECK(names == "add commit apply base lead state snapshot vote ack restart truncate reset ");
}

void Events() {
  static_assert(kUnknownParent == Round{UINT64_MAX, 0x8d1e5c0f93b7a461});
  static_assert(Event::ApplyAfter({1, 2}, {1, 1}).InInstance(0).after() == Round{1, 1});
  static_assert(Event::Vote({2}, 7, {1, 1}).last() == Round{1, 1} && !Event::Vote({2}, 7).last());
  static_assert(Event::Restart({1, 1}, 3).last() == Round{1, 1} && !Event::Apply({1}).after());
  static_assert(Event::Ack({1, 1}, 3).life() == 3 && !Event::Snapshot({1, 1}).has_value);
  for (const Event& event : {Event::Add({1, 1}, kRoot, 7), Event::Commit({1, 1}), Event::Reset(),
                             Event::Vote({2}, 7, {1, 1})}) {
    CHECK(!event.indexed() && event.Indexed().indexed() && event.Indexed().kind() == event.kind());
    CHECK(!event.Indexed().Indexed(false).indexed() && event.Indexed().Indexed(false) == event);
  }
  CHECK(Event::Commit({1, 1}).Indexed() == Event::Commit({1, 1}));
}

void Rules() {
  const auto breaks = [](Rule rule, int number, const char* name,
                         const std::vector<Event>& events) {
    const Report report = Judge({.protocol = Protocol::kRaft}, events);
    return static_cast<int>(rule) == number && Name(rule) == name &&
           report.verdict == Verdict::kViolated && report.violations.at(0).rule == rule &&
           report.violations[0].proven;
  };
  const Event commit = Event::Commit({1, 2});
  CHECK(breaks(Rule::kLogDiverged, 9, "log-diverged", {commit.Indexed(), Event::Commit({2, 1})}));
  CHECK(breaks(Rule::kApplyGap, 10, "apply-gap",
               {Event::Add({1, 2}, {1, 1}, 7), Event::ApplyAfter({1, 2}, kRoot)}));
  CHECK(breaks(Rule::kDoubleVote, 11, "double-vote", {Event::Vote({2}, 1), Event::Vote({2}, 3)}));
  CHECK(breaks(Rule::kForgotAck, 12, "forgot-ack",
               {Event::Ack({1, 2}, 1), commit, Event::Restart({1, 1}, 2)}));
  CHECK(breaks(Rule::kTruncatedCommit, 13, "truncated-commit", {commit, Event::Truncate({1, 2})}));

  const auto proposes = [](std::uint64_t value) {
    return Judge({.protocol = Protocol::kPaxos, .complete = true},
                 {Event::Add({1}, kUnknownParent, 7), Event::Commit({1}),
                  Event::Add({2}, kUnknownParent, value)});
  };
  CHECK(proposes(7).verdict == Verdict::kSafe);
  CHECK(proposes(8).violations.at(0).rule == Rule::kSkippedCommit);
}

// Writes events down through their accessors, as for a log of the user's own.
struct Scribe {
  void Emit(const Event& event) {
    const auto text = [](Round round) {
      return std::to_string(round.major) + "." + std::to_string(round.minor);
    };
    CHECK(event.group == 4);
    lines += Name(event.kind());
    if (!event.after() && !event.last() && !event.indexed() && event.instance != 0) {
      lines += " i" + std::to_string(event.instance);
    }
    if (event.round != kRoot) lines += " " + text(event.round);
    if (event.kind() == Kind::kAdd) {
      lines += " on " + (event.parent == kUnknownParent ? "?" : text(event.parent));
    }
    if (event.after()) lines += " after " + text(*event.after());
    if (event.last()) lines += " last " + text(*event.last());
    if (event.has_value) lines += " =" + std::to_string(event.value);
    lines += event.indexed() ? "! " : "; ";
  }

  bool Wrote(const std::string& expected) {
    if (lines != expected) std::fprintf(stderr, "%s\n", lines.c_str());
    return std::exchange(lines, {}) == expected;
  }

  std::string lines;
};

void Adapters() {
  Scribe scribe;
  RaftAdapter raft(scribe, 4);
  raft.InstalledSnapshot(1, 5, 8);
  raft.Restarted(1, 5, 9);
  raft.Voted(2, 3);
  raft.Voted(2, 3, 1, 5);
  raft.Acknowledged(2, 1, 5, 9);
  raft.Acknowledged(2, 2, 6, 9);
  raft.Committed(2, 6);
  raft.AppliedAfter(2, 6, 1, 5, 7);
  raft.Truncated(2, 7);
  raft.Reset();
  CHECK(scribe.Wrote(
      "snapshot 1.5 =8! restart 1.5 last 1.5 =9! vote 2.0 =3! vote 2.0 last 1.5 =3! ack 2.6 =9! "
      "commit 2.6! apply 2.6 after 1.5 =7! truncate 2.7! reset! "));

  constexpr std::uint64_t kEpoch = std::uint64_t{1} << 32;
  ZabAdapter zab(scribe, 4);
  zab.StartedAfter(kEpoch + 4);
  zab.InstalledSnapshot(kEpoch + 5, 8);
  zab.Established(2, kEpoch + 5);
  zab.Proposed(2 * kEpoch + 1, kEpoch + 5, 7);
  zab.Committed(2 * kEpoch);
  zab.Committed(2 * kEpoch + 1, 7);
  zab.Delivered(2 * kEpoch + 1, 7);
  zab.DeliveredAfter(2 * kEpoch + 1, kEpoch + 5, 7);
  zab.DeliveredAfter(2 * kEpoch + 1, 2 * kEpoch);
  zab.StateHashed(2 * kEpoch + 1, 8);
  zab.Reset();
  CHECK(scribe.Wrote(
      "base 1.4; snapshot 1.5 =8; lead 2.0; base 1.5; add 2.1 on 1.5 =7; commit 2.1 =7; "
      "apply 2.1 =7; apply 2.1 after 1.5 =7; apply 2.1; state 2.1 =8; reset; "));

  PaxosAdapter paxos(scribe, 4);
  paxos.InstalledSnapshot(1, 8);
  paxos.SawProposal(2, {0, 3}, 7);
  paxos.Reset();
  FastPaxosAdapter(scribe, 4).InstalledSnapshot(3);
  CHECK(scribe.Wrote("snapshot i1 =8; add i2 1.3 on ? =7; reset; snapshot i3; "));

  PbftAdapter pbft(scribe, 4);
  pbft.InstalledSnapshot(1, 8);
  pbft.SentPrepare(2, 0, 7);
  pbft.SentCommit(2, 0, 7);
  pbft.Reset();
  CHECK(scribe.Wrote("snapshot i1 =8; vote i2 1.1 =7; vote i2 1.2 =7; reset; "));

  TendermintAdapter tendermint(scribe, 4);
  tendermint.InstalledSnapshot(1, 8);
  tendermint.Prevoted(2, 0, 7);
  tendermint.Precommitted(2, 0, std::nullopt);
  tendermint.Reset();
  CHECK(scribe.Wrote("snapshot i1 =8; vote i2 1.1 =7; vote i2 1.2 =18446744073709551615; reset; "));

  HotStuffAdapter hotstuff(scribe, 4);
  hotstuff.InstalledSnapshot(0, 8);
  hotstuff.Voted(1, 7);
  hotstuff.Voted(1, 7, 2);
  hotstuff.ExecutedAfter(0, std::nullopt);
  hotstuff.ExecutedAfter(1, 0, 7);
  hotstuff.Reset();
  CHECK(scribe.Wrote(
      "snapshot 1.0 =8; vote 2.0 =7; vote 2.2 =7; apply 1.0 after 0.0; apply 2.0 after 1.0 =7; "
      "reset; "));
}

void Incidents() {
  int alarms = 0;
  const Report report =
      Judge({.protocol = Protocol::kRaft, .on_violation = [&](const Violation&) { ++alarms; }},
            {Event::Add({1, 1}, kRoot, 1), Event::Add({1, 2}, {1, 1}, 2), Event::Commit({1, 2}),
             Event::Add({2, 1}, kRoot, 3), Event::Add({3, 1}, kRoot, 4)});
  CHECK(alarms == 1 && report.counters.incidents == 1 && report.counters.violations == 2);
  const Incident& incident = report.incidents.at(0);
  CHECK(incident.first.rule == Rule::kSkippedCommit && incident.first.position == 4);
  CHECK(incident.violations == 2 && incident.violations_by_rule.at(Rule::kSkippedCommit) == 2);
  CHECK(incident.sources == std::vector<std::string>{"a"});
  CHECK(Explain(incident).find("skipped-commit") != std::string::npos);
  const auto locate = [](std::uint64_t position) { return "line " + std::to_string(position); };
  CHECK(Explain(incident, locate).find("line 4") != std::string::npos);

  Violation violation =
      Judge({.protocol = Protocol::kRaft}, {Event::Vote({2}, 1), Event::Vote({2}, 3)})
          .violations.at(0);
  CHECK(violation.at_fault == "a" && violation.witnesses.at(0).event.kind() == Kind::kVote);
  violation.value_texts = std::map<std::uint64_t, std::string>{{3, "the third"}};
  CHECK(Explain(violation).find("the third") != std::string::npos);
}

void Doubts() {
  Report report = Judge({.protocol = Protocol::kZab}, {Event::Commit({1, 1}).InGroup(3)});
  const Waiting& waiting = report.waiting.at(0);
  CHECK(waiting.witness.event.round == Round{1, 1} && waiting.witness.event.group == 3);
  CHECK(waiting.witness.source == "a" && !waiting.needs.empty());
  const Coverage& coverage = report.coverage;
  CHECK(coverage.events_by_kind.at(Kind::kCommit) == 1);
  CHECK(coverage.sources == 1 && coverage.groups == 1);
  CHECK(HasNotice(report, "no-adds") && HasNotice(report, "one-source"));

  // By position, as an aggregate allows.
  Options options = {Protocol::kZab, {}, true, false, 1 << 20, 10, 1, WhenFull::kWait, 256, 2};
  const std::vector<Event> events = {Event::Add({1, 1}, kRoot, 7), Event::Commit({1, 1})};
  report = Judge(options, events);
  CHECK(report.verdict == Verdict::kInconclusive && HasNotice(report, "few-commits"));
  options.min_commits = 1;
  CHECK(Judge(options, events).verdict == Verdict::kSafe);
}

template <typename E>
void CommitFirstEntry(E& emitter, std::uint64_t value) {
  RaftAdapter raft(emitter, 7);
  raft.Appended(1, 1, 0, value);
  raft.Committed(1, 1);
}

// The script checks the trace.
void Recording() {
  static_assert(Emitter<Recorder::Producer>);
  CHECK(Throws<std::system_error>([] { Recorder("no/such/folder", Protocol::kRaft); }));
  Monitor monitor({.protocol = Protocol::kRaft, .complete = true, .workers = 2});
  Recorder recorder("recorded.jsonl", Protocol::kRaft, &monitor);
  CHECK(Throws<std::length_error>([&] { recorder.NewProducer(std::string(1025, 'n')); }));
  Recorder::Producer n1 = recorder.NewProducer("n1");
  CommitFirstEntry(n1, 10);
  CHECK(recorder.NewProducer().Emit(Event::Reset().InGroup(7)));
  CommitFirstEntry(n1, 20);
  const Event applied = Event::Apply({1, 1}, 20).InGroup(7).From(recorder.Source("n2"));
  CHECK(n1.Emit(std::span(&applied, 1)));
  recorder.Close();
  const Report report = monitor.Finish();
  CHECK(report.verdict == Verdict::kSafe && report.coverage.sources == 2);
}

void SendResetAndDoubleVote(const std::string& name) {
  static_assert(kResetPatience == std::chrono::seconds(5));
  CHECK(Throws<std::invalid_argument>([] { ResetGroup("no/slash", 7); }));
  RingProducer ring({.name = name, .source = "n1", .protocol = Protocol::kRaft});
  CommitFirstEntry(ring, 10);
  ResetGroup(name, 7, std::chrono::minutes(1));
  CommitFirstEntry(ring, 20);
  CHECK(ring.Emit(Event::Reset().InGroup(7)));
  CommitFirstEntry(ring, 30);
  RaftAdapter(ring, 7).Voted(2, 1, 1, 1);
  RaftAdapter(ring, 7).Voted(2, 3);
}

}  // namespace

int main(int argc, char** argv) {
  CHECK(argc == 2);
  Names();
  Events();
  Rules();
  Adapters();
  Incidents();
  Doubts();
  Recording();
  SendResetAndDoubleVote(argv[1]);
}
