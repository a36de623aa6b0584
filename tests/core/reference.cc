#include "core/reference.h"

#include <algorithm>
#include <optional>
#include <vector>

#include "base/model.h"

namespace qtree::test {
namespace {

using internal::Model;

// An event with nothing packed, and no shorthand.
struct Fact {
  Kind kind;
  std::uint64_t instance;
  Round round;
  std::optional<Round> parent;  // Of an add, if known.
  std::optional<Round> after;
  std::optional<Round> last;
  Event::Value value;  // The life, in an ack or a restart.
  SourceId source;
  Event event;
};

// What a group reported between two resets.
struct Era {
  void Take(const Event& event, Model model) {
    const bool is_log = model == Model::kLog;
    const bool has_parent = event.kind() == Kind::kAdd && event.parent != kUnknownParent;
    Fact fact = {.kind = event.kind(),
                 .instance = is_log || event.kind() == Kind::kLead ? 0 : event.instance,
                 .round = event.round,
                 .parent = has_parent ? std::optional(event.parent) : std::nullopt,
                 .after = event.after(),
                 .last = event.last(),
                 .value = event.has_value ? Event::Value(event.value) : std::nullopt,
                 .source = event.source,
                 .event = event};
    indexed |= is_log && event.indexed();
    if (fact.kind == Kind::kReply) {
      if (!is_log) fact.round = kRoot;
      if (fact.value) timed_replies.push_back(fact);
      fact.kind = Kind::kApply;
      fact.value.reset();
    }
    if (fact.kind == Kind::kBase) {
      base = std::max(base, {{fact.instance, fact.round}});
    } else if (fact.kind == Kind::kSnapshot) {
      base = std::max(base, {{fact.instance, is_log ? fact.round : kLastRound}});
      fact.kind = Kind::kState;
      if (fact.value) trees[fact.instance].push_back(fact);
      fact.kind = Kind::kApply;
      fact.value.reset();
      if (is_log) trees[fact.instance].push_back(fact);
    } else if (!is_log || fact.kind != Kind::kApply ||
               fact.round != kRoot) {  // Genesis is no entry.
      trees[fact.instance].push_back(fact);
    }
  }

  std::map<std::uint64_t, std::vector<Fact>> trees;     // By instance.
  std::optional<std::pair<std::uint64_t, Round>> base;  // The highest.
  std::vector<Fact> timed_replies;
  bool indexed = false;
};

template <typename T>
bool Differ(const std::optional<T>& a, const std::optional<T>& b) {
  return a && b && *a != *b;
}

bool Skips(const Fact& add, Round round) {
  return add.kind == Kind::kAdd && add.parent.value_or(kRoot) < round && round < add.round;
}

// Says that the round is in the one true log.
bool Decides(const Fact& fact) {
  return fact.round != kRoot &&
         (fact.kind == Kind::kCommit || fact.kind == Kind::kApply || fact.kind == Kind::kState);
}

bool IsStaleAfter(const Fact& reply, const Fact& other) {
  return other.event.ended() < reply.event.began() &&
         std::pair(other.instance, other.round) > std::pair(reply.instance, reply.round);
}

class TreeJudge {
 public:
  TreeJudge(const std::vector<Fact>& facts, const Era& era, const Options& options)
      : facts_(facts),
        era_(era),
        model_(internal::ModelOf(options.protocol)),
        protocol_(options.protocol),
        is_raft_(options.protocol == Protocol::kRaft),
        strict_(options.strict),
        complete_(options.complete),
        count_restarts_(std::ranges::any_of(facts, [](const Fact& fact) {
          return fact.parent && fact.round.minor <= fact.parent->minor;
        })) {
    FindTrunk();
    for (const Fact& fact : facts) {
      if (fact.last) log_ends_.push_back(fact);
      if (fact.kind == Kind::kApply) applied_.insert(fact.round);
    }
    for (std::size_t i = 0; i < facts.size(); ++i) {
      JudgeAlone(facts[i], i);
      for (std::size_t j = 0; j < facts.size(); ++j) {
        if (i != j) JudgePair(facts[i], facts[j]);
      }
    }
  }

  std::set<Rule> proven;
  std::set<Rule> absent;
  std::set<std::pair<Rule, SourceId>> charges;
  bool has_rivals = false;

  bool IsOnDeadBranch(Round round) const {
    return model_ == Model::kLog && std::ranges::any_of(facts_, [&](const Fact& add) {
             return Skips(add, round) && trunk_.contains(add.round);
           });
  }

 private:
  void FindTrunk() {
    std::vector<Fact> by_round = facts_;
    std::ranges::sort(by_round, std::greater(), &Fact::round);
    for (const Fact& fact : by_round) {
      if (fact.kind == Kind::kCommit) committed_.insert(fact.round);
    }
    trunk_ = committed_;
    trunk_.insert(kRoot);
    for (const Fact& fact : by_round) {
      if (fact.parent && *fact.parent < fact.round && trunk_.contains(fact.round)) {
        trunk_.insert(*fact.parent);
      }
    }
  }

  void Prove(Rule rule, bool holds, SourceId culprit = 0) {
    if (holds) proven.insert(rule);
    if (holds && culprit != 0) charges.emplace(rule, culprit);
  }

  // The committed round has another value, on which its adds and commits agree.
  bool AppliesAnother(const Fact& apply) const {
    const bool is_log = model_ == Model::kLog;
    std::set<std::uint64_t> values;
    for (const Fact& fact : facts_) {
      const bool is_its =
          is_log ? fact.kind <= Kind::kCommit && fact.round == apply.round : NamesCommitted(fact);
      if (is_its && fact.value) values.insert(*fact.value);
    }
    return values.size() == 1 && Differ(apply.value, {*values.begin()}) &&
           (!is_log || trunk_.contains(apply.round));
  }

  bool MayBeReleased(const Fact& lock, const Fact& prevote) const {
    return (!complete_ && prevote.round.major != lock.round.major + 1) ||
           std::ranges::any_of(facts_, [&](const Fact& add) {
             return add.kind == Kind::kAdd && add.value == prevote.value &&
                    lock.round.major <= add.round.major && add.round.major < prevote.round.major;
           });
  }

  bool Excused(const Fact& fact, Round round) const {
    return std::pair(fact.instance, round) <= era_.base;
  }

  void RequireAdd(Rule rule, const Fact& fact, std::size_t index, Round round) {
    if (Excused(fact, round)) return;
    const auto add = std::ranges::find_if(facts_, [&](const Fact& other) {
      return other.kind == Kind::kAdd && other.round == round;
    });
    if (add == facts_.end()) {
      absent.insert(rule);
    } else {
      Prove(rule, strict_ && static_cast<std::size_t>(add - facts_.begin()) > index);
    }
  }

  void JudgeAlone(const Fact& fact, std::size_t index) {
    has_rivals |= fact.after >= fact.round;
    Prove(Rule::kShortQuorum, fact.kind == Kind::kQuorum && IsShort(fact.event.count()),
          fact.source);
    if (fact.kind == Kind::kApply && AppliesAnother(fact))
      charges.emplace(Rule::kWrongValue, fact.source);
    Prove(Rule::kUnsafeChange,
          fact.kind == Kind::kMembers && fact.event.change().flaw != VoterChange::Flaw::kNone,
          fact.source);
    if (fact.kind == Kind::kCommit) RequireAdd(Rule::kCommitWithoutAdd, fact, index, fact.round);
    Prove(Rule::kBadParent, fact.parent && *fact.parent >= fact.round);
    if (fact.parent.value_or(kRoot) != kRoot) {
      RequireAdd(Rule::kBadParent, fact, index, *fact.parent);
    }
    if (fact.kind == Kind::kApply && !Excused(fact, model_ == Model::kLog ? fact.round : kRoot) &&
        (model_ == Model::kLog ? !trunk_.contains(fact.round) : committed_.empty())) {
      absent.insert(Rule::kApplyUncommitted);
    }
  }

  bool IsShort(const QuorumCount& count) const {
    if (count.needs != 0) return count.heard < count.needs;
    const bool byzantine = protocol_ == Protocol::kPbft || protocol_ == Protocol::kTendermint ||
                           protocol_ == Protocol::kHotStuff ||
                           protocol_ == Protocol::kChainedHotStuff;
    const __uint128_t heard = count.heard;
    return byzantine ? 3 * heard <= 2 * __uint128_t{count.voters} : 2 * heard <= count.voters;
  }

  // `lock` and `prevote` are any two votes.
  bool BreaksLock(const Fact& lock, const Fact& prevote) const {
    const Round committed = {lock.round.major};
    const auto names = [&](Kind kind, Round round, Event::Value value) {
      return std::ranges::any_of(facts_, [&](const Fact& fact) {
        return fact.kind == kind && fact.round == round && fact.value == value;
      });
    };
    return protocol_ == Protocol::kTendermint && lock.source == prevote.source &&
           lock.round.minor == 2 && prevote.round.minor == 1 && lock.value != prevote.value &&
           lock.round.major < prevote.round.major &&
           (names(Kind::kCommit, committed, lock.value) ||
            (names(Kind::kCommit, committed, {}) && names(Kind::kAdd, committed, lock.value))) &&
           names(Kind::kAdd, {prevote.round.major}, prevote.value);
  }

  // The fact gives the value of a committed round.
  bool NamesCommitted(const Fact& fact) const {
    return fact.kind <= Kind::kCommit && committed_.contains(fact.round);
  }

  // One add of a round may give its parent, and another its value.
  bool AddedWithOther(Round round, Event::Value value) const {
    return std::ranges::any_of(facts_, [&](const Fact& fact) {
      return fact.kind == Kind::kAdd && fact.round == round && Differ(fact.value, value);
    });
  }

  void JudgePair(const Fact& a, const Fact& b) {
    const auto both = [&](Kind kind) { return a.kind == kind && b.kind == kind; };
    const bool same_round = a.round == b.round;
    const bool same_add = both(Kind::kAdd) && same_round;
    const bool values_differ = Differ(a.value, b.value);
    const bool is_log = model_ == Model::kLog;

    Prove(Rule::kDuplicateRound, same_add && (Differ(a.parent, b.parent) || values_differ));
    Prove(Rule::kDuplicateRound, strict_ && (same_add || (both(Kind::kCommit) && same_round)));
    Prove(Rule::kSkippedCommit, Skips(a, b.round) && NamesCommitted(b) &&
                                    ((model_ != Model::kFastDecree && a.parent) || values_differ));
    Prove(Rule::kTwoLeaders, both(Kind::kLead) && same_round && a.source != b.source);
    Prove(Rule::kDoubleVote,
          both(Kind::kVote) && same_round && a.source == b.source && values_differ, a.source);
    if (both(Kind::kVote) && BreaksLock(a, b))
      Prove(Rule::kBrokeLock, true, MayBeReleased(a, b) ? 0 : a.source);
    Prove(Rule::kStateDiverged, both(Kind::kState) && (same_round || !is_log) && values_differ);
    if (is_log) {
      Prove(Rule::kWrongValue, a.kind <= Kind::kApply && b.kind <= Kind::kApply && !same_add &&
                                   same_round && values_differ);
      Prove(Rule::kApplyUncommitted,
            b.kind == Kind::kApply && Skips(a, b.round) && trunk_.contains(a.round), b.source);
      has_rivals |= b.kind != Kind::kState && Decides(b) && applied_.contains(a.round) &&
                    (Skips(a, b.round) || (a.after && *a.after < b.round && b.round < a.round));
      Prove(Rule::kApplyGap, same_round && Differ(a.after, b.parent), a.source);
    } else {
      Prove(Rule::kValueChanged,
            a.parent == b.round && b.kind == Kind::kAdd && AddedWithOther(a.round, b.value));
      Prove(Rule::kWrongValue, values_differ && !same_add &&
                                   (a.kind == Kind::kApply || NamesCommitted(a)) &&
                                   (b.kind == Kind::kApply || NamesCommitted(b)));
    }
    if (is_raft_) JudgeRaftPair(a, b);
  }

  void JudgeRaftPair(const Fact& a, const Fact& b) {
    if (Decides(a) && Decides(b) && a.round.major < b.round.major &&
        a.round.minor >= b.round.minor) {
      if (era_.indexed) {
        proven.insert(Rule::kLogDiverged);
      } else if (!count_restarts_) {
        absent.insert(Rule::kLogDiverged);
      }
    }
    if (b.kind != Kind::kCommit || a.round.major != b.round.major) return;
    if (a.kind == Kind::kTruncate && b.round >= a.round)
      Prove(Rule::kTruncatedCommit, true, AnotherLedWithout(b, a.source) ? 0 : a.source);
    Prove(Rule::kForgotAck, a.kind == Kind::kAck && LaterLacks(a, std::min(a.round, b.round)),
          a.source);
  }

  // Another replica stood for a later term with a log that ends below the commit, and won.
  bool AnotherLedWithout(const Fact& commit, SourceId accused) const {
    return std::ranges::any_of(log_ends_, [&](const Fact& vote) {
      return vote.kind == Kind::kVote && vote.source != accused &&
             vote.round.major > commit.round.major && *vote.last < commit.round &&
             std::ranges::any_of(facts_, [&](const Fact& lead) {
               return lead.kind == Kind::kLead && lead.source == vote.source &&
                      lead.round.major == vote.round.major;
             });
    });
  }

  // The source of `ack` shows afterwards that its log ends below `entry`.
  bool LaterLacks(const Fact& ack, Round entry) const {
    return std::ranges::any_of(log_ends_, [&](const Fact& fact) {
      return fact.source == ack.source && *fact.last < entry &&
             (fact.kind == Kind::kVote ? fact.round.major > ack.round.major
                                       : fact.value > ack.value);
    });
  }

  const std::vector<Fact>& facts_;
  const Era& era_;
  Model model_;
  Protocol protocol_;
  bool is_raft_;
  bool strict_;
  bool complete_;
  bool count_restarts_;
  std::vector<Fact> log_ends_;
  std::set<Round> committed_;
  std::set<Round> applied_;
  std::set<Round> trunk_;
};

}  // namespace

Judgement Judge(std::span<const Event> events, const Options& options) {
  std::map<std::uint64_t, std::vector<Era>> groups;
  std::uint64_t commits = 0;
  for (const Event& event : events) {
    std::vector<Era>& eras = groups.try_emplace(event.group, 1).first->second;
    if (event.kind() == Kind::kReset) {
      eras.emplace_back();
    } else {
      eras.back().Take(event, internal::ModelOf(options.protocol));
    }
    commits += event.kind() == Kind::kCommit ? 1 : 0;
  }

  Judgement judgement;
  for (const auto& [group, eras] : groups) {
    for (const Era& era : eras) {
      std::vector<std::pair<const Fact*, const Fact*>> stale;
      for (const Fact& reply : era.timed_replies) {
        for (const Fact& other : era.timed_replies) {
          if (!IsStaleAfter(reply, other)) continue;
          judgement.broken[{group, reply.instance}].insert(Rule::kStaleReply);
          stale.emplace_back(&reply, &other);
        }
      }
      for (const auto& [instance, facts] : era.trees) {
        TreeJudge tree(facts, era, options);
        // Another's answer from a dead branch is nothing to be measured against.
        std::erase_if(stale, [&](const auto& pair) {
          const auto [reply, other] = pair;
          return other->source != reply->source && tree.IsOnDeadBranch(other->round);
        });
        const bool is_current = &era == &eras.back();
        judgement.has_absence |= is_current && !tree.absent.empty();
        judgement.has_doubt |= tree.has_rivals || !tree.absent.empty();
        judgement.reset_in_doubt |= !is_current && (tree.has_rivals || !tree.absent.empty());
        judgement.charges[group].merge(tree.charges);
        if (options.complete && eras.size() == 1) tree.proven.merge(tree.absent);
        if (!tree.proven.empty()) judgement.broken[{group, instance}].merge(tree.proven);
      }
      for (const auto& [reply, other] : stale)
        judgement.charges[group].emplace(Rule::kStaleReply, reply->source);
    }
  }
  if (!judgement.broken.empty()) {
    judgement.verdict = Verdict::kViolated;
  } else if (!judgement.has_doubt && !events.empty() && commits >= options.min_commits) {
    judgement.verdict = Verdict::kSafe;
  }
  return judgement;
}

}  // namespace qtree::test
