// `two-leaders`, `double-vote` and `state-diverged`: questions that may get only one answer.

#ifndef QTREE_CHECK_RULES_ONE_ANSWER_H_
#define QTREE_CHECK_RULES_ONE_ANSWER_H_

#include <cstddef>
#include <cstdint>

#include "check/account/horizon.h"
#include "check/memory/lazy.h"
#include "check/rules/rule_state.h"
#include "check/sets/first_claims.h"
#include "check/sets/first_votes.h"

namespace qtree::internal {

// Each says which events answer the same question, and whether two of them agree.
struct WhoLeads {
  static constexpr Rule kRule = Rule::kTwoLeaders;
  static constexpr Fact::Kind kFact = Fact::Kind::kLead;
  static constexpr Fact::Kind kHorizonFact = Fact::Kind::kLeadHorizon;
  static constexpr Kind kKind = Kind::kLead;
  static constexpr std::size_t kRecent = kRecentTerms;
  using Answers = FirstClaims<Round>;

  static Round KeyOf(const Event& lead) { return lead.round; }
  static bool Agree(const Claim& a, const Event& b) { return a.origin.source == b.source; }
  static Event ToEvent(Round term, const Claim& claim) { return claim.ToEvent(term); }
};

struct WhichVote {
  static constexpr Rule kRule = Rule::kDoubleVote;
  static constexpr Fact::Kind kFact = Fact::Kind::kVote;
  static constexpr Fact::Kind kHorizonFact = Fact::Kind::kVoteHorizon;
  static constexpr Kind kKind = Kind::kVote;
  static constexpr std::size_t kRecent = 2 * kRecentTerms;
  using Answers = FirstVotes;
  using Key = FirstVotes::Key;

  // A vote that has `last` is a log's, and uses `instance` for other things.
  static Key KeyOf(const Event& vote) {
    return {vote.last() ? 0 : vote.instance, vote.round, SourceId{vote.source}};
  }
  static bool Agree(const Claim& a, const Event& b) { return a.value == b.value; }
  static Event ToEvent(const Key& key, const Claim& claim) {
    const auto [instance, round, source] = key;
    return Event::Vote(round, claim.value)
        .InInstance(instance)
        .From(source)
        .At(claim.origin.position);
  }
};

struct WhichLogState {
  static constexpr Rule kRule = Rule::kStateDiverged;
  static constexpr Fact::Kind kFact = Fact::Kind::kState;
  static constexpr Fact::Kind kHorizonFact = Fact::Kind::kStateHorizon;
  static constexpr Kind kKind = Kind::kState;
  static constexpr std::size_t kRecent = kRecentSteps;
  using Answers = FirstClaims<Round>;

  static Round KeyOf(const Event& state) { return state.round; }
  static bool Agree(const Claim& a, const Event& b) { return a.value == b.value; }
  static Event ToEvent(Round round, const Claim& claim) { return claim.ToEvent(round); }
};

struct WhichDecreeState : WhichLogState {
  static constexpr Fact::Kind kHorizonFact = Fact::Kind::kInstanceStateHorizon;
  using Answers = FirstClaims<std::uint64_t>;

  static std::uint64_t KeyOf(const Event& state) { return state.instance; }
  static Event ToEvent(std::uint64_t instance, const Claim& claim) {
    return claim.ToEvent(kRoot).InInstance(instance);
  }
};

template <typename Question>
class OneAnswer {
 public:
  using Key = decltype(Question::KeyOf(Event()));

  explicit OneAnswer(Scope& scope) : scope_(scope), answers_(scope.meter()) {}

  void Check(const Event& event) {
    const Key key = Question::KeyOf(event);
    if (horizon_.Hides(PlaceOf(key), scope_)) return;
    const Claim& first = answers_.Obtain().Record(key, Claim::Of(event));
    if (!Question::Agree(first, event)) {
      scope_.Prove(Question::kRule, event, {Question::ToEvent(key, first), event});
    }
  }

  void Retire(SourceId source) {
    ReleaseFromPromises(source, *this, scope_, [this] { answers_.Destroy(); });
  }

  // The same for a vote in a steady loop, if that allocates nothing and proves nothing. Once a lane
  // has had a vote above the horizon, its end stays there.
  bool Take(const Event& vote) {
    return answers() != nullptr && (answers_->TryAppend(vote) || TakeAboveHorizon(vote));
  }

  void ForEachObligation(Place /*first*/, Place /*last*/, ObligationVisitor /*visit*/) const {}

  std::size_t sheddable_bytes() const { return answers_.bytes(); }
  void Shed() {
    horizon_.Raise(PlaceOf(answers_->ForgetOldest()));
    if (answers_->empty()) answers_.Destroy();
  }

  void Recite(Recital recital) const {
    horizon_.Recite(recital, Question::kHorizonFact);
    if (answers() == nullptr) return;
    answers_->ForEach([&](const Key& key, const Claim& claim) {
      recital.State(Question::kFact, Question::ToEvent(key, claim));
    });
  }
  bool Recall(const Fact& fact) {
    if (fact.kind == Question::kHorizonFact) {
      horizon_.Recall(fact);
    } else if (fact.kind == Question::kFact) {
      answers_.Obtain().Record(Question::KeyOf(fact.event), Claim::Of(fact.event));
    } else {
      return false;
    }
    if (answers() != nullptr && horizon_.Covers(PlaceOf(Question::KeyOf(fact.event))) &&
        horizon_.Covers(PlaceOf(answers_->highest()))) {
      answers_.Destroy();
    }
    return true;
  }

  void TellNewest(EventVisitor visit) const {
    if (answers() == nullptr) return;
    answers_->ForEachNewest(Question::kRecent, [&](const Key& key, const Claim& claim) {
      visit(Question::ToEvent(key, claim));
    });
  }
  // Whatever their sources, since another monitor has ids of its own.
  void TellAbout(const Event& event, EventVisitor visit) const {
    if (answers() == nullptr || event.kind() != Question::kKind) return;
    answers_->AllBetween(Question::KeyOf(event.From(0)), Question::KeyOf(event.From(kMaxSourceId)),
                         [&](const Key& key, const Claim& claim) {
                           visit(Question::ToEvent(key, claim));
                           return true;
                         });
  }

  // For the steady loops: null, or not empty. No key above its highest has been forgotten.
  typename Question::Answers* answers() const { return answers_.get(); }

 private:
  [[gnu::noinline]] bool TakeAboveHorizon(const Event& vote) {
    return !horizon_.Covers({vote.instance, vote.round}) && answers_->Take(vote);
  }

  static Place PlaceOf(const Key& key) {
    const Event event = Question::ToEvent(key, kNoClaim);
    return {event.instance, event.round};
  }

  Scope& scope_;
  Lazy<typename Question::Answers> answers_;
  Horizon horizon_;
};

using Votes = OneAnswer<WhichVote>;

}  // namespace qtree::internal

#endif  // QTREE_CHECK_RULES_ONE_ANSWER_H_
