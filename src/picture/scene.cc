#include "picture/scene.h"

#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <set>
#include <utility>

#include "io/text.h"
#include "picture/markup.h"
#include "picture/selection.h"
#include "report/wording.h"
#include "trees/assessment.h"

namespace qtree::picture {
namespace {

using internal::RoundText;
using internal::SystemWords;
using internal::ValueText;
using internal::ValueTexts;
using internal::Vocabulary;
using trees::CitedBy;
using trees::Forest;
using trees::IsElection;
using trees::IsLog;
using trees::Node;
using trees::ParentOf;
using trees::RoundOf;
using trees::TreeRecord;

// "1,200 entries", "3 ballots".
std::string RoundCount(const Vocabulary& vocabulary, std::uint64_t count) {
  const Protocol protocol = vocabulary.protocol;
  if (protocol == Protocol::kRaft) {
    return io::Counted(count, count == 1 ? "entry" : "entrie");
  }
  if (protocol == Protocol::kZab) return io::Counted(count, "transaction");
  const std::string round = RoundText(vocabulary, {1, 0});
  return io::Counted(count, IsLog(protocol) ? "block" : round.substr(0, round.find(' ')));
}

void AppendClause(std::string& text, std::string_view clause) {
  if (!clause.empty()) text.append(text.empty() ? "" : " · ").append(clause);
}

// "applied by n1, n2", once for each value that the node does not have itself; then snapshots and
// truncations.
std::string Doers(const Node& node, const ValueTexts& texts) {
  std::map<std::pair<Kind, Event::Value>, std::set<std::string>> by_deed;
  for (const auto& [event, source] : node.facts) {
    const Kind kind = event.kind();
    if (kind != Kind::kApply && kind != Kind::kSnapshot && kind != Kind::kTruncate) continue;
    const bool is_news = kind == Kind::kApply && event.has_value && event.value != node.value;
    by_deed[{kind, is_news ? Event::Value(event.value) : std::nullopt}].insert(source);
  }
  std::string text;
  for (const auto& [deed, sources] : by_deed) {
    const auto& [kind, value] = deed;
    AppendClause(text, fmt::format("{}{} by {}{}", value ? ValueText(*value, texts) + " " : "",
                                   kind == Kind::kApply      ? "applied"
                                   : kind == Kind::kSnapshot ? "snapshot installed"
                                                             : "cut",
                                   sources.size() < TreeRecord::kMaxSourcesKept ? "" : "at least ",
                                   MarkedNames(sources)));
  }
  return text;
}

Stroke StrokeOf(const Node& node) {
  if (node.on_trunk) return Stroke::kTrunk;
  return node.skipped ? Stroke::kGhost : Stroke::kAdded;
}

// On each side of a long fork, some round passes over the other side's commits. Only the one in
// the violation is pointed out.
bool IsPassedOver(const Node& node, const Violation& violation) {
  return node.skipped && std::ranges::any_of(violation.witnesses, [&](const Witness& witness) {
           const Event& add = witness.event;
           return add.op == Op::kAdd && ParentOf(add).value_or(kRoot) < node.first &&
                  node.first < add.round;
         });
}

Row RoundRow(const Node& node, const Violation& violation, const TreeRecord& record,
             const ValueTexts& texts, const Vocabulary& vocabulary) {
  if (node.first == kRoot) return {.glyph = Glyph::kRoot, .title = "root"};

  Row row = {.stroke = StrokeOf(node), .title = RoundText(vocabulary, node.first)};
  if (node.committed) {
    row.glyph = Glyph::kCommitted;
    row.status = IsPassedOver(node, violation) ? "committed, yet skipped" : "committed";
  } else if (!node.added) {
    row.glyph = node.first <= record.base() ? Glyph::kRoot : Glyph::kMissing;
  } else if (node.on_trunk) {
    row.glyph = Glyph::kTrunk;
    row.status = "trunk";
  } else {
    row.glyph = node.skipped ? Glyph::kGhost : Glyph::kAdded;
    row.status = node.skipped ? "ghost" : "added";
  }
  if (!node.added) {
    const bool may_be_lost = record.missed() || record.trimmed();
    row.detail = node.first <= record.base() ? "from before the trace began"
                 : may_be_lost               ? "no add among the events kept"
                                             : "no add was seen";
  }
  if (node.value && !internal::RoundShowsValue(vocabulary.protocol, node.first, *node.value))
    AppendClause(row.detail, "value " + ValueText(*node.value, texts));
  if (node.added && !node.cited) AppendClause(row.detail, "parent unknown");
  if (node.has_twin) AppendClause(row.detail, "one of several different proposals for this round");
  AppendClause(row.detail, Doers(node, texts));
  return row;
}

Statement StatementOf(const Witness& witness, std::string_view testimony,
                      const trace::Locator* locator) {
  return {WithMarkedSubject(witness.source, testimony),
          locator != nullptr ? locator->Describe(witness.event.position) : ""};
}

// Rounds that share one row.
struct Fold {
  void Include(const Node& node) {
    first = std::min(first, node.first);
    last = std::max(last, node.last);
    stroke = std::min(stroke, StrokeOf(node));
    rounds += node.rounds();
  }

  Round first = kLastRound;
  Round last = kRoot;
  Stroke stroke = Stroke::kGhost;
  std::uint64_t rounds = 0;
};

class RowMaker {
 public:
  RowMaker(const Violation& violation, const Forest& forest, const ValueTexts& texts,
           const SystemWords& words, std::span<const std::size_t> keys,
           const trees::BranchByNode& branch_of)
      : violation_(violation),
        forest_(forest),
        texts_(texts),
        vocabulary_{violation.protocol, words} {
    const std::vector<Node>& nodes = forest.nodes();
    const std::vector<Visibility> visibility = Select(forest, keys);
    // Each hidden node is counted under the first hidden node of its path, or its shown ancestor.
    std::vector<std::optional<Key>> keys_by_node(nodes.size());
    std::map<Key, Fold> folds;
    for (std::size_t index = 0; index < nodes.size(); ++index) {
      const Node& node = nodes[index];
      const std::optional<Key> above = node.parent ? keys_by_node[*node.parent] : std::nullopt;
      if (visibility[index] == Visibility::kShown) {
        keys_by_node[index] = KeyOf(index);
        drafts_[KeyOf(index)] = {RoundRow(node, violation, forest.record(), texts, vocabulary_),
                                 above};
        if (!branch_of.empty()) drafts_[KeyOf(index)].row.branch = branch_of[index];
        continue;
      }
      const bool under_shown = above && visibility[*node.parent] == Visibility::kShown;
      if (!above || (!under_shown && visibility[*node.parent] != visibility[index])) {
        if (node.added) rounds_left_out_ += node.rounds();
        continue;
      }
      Key key = *above;
      if (under_shown) {
        const auto& siblings = nodes[*node.parent].children;
        const auto is_aside = [&](std::size_t child) {
          return visibility[child] == Visibility::kAside;
        };
        key = KeyOf(is_aside(index) ? *std::ranges::find_if(siblings, is_aside) : index);
        drafts_[key].parent = above;
      }
      keys_by_node[index] = key;
      folds[key].Include(node);
    }
    for (const auto& [key, fold] : folds) drafts_[key].row = FoldRow(fold);
  }

  void Mark(const Witness& witness, const trace::Locator* locator) {
    const Event& event = witness.event;
    Draft& draft = DraftOf(event);
    draft.row.witnesses.push_back(StatementOf(
        witness, internal::Testimony(violation_, witness, vocabulary_.system), locator));
    if (event.op == internal::kPairedOp) {
      AppendClause(drafts_[KeyOf(forest_.LowerBound(*CitedBy(event)))].row.detail,
                   fmt::format("{}'s {} here", MarkedName(witness.source),
                               event.after() ? "state stood" : "log ended"));
    }
    if (!ParentOf(event)) return;
    if (event.parent == event.round) draft.later_parent = KeyOf(forest_.NodeOf(event));
    if (event.parent > event.round) draft.later_parent = KeyOf(forest_.LowerBound(event.parent));
    const Rule rule = violation_.rule;
    const bool is_first = &witness == &violation_.witnesses.front();
    draft.row.edge_at_fault |= rule == Rule::kSkippedCommit ||
                               (rule == Rule::kBadParent && is_first) ||
                               (rule == Rule::kValueChanged && !is_first);
  }

  std::vector<Row> Finish() {
    if (const std::string appliers = Doers(forest_.nodes().front(), texts_);
        !IsLog(violation_.protocol) && !appliers.empty()) {
      DraftOf(Event::Apply(kRoot)).row.detail = appliers;
    }
    const auto index_of = [&](const std::optional<Key>& key) -> std::optional<std::size_t> {
      if (!key) return std::nullopt;
      return std::distance(drafts_.begin(), drafts_.find(*key));
    };
    std::vector<Row> rows;
    for (auto& [key, draft] : drafts_) {
      draft.row.parent = index_of(draft.parent);
      draft.row.later_parent = index_of(draft.later_parent);
      rows.push_back(std::move(draft.row));
    }
    return rows;
  }

  [[nodiscard]] std::uint64_t rounds_left_out() const { return rounds_left_out_; }

 private:
  // Orders the rows: a round, then 0 for a note or else one more than the index of a node.
  using Key = std::pair<Round, std::size_t>;

  struct Draft {
    Row row = {};
    std::optional<Key> parent = {};
    std::optional<Key> later_parent = {};
  };

  [[nodiscard]] Key KeyOf(std::size_t node) const {
    return {forest_.nodes()[node].first, node + 1};
  }

  Draft& DraftOf(const Event& event) {
    if (IsElection(event)) {
      Draft& draft = drafts_[{event.round, 0}];
      const bool is_vote = event.kind() == Kind::kVote;
      draft.row.title = internal::ElectionText(vocabulary_, event);
      draft.row.status = is_vote ? "votes" : event.op == Op::kLead ? "election" : "quorum";
      return draft;
    }
    if (!IsLog(violation_.protocol) && RoundOf(event, violation_.protocol) == kRoot) {
      Draft& draft = drafts_[{kLastRound, SIZE_MAX}];
      draft.row.title = "outcome";
      return draft;
    }
    return drafts_[KeyOf(forest_.NodeOf(event))];
  }

  [[nodiscard]] Row FoldRow(const Fold& fold) const {
    std::string range = RoundText(vocabulary_, fold.first);
    if (fold.last != fold.first) range += " to " + RoundText(vocabulary_, fold.last);
    return {.glyph = Glyph::kFold,
            .stroke = fold.stroke,
            .title = RoundCount(vocabulary_, fold.rounds),
            .status = "folded",
            .detail = range};
  }

  const Violation& violation_;
  const Forest& forest_;
  const ValueTexts& texts_;
  Vocabulary vocabulary_;
  std::map<Key, Draft> drafts_;
  std::uint64_t rounds_left_out_ = 0;
};

std::vector<std::size_t> KeyNodes(const Incident& incident, const Forest& forest) {
  const Violation& violation = incident.first;
  std::vector<std::size_t> keys;
  const std::size_t last = forest.nodes().size() - 1;
  for (const Witness& witness : violation.witnesses) {
    const Event& event = witness.event;
    keys.push_back(IsElection(event) ? std::min(forest.LowerBound(event.round), last)
                                     : forest.NodeOf(event));
    if (const auto cited = CitedBy(event)) keys.push_back(forest.LowerBound(*cited));
  }
  for (const Witness& witness : incident.divergence)
    keys.push_back(std::min(forest.NodeOf(witness.event), last));
  // What was decided matters to every violation of a decree.
  const auto decided = std::ranges::find_if(forest.nodes(), &Node::committed);
  if (!IsLog(violation.protocol) && decided != forest.nodes().end()) {
    keys.push_back(decided - forest.nodes().begin());
  }
  return keys;
}

std::vector<std::string> Omissions(const Forest& forest, std::uint64_t rounds_left_out,
                                   const Vocabulary& vocabulary) {
  const TreeRecord& record = forest.record();
  std::vector<std::string> omissions;
  if (std::ranges::any_of(forest.nodes(), &Node::has_twin)) {
    omissions.emplace_back("An event that fits several proposals is drawn at the first.");
  }
  if (rounds_left_out > 0) {
    omissions.push_back(
        fmt::format("Not drawn: {} on other branches.", RoundCount(vocabulary, rounds_left_out)));
  }
  if (record.missed()) {
    omissions.emplace_back("Some events were no longer at hand when this was drawn.");
  }
  if (record.trimmed()) omissions.emplace_back("Parts of the tree did not fit in memory.");
  if (record.missed() || record.trimmed()) {
    omissions.emplace_back("So rounds may be lacking, and more may be committed than is shown.");
  }
  return omissions;
}

Scene MakeScene(Incident incident, const Forest& forest, const trees::BranchByNode& branch_of,
                ValueTexts texts, const trace::Locator* locator, const SystemWords& words) {
  const Violation& violation = incident.first;
  const Vocabulary vocabulary = {violation.protocol, words};
  texts.insert(violation.value_texts.begin(), violation.value_texts.end());
  RowMaker maker(violation, forest, texts, words, KeyNodes(incident, forest), branch_of);
  for (const Witness& witness : violation.witnesses) maker.Mark(witness, locator);

  Scene scene = {.incident = {},
                 .summary = {},
                 .numbering = internal::NumberingNote(violation, words),
                 .tree = fmt::format("group {}", violation.group),
                 .place = locator != nullptr ? locator->Describe(violation.position) : "",
                 .rows = maker.Finish(),
                 .omissions = Omissions(forest, maker.rounds_left_out(), vocabulary),
                 .divergence = {},
                 .fork = internal::ForkTextOf(incident, words)};
  if (!IsLog(violation.protocol))
    scene.tree += ", " + internal::InstanceText(vocabulary, violation.instance);
  for (const Witness* witness : internal::InReadingOrder(violation)) {
    scene.summary += scene.summary.empty() ? "" : "; ";
    scene.summary +=
        WithMarkedSubject(witness->source, internal::Testimony(violation, *witness, words));
  }
  for (const Witness& witness : incident.divergence) {
    scene.divergence.push_back(
        StatementOf(witness, internal::DivergenceTestimony(incident, witness, words), locator));
  }
  scene.incident = std::move(incident);
  return scene;
}

}  // namespace

std::vector<Scene> Draw(const trees::Album& album, const Report& report,
                        const trace::Locator* locator, const SystemWords& words) {
  std::vector<Scene> scenes(std::min(report.incidents.size(), trees::kMaxTreesShown));
  album.ForEachTree(report.incidents, [&](std::size_t rank, std::size_t index, const Forest& tree) {
    Incident incident = report.incidents[index];
    const trees::BranchByNode branch_of = trees::Assess(album, tree, report.counters, incident);
    scenes[rank] = MakeScene(std::move(incident), tree, branch_of, album.texts(), locator, words);
  });
  return scenes;
}

}  // namespace qtree::picture
