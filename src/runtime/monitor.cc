#include "qtree/monitor.h"

#include <utility>

#include "base/order.h"
#include "runtime/runtime.h"

namespace qtree {
namespace {

bool InChild(internal::Runtime& runtime) { return runtime.fork_guard().in_child(); }

}  // namespace

Monitor::Monitor(Options options) : runtime_(internal::Runtime::Start(std::move(options))) {
  runtime_->collector().GoLive();
  runtime_->StartWatch();
}

Monitor::~Monitor() {
  if (InChild(*runtime_)) return;
  // Without a call to Finish, nobody has said that the input is over.
  MarkPartial();
  runtime_->Stop();
}

Producer Monitor::NewProducer(std::string_view source) {
  if (InChild(*runtime_)) {
    NoteLost(1);  // Stands for whatever it would have emitted.
    return {runtime_, nullptr, 0};
  }
  const SourceId id = source.empty() ? 0 : Source(source);
  return {runtime_, &runtime_->TakeOutlet(), id};
}

SourceId Monitor::Source(std::string_view name) {
  return InChild(*runtime_) ? 0 : runtime_->collector().Source(name);
}

void Monitor::NoteLost(std::uint64_t events) noexcept {
  // One is enough to withhold `safe`, and cannot make the shared count wrap.
  if (InChild(*runtime_) && events > 0) runtime_->fork_guard().NoteLostInChild(1);
  runtime_->collector().NoteLost(events);
}

void Monitor::MarkPartial() noexcept { runtime_->collector().MarkPartial(); }

void Monitor::Flush() {
  if (!InChild(*runtime_)) runtime_->Flush();
}

Counters Monitor::counters() const {
  return InChild(*runtime_) ? Counters() : runtime_->counters();
}

Report Monitor::Current() {
  if (!InChild(*runtime_)) return runtime_->MakeReport();
  Report report;
  report.protocol = runtime_->collector().protocol();
  report.notices.push_back(
      {"forked", "This monitor was made before a fork(), and checks nothing in the child."});
  report.standing = Standing::kImpaired;
  report.reasons.push_back({"not-checking", report.notices.back().message});
  return report;
}

std::string Monitor::RecentTrace() { return InChild(*runtime_) ? "" : runtime_->RecentTrace(); }

bool Monitor::Resolve(std::string_view id, std::string_view comment) {
  if (InChild(*runtime_)) return false;
  runtime_->FlushWorkers();
  return runtime_->collector().Resolve(id, comment);
}

void Monitor::Retire(std::string_view source, std::optional<std::uint64_t> group) {
  NewProducer(source).Emit(*internal::Order::Retire({}, group).event);
}

std::string Monitor::Bulletin(std::uint64_t group) {
  return InChild(*runtime_) ? "" : runtime_->courier().Bulletin(group);
}

std::string Monitor::Bulletins(std::size_t max_bytes) {
  return InChild(*runtime_) ? "" : runtime_->courier().Bulletins(max_bytes);
}

bool Monitor::Receive(std::string_view bulletin) {
  return !InChild(*runtime_) && runtime_->courier().Receive(bulletin);
}

Report Monitor::Finish() {
  if (!InChild(*runtime_)) runtime_->Stop();
  return Current();
}

}  // namespace qtree
