#include "bulletin/view.h"

#include <algorithm>

#include "base/model.h"

namespace qtree::bulletin {

View::View(std::span<internal::Shard* const> shards, std::uint64_t group,
           const internal::Collector& collector)
    : collector_(collector),
      heading_{.protocol = collector.protocol(), .group = group, .is_blank = false},
      now_(shards.front()->now()) {
  const internal::Retirements& retirements = shards.front()->retirements();
  retirements.ForEachIn(group, [this](SourceId source, std::uint64_t count) {
    retirements_[ShortName(collector_.WholeNameOf(source))] += count;
  });
  for (internal::Shard* const shard : shards) {
    is_usable_ &= shard->retirements().total() == retirements.total();
    const internal::Informant* const informant = shard->Consult(group);
    if (informant == nullptr) {
      is_usable_ &= !shard->MayHaveHad(group);
      continue;
    }
    informants_.push_back(informant);
    version_ += informant->version() + retirements.total();
    heading_.indexed |= informant->indexed();
    heading_.resets = std::max(heading_.resets, informant->past().resets);
    if (watched_ == 0) watched_ = informant->past().first_source;
  }
  // A decree's reset goes to every shard, and a log has only one.
  const auto has_all_resets = [this](const internal::Informant* informant) {
    return informant->past().resets == heading_.resets && !informant->past().has_lost_resets;
  };
  is_usable_ &= std::ranges::all_of(informants_, has_all_resets);
  if (watched_ == 0 && collector.name_count() != 0) watched_ = 1;
  heading_.name = ShortName(collector.WholeNameOf(watched_));
}

void View::TellNewest(std::vector<Note>& notes) const {
  // Every shard of a group has the same base. Its round says too little of a decree to be told.
  if (const auto base = informants_.empty() ? std::nullopt : informants_.front()->base();
      base && watched_ != 0) {
    const Event told = Event::Base(internal::IsLog(heading_.protocol) ? base->round : kRoot);
    notes.push_back(NoteOf(told.InInstance(base->instance).From(watched_)));
  }
  for (const internal::Informant* informant : informants_) {
    informant->TellNewest([&](const Event& told) {
      if (notes.size() < kMaxNotes) notes.push_back(NoteOf(told));
    });
  }
}

void View::TellAbout(const Event& event, std::vector<Note>& notes) const {
  VisitAbout(event, [&](const Event& told) {
    if (notes.size() < kMaxNotes) notes.push_back(NoteOf(told));
  });
}

void View::VisitAbout(const Event& event, internal::EventVisitor visit) const {
  for (const internal::Informant* informant : informants_) informant->TellAbout(event, visit);
}

Note View::NoteOf(const Event& event) const {
  Note note = {event.InGroup(heading_.group), ShortName(collector_.WholeNameOf(event.source))};
  if (!event.has_value) note.event.value = 0;
  note.retirements = RetirementsOf(note);
  if (internal::IsLog(heading_.protocol) && !informants_.empty()) {
    note.event = note.event.Indexed(false);
    note.on_trunk = event.kind() <= Kind::kApply && informants_.front()->IsOnTrunk(event.round);
  }
  return note;
}

std::uint64_t View::RetirementsOf(const Note& note) const {
  const auto entry = retirements_.find(note.source);
  return entry != retirements_.end() && internal::IsPromise(note.event) ? entry->second : 0;
}

bool View::IsOfAnotherHolder(const Note& note) const {
  return note.retirements != RetirementsOf(note);
}

// A finding does not say on which side of a retire its witnesses are.
bool View::MayBeOfAnotherHolder(const internal::Finding& finding) const {
  return !retirements_.empty() &&
         std::ranges::any_of(finding.witnesses.all(),
                             [this](const Event& event) { return NoteOf(event).retirements != 0; });
}

std::vector<internal::ValueSum> View::Sums(Round first, Round last, int rank) const {
  std::vector<internal::ValueSum> sums;
  for (const internal::Informant* informant : informants_)
    informant->SumValues(first, last, rank, sums);
  if (informants_.size() > 1) std::ranges::sort(sums, {}, &internal::ValueSum::first);
  return sums;
}

}  // namespace qtree::bulletin
