#include "sidecar/ring_input.h"

#include <stdexcept>

#include "base/wire.h"

namespace qtree::sidecar {
namespace {

// Whoever waits for a reset to take effect must not wait for a full disk as well.
constexpr std::chrono::seconds kLongestWaitForDisk(4);
// More than are given in that time. Beyond it, a new bookmark takes the place of the last.
constexpr std::size_t kMaxUnconfirmed = 64;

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
  rings_.AccountForPast();
  if (unconfirmed_.size() == kMaxUnconfirmed) unconfirmed_.pop_back();
  unconfirmed_.push_back({rings_.Mark(), ++given_, Clock::now()});
  return Encode(unconfirmed_.back().bookmark);
}

void RingInput::Resume(std::string_view bookmark) {
  try {
    rings_.Resume(shm::DecodeBookmark(bookmark));
  } catch (const std::runtime_error& error) {
    throw wire::Damaged(error.what());
  }
}

void RingInput::Stored(std::uint64_t bookmarks) { Confirm(bookmarks, {}); }

void RingInput::Excused(std::uint64_t bookmarks) { Confirm(bookmarks, kLongestWaitForDisk); }

void RingInput::Confirm(std::uint64_t bookmarks, Clock::duration min_age) {
  while (!unconfirmed_.empty() && unconfirmed_.front().number <= bookmarks &&
         Clock::now() - unconfirmed_.front().at >= min_age) {
    rings_.Confirm(unconfirmed_.front().bookmark);
    unconfirmed_.pop_front();
  }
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
