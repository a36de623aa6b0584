#include "trees/tree_record.h"

#include <algorithm>
#include <iterator>
#include <utility>

namespace qtree::trees {
namespace {

constexpr std::size_t kMaxFactsPerRound = 32;
constexpr std::size_t kUnfoldedNeighbours = 3;

void KeepIfHighest(Segment& run, const Event& event) {
  if (event.kind() != Kind::kCommit && event.kind() != Kind::kApply) return;
  const auto known = std::ranges::find(run.facts, event.kind(), &Event::kind);
  if (known == run.facts.end()) {
    run.facts.push_back(event);
  } else if (known->round < event.round) {
    *known = event;
  }
}

// Whether folding the segment would hide a disagreement.
bool IsDisputed(const Segment& segment) {
  for (const Event& a : segment.facts) {
    if (a.op == Op::kAdd && a.parent != segment.parent) return true;
    for (const Event& b : segment.facts) {
      if (a.round == b.round && ValuesDiffer(a, b)) return true;
    }
  }
  return false;
}

}  // namespace

void TreeRecord::Focus(const Event& witness) {
  has_found_ends_ = false;
  foci_.insert(RoundOf(witness, protocol_));
  if (const std::optional<Round> cited = CitedBy(witness)) foci_.insert(*cited);
}

void TreeRecord::Pin(const Event& witness) {
  Focus(witness);
  if (const std::optional<Round> cited = CitedBy(witness)) Isolate(*cited);
  if (IsFact(witness)) {
    if (witness.position != 0) NoteLatest(witness);
    Keep(witness, SIZE_MAX);
  } else if (!IsElection(witness)) {
    Isolate(RoundOf(witness, protocol_));
  }
}

void TreeRecord::Restart() {
  TreeRecord fresh(protocol_);
  fresh.foci_ = std::move(foci_);
  *this = std::move(fresh);
}

void TreeRecord::Add(const Event& fact) {
  NoteLatest(fact);
  Place(fact);
}

void TreeRecord::Place(const Event& fact) {
  const Round round = RoundOf(fact, protocol_);
  const auto run = Covering(round);
  const bool is_folded = run != segments_.end() && run->first != run->second.last &&
                         (CountsEntries() || round.minor == 0);
  if (is_folded && (fact.op != Op::kAdd || Follows(fact.parent, round))) {
    KeepIfHighest(run->second, fact);
    return;
  }
  Keep(fact, kMaxFactsPerRound);
  if (segments_.size() > 2 * SegmentsToKeep()) Compact();
}

void TreeRecord::PassOver(const Event& fact) {
  NoteLatest(fact);
  NoteMissed();
}

void TreeRecord::NoteMissed() {
  missed_ = true;
  has_found_ends_ = false;
}

// The checker keeps one replica's report of a step, so it cannot say where a replica was last seen.
void TreeRecord::Learn(const Event& told) {
  if (told.op <= Op::kCommit || (told.kind() == Kind::kApply && told.source != 0)) Place(told);
}

void TreeRecord::FindEnds(const internal::Informant& checker) {
  const auto learn = [this](const Event& told) {
    if (told.round >= *foci_.begin()) Learn(told);
  };
  checker.TellNewest(learn);
  for (const Round focus : foci_) checker.TellAbout(Event::Commit(focus), learn);
  for (const auto& [first, segment] : segments_) {
    if (segment.last >= *foci_.begin()) ends_.insert(segment.last);
  }
  has_found_ends_ = true;
}

void TreeRecord::FillGaps(const internal::Informant& checker, std::size_t& allowance_rounds) {
  if (ends_.empty()) FindEnds(checker);
  const auto parent_of = [this](Round round) {
    const auto known = Covering(round);
    return known != segments_.end() ? known->second.parent : std::nullopt;
  };
  for (; !ends_.empty() && allowance_rounds > 0; --allowance_rounds) {
    const Round end = ends_.extract(std::prev(ends_.end())).value();
    if (ends_.empty() && end < *foci_.begin()) break;  // The lines have met.
    if (!parent_of(end)) {
      checker.TellAbout(Event::Commit(end), [&](const Event& told) {
        if (told.round == end) Learn(told);
      });
    }
    if (const auto parent = parent_of(end); parent && *parent < end) ends_.insert(*parent);
  }
}

void TreeRecord::Unfold(const Event& fact) {
  const auto above = foci_.upper_bound(fact.round);
  if (above != foci_.begin() && fact.round <= Step(*std::prev(above), kUnfoldedNeighbours))
    Keep(fact, kMaxFactsPerRound);
}

void TreeRecord::NoteLatest(const Event& fact) {
  if (fact.source == 0 || fact.kind() == Kind::kTruncate) return;
  const auto known = std::ranges::find_if(latest_, [&](const Event& event) {
    return event.source == fact.source && (event.op == Op::kAdd) == (fact.op == Op::kAdd);
  });
  if (known == latest_.end()) {
    if (latest_.size() < 2 * kMaxReplicas) latest_.push_back(fact);
  } else if (known->position <= fact.position) {
    *known = fact;
  }
}

Segment& TreeRecord::Isolate(Round round) {
  if (auto run = Covering(round); run != segments_.end()) {
    if (run->first == run->second.last) return run->second;
    // A run of views holds only rounds (view, 0).
    const Round member = CountsEntries() ? round : Round{round.major, 0};
    if (round < run->second.last) SplitAfter(run, member);
    if (run->first < member) SplitAfter(run, Step(member, -1));
  }
  return segments_.try_emplace(segments_.end(), round, Segment{.last = round})->second;
}

Round TreeRecord::Step(Round round, int steps) const {
  (CountsEntries() ? round.minor : round.major) += steps;
  return round;
}

bool TreeRecord::Follows(Round parent, Round round) const {
  return IsLog(protocol_) && parent < round && Step(parent, 1) == round &&
         (CountsEntries() || round.minor == 0);
}

TreeRecord::Iterator TreeRecord::Covering(Round round) {
  const bool is_newest = segments_.empty() || segments_.rbegin()->first <= round;
  const auto above = is_newest ? segments_.end() : segments_.upper_bound(round);
  if (above == segments_.begin() || std::prev(above)->second.last < round) return segments_.end();
  return std::prev(above);
}

void TreeRecord::SplitAfter(Iterator run, Round round) {
  Segment& lower = run->second;
  Segment upper = {.last = std::exchange(lower.last, round), .parent = round};
  for (const Event& fact : std::exchange(lower.facts, {})) {
    (fact.round > round ? upper : lower).facts.push_back(fact);
  }
  segments_.emplace(Step(round, 1), std::move(upper));
}

void TreeRecord::Keep(const Event& event, std::size_t max_facts) {
  Segment& segment = Isolate(RoundOf(event, protocol_));
  if (!segment.parent) segment.parent = ParentOf(event);
  const bool source_matters = event.op > (IsLog(protocol_) ? Op::kCommit : Op::kAdd);
  std::size_t sources = 0;
  for (Event& known : segment.facts) {
    if (known.kind() != event.kind() || ValuesDiffer(known, event)) continue;
    if (ParentOf(known) != ParentOf(event)) continue;
    const bool is_repeat = !source_matters || known.source == event.source;
    if (!is_repeat && ++sources < kMaxSourcesKept) continue;
    if (event.has_value && !known.has_value) known = event;
    return;
  }
  if (segment.facts.size() < max_facts) {
    segment.facts.push_back(event);
  } else {
    trimmed_ = true;
  }
}

void TreeRecord::Compact() {
  Fold();
  if (segments_.size() > SegmentsToKeep()) Trim();
}

// Merges the inner rounds of each run. Its first and last stay whole, since forks are there.
void TreeRecord::Fold() {
  const std::vector<std::size_t> distances = DistancesFromFoci();
  const auto continues = [this](Iterator segment) {
    if (segment == segments_.begin() || segment == segments_.end()) return false;
    const Round previous = std::prev(segment)->second.last;
    return segment->second.parent == previous && Follows(previous, segment->first);
  };
  Segment* run = nullptr;
  bool run_is_new = false;
  auto segment = segments_.begin();
  for (const std::size_t distance : distances) {
    const bool is_inner = distance > kUnfoldedNeighbours && continues(segment) &&
                          continues(std::next(segment)) && !IsDisputed(segment->second);
    if (!is_inner || run == nullptr) {
      run = is_inner ? &segment->second : nullptr;
      run_is_new = true;
      ++segment;
      continue;
    }
    if (run_is_new) {
      for (const Event& fact : std::exchange(run->facts, {})) {
        KeepIfHighest(*run, fact);
      }
      run_is_new = false;
    }
    for (const Event& fact : segment->second.facts) KeepIfHighest(*run, fact);
    run->last = segment->second.last;
    segment = segments_.erase(segment);
    folded_ = true;
  }
}

void TreeRecord::Trim() {
  const std::vector<std::size_t> distances = DistancesFromFoci();
  std::vector<std::size_t> sorted = distances;
  const auto cut = sorted.begin() + static_cast<std::ptrdiff_t>(SegmentsToKeep());
  std::ranges::nth_element(sorted, cut);
  auto segment = segments_.begin();
  for (const std::size_t distance : distances) {
    segment = distance >= *cut ? segments_.erase(segment) : std::next(segment);
  }
  trimmed_ = true;
}

// In segments. The highest round counts as a focus, since the next violation is likely to be there.
std::vector<std::size_t> TreeRecord::DistancesFromFoci() const {
  std::vector<std::size_t> distances;
  distances.reserve(segments_.size());
  auto focus = foci_.begin();
  std::size_t distance = segments_.size();
  for (const auto& [first, segment] : segments_) {
    ++distance;
    for (; focus != foci_.end() && *focus <= segment.last; ++focus) distance = 0;
    distances.push_back(distance);
  }
  distance = 0;
  for (auto entry = distances.rbegin(); entry != distances.rend(); ++entry) {
    *entry = std::min(*entry, distance);
    distance = *entry + 1;
  }
  return distances;
}

}  // namespace qtree::trees
