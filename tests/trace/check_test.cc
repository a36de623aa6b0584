// `qtree check` and the program's frame, from outside.

#include <fcntl.h>
#include <fmt/ranges.h>
#include <unistd.h>

#include <array>
#include <cstdlib>
#include <map>
#include <set>
#include <sstream>
#include <string>
#include <tuple>
#include <vector>

#include "trace/samples.h"

namespace qtree::trace {
namespace {

using test::Outcome;
using test::RunQtree;

std::vector<std::string> SplitAt(char separator, const std::string& text) {
  std::vector<std::string> parts;
  std::istringstream stream(text);
  for (std::string part; std::getline(stream, part, separator);) parts.push_back(part);
  return parts;
}

std::size_t Occurrences(std::string_view text, std::string_view part) {
  std::size_t count = 0;
  for (auto at = text.find(part); at != text.npos; at = text.find(part, at + 1)) ++count;
  return count;
}

std::string StateLine(int index, std::string_view text) {
  return fmt::format(R"({{"op":"state","round":[1,{}],"value":"{}"}})"
                     "\n",
                     index, text);
}

class Terminal {
 public:
  Terminal() {
    EXPECT_EQ(grantpt(descriptor_), 0);
    EXPECT_EQ(unlockpt(descriptor_), 0);
  }
  ~Terminal() { close(descriptor_); }

  [[nodiscard]] std::string path() const { return ptsname(descriptor_); }

  bool Shows(std::string_view text) {
    return test::Eventually([&] {
      std::array<char, 4096> chunk;
      const ssize_t bytes = read(descriptor_, chunk.data(), chunk.size());
      if (bytes > 0) screen.append(chunk.data(), bytes);
      return test::Contains(screen, text);
    });
  }

  std::string screen;

 private:
  int descriptor_ = posix_openpt(O_RDWR | O_NOCTTY | O_NONBLOCK | O_CLOEXEC);
};

// Of all the incidents in a JSON report: "n1,n2", or "-" for none.
std::string CulpritsIn(const std::string& json) {
  const std::string key = R"("culprits":[)";
  std::set<std::string> names;
  for (auto at = json.find(R"("incidents":[)"); (at = json.find(key, at)) != json.npos;) {
    at += key.size();
    for (const std::string& quoted : SplitAt(',', json.substr(at, json.find(']', at) - at))) {
      names.insert(quoted.substr(1, quoted.size() - 2));
    }
  }
  return names.empty() ? "-" : fmt::format("{}", fmt::join(names, ","));
}

void ExpectListedVerdicts(const std::string& folder) {
  const std::map<std::string, int> exit_codes = {
      {"safe", 0}, {"violated", 1}, {"error", 2}, {"inconclusive", 3}};
  const auto rows = SplitAt('\n', test::ReadFile(DataPath(folder + "/expected.tsv")));
  ASSERT_GT(rows.size(), 1U);
  for (const std::string& row : std::span(rows).subspan(1)) {
    SCOPED_TRACE(row);
    const auto cells = SplitAt('\t', row);
    const std::string path = DataPath(folder + "/" + cells.at(0));
    const std::string& verdict = cells.at(2);
    std::vector<std::string> command = SplitAt(' ', "check --format json " + cells[1]);
    command.push_back(path);
    const Outcome outcome = RunQtree(command);
    EXPECT_EQ(outcome.exit_code, exit_codes.at(verdict)) << outcome;
    if (verdict == "error") {
      EXPECT_TRUE(Mentions(outcome.err, path + ":"));
      continue;
    }
    EXPECT_TRUE(Mentions(outcome.out, fmt::format(R"({{"verdict":"{}")", verdict)));
    if (!cells.at(3).empty()) {
      EXPECT_TRUE(Mentions(outcome.out, fmt::format(R"({{"rule":"{}")", cells[3])));
    }
    const bool lists_culprits = test::Contains(rows[0], "\tculprits\t") && !cells.at(4).empty();
    if (lists_culprits) {
      EXPECT_EQ(CulpritsIn(outcome.out), cells[4]);
    }

    command.back() = "-";
    const std::string recording = RunQtree({"convert", "--to", "binary", path}).out;
    const Outcome replayed = RunQtree(command, recording);
    EXPECT_EQ(replayed.exit_code, outcome.exit_code);
    EXPECT_EQ(CulpritsIn(replayed.out), CulpritsIn(outcome.out));
  }
}

TEST(Check, CasesGetTheirVerdicts) { ExpectListedVerdicts("cases"); }

TEST(Check, LaterCasesGetTheirVerdicts) { ExpectListedVerdicts("cases-2"); }

TEST(Check, CasesOfQuorumsAndRepliesGetTheirCulprits) { ExpectListedVerdicts("cases-3"); }

TEST(Check, RealFaultsGetTheirCulprits) { ExpectListedVerdicts("libraries-2"); }

TEST(Check, AHeadlineTellsAForkFromABrokenPromise) {
  const std::tuple<std::string, std::string, std::string> cases[] = {
      {"cases-2/vote-forgotten", "A broken promise: no fork has been seen. At fault: c.",
       R"("culprits":["c"],"forked":false,"at_fault":"c","violations")"},
      {"cases-3/learns-the-losing-value",
       "A fork: two histories conflict. At fault: n2. Witnesses: n3.",
       R"("culprits":["n2"],"forked":true,"at_fault":"n2","violations")"},
      {"cases/add-never-came",
       "A missing event: no fork has been proven. No culprit is known. Witnesses: b.",
       R"("culprits":[],"forked":false,"violations")"}};
  for (const auto& [name, headline, fields] : cases) {
    const std::string path = DataPath(name + ".jsonl");
    EXPECT_EQ(SplitAt('\n', RunQtree({"check", path}).out).at(1), "  " + headline);
    EXPECT_TRUE(Mentions(RunQtree({"check", "--format", "json", path}).out, fields));
  }
}

TEST(Check, PublicReportsGetTheirVerdicts) { ExpectListedVerdicts("reports"); }

TEST(Check, OtherLibrariesGetTheirVerdicts) { ExpectListedVerdicts("libraries"); }

TEST(Check, RealTracesGetTheirVerdicts) { ExpectListedVerdicts("traces"); }

TEST(Check, ReportsLocateTheirWitnesses) {
  const std::string trace = test::ReadFile(DataPath("traces/libraft-old-term-commit.jsonl"));
  const std::string json = RunQtree({"check", "--format", "json", "-"}, trace).out;
  EXPECT_TRUE(json.starts_with(
      R"({"verdict":"violated","events":11,"unresolved":1,"unchecked":0,"lost":0,)"))
      << json;
  EXPECT_TRUE(Mentions(
      json, R"({"rule":"skipped-commit","group":0,"instance":0,"file":"-","line":5,"message":")"));
  EXPECT_TRUE(Mentions(json, R"({"op":"add","source":"n2","round":[3,2],"parent":[1,1],)"));
  EXPECT_TRUE(Mentions(json, R"({"op":"commit","source":"n1","round":[2,2],)"));
  EXPECT_EQ(Occurrences(json, "\n"), 1U);

  const std::string text = RunQtree({"check", "-"}, trace).out;
  for (const char* part : {"VIOLATED  skipped-commit", "-:4", "-:5", "\nviolated: "}) {
    EXPECT_TRUE(Mentions(text, part));
  }
}

TEST(Check, AnInconclusiveRunSaysWhy) {
  const auto summary = [](const std::string& lines) {
    const Outcome outcome = RunQtree({"check", "--partial", "-"}, kRaftHeader + lines);
    EXPECT_EQ(outcome.exit_code, 3) << outcome;
    return outcome.out;
  };
  EXPECT_TRUE(Mentions(summary(""), "nothing to check"));
  EXPECT_TRUE(Mentions(summary(RaftLine("commit", "n1", 1)), "Unresolved: 1 event"));
  EXPECT_TRUE(Mentions(summary(LeaderLines(1, 1) + R"({"qtree":1,"lost":2})"), "Lost: 2 events"));
}

TEST(Check, AnInconclusiveRunListsWhatWaits) {
  std::string trace = kRaftHeader;
  for (int index = 1; index <= 12; ++index) trace += RaftLine("commit", "n1", index);
  const std::string text = RunQtree({"check", "--partial", "-"}, trace).out;
  EXPECT_TRUE(
      Mentions(text, "n1 committed term 1 index 1   -:2\n      needs the add of term 1 index 1"));
  EXPECT_EQ(Occurrences(text, "needs "), 10U);
  EXPECT_TRUE(Mentions(
      RunQtree({"check", "--partial", "--format", "json", "-"}, trace).out,
      R"("waiting":[{"op":"commit","source":"n1","round":[1,1],"value":7919,"file":"-","line":2,"needs":"the add)"));
}

TEST(Check, ASafeRunSaysWhatItCovered) {
  const std::string trace = kRaftHeader + RaftLine("add", "n1", 1) + RaftLine("ack", "n1", 1);
  const std::string text = RunQtree({"check", "-"}, trace).out;
  EXPECT_TRUE(Mentions(text, "1 add, 0 commits, 0 applies, 1 ack; from 1 named source in 1 group"));
  EXPECT_TRUE(Mentions(text, "Notice (no-commits): "));
  EXPECT_TRUE(Mentions(
      RunQtree({"check", "--format", "json", "-"}, trace).out,
      R"("incidents":[],"coverage":{"add":1,"commit":0,"apply":0,"ack":1,"sources":1,"groups":1},)"
      R"("waiting":[],"notices":[{"kind":"no-commits","message":")"));
}

TEST(Check, TooFewCommitsAreInconclusive) {
  const std::string trace = kRaftHeader + LeaderLines(1, 2);
  EXPECT_EQ(RunQtree({"check", "--min-commits", "2", "-"}, trace).exit_code, 0);
  const Outcome outcome = RunQtree({"check", "--min-commits", "3", "-"}, trace);
  EXPECT_EQ(outcome.exit_code, 3);
  EXPECT_TRUE(Mentions(outcome.out, "2 of the 3 commits"));
}

TEST(Check, AnIncidentIsOneBlock) {
  const std::string path = DataPath("libraries/nuraft-stale-match-index.jsonl");
  const std::string text = RunQtree({"check", path}).out;
  EXPECT_EQ(Occurrences(text, "VIOLATED"), 1U) << text;
  EXPECT_TRUE(Mentions(text, "more violations have the same cause"));
  const std::string json = RunQtree({"check", "--format", "json", path}).out;
  EXPECT_TRUE(Mentions(json, R"("incidents":[{"rule":"skipped-commit","group":0,)"));
  EXPECT_EQ(Occurrences(json, R"("sources":["n2",)"), 1U) << json;
  EXPECT_GT(Occurrences(json, "\"witnesses\":"), 1U);
}

TEST(Check, ShortValuesAreShownAsWritten) {
  const std::string path = DataPath("cases-2/vote-forgotten.jsonl");
  EXPECT_TRUE(Mentions(RunQtree({"check", path}).out, R"(c voted for "a" in term 2)"));
  const std::string json = RunQtree({"check", "--format", "json", path}).out;
  EXPECT_EQ(Occurrences(json, R"(c voted for \"b\" in term 2)"), 2U) << json;
  EXPECT_EQ(Occurrences(json, R"("at_fault":"c")"), 2U);
  EXPECT_TRUE(Mentions(json, fmt::format(R"("value":{},"value_text":"a")", Digest("a"))));

  const std::string longer(65, 'v');
  const std::string text =
      RunQtree({"check", "-"}, kRaftHeader + StateLine(1, R"(\u001b[2J)") + StateLine(1, longer))
          .out;
  EXPECT_TRUE(Mentions(text, R"(state "\x1b[2J")"));
  EXPECT_TRUE(Mentions(text, fmt::format("state 0x{:016x}", Digest(longer))));
}

TEST(Check, TextsOutliveALongRun) {
  std::string filler;  // Several pages of texts.
  for (int count = 0; count < 6000; ++count) filler += StateLine(2, std::string(60, 'f'));
  const std::string near =
      kRaftHeader + filler + StateLine(1, "one") + StateLine(1, "two") + filler;
  const std::string far = kRaftHeader + StateLine(1, "one") + filler + StateLine(1, "two") + filler;
  const test::TempDir directory;
  for (const Outcome& outcome :
       {RunQtree({"check", "--memory", "4M", "-"}, near),
        RunQtree({"check", "--memory", "4M", directory.Write("far", far)})}) {
    EXPECT_TRUE(Mentions(outcome.out, R"(state "one")"));
    EXPECT_TRUE(Mentions(outcome.out, R"(state "two")"));
  }
  // A pipe's old texts are gone, or memory would have no bound.
  EXPECT_TRUE(Mentions(RunQtree({"check", "--memory", "4M", "-"}, far).out, "state 0x"));
}

TEST(Check, AResetNeedsInputsThatShareAnOrder) {
  const auto history = [](int value) {
    std::string lines;
    for (int block = 0; block < 8; ++block) {  // Instances for every worker.
      lines += fmt::format(R"({{"op":"state","instance":{},"value":{}}})"
                           "\n",
                           block * 4096, value);
    }
    return lines;
  };
  const test::TempDir directory;
  const std::string before = "{\"qtree\":2,\"protocol\":\"paxos\"}\n" + history(1);
  const std::string after = "{\"op\":\"reset\"}\n" + history(2);
  EXPECT_EQ(RunQtree({"check", "--workers", "4", "-"}, before + history(2)).exit_code, 1);
  EXPECT_EQ(RunQtree({"check", "--workers", "4", "-"}, before + after).exit_code, 0);

  const std::string first = directory.Write("first", before);
  const std::string second = directory.Write("second", after);
  const Outcome unordered = RunQtree({"check", "--workers", "4", first, second});
  EXPECT_EQ(unordered.exit_code, 2);
  EXPECT_TRUE(Mentions(unordered.err, second + ":1: a reset"));
  EXPECT_TRUE(Mentions(unordered.err, "new group number"));
  EXPECT_EQ(RunQtree({"check", "--strict", first, second}).exit_code, 0);
}

TEST(Check, StrictRefusesAnUnknownParent) {
  const Outcome outcome = RunQtree({"check", "--strict", "--protocol", "paxos", "-"},
                                   R"({"op":"add","round":1,"parent":"unknown"})");
  EXPECT_EQ(outcome.exit_code, 2);
  EXPECT_TRUE(Mentions(outcome.err, "-:1: strict mode needs every parent"));
}

TEST(Check, OneIndexedFileMakesItsGroupsIndexed) {
  const test::TempDir directory;
  const std::string old_host = DataPath("cases-2/first-release-diverged-below-base.jsonl");
  for (const auto& [group, exit_code] : {std::pair(0, 1), std::pair(5, 3)}) {
    const std::string new_host =
        directory.Write("new", kIndexedHeader + RaftLine("base", "n9", 1, group));
    EXPECT_EQ(RunQtree({"check", "--partial", old_host, new_host}).exit_code, exit_code);
  }
}

TEST(Check, MaxViolationsLimitsOnlyTheList) {
  std::string trace = kRaftHeader;
  for (int group = 0; group < 150; ++group) trace += RaftLine("commit", "n1", 1, group);
  for (const auto& [flags, listed] : std::map<std::string, std::size_t>{
           {"", 100}, {"--max-violations 3", 3}, {"--max-violations 0 --workers 3", 150}}) {
    const Outcome outcome = RunQtree(SplitAt(' ', "check - --format json " + flags), trace);
    EXPECT_EQ(Occurrences(outcome.out, "\"witnesses\":"), listed) << flags;
    EXPECT_EQ(Occurrences(outcome.out, "\"sources\":["), listed) << flags;
    EXPECT_TRUE(Mentions(outcome.out, "\"violations_found\":150"));
  }
}

TEST(Check, StrictReadsFilesInTheOrderGiven) {
  const test::TempDir directory;
  const std::string first = directory.Write("first", kRaftHeader + LeaderLines(1, 2000));
  const std::string second = directory.Write("second", LeaderLines(2001, 2002));
  EXPECT_EQ(RunQtree({"check", "--strict", first, second}).exit_code, 0);
  const Outcome reversed = RunQtree({"check", "--strict", second, first});
  EXPECT_EQ(reversed.exit_code, 1);
  EXPECT_TRUE(Mentions(reversed.out, second + ":1"));
}

TEST(Check, AFilePerReplicaFitsASmallBudget) {
  constexpr std::uint64_t kLast = 100000;
  const test::TempDir directory;
  std::string applies;
  for (std::uint64_t index = 1; index <= kLast; ++index) applies += RaftLine("apply", "n2", index);
  const std::string follower = directory.Write("n2", applies);
  const std::string leader = directory.Write("n1", kRaftHeader + LeaderLines(1, kLast));
  const Outcome outcome = RunQtree({"check", "--memory", "2M", follower, leader});
  EXPECT_TRUE(outcome.out.starts_with("safe: no violation in 300,000 events\n")) << outcome;
}

// Set QTREE_LONG_TRACE_LINES for a longer run.
TEST(Check, ALongTraceStaysWithinItsMemory) {
#ifdef QTREE_SANITIZED
  GTEST_SKIP() << "sanitizers hold memory of their own";
#endif
  const char* const setting = std::getenv("QTREE_LONG_TRACE_LINES");
  const std::uint64_t lines = setting != nullptr ? std::stoull(setting) : 2'000'000;
  test::Process check({test::QtreePath(), "check", "--memory", "16M", "--protocol", "raft", "-"});
  for (std::uint64_t first = 1; first <= lines / 2; first += 1000) {
    ASSERT_TRUE(check.Write(LeaderLines(first, first + 999)));
  }
  const std::string status = test::ReadFile(fmt::format("/proc/{}/status", check.pid()));
  EXPECT_LT(std::stoul(status.substr(status.find("VmHWM:") + 6)), 96U << 10);
  EXPECT_EQ(check.Wait().exit_code, 0);
}

TEST(Check, UsersTextStaysText) {
  const test::TempDir directory;
  const std::string path = directory.Write("a\x1b[2J\"\xff", std::string(kRaftHeader) + R"(
      {"op":"lead","round":1,"source":"\u001b]0;x\u0007\nsafe"}
      {"op":"lead","round":1,"source":"节点\"\\"})");
  const std::string text = RunQtree({"check", path}).out;
  EXPECT_TRUE(Mentions(text, R"(\x1b]0;x\x07\x0asafe)"));
  EXPECT_EQ(text.find_first_of("\x1b\x07\xff"), std::string::npos) << text;
  const std::string json = RunQtree({"check", "--format", "json", path}).out;
  EXPECT_TRUE(Mentions(json, R"("source":"节点\"\\")"));
  EXPECT_TRUE(Mentions(json, R"(a\u001b[2J\"\\xff")"));
  const std::string error = RunQtree({"check", "-"}, R"({"op":"\u001b[2J"})").err;
  EXPECT_TRUE(Mentions(error, R"(unknown op '\x1b[2J')"));
}

TEST(Check, ColourNeedsATerminalThatWantsIt) {
  const std::string trace = kRaftHeader + LeaderLines(1, 1);
  EXPECT_TRUE(RunQtree({"check", "-"}, trace).out.starts_with("safe: no violation in 2 events\n"));
  for (const std::string no_color : {"", "1"}) {
    Terminal terminal;
    RunQtree({"check", "-"}, trace,
             {.environment = {"TERM=xterm", "NO_COLOR=" + no_color}, .out_path = terminal.path()});
    ASSERT_TRUE(terminal.Shows("2 events"));
    EXPECT_EQ(test::Contains(terminal.screen, "\x1b["), no_color.empty());
  }
}

TEST(Check, ALongCheckShowsProgressOnATerminal) {
  Terminal terminal;
  test::Process check({test::QtreePath(), "check", "-"},
                      {.environment = {"TERM=xterm"}, .err_path = terminal.path()});
  check.Write(kRaftHeader + LeaderLines(1, 600));
  EXPECT_TRUE(terminal.Shows("read 1,200 events"));
  EXPECT_TRUE(check.Wait().out.starts_with("safe: no violation in 1,200 events\n"));
}

TEST(Program, HasAVersionAndEveryCommandAnExample) {
  EXPECT_TRUE(RunQtree({"--version"}).out.starts_with("qtree 1."));
  const std::string help = RunQtree({"--help"}).out;
  const std::string list = help.substr(help.find("Commands:\n") + 10);
  const auto rows = SplitAt('\n', list.substr(0, list.find("\n\n")));
  EXPECT_GE(rows.size(), 2U);
  for (const std::string& row : rows) {
    const std::string command = SplitAt(' ', row).at(2);
    const Outcome outcome = RunQtree({command, "--help"});
    EXPECT_EQ(outcome.exit_code, 0);
    EXPECT_TRUE(Mentions(outcome.out.substr(outcome.out.find("Example:")), "qtree " + command));
  }
}

TEST(Program, BadUsageExitsWithTwoAndTheCause) {
  for (const auto& [arguments, cause] :
       std::map<std::string, std::string>{{"", "Usage"},
                                          {"chek x", "unknown command 'chek'"},
                                          {"check", "FILE"},
                                          {"check --frobnicate -", "--frobnicate"},
                                          {"check --protocol epaxos -", "chained-hotstuff"},
                                          {"check --format xml -", "text, json"},
                                          {"check --memory lots -", "64M"},
                                          {"check --memory 1X -", "64M"},
                                          {"check --memory -1M -", "64M"},
                                          {"check --memory 99999999999T -", "64M"},
                                          {"check --workers 0 -", "1 to 256"},
                                          {"check --max-violations -1 -", "whole number"}}) {
    const Outcome outcome = RunQtree(SplitAt(' ', arguments));
    EXPECT_EQ(outcome.exit_code, 2) << arguments;
    EXPECT_EQ(outcome.out, "");
    EXPECT_TRUE(Mentions(outcome.err, cause));
  }
}

TEST(Program, TakesSizesAndNamesInUsualSpellings) {
  for (const char* size : {"16777216", "16m", "16MiB", "16 MB", "1.5G"}) {
    const Outcome outcome =
        RunQtree({"check", "--memory", size, "--protocol", " Raft", "-"}, LeaderLines(1, 1));
    EXPECT_EQ(outcome.exit_code, 0) << outcome;
  }
}

TEST(Program, AReportThatCannotBeWrittenIsAnError) {
  const Outcome outcome =
      RunQtree({"check", "-"}, kRaftHeader + LeaderLines(1, 1), {.out_path = "/dev/full"});
  EXPECT_EQ(outcome.exit_code, 2);
  EXPECT_TRUE(Mentions(outcome.err, "cannot write standard output"));
}

}  // namespace
}  // namespace qtree::trace
