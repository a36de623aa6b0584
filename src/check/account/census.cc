#include "check/account/census.h"

namespace qtree::internal {

[[gnu::noinline]] void Census::AddSource(SourceId id) {
  if (id >= seen_.size()) seen_.resize(id + 1);
  seen_[id] = true;
  ++named_sources_;
  while (Seen(first_unseen_)) ++first_unseen_;
}

void Census::Add(const Census& other) {
  for (std::size_t kind = 0; kind < by_kind_.size(); ++kind) by_kind_[kind] += other.by_kind_[kind];
  has_values_ |= other.has_values_;
  has_peers_ |= other.has_peers_;
  for (SourceId id = 1; id < other.seen_.size(); ++id) {
    if (other.seen_[id]) NoteSource(id);
  }
}

void Census::Recite(Recital recital) const {
  for (std::size_t kind = 0; kind < by_kind_.size(); ++kind) {
    recital.State(Fact::Kind::kCountOfKind, Event(),
                  {kind, by_kind_[kind], has_values_, has_peers_});
  }
  for (SourceId id = 1; id < seen_.size(); ++id) {
    if (seen_[id]) recital.State(Fact::Kind::kSource, Event().From(id));
  }
}

bool Census::Recall(const Fact& fact) {
  if (fact.kind == Fact::Kind::kSource) {
    NoteSource(fact.event.source);
    return true;
  }
  if (fact.kind != Fact::Kind::kCountOfKind || fact.numbers[0] >= by_kind_.size()) return false;
  by_kind_[fact.numbers[0]] += fact.numbers[1];
  has_values_ |= fact.numbers[2] != 0;
  has_peers_ |= fact.numbers[3] != 0;
  return true;
}

}  // namespace qtree::internal
