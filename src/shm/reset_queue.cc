#include "shm/reset_queue.h"
#include "base/model.h"

#include <unistd.h>

#include <algorithm>
#include <cstdio>
#include <stdexcept>
#include <system_error>
#include <utility>

namespace qtree::shm {

void ResetQueue::AcceptOffers(const std::map<FileId, std::string>& offers,
                              std::set<FileId>& notes) const {
  for (const auto& [id, path] : offers) {
    try {
      const File offer(path);
      if (!offer.LockedByOther(Role::kProducer)) {
        unlink(offer.path().c_str());
      } else if (std::rename(offer.path().c_str(), paths_.Note(id).c_str()) == 0) {
        notes.insert(id);
      }
    } catch (const std::system_error&) {  // NOLINT(bugprone-empty-catch)
      // It was withdrawn or is another user's, and its maker will say so.
    }
  }
}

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
        if (ring.file().removed()) note.cuts.emplace(ring_id, kUnknownCut);
      }
    } catch (const std::runtime_error& error) {
      gate_.sink().NoteLost(1);
      NoteUnplaced("the reset in " + paths_.Note(id) + " cannot be used: " + error.what());
      served_.push_back(id);
    }
  }
  return known_.size() != known_before;
}

void ResetQueue::NoteUnplaced(const std::string& cause) {
  if (std::exchange(has_unplaced_, true)) return;
  gate_.sink().Warn(cause + "; so the events now in the rings count as lost, and every group " +
                    "starts afresh");
}

void ResetQueue::DoubtAllIfUnplaced() {
  if (!std::exchange(has_unplaced_, false)) return;
  doubts_.clear();  // These cover more.
  for (const auto& [id, ring] : rings_.attached) CastDoubt(id, {std::nullopt, kUnknownCut});
  for (const FileId id : rings_.unopened) CastDoubt(id, {std::nullopt, kUnknownCut});
  gate_.ResetEveryGroup();
}

std::uint64_t ResetQueue::Allowance(FileId id, const AttachedRing& ring) const {
  if (waiting_.empty()) return UINT64_MAX;
  const auto& cuts = waiting_.begin()->second.cuts;
  const auto cut = cuts.find(id);
  if (cut == cuts.end() || cut->second == kUnknownCut) return 0;
  return cut->second - std::min(cut->second, ring.reading().read);
}

std::span<const Doubt> ResetQueue::DoubtsAbout(FileId id) const {
  const auto found = doubts_.find(id);
  return found == doubts_.end() ? std::span<const Doubt>() : found->second;
}

bool ResetQueue::IsDue(const ResetNote& note) {
  return std::ranges::none_of(note.cuts, [this](const auto& cut) {
    const auto ring = rings_.attached.find(cut.first);
    return cut.second != kUnknownCut && ring != rings_.attached.end() &&
           ring->second.reading().read < std::min(cut.second, ring->second.PeekPublished());
  });
}

bool ResetQueue::DeliverNext() {
  if (waiting_.empty() || !IsDue(waiting_.begin()->second)) return false;
  const auto next = waiting_.extract(waiting_.begin());
  const ResetNote& note = next.mapped();
  DoubtWhatIsUnread(note);
  if (!resumed_.spent.contains(next.key())) Deliver(next.key(), note.order);
  served_.push_back(next.key());
  return true;
}

void ResetQueue::DoubtWhatIsUnread(const ResetNote& note) {
  const std::optional<Event>& event = note.order.event;
  if (!event) return;
  const auto group = internal::IsOfEveryGroup(*event) ? std::nullopt : std::optional(event->group);
  for (const auto& [ring, cut] : note.cuts) {
    if (!CastDoubt(ring, {group, cut, internal::IsRetire(*event)})) continue;
    gate_.sink().Warn("cannot place " + note.order.Name() + " among the events of " +
                      paths_.Ring(ring) +
                      ", which its producer or this sidecar could not open; those that may " +
                      "be older count as lost");
  }
}

void ResetQueue::Deliver(FileId id, const internal::Order& order) {
  try {
    if (!order.is_reset()) AnswerNote(paths_.Note(id), gate_.sink().Objection(order));
  } catch (const std::system_error& error) {
    gate_.sink().Warn("cannot answer " + order.Name() + ": " + error.what());
  }
  if (!order.event) return gate_.sink().Resolve(order);
  // A successor must not read older events again: its recording goes on from one with the reset.
  if (keeping_ == Keeping::kRecent) {
    for (auto& [ring_id, ring] : rings_.attached) ring.Release(UINT64_MAX);
  }
  SourceId source = 0;
  try {
    if (!order.subject.empty()) source = gate_.sink().Source(order.subject);
  } catch (const std::length_error&) {  // NOLINT(bugprone-empty-catch)
    // A reset does as well without a name.
  }
  delivering_ = id;
  gate_.Deliver(order.event->From(source));
  delivering_ = 0;
}

bool ResetQueue::CastDoubt(FileId ring, Doubt doubt) {
  if (const auto found = rings_.attached.find(ring); found != rings_.attached.end()) {
    doubt.until = std::min(doubt.until, found->second.PeekPublished());
    if (doubt.until <= found->second.reading().read) return false;
  } else if (!rings_.unopened.contains(ring)) {
    return false;
  }
  doubts_[ring].push_back(doubt);
  return true;
}

void ResetQueue::Tidy(Reclaimer& reclaimer) {
  for (const auto& [ring, doubts] : std::exchange(doubts_, {})) {
    for (const Doubt& doubt : doubts) CastDoubt(ring, doubt);
  }
  if (!doubts_.empty()) return;
  for (const FileId id : std::exchange(served_, {})) reclaimer.AddNote(id);
}

void ResetQueue::Mark(Bookmark& bookmark) const {
  bookmark.spent.insert(served_.begin(), served_.end());
  bookmark.reset_groups = gate_.reset_groups();
  bookmark.in_doubt = has_unplaced_;
  for (const auto& [ring, doubts] : doubts_) {
    for (const Doubt& doubt : doubts) bookmark.in_doubt |= !doubt.group && !doubt.only_promises;
  }
}

}  // namespace qtree::shm
