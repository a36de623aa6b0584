#include "live/live_check.h"

#include <fmt/format.h>

#include <algorithm>
#include <atomic>
#include <csignal>
#include <set>
#include <stdexcept>
#include <system_error>
#include <thread>
#include <utility>

#include "base/model.h"
#include "base/text.h"
#include "io/console.h"
#include "io/stop_signal.h"
#include "io/text.h"
#include "report/harm_wording.h"
#include "trees/assessment.h"

namespace qtree::live {
namespace {

// Bounds how stale the metrics are, and how much of the recording a crash can take.
constexpr std::chrono::milliseconds kUpkeepPeriod(50);

// How many events of its incidents' trees a monitor records in a burst, and then at each upkeep.
constexpr std::size_t kBurstOfTreeEvents = std::size_t{1} << 18;
constexpr std::size_t kTreeEventsPerUpkeep = std::size_t{1} << 14;
// How many rounds of those it asks the checker for at each upkeep.
constexpr std::size_t kFilledRoundsPerUpkeep = std::size_t{1} << 13;

std::atomic<bool> hangup_signalled = false;

// Workers tell of a violation only some way behind the input. A monitor that nobody can ask, and
// that keeps nothing, is spared the copying.
std::size_t LookBackEvents(const LiveOptions& options) {
  if (options.pictures.any()) return picture::kLookBackEvents;
  if (options.metrics_address.empty() && options.state_directory.empty()) return 0;
  return picture::kLookBackEvents / (options.workers > 1 ? 2 : 8);
}

// Their blocks were printed as they began, before there was anything to count.
std::string IncidentTotals(const Report& report, const trace::Locator& locator) {
  std::string text;
  for (const Incident& incident : report.incidents) {
    const Violation& first = incident.first;
    const std::string place = locator.Describe(first.position);
    text += fmt::format("  Incident {}: {} in group {}, {}.\n    {}\n",
                        place.empty() ? "found through bulletins" : "at " + place, Name(first.rule),
                        first.group, io::Counted(incident.violations, "violation"),
                        internal::RulingOf(incident).Text());
    text +=
        internal::HarmText(incident, {}, [&](std::uint64_t at) { return locator.Describe(at); });
  }
  return text;
}

}  // namespace

void ReopenOnHangup() {
  struct sigaction action = {};
  action.sa_handler = [](int) { hangup_signalled.store(true, std::memory_order_relaxed); };
  action.sa_flags = SA_RESTART;
  sigaction(SIGHUP, &action, nullptr);
}

LiveCheck::LiveCheck(LiveOptions options)
    : options_(std::move(options)),
      locator_({options_.input}, trace::Locator::Order::kInterleaved),
      presentation_{.json = options_.json,
                    .colour = io::UseColour(),
                    .locator = &locator_,
                    .list_violations = false,
                    .unresolved_remedy =
                        "The run is partial, so that proves nothing. If every replica reports "
                        "everything, pass --complete and stop the replicas first.",
                    .lost_remedy =
                        "Any warnings above say why. Otherwise a ring or buffer was full: use a "
                        "larger ring, or "
                        "let its producer wait."},
      album_(LookBackEvents(options_), trees::Album::Keep::kNewest) {
  if (options_.record_path == "-") {
    throw std::invalid_argument("--record needs a file, since standard output carries the report");
  }
  options_.pictures.Check({&options_.record_path, 1});
  if (options_.pictures.any()) pictures_.emplace(options_.pictures, options_.input, album_);
  presentation_.protocol = options_.protocol;
  if (options_.state_directory.empty()) return;
  const std::string share = options_.partition.empty() ? "" : " partition " + options_.partition;
  checkpoint_.emplace(checkpoint::CheckpointOptions{
      .directory = options_.state_directory,
      .subject = {options_.input + share, options_.protocol},
      .on_warning = [this](const std::string& message) { Warn(message); },
      .album = &album_});
}

void LiveCheck::Start(Protocol /*protocol*/) {
  engine_ =
      internal::Engine::Create({.protocol = options_.protocol,
                                .on_violation = [this](const Violation& found) { Alarm(found); },
                                .complete = options_.complete,
                                .memory_bytes = options_.memory_bytes,
                                .max_violations = options_.max_violations,
                                .workers = options_.workers,
                                .min_commits = options_.min_commits,
                                .settle_seconds = options_.settle_seconds});
  engine_->collector().GoLive();
  engine_->StartWatch();
  const bool restored = checkpoint_ && checkpoint_->Restore(*engine_);
  if (LookBackEvents(options_) == 0) album_.NoteMissed();
  if (!options_.metrics_address.empty()) {
    status_.emplace(
        options_.metrics_address,
        Subject{options_.input, options_.protocol, options_.memory_bytes, options_.gives_bulletins},
        *engine_, album_);
  }
  if (!options_.record_path.empty()) OpenRecording();
  if (restored) ShowRestored();
}

void LiveCheck::OpenRecording() {
  recording_.emplace(formats::RecordingOptions{.path = options_.record_path,
                                               .max_bytes = options_.record_max_bytes,
                                               .on_error =
                                                   [this](std::string_view message) {
                                                     ++readings_.recording_errors;
                                                     Warn(message);
                                                   },
                                               .in_background = true});
  recording_->Start(options_.protocol);
  if (!options_.complete) recording_->MarkPartial();
}

// The engine has its past. The recording and the album need to know of it too.
void LiveCheck::ShowRestored() {
  NameNewSources();
  const Report report = engine_->ReportSoFar();
  restored_ =
      fmt::format("; carrying on after {} and {}", io::Counted(report.counters.events, "event"),
                  io::Counted(report.counters.incidents, "incident"));
  if (report.counters.events == 0) return;
  if (recording_) recording_->MarkPartial();
  // A kill may have come before their trees were stored.
  for (const std::size_t index : trees::Foremost(report.incidents))
    album_.Notice(report.incidents[index].first);
  RepeatUnsaidAlarms();
}

// A kill may come between storing an event and printing its alarm.
void LiveCheck::RepeatUnsaidAlarms() {
  constexpr std::uint64_t kOvertaken = 16;  // Workers do not raise them quite in order.
  internal::Incidents::Past past = engine_->collector().findings().incidents;
  alarms_ = past.next_sequence;
  if (alarms_ <= checkpoint_->announced_incidents()) return;
  Warn("the last monitor may not have printed its newest incidents, so here they are");
  std::ranges::sort(past.records, {}, [](const auto& record) { return record.first.position; });
  const std::uint64_t count = alarms_ - checkpoint_->announced_incidents() + kOvertaken;
  for (const auto& record : std::span(past.records).last(std::min(count, past.records.size()))) {
    Print(engine_->collector().Describe(record.first));
  }
}

// False while some are still to be written.
bool LiveCheck::NoteSaidAlarms() {
  if (!output_.idle()) return false;
  if (!output_failed_ && !output_.error()) checkpoint_->set_announced_incidents(alarms_);
  return true;
}

// The last alarms get a moment to be written, or the next monitor would repeat them.
void LiveCheck::EndCheckpoint() {
  engine_->WithShards([](std::span<internal::Shard* const>) {});
  const Clock::time_point limit = Clock::now() + std::chrono::seconds(1);
  while (!NoteSaidAlarms() && Clock::now() < limit) {
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
  checkpoint_->End();
}

SourceId LiveCheck::Source(std::string_view name) {
  const SourceId id = engine_->collector().TrySource(name);
  if (id != 0) {
    NameNewSources();
  } else if (!std::exchange(names_ran_out_, true)) {
    Warn(
        "the names of sources have filled an eighth of --memory, so new sources go unnamed: their "
        "leads, votes, acks, restarts and truncations count as unchecked, and the rest is checked");
  }
  return id;
}

// The collector also gains names from bulletins. The checkpoint and the recording number them in
// the order given, so none may be left out.
void LiveCheck::NameNewSources() {
  while (named_sources_ < engine_->collector().name_count()) {
    const SourceId id = ++named_sources_;
    const std::string name = engine_->collector().WholeNameOf(id);
    if (checkpoint_) checkpoint_->NameSource(id, name);
    album_.NameSource(id, name);
    try {
      if (recording_) recording_->NameSource(id, name);
    } catch (const std::length_error&) {  // NOLINT(bugprone-empty-catch)
      // There it goes by its number.
    }
  }
}

void LiveCheck::Accept(std::span<const Event> events) {
  if (recording_) recording_->Accept(events);
  if (!names_ran_out_) return Check(events);
  while (true) {
    const auto unfit = std::ranges::find_if(events, [this](const Event& event) {
      return event.source == 0 && !internal::WhyInvalid(event, options_.protocol).empty() &&
             internal::WhyInvalid(event.From(1), options_.protocol).empty();
    });
    Check({events.begin(), unfit});
    if (unfit == events.end()) return;
    engine_->collector().NoteUnchecked(1);
    events = {unfit + 1, events.end()};
  }
}

void LiveCheck::AcceptRange(const internal::Range& range) {
  const bool needs_events = recording_ || checkpoint_ || pictures_ || status_;
  needs_events ? EventSink::AcceptRange(range) : engine_->CheckRange(range);
}

void LiveCheck::Check(std::span<const Event> events) {
  if (checkpoint_) checkpoint_->Accept(events);
  album_.Accept(events);
  if (status_) status_->Accept(events);
  engine_->Check(events);
}

void LiveCheck::NoteLost(std::uint64_t events) {
  if (recording_) recording_->NoteLost(events);
  engine_->collector().NoteLost(events);
}

void LiveCheck::MarkPartial() {
  if (recording_) recording_->MarkPartial();
  engine_->collector().MarkPartial();
}

// As events, so that the journal and the recording have them too.
void LiveCheck::NoteMissedReset() {
  internal::Survey survey;
  engine_->ReportSoFar(survey);
  for (const std::uint64_t group : std::set(survey.groups.begin(), survey.groups.end())) {
    const Event reset = Event::Reset().InGroup(group);
    Accept({&reset, 1});
  }
}

// Workers catch up first, so that an incident begins at the same time in every replay.
void LiveCheck::SetTime(std::chrono::sys_seconds stored_at) {
  if (std::exchange(stored_at_, stored_at) == stored_at) return;
  engine_->Flush();
  engine_->collector().SetTime(stored_at);
}

std::string LiveCheck::Objection(const internal::Order& order) {
  engine_->Flush();
  const internal::Collector& collector = engine_->collector();
  if (order.event)
    return collector.FindSource(order.subject) != 0 ? "" : "no source of that name has reported";
  return collector.CanResolve(order.subject) ? ""
                                             : "no incident has that id; `qtree status` lists them";
}

void LiveCheck::Resolve(const internal::Order& order) {
  engine_->Flush();
  engine_->collector().Resolve(order.subject, order.comment);
  if (status_) status_->NoteOrder();
  next_upkeep_ = {};
}

void LiveCheck::Warn(std::string_view message) {
  warnings_.Offer("qtree: warning: " + internal::Printable(message) + '\n');
}

void LiveCheck::SayReady() {
  std::string ready =
      fmt::format("qtree: monitoring {} as {}{}", internal::Printable(options_.input),
                  Name(options_.protocol), restored_);
  if (status_) ready += "; metrics at http://" + status_->address().text() + "/metrics";
  warnings_.Post(ready + '\n');
}

Report LiveCheck::Run(Input& input) {
  if (checkpoint_) checkpoint_->Begin(input);
  peering_.emplace(options_.peers, *engine_, status_ ? &status_->editions() : nullptr,
                   [this](std::string_view message) { Warn(message); });
  KeepUp(input.stats());
  SayReady();
  if (!options_.peers.empty() && !status_) {
    Warn(
        "--peer is given without --metrics, so peers cannot fetch this monitor's bulletins, and "
        "less is compared");
  }
  while (!io::StopRequested()) {
    input.Poll();
    KeepUp(input.stats());
  }
  input.Drain();
  // Now, so that the checkpoint has all that bulletins will show.
  peering_.reset();
  engine_->FinishCorrespondence();
  NameNewSources();
  if (checkpoint_) EndCheckpoint();
  input.Finish();
  KeepUp(input.stats());
  return Finish();
}

void LiveCheck::KeepUp(const InputStats& input) {
  const Clock::time_point now = Clock::now();
  readings_.input = input;
  if (input.backlog_events == 0 && input.connected.value_or(true)) readings_.caught_up_at = now;
  engine_->KeepUp(std::chrono::floor<std::chrono::seconds>(now - started_at_));
  if (now < next_upkeep_) return;
  next_upkeep_ = now + kUpkeepPeriod;
  album_.Allow(kTreeEventsPerUpkeep, kBurstOfTreeEvents);
  FillTrees();
  if (const std::error_code error = output_.error()) NoteOutputFailure(error.message());
  if (peering_) {
    peering_->KeepUp();
    NameNewSources();
    readings_.links = peering_->links();
  }
  if (hangup_signalled.exchange(false) && recording_) recording_->Reopen();
  if (recording_) recording_->Flush();
  if (checkpoint_) {
    NoteSaidAlarms();
    checkpoint_->KeepUp();
    readings_.checkpoint = checkpoint_->stats();
  }
  if (pictures_) {
    const std::string failure = pictures_->Refresh(
        engine_->counters(), [this] { return engine_->ReportSoFar(); }, &locator_);
    if (!failure.empty()) Warn(failure + "; checking goes on");
  }
  if (status_) {
    readings_.counters = engine_->counters();
    status_->KeepUp(readings_, now);
  }
}

// A fork's branches may be far longer than the look-back, and an operator chooses by their lengths.
void LiveCheck::FillTrees() {
  if (LookBackEvents(options_) == 0) return;
  std::vector<std::uint64_t> groups = album_.GroupsWithGaps();
  std::erase_if(groups,
                [&](std::uint64_t group) { return !engine_->collector().HasOpenFork(group); });
  if (groups.empty()) return;
  std::size_t allowance_rounds = kFilledRoundsPerUpkeep;
  engine_->WithShards([&](std::span<internal::Shard* const> shards) {
    for (const std::uint64_t group : groups) {
      const internal::Informant* checker = nullptr;
      for (internal::Shard* shard : shards) {
        if (checker == nullptr) checker = shard->Consult(group);
      }
      album_.FillGaps(group, checker, allowance_rounds);
    }
  });
}

Report LiveCheck::Finish() {
  if (recording_) recording_->Close();
  Report report = engine_->Finish();
  trees::Assess(album_, report);
  if (const auto malformed = readings_.input.malformed_messages) {
    presentation_.extra_fields.emplace_back("malformed_messages", std::to_string(*malformed));
  }
  AddNotices(readings_.links, report);
  if (!readings_.links.empty()) presentation_.extra_fields.push_back(LinksField(readings_.links));
  std::string text = print::FormatReport(report, presentation_);
  if (!options_.json) text += IncidentTotals(report, locator_);
  output_.Post(std::move(text));
  if (pictures_) pictures_->Write(options_.protocol, report, &locator_);
  if (!output_.Flush()) {
    Warn("nothing is reading standard output; leaving without the report, whose verdict is " +
         std::string(Name(report.verdict)));
  } else if (const std::error_code error = output_.error()) {
    throw std::system_error(error, "cannot write standard output");
  }
  return report;
}

void LiveCheck::Alarm(const Violation& violation) {
  NameNewSources();
  album_.Notice(violation);
  next_upkeep_ = {};  // Whoever is paged will look at the recording and the metrics next.
  ++alarms_;
  Print(violation);
}

void LiveCheck::Print(const Violation& violation) {
  std::string text = print::FormatViolation(violation, presentation_);
  if (!options_.json && !violation.incident.empty()) {
    text.insert(text.size() - 1, fmt::format("  This is incident {0}. Once it is dealt with, run "
                                             "`qtree resolve` with --incident {0}.\n",
                                             violation.incident));
  }
  if (!output_.Offer(std::move(text))) NoteOutputFailure("nothing is reading it");
}

void LiveCheck::NoteOutputFailure(const std::string& cause) {
  if (std::exchange(output_failed_, true)) return;
  Warn("cannot write standard output: " + cause + "; checking goes on");
}

}  // namespace qtree::live
