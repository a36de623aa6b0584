#include "qtree/checker.h"

#include <array>
#include <optional>
#include <utility>

#include "check/shard.h"
#include "report/collector.h"

namespace qtree {

class Checker::Impl {
 public:
  explicit Impl(Options options)
      : collector(options),
        on_violation(std::move(options.on_violation)),
        shard(internal::Shard::Create({.protocol = options.protocol,
                                       .strict = options.strict,
                                       .memory_bytes = collector.budget().total(),
                                       .on_finding = [this](const internal::Finding& finding) {
                                         if (collector.Add(finding) && on_violation)
                                           collector.Deliver(finding, on_violation);
                                       }})) {}

  std::array<internal::ShardCounters, 1> shard_counters() const { return {shard->counters()}; }

  internal::Collector collector;
  std::function<void(const Violation&)> on_violation;
  std::unique_ptr<internal::Shard> shard;
  std::optional<std::chrono::seconds> start;
  bool finished = false;
};

Checker::Checker(Options options) : impl_(std::make_unique<Impl>(std::move(options))) {}
Checker::Checker(Checker&&) noexcept = default;
Checker& Checker::operator=(Checker&&) noexcept = default;
Checker::~Checker() = default;

SourceId Checker::Source(std::string_view name) { return impl_->collector.Source(name); }

void Checker::Check(std::span<const Event> events) noexcept {
  if (impl_->finished) {
    NoteLost(events.size());
    return;
  }
  impl_->shard->Check(events);
  impl_->shard->SetMemoryLimit(impl_->collector.budget().for_trees());
}

void Checker::NoteLost(std::uint64_t events) noexcept { impl_->collector.NoteLost(events); }

void Checker::MarkPartial() noexcept { impl_->collector.MarkPartial(); }

void Checker::SetTime(std::chrono::seconds now) noexcept {
  if (!impl_->start) impl_->start = now;
  if (now < *impl_->start) return;
  impl_->shard->SetTime(static_cast<std::uint32_t>((now - *impl_->start).count()));
}

Counters Checker::counters() const { return impl_->collector.Count(impl_->shard_counters()); }

Report Checker::Finish() {
  if (!std::exchange(impl_->finished, true) && impl_->collector.IsComplete(counters())) {
    impl_->shard->ReportAbsences();
  }
  internal::Survey survey;
  impl_->shard->AddTo(survey);
  return impl_->collector.MakeReport(impl_->shard_counters(), std::move(survey));
}

}  // namespace qtree
