// Shows a teller a libraft server's voters, and the answers that reach it. A detail of
// <qtree/libraft.h>.

#ifndef QTREE_LIBRAFT_RECOUNT_H_
#define QTREE_LIBRAFT_RECOUNT_H_

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <span>

#include "qtree/event.h"
#include "qtree/tellers/raft.h"

extern "C" {
#include <raft.h>
}

namespace qtree::internal {

template <Emitter E>
class LibraftRecount {
 public:
  LibraftRecount(const raft& server, E& emitter, std::uint64_t group)
      : server_(server), teller_(emitter, server.id, group) {}

  void Hear(const raft_message& message, raft_index last_index) {
    if (message.type == RAFT_IO_REQUEST_VOTE_RESULT) {
      const raft_request_vote_result& result = message.request_vote_result;
      // An older peer does not say whether it answers a pre-vote, and libraft counts it.
      if (result.vote_granted && result.pre_vote != raft_tribool_true &&
          result.term == server_.current_term) {
        teller_.Granted(result.term, message.server_id);
      }
    } else if (message.type == RAFT_IO_APPEND_ENTRIES_RESULT) {  // It answers a snapshot too.
      const raft_append_entries_result& result = message.append_entries_result;
      // A follower names the end of its own log, which may be past the leader's.
      if (result.rejected == 0 && result.term == server_.current_term) {
        teller_.Acknowledged(result.term, message.server_id,
                             std::min(result.last_log_index, last_index));
      }
    }
  }

  void FollowRole(raft_index last_index) {
    const raft_term term = server_.current_term;
    if (server_.state == RAFT_CANDIDATE && !server_.candidate_state.in_pre_vote) {
      teller_.Campaigned(term);
    }
    const bool leads = server_.state == RAFT_LEADER;
    // A follower counts nothing, so the teller needs no voters until now.
    if (leads && !led_) {
      voters_ = ReadVoters();
      last_change_ = kRoot;
      teller_.Configured(0, voters_.sets());
      teller_.Elected(term, last_index, server_.commit_index);
    }
    if (leads) teller_.Stored(term, server_.last_stored);
    led_ = leads;
  }

  // libraft takes a configuration into use just before it appends it.
  void Appended(raft_index index, Round committed) {
    if (!led_) return;
    const Voters voters = ReadVoters();
    if (voters == voters_) return;
    voters_ = voters;
    teller_.Changed(server_.current_term, index, voters.sets(),
                    LastChange{last_change_, committed});
    last_change_ = {server_.current_term, index};
  }

  void Committed(raft_term entry_term, raft_index index) {
    teller_.Committed(server_.current_term, entry_term, index);
  }

  void Applied() { teller_.Applied(server_.last_applied); }

 private:
  struct Voters {
    [[nodiscard]] VoterSets sets() const { return {std::span(ids).first(size)}; }
    friend bool operator==(const Voters&, const Voters&) = default;

    std::array<std::uint64_t, RaftTeller<E>::kMaxVoters> ids = {};
    std::size_t size = 0;
  };

  // None if there are too many, which silences the teller.
  [[nodiscard]] Voters ReadVoters() const {
    Voters voters;
    for (const raft_server& member :
         std::span(server_.configuration.servers, server_.configuration.n)) {
      if (member.role != RAFT_VOTER) continue;
      if (voters.size == voters.ids.size()) return {};
      voters.ids[voters.size++] = member.id;
    }
    return voters;
  }

  const raft& server_;
  RaftTeller<E> teller_;
  bool led_ = false;  // When last seen. The last remaining voter can lead twice in one term.
  Voters voters_;
  Round last_change_ = kRoot;  // Of this leader's own.
};

}  // namespace qtree::internal

#endif  // QTREE_LIBRAFT_RECOUNT_H_
