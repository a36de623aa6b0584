#include "picture/scene.h"

#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <set>
#include <utility>

#include "io/text.h"
#include "picture/selection.h"
#include "report/wording.h"

namespace qtree::picture {
namespace {

using internal::RoundText;
using internal::SystemWords;
using internal::ValueText;
using internal::ValueTexts;
using internal::Vocabulary;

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

void AppendClause(std::string& text, std::string_view clause, std::string_view joint = " · ") {
  if (!clause.empty()) text.append(text.empty() ? "" : joint).append(clause);
}

std::string_view NameOr(const std::string& source) {
  return source.empty() ? std::string_view("a replica") : source;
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
    std::string names;
    for (const std::string& source : sources) AppendClause(names, NameOr(source), ", ");
    AppendClause(
        text, fmt::format("{}{} by {}{}", value ? ValueText(*value, texts) + " " : "",
                          kind == Kind::kApply      ? "applied"
                          : kind == Kind::kSnapshot ? "snapshot installed"
                                                    : "cut",
                          sources.size() < TreeRecord::kMaxSourcesKept ? "" : "at least ", names));
  }
  return text;
}

Stroke StrokeOf(const Node& node) {
  if (node.on_trunk) return Stroke::kTrunk;
  return node.skipped ? Stroke::kGhost : Stroke::kAdded;
}

Row RoundRow(const Node& node, const TreeRecord& record, const ValueTexts& texts,
             const Vocabulary& vocabulary) {
  if (node.first == kRoot) return {.glyph = Glyph::kRoot, .title = "root"};

  Row row = {.stroke = StrokeOf(node), .title = RoundText(vocabulary, node.first)};
  if (node.committed) {
    row.glyph = Glyph::kCommitted;
    row.status = node.skipped ? "committed, yet skipped" : "committed";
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
  if (node.has_twin) AppendClause(row.detail, "rival adds");
  AppendClause(row.detail, Doers(node, texts));
  return row;
}

Statement StatementOf(const Violation& violation, const Witness& witness,
                      const trace::Locator* locator, const SystemWords& words) {
  return {internal::Testimony(violation, witness, words),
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
           const SystemWords& words, std::span<const std::size_t> keys)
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
        drafts_[KeyOf(index)] = {RoundRow(node, forest.record(), texts, vocabulary_), above};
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
    draft.row.witnesses.push_back(StatementOf(violation_, witness, locator, vocabulary_.system));
    if (event.op == internal::kPairedOp) {
      AppendClause(drafts_[KeyOf(forest_.LowerBound(*CitedBy(event)))].row.detail,
                   fmt::format("{}'s {} here", NameOr(witness.source),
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

std::vector<std::size_t> KeyNodes(const Violation& violation, const Forest& forest,
                                  const Divergence& divergence) {
  std::vector<std::size_t> keys;
  const std::size_t last = forest.nodes().size() - 1;
  for (const Witness& witness : violation.witnesses) {
    const Event& event = witness.event;
    keys.push_back(IsElection(event) ? std::min(forest.LowerBound(event.round), last)
                                     : forest.NodeOf(event));
    if (const auto cited = CitedBy(event)) keys.push_back(forest.LowerBound(*cited));
  }
  for (const Witness& witness : divergence.evidence) keys.push_back(forest.NodeOf(witness.event));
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
    omissions.emplace_back("An event that fits several rival adds is drawn at the first.");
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

}  // namespace

Scene MakeScene(const Incident& incident, const Forest& forest, const Divergence& of_tree,
                const ValueTexts& texts, const trace::Locator* locator, const SystemWords& words) {
  const Violation& violation = incident.first;
  const Vocabulary vocabulary = {violation.protocol, words};
  const Divergence divergence = InLightOf(violation, of_tree);
  RowMaker maker(violation, forest, texts, words, KeyNodes(violation, forest, divergence));
  for (const Witness& witness : violation.witnesses) maker.Mark(witness, locator);

  Scene scene = {.violation = violation,
                 .ruling = internal::RulingOf(incident),
                 .aftermath = internal::Aftermath(incident),
                 .numbering = internal::NumberingNote(violation, words),
                 .tree = fmt::format("group {}", violation.group),
                 .place = locator != nullptr ? locator->Describe(violation.position) : "",
                 .rows = maker.Finish(),
                 .omissions = Omissions(forest, maker.rounds_left_out(), vocabulary),
                 .divergence = divergence,
                 .divergence_evidence = {}};
  if (!IsLog(violation.protocol))
    scene.tree += ", " + internal::InstanceText(vocabulary, violation.instance);
  for (const Witness& witness : divergence.evidence) {
    // Worded as a disagreement, so that the values are given.
    Violation clash = {.protocol = violation.protocol,
                       .rule = Rule::kWrongValue,
                       .message = {},
                       .witnesses = {witness}};
    if (const auto text = texts.find(witness.event.value); text != texts.end()) {
      clash.value_texts = {*text};
    }
    scene.divergence_evidence.push_back(
        StatementOf(clash, clash.witnesses.front(), locator, words));
  }
  return scene;
}

std::string_view Headline(const Divergence& divergence) {
  if (divergence.answer == Divergence::Answer::kYes) return "Replicas have already diverged";
  return divergence.answer == Divergence::Answer::kNotSeen ? "No divergence was seen"
                                                           : "Divergence is unknown";
}

}  // namespace qtree::picture
