#include "shm/reset_queue.h"

#include <unistd.h>

#include <algorithm>
#include <stdexcept>
#include <tuple>
#include <utility>

namespace qtree::shm {

bool ResetQueue::Learn(const std::set<FileId>& present) {
  std::erase_if(known_, [&](FileId id) { return !present.contains(id); });
  const std::size_t known_before = known_.size();
  for (const FileId id : present) {
    if (!known_.insert(id).second) continue;
    try {
      // Producers keep to kMaxNotes, except when several leave their notes at once.
      if (waiting_.size() == 2 * kMaxNotes) throw std::runtime_error("too many are waiting");
      ResetNote& note = waiting_.emplace(id, ReadNote(paths_.Note(id))).first->second;
      // A ring whose name was removed is not listed, and yet need not be new.
      for (const auto& [ring_id, ring] : rings_.attached) {
        if (ring.file().Status().st_nlink == 0) note.cuts.emplace(ring_id, kUnknownCut);
      }
    } catch (const std::runtime_error& error) {
      intake_.sink().NoteLost(1);
      NoteUnplaced("the reset in " + paths_.Note(id) + " cannot be used: " + error.what());
      served_.push_back(id);
    }
  }
  return known_.size() != known_before;
}

void ResetQueue::NoteUnplaced(const std::string& cause) {
  if (std::exchange(has_unplaced_, true)) return;
  intake_.sink().Warn(cause + "; so the events now in the rings count as lost, and every group " +
                      "starts afresh");
}

void ResetQueue::DoubtAllIfUnplaced() {
  if (!std::exchange(has_unplaced_, false)) return;
  doubts_.clear();  // These cover more.
  for (const auto& [id, ring] : rings_.attached) CastDoubt(id, {std::nullopt, kUnknownCut});
  for (const FileId id : rings_.unopened) CastDoubt(id, {std::nullopt, kUnknownCut});
  intake_.ResetEveryGroup();
}

std::uint64_t ResetQueue::Allowance(FileId id, const AttachedRing& ring) const {
  if (waiting_.empty()) return UINT64_MAX;
  const auto& cuts = waiting_.begin()->second.cuts;
  const auto cut = cuts.find(id);
  if (cut == cuts.end() || cut->second == kUnknownCut) return 0;
  return cut->second - std::min(cut->second, ring.read_events());
}

std::span<const Doubt> ResetQueue::DoubtsAbout(FileId id) const {
  const auto found = doubts_.find(id);
  return found == doubts_.end() ? std::span<const Doubt>() : found->second;
}

bool ResetQueue::IsDue(const ResetNote& note) {
  return std::ranges::none_of(note.cuts, [this](const auto& cut) {
    const auto ring = rings_.attached.find(cut.first);
    return cut.second != kUnknownCut && ring != rings_.attached.end() &&
           ring->second.read_events() < std::min(cut.second, ring->second.PeekPublished());
  });
}

bool ResetQueue::DeliverNext() {
  if (waiting_.empty() || !IsDue(waiting_.begin()->second)) return false;
  const auto next = waiting_.extract(waiting_.begin());
  const ResetNote& note = next.mapped();
  for (const auto& [ring, cut] : note.cuts) {
    if (!CastDoubt(ring, {note.event.group, cut})) continue;
    intake_.sink().Warn("cannot place the reset of group " + std::to_string(note.event.group) +
                        " among the events of " + paths_.Ring(ring) +
                        ", which its producer or this sidecar could not open; those that may " +
                        "be older count as lost");
  }
  SourceId source = 0;
  try {
    if (!note.source.empty()) source = intake_.sink().Source(note.source);
  } catch (const std::length_error&) {  // NOLINT(bugprone-empty-catch)
    // A reset does as well without a name.
  }
  delivering_ = next.key();
  intake_.Deliver(note.event.From(source));
  served_.push_back(std::exchange(delivering_, 0));
  return true;
}

bool ResetQueue::CastDoubt(FileId ring, Doubt doubt) {
  if (const auto found = rings_.attached.find(ring); found != rings_.attached.end()) {
    doubt.until = std::min(doubt.until, found->second.PeekPublished());
    if (doubt.until <= found->second.read_events()) return false;
  } else if (!rings_.unopened.contains(ring)) {
    return false;
  }
  doubts_[ring].push_back(doubt);
  return true;
}

void ResetQueue::Tidy(Ledger& ledger) {
  for (const auto& [ring, doubts] : std::exchange(doubts_, {})) {
    for (const Doubt& doubt : doubts) CastDoubt(ring, doubt);
  }
  if (!doubts_.empty()) return;
  for (const FileId id : std::exchange(served_, {})) {
    ledger.Retire(id, 1);
    // A successor that finds a note again repeats its reset first of all, which does no harm.
    const bool saved = ledger.Save();
    unlink(paths_.Note(id).c_str());
    if (!saved) std::ignore = ledger.Save();  // The note's page is free now.
  }
}

}  // namespace qtree::shm
