#include "live/status/port.h"

#include <algorithm>
#include <utility>

#include "live/status/views.h"
#include "report/wording.h"

namespace qtree::live {

StatusPort::StatusPort(std::string_view address, const Subject& subject, internal::Engine& engine,
                       Instant now)
    : engine_(engine),
      roll_call_(subject.protocol, now),
      draft_{.subject = subject, .started_at = now},
      status_(draft_),
      next_inquiry_(now),
      server_(Address::Parse(address, "--metrics"),
              [this](std::string_view path) { return Answer(path); }) {}

StatusPort::~StatusPort() {
  const std::lock_guard lock(mutex_);
  stopping_ = true;
  published_.notify_all();
}

void StatusPort::Accept(std::span<const Event> events) {
  const std::span<const Event> resets = roll_call_.Accept(events);
  if (events.size() <= events_to_keep_) {
    events_to_keep_ -= events.size();
    events_kept_ += events.size();
    album_.Accept(events);
  } else if (!resets.empty()) {
    album_.Accept(resets);  // A picture may have gaps, but must not mix two histories.
  }
}

void StatusPort::KeepUp(const Readings& readings, Instant now) {
  events_to_keep_ = std::min(events_to_keep_ + kEventsKeptPerUpkeep, kLookBackEvents);
  roll_call_.SetTime(now);
  Read(readings, now);

  // The first incidents are looked into unasked, in case the monitor is stuck when someone asks.
  const std::uint64_t known = draft_.inquiry->report.counters.incidents;
  const bool has_news = known < picture::kMaxScenes && readings.counters.incidents != known;
  std::unique_lock lock(mutex_);
  const bool inquires = now >= next_inquiry_ && (inquiry_wanted_ || has_news);
  lock.unlock();

  const Instant start = std::chrono::steady_clock::now();
  if (inquires) {
    draft_.inquiry = std::make_shared<Inquiry>(Inquire(now));
    Readings caught_up = readings;  // Workers may have been behind.
    caught_up.counters = draft_.inquiry->report.counters;
    Read(caught_up, now);
  }
  if (inquires || rate_measured_at_ == now) {  // At least once a second.
    draft_.roll = std::make_shared<Roll>(
        roll_call_.Take([this](SourceId id) { return engine_.collector().NameOf(id); }));
  }

  lock.lock();
  if (inquires) {
    next_inquiry_ = now + kInquiryShare * (std::chrono::steady_clock::now() - start);
    inquiry_wanted_ = false;
  }
  status_ = draft_;
  published_.notify_all();
}

void StatusPort::Read(const Readings& readings, Instant now) {
  const Counters& counters = readings.counters;
  const Counters& before = draft_.readings.counters;
  if (counters.lost != before.lost || counters.invalid != before.invalid ||
      readings.input.refused_channels > 0) {
    draft_.lost_at = now;
  }
  if (counters.unchecked != before.unchecked) unchecked_at_ = now;
  if (!draft_.read_at || now - rate_measured_at_ >= std::chrono::seconds(1)) {
    // The first reading may count the events of earlier runs.
    const std::uint64_t events = counters.events - std::min(counters.events, rate_measured_events_);
    draft_.last_events_per_second =
        draft_.read_at ? static_cast<double>(events) / Seconds(now - rate_measured_at_) : 0;
    rate_measured_at_ = now;
    rate_measured_events_ = counters.events;
  }
  draft_.readings = readings;
  draft_.read_at = now;
}

Inquiry StatusPort::Inquire(Instant now) {
  const Subject& subject = draft_.subject;
  internal::Survey survey;
  if (draft_.lost_at) {
    const double seconds = std::max(Seconds(now - *draft_.lost_at - kAftermath), 0.0);
    survey.excused_age_seconds = static_cast<std::uint32_t>(seconds);
  }
  Inquiry inquiry = {.made_at = now, .report = engine_.ReportSoFar(survey)};
  Report& report = inquiry.report;
  report.violations.resize(std::min(report.violations.size(), kMaxListed));
  report.incidents.resize(std::min(report.incidents.size(), kMaxListed));

  if (draft_.lost_at && survey.oldest_unexcused) {
    const auto& [rule, event, age_seconds] = *survey.oldest_unexcused;
    inquiry.stuck = Waiting{{event, engine_.collector().NameOf(event.source)},
                            internal::Needs({subject.protocol}, rule, event)};
    inquiry.stuck_seconds = age_seconds;
  }
  inquiry.checked_since = draft_.inquiry->checked_since;
  inquiry.checked_since.Update(std::move(survey.blemishes), unchecked_at_, now);

  if (events_kept_ < report.counters.events) album_.NoteMissed();
  const trace::Locator locator({subject.input}, trace::Locator::Order::kInterleaved);
  inquiry.scenes = album_.Draw(report.incidents, &locator);
  return inquiry;
}

Reply StatusPort::Answer(std::string_view path) {
  if (path == "/metrics" || path.starts_with("/metrics/")) {
    // Until something has been missed, the counters say it all.
    const Status glance = Latest(/*with_inquiry=*/false);
    const bool has_missed = glance.lost_at || glance.readings.counters.unchecked > 0;
    return {200,
            metrics_.Scrape(has_missed ? Latest(/*with_inquiry=*/true) : glance),
            {{"content-type", "text/plain; version=0.0.4; charset=utf-8"}}};
  }
  if (path == "/healthz") {
    const Health health = Latest(/*with_inquiry=*/false).health();
    return {health == Health::kChecking ? 200U : 503U, std::string(HealthName(health)) + '\n'};
  }
  const auto view = [this](const auto& render, const char* type) {
    const Status status = Latest(/*with_inquiry=*/true);
    const Report report = status.report();
    return Reply{200,
                 render(status, report),
                 {{"content-type", type}, {kVerdictHeader, std::string(Name(report.verdict))}}};
  };
  if (path == "/") return view(StatusPage, "text/html; charset=utf-8");
  if (path == "/status") return view(StatusJson, "application/json");
  if (path == "/status.txt") return view(StatusText, "text/plain; charset=utf-8");
  if (path.starts_with(kBulletinsPath)) {
    if (const auto cursor = Editions::ParseCursor(path.substr(kBulletinsPath.size()))) {
      return AnswerPeer(*cursor);
    }
  }
  return {404, "there are only /, /status, /status.txt, /healthz, /metrics and /bulletins/N\n"};
}

Reply StatusPort::AnswerPeer(Editions::Cursor cursor) {
  const Status status = Latest(/*with_inquiry=*/false);
  if (!status.subject.gives_bulletins) return {501, "a monitor on NATS has no bulletins\n"};
  if (status.health() != Health::kChecking) {
    return {503, std::string(HealthName(status.health())) + '\n'};
  }
  Editions::News news = editions_.Since(cursor);
  return {
      200,
      std::move(news.bulletins),
      {{"content-type", "application/octet-stream"}, {kCursorHeader, std::to_string(news.next)}}};
}

Status StatusPort::Latest(bool with_inquiry) {
  std::unique_lock lock(mutex_);
  const Instant now = std::chrono::steady_clock::now();
  const bool wants_inquiry =
      with_inquiry && now >= next_inquiry_ && status_.inquiry->made_at != status_.read_at;
  inquiry_wanted_ |= wants_inquiry;
  // From the feeding thread's last call, so that while it is stuck no client waits for it.
  const Instant deadline = status_.read_at.value_or(status_.started_at) + kClientPatience;
  published_.wait_until(lock, deadline, [&] {
    return stopping_ || (status_.read_at && !(wants_inquiry && inquiry_wanted_));
  });
  Status status = status_;
  status.asked_at = std::chrono::steady_clock::now();
  return status;
}

}  // namespace qtree::live
