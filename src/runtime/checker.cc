#include "qtree/checker.h"

#include <utility>

#include "runtime/engine.h"

namespace qtree {

class Checker::Impl final : public internal::LocalEngine {
 public:
  using LocalEngine::LocalEngine;
};

Checker::Checker(Options options) : impl_(std::make_unique<Impl>(std::move(options))) {}
Checker::Checker(Checker&&) noexcept = default;
Checker& Checker::operator=(Checker&&) noexcept = default;
Checker::~Checker() = default;

SourceId Checker::Source(std::string_view name) { return impl_->collector().Source(name); }

void Checker::Check(std::span<const Event> events) noexcept { impl_->Check(events); }

void Checker::NoteLost(std::uint64_t events) noexcept { impl_->collector().NoteLost(events); }

void Checker::MarkPartial() noexcept { impl_->collector().MarkPartial(); }

void Checker::SetTime(std::chrono::seconds now) noexcept { impl_->KeepUp(now); }

Counters Checker::counters() const { return impl_->counters(); }

Report Checker::Current() { return impl_->Current(); }

std::string Checker::RecentTrace() { return impl_->RecentTrace(); }

std::string Checker::Bulletin(std::uint64_t group) { return impl_->Bulletin(group); }

std::string Checker::Bulletins(std::size_t max_bytes) { return impl_->Bulletins(max_bytes); }

bool Checker::Receive(std::string_view bulletin) { return impl_->Receive(bulletin); }

Report Checker::Finish() { return impl_->Finish(); }

}  // namespace qtree
