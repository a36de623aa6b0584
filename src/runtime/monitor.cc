#include "qtree/monitor.h"

#include <utility>

#include "runtime/runtime.h"

namespace qtree {

Monitor::Monitor(Options options) : runtime_(internal::Runtime::Start(std::move(options))) {}

Monitor::~Monitor() {
  // Without a call to Finish, nobody has said that the input is over.
  MarkPartial();
  runtime_->Stop();
}

Producer Monitor::NewProducer(std::string_view source) {
  const SourceId id = source.empty() ? 0 : Source(source);
  return {runtime_, &runtime_->TakeOutlet(), id};
}

SourceId Monitor::Source(std::string_view name) { return runtime_->collector().Source(name); }

void Monitor::NoteLost(std::uint64_t events) noexcept { runtime_->collector().NoteLost(events); }

void Monitor::MarkPartial() noexcept { runtime_->collector().MarkPartial(); }

void Monitor::Flush() { runtime_->Flush(); }

Counters Monitor::counters() const { return runtime_->counters(); }

Report Monitor::Finish() {
  runtime_->Stop();
  return runtime_->MakeReport();
}

}  // namespace qtree
