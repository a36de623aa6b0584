// The events of a decree group that need no page: states, votes, quorums and the times of replies.

#ifndef QTREE_CHECK_STORAGE_DECREE_ASIDES_H_
#define QTREE_CHECK_STORAGE_DECREE_ASIDES_H_

#include <cstdint>

#include "check/account/census.h"
#include "check/rules/one_answer.h"
#include "check/rules/quorums.h"
#include "check/rules/replies.h"

namespace qtree::internal {

struct DecreeAsides {
  // Takes and counts one only if it is valid, proves nothing and needs no allocation.
  bool Take(const Event& event, Stretch& stretch) const {
    const std::uint32_t form = Stretch::FormOf(Stretch::BitsOf(event));
    if (form == Stretch::Valued(kTaggedOp)) [[likely]] {
      if (event.parent == BlankEvent(Kind::kVote).parent) [[likely]]
        return event.instance > last_reversed && Count(stretch.votes, votes->Take(event));
      return event.kind() == Kind::kQuorum && Count(stretch.quorums, IsFullQuorum(event, protocol));
    }
    return form == Stretch::Valued(Op::kState) && states != nullptr &&
           Count(stretch.states, TakeState(event));
  }

  // For an instance that is settled.
  [[gnu::noinline]] bool TakeReply(const Event& event) const {
    if (event.kind() != Kind::kReply) return false;
    if (!event.has_value) return true;
    if (replies == nullptr || !WhyImpossible(event).empty()) return false;
    replies->Check(event);
    return true;
  }

  static bool Count(std::uint64_t& count, bool taken) {
    if (taken) [[likely]]
      ++count;
    return taken;
  }
  bool TakeState(const Event& state) const {
    return states->TakeRepeat(state.instance, state.value) ||
           states->TryAppend(state.instance, Claim::Of(state)) ||
           states->SeekRepeat(state.instance, state.value);
  }

  Protocol protocol;
  FirstClaims<std::uint64_t>* states = nullptr;
  Votes* votes = nullptr;
  Replies* replies = nullptr;  // Null where two shards would each have a share of a timed reply.
  // The highest instance whose tree is so broken that a vote may prove `broke-lock`.
  std::uint64_t last_reversed = 0;
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_STORAGE_DECREE_ASIDES_H_
