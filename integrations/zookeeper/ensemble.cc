#include "zookeeper/ensemble.h"

#include <fmt/format.h>

#include <algorithm>
#include <utility>

#include "members/log_file.h"

namespace qtree::zookeeper {

void Ensemble::NoteTxn(Zxid zxid, const std::optional<Opening>& opening, const Holder& holder) {
  Epoch& epoch = epochs_[EpochOf(zxid)];
  if (zxid > epoch.last.zxid) epoch.last = {zxid, holder};
  if (opening) epoch.claims.push_back({*opening, holder});
  if (std::max(epochs_.size(), epoch.claims.size()) > kMaxEpochs) {
    throw members::FileError(fmt::format("the logs hold more than {} epochs", kMaxEpochs));
  }
  // A large record may run past the padding. After a cut, the member's log has a new epoch.
  const Mark& end = epoch.bare_end;
  if (end.holder.feed == holder.feed && end.zxid < zxid) epoch.bare_end = {};
}

void Ensemble::NoteFileEnd(Zxid last, bool has_padding, const Holder& holder) {
  pads_files_ = pads_files_ || has_padding;
  if (!has_padding && last != 0) epochs_[EpochOf(last)].bare_end = {last, holder};
}

void Ensemble::NoteLogEnd(Zxid last, std::uint64_t current_epoch, const Holder& holder) {
  if (std::pair(current_epoch, last) <= std::pair(newest_epoch_, newest_end_.zxid)) return;
  newest_epoch_ = current_epoch;
  newest_end_ = {last, holder};
}

void Ensemble::Finish() {
  Mark before;  // The highest transaction of the epochs so far.
  for (const auto& [number, epoch] : epochs_) {
    const std::optional<Zxid> parent = ParentOf(epoch, before.zxid);
    for (const Claim& claim : epoch.claims) Report(claim, parent);
    if (!parent && before.zxid != 0) {
      Doubt(before, "unknown-parent",
            fmt::format("No log shows whether epoch {} kept zxid {:#x}. Name every member, and its "
                        "dataDir before its dataLogDir if they differ.",
                        number, before.zxid));
    } else if (parent && *parent < before.zxid) {
      Doubt(before, "dropped-tail",
            fmt::format("Epoch {} was built on zxid {:#x}, but a log goes on to {:#x}. That is "
                        "lawful only if no client was told that those writes had succeeded, which "
                        "the logs do not record.",
                        number, *parent, before.zxid));
    }
    if (pads_files_ && epoch.bare_end.zxid != 0) {
      Doubt(epoch.bare_end, "dropped-tail",
            fmt::format("A log was cut after zxid {:#x}. That is lawful only if no client was told "
                        "that the removed writes had succeeded, which the logs do not record.",
                        epoch.bare_end.zxid));
    }
    before = epoch.last;
  }
  if (newest_epoch_ > EpochOf(before.zxid) && newest_end_.zxid < before.zxid) {
    Doubt(newest_end_, "unknown-parent",
          fmt::format("Epoch {} has logged nothing yet, and its members' logs lack zxid {:#x}.",
                      newest_epoch_, before.zxid));
  }
}

// A missing file can only lower a claim, so the highest stands. Claims that no snapshot vouches for
// count only if none of them leaves anything out, since then they can raise no alarm.
std::optional<Zxid> Ensemble::ParentOf(const Epoch& epoch, Zxid highest_before) {
  std::optional<Zxid> highest_shown;
  std::optional<Zxid> lowest_unvouched;
  for (const auto& [opening, holder] : epoch.claims) {
    if (opening.shows_parent()) {
      highest_shown = std::max(highest_shown.value_or(0), opening.previous);
    } else if (opening.link == Link::kUnknown && opening.previous != 0) {
      lowest_unvouched = std::min(lowest_unvouched.value_or(UINT64_MAX), opening.previous);
    }
  }
  if (highest_shown) return highest_shown;
  return lowest_unvouched == highest_before ? lowest_unvouched : std::nullopt;
}

void Ensemble::Report(const Claim& claim, std::optional<Zxid> parent) {
  const auto& [opening, holder] = claim;
  members::EventList events;
  events.source = holder.source;
  events.line = holder.line;
  if (!parent) {
    events.Emit(Event::Base(RoundOf(opening.zxid)));
  } else if (opening.link == Link::kSameFile ||
             (opening.link == Link::kNextFile && opening.previous == *parent)) {
    ReportOpening(opening, events);
  } else {
    events.Emit(Event::Add(RoundOf(opening.zxid), RoundOf(*parent), opening.digest));
    if (opening.link == Link::kNextFile) {
      holder.feed->Warn(holder.line,
                        fmt::format("zxid {:#x} follows {:#x} here, and {:#x} on another member; "
                                    "is a log file missing?",
                                    opening.zxid, opening.previous, *parent));
      ++events.lost;
    }
  }
  events.DeliverTo(*holder.feed);
}

void Ensemble::Doubt(const Mark& mark, const char* kind, const std::string& cause) {
  mark.holder.feed->Note(
      {kind,
       cause +
           " For a firm verdict, follow each member with `qtree emit --follow --ask HOST:PORT`.",
       /*inconclusive=*/true});
}

}  // namespace qtree::zookeeper
