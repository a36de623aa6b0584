#include "live/status/port.h"

#include <algorithm>
#include <charconv>
#include <utility>

#include "base/text.h"
#include "io/text.h"
#include "live/status/views.h"
#include "report/standing.h"
#include "trees/assessment.h"

namespace qtree::live {

StatusPort::StatusPort(std::string_view address, const Subject& subject, internal::Engine& engine,
                       const trees::Album& album, Instant now)
    : engine_(engine),
      album_(album),
      roll_call_(subject.protocol, now),
      draft_{.subject = subject,
             .started_at = now,
             .settle_seconds = engine.collector().watch().settle_seconds()},
      status_(draft_),
      next_inquiry_(now),
      server_(Address::Parse(address, "--metrics"),
              [this](const Request& request) { return Answer(request); }) {}

StatusPort::~StatusPort() {
  const std::lock_guard lock(mutex_);
  stopping_ = true;
  published_.notify_all();
}

void StatusPort::Accept(std::span<const Event> events) {
  if (!roll_call_.Accept(events).empty()) NoteOrder();
}

void StatusPort::NoteOrder() {
  const std::lock_guard lock(mutex_);
  is_outdated_ = true;
}

void StatusPort::KeepUp(const Readings& readings, Instant now) {
  roll_call_.SetTime(now);
  Read(readings, now);

  // Incidents are looked into unasked, in case the monitor is stuck when someone asks.
  const bool has_news = readings.counters.incidents != draft_.inquiry->report.counters.incidents;
  // Whoever sees an alarm must find its incident, however recent the last inquiry was.
  const bool alarm_begins =
      readings.counters.open_incidents > 0 && draft_.inquiry->report.counters.open_incidents == 0;
  std::unique_lock lock(mutex_);
  const bool inquires = inquiry_wanted_ || alarm_begins || (has_news && now >= next_inquiry_);
  lock.unlock();

  const Instant start = std::chrono::steady_clock::now();
  if (inquires) {
    draft_.inquiry = std::make_shared<Inquiry>(Inquire(now));
    Readings caught_up = readings;  // Workers may have been behind.
    caught_up.counters = draft_.inquiry->report.counters;
    Read(caught_up, now);
  }
  if (inquires || rate_measured_at_ == now) {  // At least once a second.
    draft_.roll = std::make_shared<Roll>(roll_call_.Take(engine_.collector()));
  }

  lock.lock();
  if (inquires) {
    next_inquiry_ = now + kInquiryShare * (std::chrono::steady_clock::now() - start);
    inquiry_wanted_ = is_outdated_ = false;
  }
  status_ = draft_;
  published_.notify_all();
  lock.unlock();
  if (now >= next_lookup_) AnswerQuestion(now);
}

void StatusPort::AnswerQuestion(Instant now) {
  std::unique_lock lock(mutex_);
  const std::optional<Question> question = question_;
  if (!question) return;
  lock.unlock();
  const Instant start = std::chrono::steady_clock::now();
  std::optional<Focus> answer = LookInto(*question, engine_);
  if (answer) {
    Report own;
    own.counters = engine_.counters();
    own.incidents = std::move(answer->incidents);
    answer->scenes = AssessAndDraw(own);
    answer->incidents = std::move(own.incidents);
  }
  next_lookup_ = now + kLookupShare * (std::chrono::steady_clock::now() - start);
  lock.lock();
  if (question_ != question) return;  // Its client has given up.
  question_.reset();
  answer_ = std::move(answer);
  published_.notify_all();
}

void StatusPort::Read(const Readings& readings, Instant now) {
  const Counters& counters = readings.counters;
  const Counters& before = draft_.readings.counters;
  if (counters.lost != before.lost || counters.invalid != before.invalid ||
      readings.input.refused_channels > 0) {
    draft_.lost_at = now;
  }
  internal::Watch& watch = engine_.collector().watch();
  watch.Observe(counters);
  if (readings.input.refused_channels > 0) watch.NoteBlindSpot();
  draft_.lapses = watch.lapses();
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
  internal::Survey survey = engine_.collector().watch().NewSurvey();
  Inquiry inquiry = {.made_at = now, .report = engine_.ReportSoFar(survey)};
  Report& report = inquiry.report;
  report.violations.resize(std::min(report.violations.size(), kMaxListed));

  inquiry.stuck = StuckIn(survey, engine_.collector());
  inquiry.checked_since = draft_.inquiry->checked_since;
  inquiry.checked_since.Update(std::move(survey.blemishes), unchecked_at_, now);

  inquiry.scenes = AssessAndDraw(report);
  return inquiry;
}

std::vector<picture::Scene> StatusPort::AssessAndDraw(Report& report) const {
  std::vector<std::size_t> listed = trees::Foremost(report.incidents, kMaxListed);
  std::ranges::sort(listed);
  std::vector<Incident> all = std::exchange(report.incidents, {});
  for (const std::size_t index : listed) report.incidents.push_back(std::move(all[index]));
  trees::Assess(album_, report);
  const trace::Locator locator({draft_.subject.input}, trace::Locator::Order::kInterleaved);
  return picture::Draw(album_, report, &locator);
}

Reply StatusPort::Answer(const Request& request) {
  const std::string_view path = request.path;
  if (path == "/metrics" || path.starts_with("/metrics/")) {
    // Until something has been missed, is stuck or is violated, the counters say it all.
    const Status glance = Latest(/*with_inquiry=*/false);
    const bool needs_more = glance.has_missed_events() ||
                            glance.stuck_seconds() > glance.settle_seconds ||
                            glance.readings.counters.open_incidents > 0;
    return {200,
            metrics_.Scrape(needs_more ? Latest(/*with_inquiry=*/true) : glance),
            {{"content-type", "text/plain; version=0.0.4; charset=utf-8"}}};
  }
  if (path == "/healthz") {
    const Health health = Latest(/*with_inquiry=*/false).health();
    return {health == Health::kChecking ? 200U : 503U, std::string(HealthName(health)) + '\n'};
  }
  if (path == "/") return Show(request, StatusPage, "text/html; charset=utf-8");
  if (path == "/status") return Show(request, StatusJson, "application/json");
  if (path == "/status.txt") return Show(request, StatusText, "text/plain; charset=utf-8");
  if (path.starts_with(kBulletinsPath)) {
    if (const auto cursor = Editions::ParseCursor(path.substr(kBulletinsPath.size()))) {
      return AnswerPeer(*cursor);
    }
  }
  return {404, "there are only /, /status, /status.txt, /healthz, /metrics and /bulletins/N\n"};
}

Reply StatusPort::Show(const Request& request, View view, const char* type) {
  Question question;
  if (const std::string_view digits = io::Trimmed(request.Parameter("group")); !digits.empty()) {
    const auto [end, error] =
        std::from_chars(digits.begin(), digits.end(), question.group.emplace());
    if (error != std::errc() || end != digits.end()) {
      return {400, "a group is an unsigned 64-bit number, and " + io::Quoted(digits) + " is not\n"};
    }
  } else {
    question.source = request.Parameter("source");
  }
  std::optional<Focus> focus;
  if (question != Question()) {
    if (!Ask(question, focus)) return {503, "the monitor is not reading its input\n"};
    if (!focus) return {404, kNotKnown + internal::Printable(question.title()) + '\n'};
  }
  Status status = Latest(/*with_inquiry=*/true);
  status.focus = std::move(focus);
  const Report report = status.report();
  return {200,
          view(status, report),
          {{"content-type", type},
           {kVerdictHeader, std::string(Name(report.verdict))},
           {kStandingHeader, std::string(Name(report.standing.value_or(Standing::kImpaired)))}}};
}

bool StatusPort::Ask(const Question& question, std::optional<Focus>& answer) {
  std::unique_lock lock(mutex_);
  question_ = question;
  while (question_ && !stopping_) {
    const Instant deadline = status_.read_at.value_or(status_.started_at) + kLookupPatience;
    if (std::chrono::steady_clock::now() >= deadline) break;
    published_.wait_until(lock, deadline);
  }
  answer = std::exchange(answer_, std::nullopt);
  return !std::exchange(question_, std::nullopt);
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
      with_inquiry &&
      (is_outdated_ || (now >= next_inquiry_ && status_.inquiry->made_at != status_.read_at));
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
