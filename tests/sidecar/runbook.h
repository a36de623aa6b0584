// Follows docs/runbook.md on real processes. The commands are read from the page and run as they
// are written. What a step leaves to the operator is done here, under the step's first word.

#ifndef QTREE_TESTS_SIDECAR_RUNBOOK_H_
#define QTREE_TESTS_SIDECAR_RUNBOOK_H_

#include <fmt/format.h>
#include <gtest/gtest.h>

#include <cstdint>
#include <filesystem>
#include <functional>
#include <map>
#include <memory>
#include <sstream>
#include <string>
#include <utility>
#include <vector>

#include "sidecar/sidecar.h"
#include "support/files.h"

namespace qtree::test {

// Of the first `"key":"..."` in `json`, or empty.
inline std::string TextOfField(std::string_view json, const std::string& key) {
  const std::size_t found = json.find('"' + key + "\":\"");
  if (found == std::string_view::npos) return "";
  json.remove_prefix(found + key.size() + 4);
  return std::string(json.substr(0, json.find('"')));
}

// Three members of groups 7 and 8, each a `qtree emit`, and their monitor.
class Drill {
 public:
  using MonitorMaker = std::function<std::unique_ptr<Sidecar>(const std::vector<std::string>&)>;

  Drill(std::vector<std::string> route, MonitorMaker make_monitor)
      : route_(std::move(route)), make_monitor_(std::move(make_monitor)) {
    variables_ = {{"AT", fmt::format("{}", fmt::join(route_, " "))}, {"PROTOCOL", "raft"}};
    RestartMonitor();
    for (const char* name : {"n1", "n2", "n3"}) Start(name);
  }

  void Run() {
    for (const int group : {7, 8}) Replicate(group, {"n1", "n2", "n3"}, {1, 1}, {0, 0}, 3);
    AwaitStanding("watching");

    // n3 goes its own way, in a later term than that of the branch which is kept.
    Replicate(7, {"n1", "n2"}, {1, 4}, {1, 3}, 3);
    Replicate(7, {"n3"}, {2, 4}, {1, 3}, 1);
    AwaitStanding("alarm");
    const std::string first_id = TextOfField(Status(), "id");
    const std::string began = TextOfField(Status(), "began");
    Repair();
    Replicate(7, {"n1", "n2", "n3"}, {1, 7}, {1, 6}, 2);
    Replicate(7, {"n1", "n2", "n3"}, {3, 9}, {1, 8}, 2);
    AwaitStanding("watching");

    Replace();
    RestartMonitor();
    Replicate(7, {"n1", "n2", "n3"}, {3, 11}, {3, 10}, 1);
    Replicate(8, {"n1", "n2", "n3"}, {1, 4}, {1, 3}, 1);
    AwaitStanding("watching");
    EXPECT_EQ(TextOfField(Status(), "id"), first_id);
    EXPECT_EQ(TextOfField(Status(), "began"), began);
    EXPECT_EQ(TextOfField(Status(), "comment"), "Kept the longer branch");

    Replicate(7, {"n2"}, {4, 11}, {3, 10}, 1);
    AwaitStanding("alarm");
    EXPECT_TRUE(Contains(Status(), R"("incidents_found":2,)")) << Status();
    EXPECT_TRUE(monitor_->WaitForOutput(R"("incident":"7-0-3-11")"));

    // Only a monitor that still has the other group's first entries can see this.
    Say("n1", R"({"op":"add","group":8,"round":[1,2],"parent":[1,1],"value":"another"})");
    EXPECT_TRUE(monitor_->WaitForOutput(R"("rule":"duplicate-round","group":8)"));
    EXPECT_EQ(starts_, (std::map<std::string, int>{{"n1", 1}, {"n2", 1}, {"n3", 3}}));
    EXPECT_EQ(Reported(monitor_->Stop(), "lost"), 0U);
  }

 private:
  using Deeds = std::map<std::string, std::function<void()>>;

  void Repair() {
    Follow("## QtreeSafetyViolation",
           {{"Read",
             [this] {
               variables_["ID"] = TextOfField(Status(), "id");
               variables_["GROUP"] = "7";
             }},
            {"Save", [] {}},
            {"Hold", [this] { EXPECT_TRUE(Contains(Status(), R"("forked":true)")); }},
            {"Choose", [this] { variables_["LAST"] = "[1,6]"; }},
            {"Stop", [this] { Stop("n3"); }},
            {"Reset", [] {}},
            {"Rebuild",
             [this] {
               Start("n3");
               Say("n3", R"({"op":"restart","group":7,"last":[1,6],"life":2})");
             }},
            {"Resolve", [this] { EXPECT_EQ(TextOfField(Status(), "standing"), "alarm"); }},
            {"Confirm", [this] { AwaitStanding("watching"); }}});
    EXPECT_EQ(TextOfField(ReadFile(directory_.Path("incident.json")), "id"), variables_["ID"]);
  }

  void Replace() {
    variables_["MEMBER"] = "n3";
    Follow("### Replacing a member",
           {{"Stop", [this] { Stop("n3"); }},
            {"Retire", [] {}},
            {"Start", [this] {
               Start("n3");
               for (const int group : {7, 8})
                 Say("n3",
                     fmt::format(R"({{"op":"restart","group":{},"last":0,"life":3}})", group));
             }}});
    AwaitChecked();
  }

  void Follow(const std::string& heading, Deeds deeds) {
    const std::string page = ReadFile(QTREE_SOURCE_DIR "/docs/runbook.md");
    std::istringstream lines(page.substr(page.find(heading + '\n') + heading.size()));
    bool in_block = false;
    for (std::string line; std::getline(lines, line) && !line.starts_with('#');) {
      if (const std::size_t bold = line.find(". **"); bold == 1) {
        const auto deed = deeds.extract(line.substr(5, line.find('*', 5) - 5));
        ASSERT_TRUE(deed) << "a step that this test does not know: " << line;
        deed.mapped()();
      } else if (Contains(line, "```")) {
        in_block = !in_block;
      } else if (in_block) {
        Type(line);
      }
    }
    EXPECT_TRUE(deeds.empty()) << "the page has lost a step";
  }

  void Type(const std::string& command) {
    ProcessOptions options;
    for (const auto& [name, value] : variables_)
      options.environment.push_back(fmt::format("{}={}", name, value));
    const std::string setup =
        fmt::format("cd '{}'; PATH='{}':$PATH; ", directory_.path(),
                    std::filesystem::path(QtreePath()).parent_path().string());
    const Outcome outcome = RunCommand({"sh", "-uc", setup + command}, {}, options);
    const bool exits_by_verdict = Contains(command, "incident.json");
    EXPECT_EQ(outcome.exit_code, exits_by_verdict ? 1 : 0) << command << outcome;
    EXPECT_EQ(outcome.err, "") << command;
    events_ += Contains(command, "$AT") && !Contains(command, "resolve") ? 1 : 0;
  }

  void RestartMonitor() {
    if (monitor_) monitor_->Stop();
    monitor_ = make_monitor_({"--metrics", "0", "--settle", "5", "--workers", "2"});
    variables_["STATUS"] = fmt::format("127.0.0.1:{}", PortOf(*monitor_));
  }

  void Start(const std::string& name) {
    std::vector<std::string> command = {QtreePath(), "emit", "-"};
    command.insert(command.end(), route_.begin(), route_.end());
    members_[name] = std::make_unique<Process>(command);
    members_[name]->Write("{\"qtree\":2,\"protocol\":\"raft\"}\n");
    ++starts_[name];
  }

  void Stop(const std::string& name) { EXPECT_EQ(members_.at(name)->Wait().exit_code, 0); }

  void Say(const std::string& name, const std::string& event) {
    EXPECT_TRUE(
        members_.at(name)->Write(fmt::format("{{\"source\":\"{}\",{}\n", name, event.substr(1))));
    ++events_;
  }

  // The first of `names` leads.
  void Replicate(int group, const std::vector<std::string>& names, Round round, Round parent,
                 int entries) {
    for (; entries > 0; --entries, parent = round, ++round.minor) {
      const auto event = [&](const char* op, const std::string& rest) {
        return fmt::format(R"({{"op":"{}","group":{},"round":[{},{}]{}}})", op, group, round.major,
                           round.minor, rest);
      };
      Say(names[0], event("add", fmt::format(R"(,"parent":[{},{}],"value":{})", parent.major,
                                             parent.minor, round.major)));
      for (const std::string& name : names)
        Say(name, event("ack", fmt::format(R"(,"life":{})", starts_[name])));
      Say(names[0], event("commit", ""));
      for (const std::string& name : names) Say(name, event("apply", ""));
    }
    AwaitChecked();
  }

  std::string Status() { return ReplyTo(PortOf(*monitor_), "GET /status HTTP/1.0\r\n\r\n"); }

  void AwaitChecked() {
    const std::string count = fmt::format(R"("events":{},)", events_);
    EXPECT_TRUE(Eventually([&] { return Contains(Status(), count); })) << count << Status();
  }

  // No obligation may be left that would later count as stuck.
  void AwaitStanding(const std::string& standing) {
    EXPECT_TRUE(Eventually([&] { return TextOfField(Status(), "standing") == standing; }))
        << Status();
    EXPECT_TRUE(standing == "alarm" || Contains(Status(), R"("unresolved":0,)")) << Status();
  }

  const std::vector<std::string> route_;
  const MonitorMaker make_monitor_;
  const TempDir directory_;
  std::map<std::string, std::string> variables_;
  std::unique_ptr<Sidecar> monitor_;
  std::map<std::string, std::unique_ptr<Process>> members_;
  std::map<std::string, int> starts_;
  std::uint64_t events_ = 0;
};

}  // namespace qtree::test

#endif  // QTREE_TESTS_SIDECAR_RUNBOOK_H_
