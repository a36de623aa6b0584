#include "live/peering.h"

#include <optional>
#include <utility>

namespace qtree::live {

Peering::Peering(std::span<const Address> peers, internal::Engine& engine, Editions* editions,
                 Warn warn)
    : engine_(engine), editions_(editions), warn_(std::move(warn)) {
  for (const Address& peer : peers) {
    fetchers_.emplace_back(peer, engine.collector().protocol(),
                           editions != nullptr ? editions->run() : 0);
  }
}

void Peering::KeepUp() {
  WatchLinks();
  const Clock::time_point start = Clock::now();
  if (start < next_turn_) return;
  for (Fetcher& fetcher : fetchers_) {
    if (const std::string piece = fetcher.Take(); !piece.empty()) {
      has_heard_ |= engine_.Receive(piece);
    }
  }

  // Writing also holds our new events against what peers have said, which matters most when they
  // are cut off and no longer ask.
  const bool is_wanted = editions_ != nullptr && editions_->is_wanted();
  if ((is_wanted || has_heard_) &&
      start >= written_at_ + (is_wanted ? kEditionPeriod : kUnaskedEditionPeriod)) {
    written_at_ = start;
    std::string bundle = engine_.Bulletins(Editions::kMaxBytes);
    if (editions_ != nullptr) editions_->Add(std::move(bundle));
  }
  next_turn_ = start + kTimeShare * (Clock::now() - start);
}

void Peering::WatchLinks() {
  links_.clear();
  for (const Fetcher& fetcher : fetchers_) {
    std::optional<PeerLink> link = fetcher.link();
    if (!link) continue;
    if (link->failure.empty()) {
      if (failing_.erase(link->address) != 0) warn_("the peer at " + link->address + " is back");
    } else if (failing_.insert(link->address).second) {
      warn_("cannot hear the peer at " + link->address + ": " + link->failure +
            "; checking goes on, and it will be tried again");
    }
    links_.push_back(*std::move(link));
  }
}

}  // namespace qtree::live
