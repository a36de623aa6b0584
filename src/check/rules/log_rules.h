// The rules for a log's one tree: what an add, a commit or an apply proves, given what is known,
// and what it still waits for.

#ifndef QTREE_CHECK_RULES_LOG_RULES_H_
#define QTREE_CHECK_RULES_LOG_RULES_H_

#include <absl/functional/function_ref.h>

#include <concepts>
#include <optional>

#include "check/account/scope.h"
#include "check/sets/commits.h"

namespace qtree::internal {

// A round that has been added.
struct LogNode {
  Round parent;
  Claim add;
  bool value_forgotten;
};

using PassedApplyVisitor = absl::FunctionRef<void(const Event& apply, const Event& add)>;

// All that the rules know of how a log is stored.
template <typename T>
concept Log = requires(T& log, Round round, const Event& event, EventVisitor visit,
                       PassedApplyVisitor visit_passed) {
  { log.NodeAt(round) } -> std::same_as<std::optional<LogNode>>;
  log.InsertNode(event);
  log.MarkTangled();  // Some round has two parents, or an impossible one.

  { log.InsertCommit(event) } -> std::same_as<bool>;  // False if it says nothing new.
  { log.commits() } -> std::same_as<const Commits&>;

  // An add skips the rounds between its parent and itself.
  log.InsertSkip(event);
  { log.AddThatSkips(round) } -> std::same_as<std::optional<Event>>;
  { log.TrunkAddThatSkips(round) } -> std::same_as<std::optional<Event>>;
  // A replica leaps over the rounds between two that it applies in turn. The first is true if one
  // of those has been committed or applied.
  { log.InsertLeap(round, round) } -> std::same_as<bool>;
  { log.IsLeaptOver(round) } -> std::same_as<bool>;

  { log.OnTrunk(round) } -> std::same_as<bool>;
  // Puts a round and its known ancestors there, and visits each apply that one of their adds skips.
  log.ExtendTrunk(round, visit_passed);

  // These wait for a round's add. The first value named for it, which may be this event's:
  { log.RecordValue(event) } -> std::same_as<Claim>;
  { log.TakeValue(round) } -> std::same_as<std::optional<Claim>>;
  // And the applies that say what its parent is:
  log.RecordAfter(event);
  log.TakeAfters(round, visit);

  // Opens an obligation: an add's for its parent, a commit's for its add, an apply's for the trunk.
  log.Await(event);
  { log.AwaitsTrunk(round) } -> std::same_as<bool>;
  // Closes those that waited for this add. True if its round was on the trunk already.
  { log.Settle(event) } -> std::same_as<bool>;
};

template <Log Storage>
class LogRules {
 public:
  LogRules(Storage& log, Scope& scope) : log_(log), scope_(scope) {}

  void CheckAdd(const Event& add) {
    if (const std::optional<LogNode> node = log_.NodeAt(add.round))
      return CheckSecondAdd(add, *node);
    log_.InsertNode(add);
    CheckEdge(add);
    log_.Await(add);
    if (const auto named = add.has_value ? log_.TakeValue(add.round) : std::nullopt;
        named && named->value != add.value) {
      scope_.Prove(Rule::kWrongValue, add, {add, named->ToEvent(add.round)});
    }
    log_.TakeAfters(add.round, [&](const Event& apply) {
      if (apply.after() != add.parent) scope_.Prove(Rule::kApplyGap, add, {apply, add});
    });
    if (log_.Settle(add)) ExtendTrunk(add.round, add);
    if (log_.AwaitsTrunk(add.round)) CheckLeap(add.parent, add.round);
  }

  // Properties 3 and 4, as far as the add's own two rounds decide them.
  void CheckEdge(const Event& add) {
    if (add.parent >= add.round) {
      log_.MarkTangled();
      return scope_.Prove(Rule::kBadParent, add, {add});
    }
    if (Adjacent(add.parent, add.round)) return;
    // A deposed leader may still commit inside this gap, so it outlives the node that made it.
    log_.InsertSkip(add);
    if (const std::optional<Commit> skipped = log_.commits().Between(add.parent, add.round)) {
      scope_.Prove(Rule::kSkippedCommit, add, {add, skipped->ToEvent()});
    }
  }

  // Strict mode has no repeats.
  void CheckFirstCommit(const Event& commit) {
    if (const std::optional<Commit> known = log_.commits().Within(commit.round, commit.round)) {
      scope_.Prove(Rule::kDuplicateRound, commit, {known->ToEvent(), commit});
    }
  }

  void CheckCommit(const Event& commit) {
    const std::optional<LogNode> node = log_.NodeAt(commit.round);
    CheckValue(commit, node);
    if (log_.InsertCommit(commit)) {
      if (const std::optional<Event> add = log_.AddThatSkips(commit.round)) {
        scope_.Prove(Rule::kSkippedCommit, commit, {*add, commit});
      }
    }
    NoteRivalsIf(log_.IsLeaptOver(commit.round));
    if (!node) log_.Await(commit);
    ExtendTrunk(commit.round, commit);
  }

  // Without its `after`.
  void CheckApply(const Event& apply) {
    CheckValue(apply, log_.NodeAt(apply.round));
    if (log_.OnTrunk(apply.round)) return;
    if (const std::optional<Event> add = log_.TrunkAddThatSkips(apply.round)) {
      return scope_.Prove(Rule::kApplyUncommitted, apply, {apply, *add});
    }
    AwaitTrunk(apply);
  }

  void AwaitTrunk(const Event& apply) {
    log_.Await(apply);
    NoteRivalsIf(log_.IsLeaptOver(apply.round));
    if (const auto node = log_.NodeAt(apply.round)) CheckLeap(node->parent, apply.round);
  }

  void CheckAfter(const Event& apply) {
    if (const std::optional<LogNode> node = log_.NodeAt(apply.round); !node) {
      log_.RecordAfter(apply);
      CheckLeap(*apply.after(), apply.round);
    } else if (node->parent != apply.after()) {
      scope_.Prove(Rule::kApplyGap, apply, {apply, node->add.ToEvent(apply.round, node->parent)});
    }
  }

  void ExtendTrunk(Round round, const Event& cause) {
    log_.ExtendTrunk(round, [&](const Event& apply, const Event& add) {
      scope_.Prove(Rule::kApplyUncommitted, cause, {apply, add});
    });
  }

 private:
  void CheckSecondAdd(const Event& add, const LogNode& node) {
    if (scope_.settings().strict || node.parent != add.parent ||
        node.add.Contradicts(Claim::Of(add))) {
      scope_.Prove(Rule::kDuplicateRound, add, {node.add.ToEvent(add.round, node.parent), add});
    } else {
      CheckValue(add, node);
    }
    if (node.parent == add.parent) return;
    log_.MarkTangled();
    CheckEdge(add);
  }

  // Compares the event's value with the one that its round already has.
  void CheckValue(const Event& event, const std::optional<LogNode>& node) {
    if (!event.has_value) return;
    if (node && node->value_forgotten) return scope_.NoteUnchecked();
    const Claim known = node && node->add.has_value() ? node->add : log_.RecordValue(event);
    if (known.value == event.value) return;
    const bool both_adds = known.origin.op == Op::kAdd && event.op == Op::kAdd;
    scope_.Prove(both_adds ? Rule::kDuplicateRound : Rule::kWrongValue, event,
                 {known.ToEvent(event.round, node ? node->parent : kRoot), event});
  }

  // A replica that goes backwards, or past a round that was decided, is on a rival history. That is
  // unsafe, but a rule shows it only through an add and a commit, and a base may excuse those.
  void CheckLeap(Round from, Round to) { NoteRivalsIf(from >= to || log_.InsertLeap(from, to)); }
  void NoteRivalsIf(bool seen) {
    if (seen) scope_.tally().NoteRivals(scope_.group());
  }

  Storage& log_;
  Scope& scope_;
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_RULES_LOG_RULES_H_
