// `stale-reply`: a reply that began after another had ended must not have a lower position.
//
// Either may come first. So each reply is compared with the highest that ended before it began, and
// with the lowest that began after it ended.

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
  struct Recent {
    explicit Recent(Meter& meter)
        : ends(meter, /*mirrored=*/true), starts(meter, /*mirrored=*/false), unconvicted(meter) {}

    Staircase ends;
    Staircase starts;
    // By start, position and source. `starts` shows that one of these is stale, but not which all.
    Map<std::tuple<std::uint64_t, Round, SourceId>, Claim> unconvicted;
  };
  struct Forgotten {
    std::optional<Event> highest_end;
    Horizon starts;  // Over times.
  };

  Round PositionOf(const Event& reply) const;
  Event ToEvent(const decltype(Recent::unconvicted)::value_type& entry) const;
  bool CheckAgainstEarlier(const Event& reply);
  void CheckLater(const Event& reply);
  void NoteEnd(const Event& reply);
  void NoteStart(const Event& reply);
  void ForgetEnd(const Event& reply);
  Forgotten& forgotten();

  Scope& scope_;
  Lazy<Recent> recent_;
  Owned<Forgotten> forgotten_;  // It lasts as long as the group.
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_RULES_REPLIES_H_
