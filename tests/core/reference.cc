#include "core/reference.h"

#include <algorithm>
#include <vector>

#include "base/model.h"

namespace qtree::test {
namespace {

using internal::Model;

bool Differ(const Event& a, const Event& b) {
  return a.has_value && b.has_value && a.value != b.value;
}

bool Skips(const Event& add, Round round) {
  return add.op == Op::kAdd && add.parent < round && round < add.round;
}

class TreeJudge {
 public:
  TreeJudge(const std::vector<Event>& events, std::span<const Event> bases, const Options& options)
      : events_(events),
        bases_(bases),
        model_(internal::ModelOf(options.protocol)),
        strict_(options.strict) {
    FindTrunk();
    for (std::size_t i = 0; i < events.size(); ++i) {
      JudgeAlone(events[i], i);
      for (std::size_t j = 0; j < events.size(); ++j) {
        if (i != j) JudgePair(events[i], events[j]);
      }
    }
  }

  std::set<Rule> proven;
  std::set<Rule> absent;

 private:
  void FindTrunk() {
    std::vector<Event> by_round = events_;
    std::ranges::sort(by_round, std::greater(), &Event::round);
    for (const Event& event : by_round) {
      if (event.op == Op::kCommit) committed_.insert(event.round);
    }
    trunk_ = committed_;
    trunk_.insert(kRoot);
    for (const Event& event : by_round) {
      if (event.op == Op::kAdd && event.parent < event.round && trunk_.contains(event.round)) {
        trunk_.insert(event.parent);
      }
    }
  }

  bool Excused(const Event& event, Round round) const {
    return std::ranges::any_of(bases_, [&](const Event& base) {
      return base.group == event.group &&
             std::pair(event.instance, round) <= std::pair(base.instance, base.round);
    });
  }

  void RequireAdd(Rule rule, const Event& event, std::size_t index, Round round) {
    if (Excused(event, round)) return;
    const auto add = std::ranges::find_if(
        events_, [&](const Event& other) { return other.op == Op::kAdd && other.round == round; });
    if (add == events_.end()) {
      absent.insert(rule);
    } else if (strict_ && static_cast<std::size_t>(add - events_.begin()) > index) {
      proven.insert(rule);
    }
  }

  void JudgeAlone(const Event& event, std::size_t index) {
    if (event.op == Op::kCommit) RequireAdd(Rule::kCommitWithoutAdd, event, index, event.round);
    if (event.op == Op::kAdd && event.parent >= event.round) proven.insert(Rule::kBadParent);
    if (event.op == Op::kAdd && event.parent != kRoot) {
      RequireAdd(Rule::kBadParent, event, index, event.parent);
    }
    if (event.op == Op::kApply && !Excused(event, model_ == Model::kLog ? event.round : kRoot) &&
        (model_ == Model::kLog ? !trunk_.contains(event.round) : committed_.empty())) {
      absent.insert(Rule::kApplyUncommitted);
    }
  }

  // The event gives the value of a committed round.
  bool NamesCommitted(const Event& event) const {
    return (event.op == Op::kAdd || event.op == Op::kCommit) && committed_.contains(event.round);
  }

  void JudgePair(const Event& a, const Event& b) {
    const auto prove = [&](Rule rule, bool holds) {
      if (holds) proven.insert(rule);
    };
    const bool same_round = a.round == b.round;
    const bool adds = a.op == Op::kAdd && b.op == Op::kAdd;
    const bool is_log = model_ == Model::kLog;

    prove(Rule::kDuplicateRound, adds && same_round && (a.parent != b.parent || Differ(a, b)));
    prove(Rule::kDuplicateRound, strict_ && same_round && a.op == b.op && a.op <= Op::kCommit);
    prove(Rule::kValueChanged, !is_log && adds && a.parent == b.round && Differ(a, b));
    prove(Rule::kSkippedCommit,
          Skips(a, b.round) && NamesCommitted(b) && (model_ != Model::kFastDecree || Differ(a, b)));
    prove(Rule::kTwoLeaders,
          a.op == Op::kLead && b.op == Op::kLead && same_round && a.source != b.source);
    prove(Rule::kStateDiverged,
          a.op == Op::kState && b.op == Op::kState && (same_round || !is_log) && Differ(a, b));
    if (is_log) {
      prove(Rule::kWrongValue,
            a.op <= Op::kApply && b.op <= Op::kApply && !adds && same_round && Differ(a, b));
      prove(Rule::kApplyUncommitted,
            b.op == Op::kApply && Skips(a, b.round) && trunk_.contains(a.round));
    } else {
      prove(Rule::kWrongValue, Differ(a, b) && !(adds && same_round) &&
                                   (a.op == Op::kApply || NamesCommitted(a)) &&
                                   (b.op == Op::kApply || NamesCommitted(b)));
    }
  }

  const std::vector<Event>& events_;
  std::span<const Event> bases_;
  Model model_;
  bool strict_;
  std::set<Round> committed_;
  std::set<Round> trunk_;
};

}  // namespace

Judgement Judge(std::span<const Event> events, const Options& options) {
  std::map<TreeId, std::vector<Event>> trees;
  std::vector<Event> bases;
  for (const Event& event : events) {
    if (event.op == Op::kBase) {
      bases.push_back(event);
    } else {
      trees[{event.group, event.op == Op::kLead ? 0 : event.instance}].push_back(event);
    }
  }

  Judgement judgement;
  for (const auto& [id, tree_events] : trees) {
    TreeJudge tree(tree_events, bases, options);
    judgement.has_absence |= !tree.absent.empty();
    if (options.complete) tree.proven.merge(tree.absent);
    if (!tree.proven.empty()) judgement.broken[id] = tree.proven;
  }
  if (!judgement.broken.empty()) {
    judgement.verdict = Verdict::kViolated;
  } else if (!judgement.has_absence && !events.empty()) {
    judgement.verdict = Verdict::kSafe;
  }
  return judgement;
}

}  // namespace qtree::test
