// Raft, ZAB and HotStuff: where the rounds of a group's one tree are kept.
//
//   log_tree.cc     the rounds that the rules have seen, as they ask for them
//   log_window.cc   plain rounds, which stay in a Window and away from the rules
//   log_folding.cc  giving up memory
//   log_facts.cc    reciting and recalling
//   log_telling.cc  what other monitors are told

#ifndef QTREE_CHECK_STORAGE_LOG_TREE_H_
#define QTREE_CHECK_STORAGE_LOG_TREE_H_

#include <cstdint>
#include <optional>
#include <span>
#include <string_view>
#include <utility>
#include <vector>

#include "check/rules/log_rules.h"
#include "check/rules/one_answer.h"
#include "check/rules/own_logs.h"
#include "check/rules/positions.h"
#include "check/rules/rule_state.h"
#include "check/sets/skips.h"
#include "check/storage/chains.h"
#include "check/storage/window_intake.h"

namespace qtree::internal {

class LogTree {
 public:
  static constexpr bool kIsLog = true;
  using States = OneAnswer<WhichLogState>;

  explicit LogTree(Scope& scope);

  // What the steady path needs of a group.
  using Front = Window;
  Front* front() { return &window_; }
  // As for Window::TakeAll.
  static const Event* CheckSteady(std::span<Front* const> turns, const Event* event,
                                  const Event* end, Stretch& stretch) {
    return Window::TakeAll(turns, event, end, stretch);
  }
  std::size_t CheckSteady(const Range& range) { return window_.TakeRange(range); }
  // As for Window::Prefetch.
  bool Prefetch(std::uint64_t /*instance*/, std::size_t events) const {
    return window_.Prefetch(events);
  }
  // For an add that the steady path has refused. FoldSpareRounds may make room instead of growth,
  // and returns the bytes that the rounds took.
  bool LacksRoomFor(const Event& add) const { return window_.LacksRoomFor(add); }
  std::size_t GrowthBytes() const { return window_.GrowthBytes(); }
  std::size_t FoldSpareRounds();
  void MakeRoomFor(const Event& add) {
    if (LacksRoomFor(add)) Append(add.round);
  }
  // What those read.
  void PrefetchForGrowth() const;

  // Takes any valid add, commit or apply, or a snapshot without its value.
  void Check(const Event& event);
  // Takes a valid state, a snapshot that has a value, or a reply on the trunk.
  void CheckPosition(const Event& state);
  // Takes a reply without its times.
  void CheckReply(const Event& reply);
  // As for OwnLogs::Check.
  void CheckOwnLog(const Event& event);
  void Retire(SourceId source) {
    own_logs().Retire(source);
    window_.ExpectAcks(own_logs().streaks());
  }
  void MarkIndexed();
  void NoteBase() { window_.Stop(); }
  void Expect(Votes& votes, Replies& replies) { window_.Expect(votes, replies); }
  void ExpectStates(FirstClaims<Round>* states) { window_.ExpectStates(states); }

  void ForEachObligation(Place first, Place last, ObligationVisitor visit) const;
  // Once a round has two parents or an impossible one, "not on the trunk" has no clear meaning.
  bool CanJudge(const Obligation& obligation) const {
    return !tangled_ || obligation.rule != Rule::kApplyUncommitted;
  }

  std::optional<std::uint64_t> DecidedValue(const Event& apply) const;  // For Convict.
  // For AlibiSearch.
  bool is_tangled() const { return tangled_; }
  Round LowestEndAfter(SourceId source, std::uint64_t term) const {
    return raft_.Get<OwnLogs>().LowestEndAfter(source, term);
  }

  std::size_t sheddable_bytes() const;
  void Shed();
  void Recite(Recital recital) const;
  bool Recall(const Fact& fact);
  void FinishRecall() { recalling_ = false; }
  std::string_view BrokenInvariant() const;

  // For bulletins. The first must come before the others.
  void PrepareToTell();
  std::optional<Place> LastCommit() const;
  void TellNewest(EventVisitor visit) const;
  void TellAbout(const Event& event, EventVisitor visit) const;
  // As for ValueSums::Find and HeldValues.
  void SumValues(Round first, Round last, int rank, std::vector<ValueSum>& sums) const;
  void ForEachDecidedValue(Round begin, Round end, ValueRunVisitor visit) const;
  bool IsCommittedOrAncestor(Round round) const;
  bool indexed() const { return raft_.Get<Positions>().indexed(); }

  // For LogRules. The concept Log describes them.
  std::optional<LogNode> NodeAt(Round round) const;
  void InsertNode(const Event& add) { chains_.Insert({add.round, add.parent, Claim::Of(add)}); }
  void MarkTangled() { tangled_ = true; }
  bool InsertCommit(const Event& commit);
  const Commits& commits() const { return commits_; }
  void InsertSkip(const Event& add) { JumpOver(skips_, add); }
  std::optional<Event> AddThatSkips(Round round) const { return skips_.Covering(round); }
  std::optional<Event> TrunkAddThatSkips(Round round) const { return trunk_skips_.Covering(round); }
  bool InsertLeap(Round from, Round to);
  bool IsLeaptOver(Round round) const { return leaps_.Covering(round).has_value(); }
  bool OnTrunk(Round round) const;
  void ExtendTrunk(Round round, PassedApplyVisitor visit);
  Claim RecordValue(const Event& event);
  std::optional<Claim> TakeValue(Round round);
  void RecordAfter(const Event& apply) {
    afters_.try_emplace({apply.round, *apply.after()}, Claim::Of(apply));
  }
  void TakeAfters(Round round, EventVisitor visit);
  void Await(const Event& event);
  bool AwaitsTrunk(Round round) const { return applies_.contains(round); }
  bool Settle(const Event& add);

 private:
  // An event with an open obligation.
  struct Waiter {
    Claim claim = kNoClaim;
    Tick since = 0;
  };
  // A round that has been named, but not added.
  struct Missing {
    Waiter commit;
    Waiter child;
    Round child_round;
    bool on_trunk = false;
  };

  Positions& positions() { return raft_.Get<Positions>(); }
  OwnLogs& own_logs() { return raft_.Get<OwnLogs>(); }
  Round horizon() const { return horizon_.last().round; }
  bool Forgotten(Round round) const { return round <= horizon(); }

  void Judge(const Event& event);
  void JudgeDecision(const Event& event);
  static Event WithoutAfter(const Event& apply);
  bool JumpOver(Skips& skips, const Event& add);
  Missing& MissingAt(Round round);
  void AwaitParent(const Event& add);
  bool Open(Waiter& waiter, const Event& event, Round round);
  void JoinTrunk(const Chain& chain, PassedApplyVisitor visit);
  void SettleApplies(Round first, Round last);
  void NoteForgottenAncestor(Round round);
  static Event AfterOf(const std::pair<Round, Round>& rounds, const Claim& claim);
  static void Visit(Round round, const Owned<Missing>& missing, ObligationVisitor visit);
  static void Visit(Round round, const Waiter& apply, ObligationVisitor visit);

  bool IsOldNews(const Event& event);
  bool Absorb(const Event& event);
  bool AbsorbDecision(const Event& event, Segment& segment);
  Seat FindOrMakeSeat(const Event& event);
  void Append(Round round);
  Round FirstKnownAbove(Round round) const;
  void Aim(Segment& segment);
  void Reflect(Seat seat);
  void CatchUp();
  void NoteCommit(const Event& commit);
  void LeaveWindow();
  void Isolate(Round round);

  void TellRound(Round round, EventVisitor visit) const;

  std::size_t SheddableIn(Part part) const;
  std::pair<std::size_t, Part> PartToShed() const;
  Round OldestInHistory() const;
  bool ReachesWindow(Round round) const;
  void FoldThrough(Seat last);
  void Fold(Seat first, Seat last);
  void KeepCommits(Seat first, Seat last, bool all);
  void ForgetOldest();
  void ForgetThrough(Round round, bool on_trunk);
  void AbandonOldest();

  Window window_;
  Scope& scope_;
  // Of the commits in a chain or in the window, only the last of a term has to be here. An add that
  // skips an earlier one is a second add of a round in the chain, or freezes its slot.
  Commits commits_;
  Chains chains_;
  Skips skips_;
  Skips trunk_skips_;
  Skips leaps_;
  Map<Round, Claim> values_;  // The first value named for a round whose add has not given one.
  Map<Round, Owned<Missing>> missing_;  // Held by pointer, which halves the height of the map.
  Map<Round, Waiter> applies_;          // Not on the trunk yet.
  // Applies by round and `after`, until the add comes.
  Map<std::pair<Round, Round>, Claim> afters_;
  RuleStates<Positions, OwnLogs> raft_;
  ValueSums sums_;

  Horizon horizon_;
  Round last_judged_ = kRoot;      // Where a segment may start, for want of a parent.
  bool horizon_on_trunk_ = false;  // If so, a log that has been idle carries on from it in full.
  bool newest_commit_in_window_ = false;
  bool tangled_ = false;
  bool recalling_ = false;  // Events come again, so what they lack has been counted.
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_STORAGE_LOG_TREE_H_
