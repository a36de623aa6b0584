#include "ovsdb/server_history.h"

#include <algorithm>
#include <optional>
#include <utility>
#include <variant>

#include "base/model.h"

namespace qtree::ovsdb {

ServerHistory::ServerHistory(members::EventList& out, const Header& header,
                             std::function<SourceId(Id)> source_of)
    : out_(out),
      raft_(out),
      source_of_(std::move(source_of)),
      commit_index_(header.snapshot.minor) {
  terms_.Append(header.snapshot.major, header.snapshot.minor);
  raft_.InstalledSnapshot(header.snapshot.major, header.snapshot.minor);
}

std::string_view ServerHistory::Read(const Record& record) {
  if (const auto* entry = std::get_if<Entry>(&record)) return ReadEntry(*entry);
  if (const auto* commit = std::get_if<CommitIndex>(&record)) return ReadCommit(commit->index);
  if (const auto* term = std::get_if<Term>(&record)) {
    term_ = std::max(term_, term->term);
  } else if (const auto* vote = std::get_if<Vote>(&record)) {
    term_ = std::max(term_, vote->term);
    // Compaction repeats the vote later, with a log that cannot have lost a committed entry.
    raft_.Voted(vote->term, vote->candidate, last().major, last().minor);
  } else if (const auto* leader = std::get_if<Leader>(&record)) {
    term_ = std::max(term_, leader->term);
    const SourceId self = std::exchange(out_.source, source_of_(leader->leader));
    out_.Emit(internal::HearsayLead({leader->term}));
    out_.source = self;
  }
  return {};
}

std::string_view ServerHistory::ReadEntry(const Entry& entry) {
  term_ = std::max(term_, entry.term);
  if (const std::optional<Round> displaced = terms_.DisplacedBy(entry.term, entry.index)) {
    raft_.Truncated(displaced->major, displaced->minor);
  }
  const std::optional<std::uint64_t> previous_term = terms_.At(entry.index - 1);
  terms_.Append(entry.term, entry.index);
  if (previous_term) {
    raft_.Appended(entry.term, entry.index, *previous_term, entry.digest);
    return {};
  }
  raft_.StartedAfter(entry.term, entry.index);
  ++out_.lost;
  return "the entry before this one is missing";
}

std::string_view ServerHistory::ReadCommit(std::uint64_t index) {
  const std::optional<std::uint64_t> term = terms_.At(index);
  if (!term) {
    ++out_.lost;
    return "the entry that this record commits is missing";
  }
  commit_index_ = std::max(commit_index_, index);
  raft_.FollowerCommitted(term_, *term, index);
  if (term == term_) committed_in_its_term_ = {*term, index};
  return {};
}

void ServerHistory::AcknowledgeCommitted() {
  const auto [term, index] = committed_in_its_term_;
  // The file does not mark restarts, so there is only one life.
  if (index != 0) raft_.Acknowledged(term, term, index, /*life=*/0);
}

}  // namespace qtree::ovsdb
