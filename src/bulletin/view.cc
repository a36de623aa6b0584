#include "bulletin/view.h"

#include <algorithm>

#include "base/model.h"

namespace qtree::bulletin {

View::View(std::span<internal::Shard* const> shards, std::uint64_t group,
           const internal::Collector& collector)
    : collector_(collector),
      heading_{.protocol = collector.protocol(), .group = group, .is_blank = false},
      now_(shards.front()->now()) {
  SourceId watched = 0;
  for (internal::Shard* const shard : shards) {
    const internal::Informant* const informant = shard->Consult(group);
    if (informant == nullptr) {
      is_usable_ &= !shard->MayHaveHad(group);
      continue;
    }
    informants_.push_back(informant);
    version_ += informant->version();
    heading_.indexed |= informant->indexed();
    heading_.resets = std::max(heading_.resets, informant->past().resets);
    if (watched == 0) watched = informant->past().first_source;
  }
  // A decree's reset goes to every shard, and a log has only one.
  const auto has_all_resets = [this](const internal::Informant* informant) {
    return informant->past().resets == heading_.resets && !informant->past().has_lost_resets;
  };
  is_usable_ &= std::ranges::all_of(informants_, has_all_resets);
  if (watched == 0 && collector.name_count() != 0) watched = 1;
  heading_.name = ShortName(collector.WholeNameOf(watched));
}

void View::TellNewest(std::vector<Note>& notes) const {
  for (const internal::Informant* informant : informants_) {
    informant->TellNewest([&](const Event& told) {
      if (notes.size() < kMaxNotes) notes.push_back(NoteOf(told));
    });
  }
}

void View::TellAbout(const Event& event, std::vector<Note>& notes) const {
  for (const internal::Informant* informant : informants_) {
    informant->TellAbout(event, [&](const Event& told) {
      if (notes.size() < kMaxNotes) notes.push_back(NoteOf(told));
    });
  }
}

Note View::NoteOf(const Event& event) const {
  Note note = {event.InGroup(heading_.group), ShortName(collector_.WholeNameOf(event.source))};
  if (!event.has_value) note.event.value = 0;
  if (internal::IsLog(heading_.protocol) && !informants_.empty()) {
    note.event = note.event.Indexed(false);
    note.on_trunk = event.kind() <= Kind::kApply && informants_.front()->IsOnTrunk(event.round);
  }
  return note;
}

std::vector<internal::ValueSum> View::Sums(Round first, Round last, int rank) const {
  std::vector<internal::ValueSum> sums;
  for (const internal::Informant* informant : informants_)
    informant->SumValues(first, last, rank, sums);
  if (informants_.size() > 1) std::ranges::sort(sums, {}, &internal::ValueSum::first);
  return sums;
}

}  // namespace qtree::bulletin
