#include "live/live_check.h"

#include <cstdio>
#include <stdexcept>
#include <system_error>
#include <utility>

#include "base/text.h"
#include "io/console.h"
#include "io/stop_signal.h"
#include "io/text.h"

namespace qtree::live {
namespace {

// Bounds how stale the metrics are, and how much of the recording a crash can take.
constexpr std::chrono::milliseconds kUpkeepPeriod(50);

}  // namespace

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
                        "let its producer wait."} {
  if (options_.record_path == "-") {
    throw std::invalid_argument("--record needs a file, since standard output carries the report");
  }
  options_.pictures.Check({&options_.record_path, 1});
  if (options_.pictures.any()) {
    pictures_.emplace(options_.pictures, options_.input, picture::kLookBackEvents);
  }
}

void LiveCheck::Start(Protocol protocol) {
  protocol_ = protocol;
  presentation_.protocol = protocol;
  checker_.emplace(Options{.protocol = protocol,
                           .on_violation = [this](const Violation& found) { Alarm(found); },
                           .complete = options_.complete,
                           .memory_bytes = options_.memory_bytes,
                           .max_violations = options_.max_violations});
  if (!options_.metrics_address.empty()) {
    metrics_.emplace(options_.metrics_address,
                     MetricsServer::Labels{options_.input, protocol, options_.memory_bytes});
  }
  if (!options_.record_path.empty()) {
    recording_.emplace(formats::RecordingOptions{.path = options_.record_path,
                                                 .max_bytes = options_.record_max_bytes,
                                                 .on_error = [this](std::string_view message) {
                                                   ++readings_.recording_errors;
                                                   Warn(message);
                                                 }});
    recording_->Start(protocol);
    if (!options_.complete) recording_->MarkPartial();
  }
  std::string ready = "qtree: monitoring " + internal::Printable(options_.input) + " as ";
  ready += Name(protocol);
  if (metrics_) ready += "; metrics at " + metrics_->url();
  std::fprintf(stderr, "%s\n", ready.c_str());
}

SourceId LiveCheck::Source(std::string_view name) {
  const SourceId id = checker_->Source(name);
  if (recording_) recording_->NameSource(id, name);
  if (pictures_) pictures_->album().NameSource(id, name);
  return id;
}

void LiveCheck::Accept(std::span<const Event> events) {
  if (recording_) recording_->Accept(events);
  if (pictures_) pictures_->album().Accept(events);
  checker_->Check(events);
}

void LiveCheck::NoteLost(std::uint64_t events) {
  if (recording_) recording_->NoteLost(events);
  checker_->NoteLost(events);
}

void LiveCheck::MarkPartial() {
  if (recording_) recording_->MarkPartial();
  checker_->MarkPartial();
}

void LiveCheck::Warn(std::string_view message) { io::PrintWarning(message); }

Report LiveCheck::Run(Input& input) {
  while (!io::StopRequested()) {
    input.Poll();
    KeepUp(input.stats());
  }
  input.Finish();
  KeepUp(input.stats());
  return Finish();
}

void LiveCheck::KeepUp(const InputStats& input) {
  const Clock::time_point now = Clock::now();
  readings_.input = input;
  if (input.backlog_events == 0 && input.connected.value_or(true)) readings_.caught_up_at = now;
  if (now < next_upkeep_) return;
  next_upkeep_ = now + kUpkeepPeriod;
  checker_->SetTime(std::chrono::floor<std::chrono::seconds>(now - started_at_));
  if (recording_) recording_->Flush();
  if (pictures_) pictures_->Refresh(checker_->counters(), &locator_);
  if (metrics_) {
    readings_.counters = checker_->counters();
    metrics_->Publish(readings_);
  }
}

Report LiveCheck::Finish() {
  if (recording_) recording_->Close();
  Report report = checker_->Finish();
  if (const auto malformed = readings_.input.malformed_messages) {
    presentation_.extra_fields.emplace_back("malformed_messages", std::to_string(*malformed));
  }
  io::Print(print::FormatReport(report, presentation_));
  if (pictures_) pictures_->Write(protocol_, report, &locator_);
  return report;
}

void LiveCheck::Alarm(const Violation& violation) {
  if (pictures_) pictures_->album().Notice(violation);
  next_upkeep_ = {};  // Whoever is paged will look at the recording and the metrics next.
  try {
    io::Print(print::FormatViolation(violation, presentation_));
  } catch (const std::system_error& error) {
    if (!std::exchange(output_failed_, true))
      Warn(std::string(error.what()) + "; checking goes on");
  }
}

}  // namespace qtree::live
