// `stale-reply`: a reply that began after another had ended must not have a lower position.
//
// Either may come first. So each reply is compared with the highest that ended before it began, and
// with the lowest that began after it ended.
//
// A reply that ended before every higher one cannot be stale. Most are such, and are kept only by
// their ends. One is filed by its start once another outdoes it.

#ifndef QTREE_CHECK_RULES_REPLIES_H_
#define QTREE_CHECK_RULES_REPLIES_H_

#include <cstddef>
#include <cstdint>
#include <optional>
#include <tuple>

#include "check/account/claim.h"
#include "check/account/horizon.h"
#include "check/memory/lazy.h"
#include "check/sets/staircase.h"

namespace qtree::internal {

class Replies {
 public:
  explicit Replies(Scope& scope) : scope_(scope), recent_(scope.meter()) {}

  // Takes a reply that has times.
  void Check(const Event& reply);

  void ForEachObligation(Place /*first*/, Place /*last*/, ObligationVisitor /*visit*/) const {}
  std::size_t sheddable_bytes() const { return recent_.bytes(); }
  void Shed();
  void Recite(Recital recital) const;
  bool Recall(const Fact& fact);
  void TellNewest(EventVisitor visit) const;
  void TellAbout(const Event& event, EventVisitor visit) const;

 private:
  static constexpr int kMaxSearched = 4096;

  // A reply, without what its group and protocol imply.
  struct Answer {
    Round round;  // Its position.
    std::uint64_t began;
    std::uint64_t ended;
    Origin origin;
  };
  using Start = std::tuple<std::uint64_t, Round, SourceId>;  // Its time, position and source.

  struct Recent {
    explicit Recent(Meter& meter) : ends(meter), starts(meter), unconvicted(meter) {}

    Staircase<Answer, Looking::kBack> ends;
    Staircase<Answer, Looking::kAhead> starts;
    Map<Start, Claim> unconvicted;  // `starts` shows that one of these is stale, but not which all.
  };
  struct Forgotten {
    std::optional<Answer> highest_end;
    Horizon starts;  // Over times.
  };

  Answer AnswerOf(const Event& reply) const;
  static Answer AnswerOf(const Start& start, const Claim& end);
  Event ToEvent(const Answer& answer) const;
  bool CheckAgainstEarlier(const Answer& answer);
  void CheckLater(const Answer& answer);
  void ProveStale(const Answer& earlier, const Answer& later);
  const Answer* LowestAfter(std::uint64_t time) const;
  void NoteEnd(const Answer& answer);
  void NoteStart(const Answer& answer);
  void ForgetEnd(const Answer& answer);
  Forgotten& forgotten();

  Scope& scope_;
  Lazy<Recent> recent_;
  Owned<Forgotten> forgotten_;  // It lasts as long as the group.
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_RULES_REPLIES_H_
