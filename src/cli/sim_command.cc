// qtree sim

#include <fmt/format.h>

#include <algorithm>
#include <cstdint>
#include <cstdio>
#include <optional>
#include <stdexcept>
#include <string>

#include "base/model.h"
#include "cli/catalog.h"
#include "cli/flags.h"
#include "formats/jsonl/writer.h"
#include "io/console.h"
#include "picture/pictures.h"
#include "print/report.h"
#include "sim/campaign.h"
#include "sim/catalog.h"
#include "sim/cluster.h"
#include "sim/summary.h"
#include "trace/locator.h"
#include "trees/assessment.h"

namespace qtree::cli {
namespace {

// The file behind --out.
class TraceFile {
 public:
  TraceFile(const std::string& path, const sim::Scenario& scenario)
      : writer_(path), locator_({path}, trace::Locator::Order::kOneAfterAnother) {
    writer_.StartIndexed(scenario.protocol);
    if (!scenario.visibility.complete()) {
      writer_.MarkPartial();
      ++lines_;
    }
    for (SourceId source = 1; source <= sim::kMaxNodes; ++source) {
      writer_.NameSource(source, sim::SourceName(source));
    }
  }

  // Also tags each event with its line, for the report.
  void Append(std::span<Event> events) {
    writer_.Accept(events);
    for (Event& event : events) event = event.At(++lines_);
    locator_.Pack(0, events);
  }
  void Close() { writer_.Close(); }

  const trace::Locator& locator() const { return locator_; }

 private:
  formats::JsonlWriter writer_;
  trace::Locator locator_;
  std::uint64_t lines_ = 1;  // The header.
};

// A terminal gets a status line. A log gets a line now and then.
void ShowProgress(const sim::Score& score, std::uint64_t seeds) {
  constexpr std::uint64_t kSeedsPerStatus = 100;
  const std::uint64_t seeds_per_line = std::clamp<std::uint64_t>(seeds / 10, 500, 10'000);
  const bool terminal = io::CanShowStatus();
  if (score.runs == seeds || score.runs % (terminal ? kSeedsPerStatus : seeds_per_line) != 0)
    return;
  const std::string text =
      fmt::format("{} of {} seeds, {} flagged", score.runs, seeds, score.flagged);
  if (terminal) return io::ShowStatus(text);
  std::fprintf(stderr, "qtree: %s\n", text.c_str());
}

// Shows the album the latest execution, if the report lists an incident of it.
void KeepTrees(const sim::Execution& execution, const Report& report, trees::Album& album) {
  const std::size_t known = album.notices();
  const std::size_t wanted = std::min(report.incidents.size(), trees::kMaxTreesShown);
  if (known >= wanted) return;
  for (SourceId source = 1; source <= sim::kMaxNodes; ++source) {
    album.NameSource(source, sim::SourceName(source));
  }
  for (std::size_t index = known; index < wanted; ++index) {
    album.Notice(report.incidents[index].first);
  }
  album.Accept(execution.events);
}

class SimCommand final : public Command {
 public:
  Usage Describe() override {
    return {
        .name = "sim",
        .summary = "Check a simulated cluster under faults, with or without a bug",
        .example = "qtree sim --protocol raft --bug old-term-commit --seeds 100",
        .flags = {
            {"--protocol", &protocol_, "NAME", "The protocol to simulate"},
            {"--variant", &variant_, "NAME", "Of chained-hotstuff: heights or jolteon"},
            {"--seed", &seed_, "N", "The first seed; equal seeds give equal runs"},
            {"--seeds", &seeds_, "COUNT", "How many seeds to run, each as its own group"},
            {"--bug", &bug_, "NAME", "A bug to switch on in the replicas"},
            {"--list-bugs", &list_bugs_, "", "Print the bugs, one a line, and exit"},
            {"--events",
             &events_,
             "SET",
             "Which events the replicas report",
             false,
             {"all", "v1", "core"}},
            {"--drop", &drop_percent_, "PERCENT", "Lose this share of the events, at random"},
            {"--attach-late", &attach_late_, "", "Start each run's monitor partway, from a base"},
            {"--monitors",
             &monitors_,
             "KIND",
             "One for all, or one for each replica, with bulletins",
             false,
             {"one", "sidecars", "embedded"}},
            {"--out", &out_, "FILE", "Write a JSON Lines trace; with -, the report goes to stderr"},
            FormatFlag(&format_),
            {"--max-violations", &max_violations_, "N", "How many to list; 0 for up to 100,000"},
            HtmlFlag(picture_paths_),
            DotFlag(picture_paths_),
        }};
  }

  int Run() override {
    if (list_bugs_) {
      io::Print(sim::BugList(protocol_ || !variant_.empty() ? &ChosenSpec() : nullptr));
      return 0;
    }
    const sim::Scenario first = FirstScenario();
    picture_paths_.Check({&out_, out_ == "-" ? 0U : 1U});
    trees::Album album;
    std::optional<picture::Pictures> pictures;
    if (picture_paths_.any()) pictures.emplace(picture_paths_, RunName(), album);
    std::optional<TraceFile> file;
    if (!out_.empty()) file.emplace(out_, first);

    const sim::Monitors monitors = monitors_ == "sidecars"   ? sim::Monitors::kSidecars
                                   : monitors_ == "embedded" ? sim::Monitors::kEmbedded
                                                             : sim::Monitors::kOne;
    sim::Campaign campaign(first.protocol, max_violations_, monitors);
    for (sim::Scenario scenario = first; campaign.score().runs < seeds_; ++scenario.seed) {
      sim::Execution execution = sim::Simulate(scenario);
      if (file) file->Append(execution.events);
      campaign.Judge(execution);
      KeepTrees(execution, campaign.report(), album);
      ShowProgress(campaign.score(), seeds_);
    }
    if (file) file->Close();

    const trace::Locator* const locator = file ? &file->locator() : nullptr;
    PrintOutcome(first, campaign, album, locator);
    if (pictures) pictures->Write(first.protocol, campaign.report(), locator);
    return ExitCode(campaign.report().verdict);
  }

 private:
  const sim::Spec& ChosenSpec() const {
    if (!protocol_) {
      throw std::invalid_argument("--protocol is required; choose from " +
                                  internal::ProtocolNames());
    }
    return sim::SpecOf(*protocol_, variant_);
  }

  sim::Scenario FirstScenario() const {
    const sim::Spec& spec = ChosenSpec();
    if (seeds_ == 0) throw std::invalid_argument("--seeds must be at least 1");
    if (seeds_ - 1 > UINT64_MAX - seed_) {
      throw std::invalid_argument("--seed and --seeds go past the last seed, 2^64 - 1");
    }
    if (drop_percent_ > 100) throw std::invalid_argument("--drop is a percentage, from 0 to 100");
    const sim::Detail detail = events_ == "core" ? sim::Detail::kCore
                               : events_ == "v1" ? sim::Detail::kVersion1
                                                 : sim::Detail::kAll;
    return {spec.protocol,  bug_.empty() ? nullptr : &sim::FindBug(spec, bug_),
            seed_,          {detail, static_cast<int>(drop_percent_), attach_late_},
            sim::kEveryone, spec.variant};
  }

  std::string RunName() const {
    std::string name = "qtree sim";
    if (!variant_.empty()) name += " --variant " + variant_;
    if (!bug_.empty()) name += " --bug " + bug_;
    if (events_ != "all") name += " --events " + events_;
    if (drop_percent_ > 0) name += fmt::format(" --drop {}", drop_percent_);
    if (attach_late_) name += " --attach-late";
    if (monitors_ != "one") name += " --monitors " + monitors_;
    return fmt::format("{} --seed {} --seeds {}", name, seed_, seeds_);
  }

  void PrintOutcome(const sim::Scenario& first, const sim::Campaign& campaign,
                    const trees::Album& album, const trace::Locator* locator) const {
    const bool stdout_is_taken = out_ == "-";
    const bool is_complete = first.visibility.complete() && monitors_ == "one";
    const print::Presentation presentation = {
        .protocol = first.protocol,
        .json = format_ == "json",
        .colour = !stdout_is_taken && io::UseColour(),
        .locator = locator,
        .extra_fields = {{"protocol", fmt::format(R"("{}")", Name(first.protocol))},
                         {"partial", is_complete ? "false" : "true"},
                         {"simulation", sim::SummaryJson(first, campaign)}}};
    Report report = campaign.report();
    trees::Assess(album, report);
    std::string text = print::FormatReport(report, presentation);
    if (!presentation.json) text += sim::SummaryText(first, campaign);
    if (!stdout_is_taken) return io::Print(text);
    io::ShowStatus({});
    std::fputs(text.c_str(), stderr);
  }

  std::optional<Protocol> protocol_;
  std::string variant_;
  std::uint64_t seed_ = 1;
  std::uint64_t seeds_ = 1;
  std::string bug_;
  bool list_bugs_ = false;
  std::string events_ = "all";
  std::uint64_t drop_percent_ = 0;
  bool attach_late_ = false;
  std::string monitors_ = "one";
  std::string out_;
  std::string format_ = "text";
  std::uint64_t max_violations_ = 3;
  picture::Paths picture_paths_;
};

}  // namespace

std::unique_ptr<Command> NewSimCommand() { return std::make_unique<SimCommand>(); }

}  // namespace qtree::cli
