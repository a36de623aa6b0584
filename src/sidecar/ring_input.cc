#include "sidecar/ring_input.h"

#include <stdexcept>

#include "base/wire.h"

namespace qtree::sidecar {
namespace {

// Whoever waits for a reset to take effect must not wait for a full disk as well.
constexpr std::chrono::seconds kLongestWaitForDisk(4);

}  // namespace

RingInput::RingInput(std::string_view name, Protocol protocol, internal::EventSink& sink,
                     bool has_checkpoint)
    : rings_(name, protocol, sink,
             has_checkpoint ? shm::Keeping::kRecent : shm::Keeping::kNothing) {}

// Rests first, so that the monitor acts on a delivery before the sleep that follows it.
void RingInput::Poll() {
  pacer_.Rest(delivered_events_, rings_.stats().backlog_events);
  delivered_events_ = rings_.Poll();
}

void RingInput::Finish() { rings_.Close(/*keeps_ledger=*/!unconfirmed_.empty()); }

std::string RingInput::Bookmark(bool /*whole*/) {
  const Clock::time_point now = Clock::now();
  while (!unconfirmed_.empty() && now - unconfirmed_.front().at > kLongestWaitForDisk) {
    ConfirmOldest();
  }
  unconfirmed_.push_back({rings_.Mark(), now});
  return Encode(unconfirmed_.back().bookmark);
}

void RingInput::Resume(std::string_view bookmark) {
  try {
    rings_.Resume(shm::DecodeBookmark(bookmark));
  } catch (const std::runtime_error& error) {
    throw wire::Damaged(error.what());
  }
}

void RingInput::Stored(std::uint64_t bookmarks) {
  while (confirmed_ < bookmarks) ConfirmOldest();
}

void RingInput::ConfirmOldest() {
  rings_.Confirm(unconfirmed_.front().bookmark);
  unconfirmed_.pop_front();
  ++confirmed_;
}

live::InputStats RingInput::stats() const {
  const shm::RingStats& rings = rings_.stats();
  return {.backlog_events = rings.backlog_events,
          .missed_events = rings.missed_events,
          .channels = rings.rings,
          .refused_channels = rings.refused_rings,
          .crashed_producers = rings.crashed_producers};
}

}  // namespace qtree::sidecar
