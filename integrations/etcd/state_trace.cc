#include "etcd/state_trace.h"

#include <algorithm>
#include <cstddef>
#include <utility>

namespace qtree::etcd {
namespace {

// Beyond this many terms, the oldest is forgotten.
constexpr std::size_t kMaxTermParents = 65536;

bool IsStartUp(std::string_view name) {
  return name == "InitState" || name == "ApplyConfChange" || name == "BecomeFollower" ||
         name == "Ready";
}

}  // namespace

std::uint64_t NodeHistory::Growth(const Step& step) const {
  const bool grew = leading_ && step.name != "InitState" && step.last_index > last_index_;
  return grew ? step.last_index - last_index_ : 0;
}

void NodeHistory::Read(const Step& step) {
  if (step.name == "InitState") leading_.reset();  // A restart.
  if (starting_) ReadPrehistory(step);

  // The step that deposes a leader comes before any change that its successor makes.
  if (leading_) ReadLeaderProgress(step);
  if (!step.leader || leading_ != step.term) leading_.reset();

  if (!leading_) {
    if (step.last_index != last_index_ || step.name == "ReceiveAppendEntriesRequest") {
      last_term_.reset();
    }
    last_index_ = step.last_index;
    commit_ = step.commit;
    if (step.name == "SendRequestVoteRequest") last_term_ = step.last_term;
    if (step.leader) BeginTerm(step);
  }
}

void NodeHistory::ReadPrehistory(const Step& step) {
  const bool first_step = !std::exchange(seen_, true);
  starting_ = IsStartUp(step.name) && !step.leader;
  if (step.last_index == 0 || !(starting_ || first_step)) return;
  // A node reports term 0 until it has loaded its own.
  const Round bound = {std::max<std::uint64_t>(step.term, 1), step.last_index};
  if (bound > prehistory_) raft_.StartedAfter(bound.major, bound.minor);
  prehistory_ = std::max(prehistory_, bound);
  last_index_ = step.last_index;
  last_term_ = bound.major == 1 ? std::optional<std::uint64_t>(1) : std::nullopt;
}

void NodeHistory::BeginTerm(const Step& step) {
  leading_ = step.term;
  inherited_index_ = last_index_;
  raft_.Elected(step.term);
  if (step.name != "BecomeLeader") {
    // The trace begins in mid-term, and a leader's last entry is its own.
    last_term_ = step.term;
    inherited_index_ = last_index_ == 0 ? 0 : last_index_ - 1;
  } else if (last_term_) {
    parents_[step.term] = {*last_term_, last_index_};
    if (parents_.size() > kMaxTermParents) parents_.erase(parents_.begin());
  }
}

void NodeHistory::ReadLeaderProgress(const Step& step) {
  while (last_index_ < step.last_index) {
    ++last_index_;
    if (last_term_) {
      raft_.Appended(*leading_, last_index_, *last_term_);
    } else {
      raft_.StartedAfter(*leading_, last_index_);  // A sole voter asks nobody for a vote.
    }
    last_term_ = leading_;
  }
  if (step.commit <= commit_) return;
  commit_ = step.commit;
  if (const std::optional<std::uint64_t> term = TermAt(commit_)) {
    raft_.Committed(*term, commit_);
  } else if (commit_ > prehistory_.minor) {
    ++out_.lost;
  }
}

std::optional<std::uint64_t> NodeHistory::TermAt(std::uint64_t index) const {
  if (index > inherited_index_) return leading_;
  for (std::uint64_t term = *leading_;;) {
    const auto it = parents_.find(term);
    if (it == parents_.end()) return std::nullopt;
    const Round parent = it->second;
    if (index > parent.minor) return term;
    if (parent.major == 0 || parent.major >= term) return std::nullopt;
    if (index == parent.minor) return parent.major;
    term = parent.major;
  }
}

}  // namespace qtree::etcd
