#include "check/census.h"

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
  for (SourceId id = 1; id < other.seen_.size(); ++id) {
    if (other.seen_[id]) NoteSource(id);
  }
}

}  // namespace qtree::internal
