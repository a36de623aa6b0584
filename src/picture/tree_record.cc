#include "picture/tree_record.h"

#include <algorithm>
#include <iterator>
#include <string>
#include <utility>

namespace qtree::picture {
namespace {

constexpr std::size_t kMaxFactsPerRound = 16;
constexpr std::size_t kUnfoldedNeighbours = 3;

// Of the rest, such as votes, acks and replies, there are so many that only witnesses are drawn.
bool IsFact(const Event& event) {
  if (event.kind() == Kind::kReply) return false;
  return event.op <= Op::kCommit || IsOutcome(event) || event.kind() == Kind::kTruncate;
}

void KeepIfHighest(Segment& run, const Event& event, std::string_view source) {
  if (event.kind() != Kind::kCommit && event.kind() != Kind::kApply) return;
  const auto known = std::ranges::find_if(
      run.facts, [&](const Witness& fact) { return fact.event.kind() == event.kind(); });
  if (known == run.facts.end()) {
    run.facts.push_back({event, std::string(source)});
  } else if (known->event.round < event.round) {
    known->event = event;
    known->source = source;
  }
}

// Whether folding the segment would hide a disagreement.
bool IsDisputed(const Segment& segment) {
  for (const Witness& a : segment.facts) {
    if (a.event.op == Op::kAdd && a.event.parent != segment.parent) return true;
    for (const Witness& b : segment.facts) {
      if (a.event.round == b.event.round && ValuesDiffer(a.event, b.event)) return true;
    }
  }
  return false;
}

}  // namespace

void TreeRecord::Focus(const Event& witness) {
  foci_.insert(RoundOf(witness, protocol_));
  if (const std::optional<Round> cited = CitedBy(witness)) foci_.insert(*cited);
}

void TreeRecord::Pin(const Witness& witness) {
  const Event& event = witness.event;
  Focus(event);
  if (const std::optional<Round> cited = CitedBy(event)) Isolate(*cited);
  if (IsFact(event)) {
    Keep(event, witness.source, SIZE_MAX);
  } else if (!IsElection(event)) {
    Isolate(RoundOf(event, protocol_));
  }
}

void TreeRecord::Restart() {
  TreeRecord fresh(protocol_);
  fresh.foci_ = std::move(foci_);
  *this = std::move(fresh);
}

void TreeRecord::Add(const Event& event, std::string_view source) {
  if (!IsFact(event)) return;
  const Round round = RoundOf(event, protocol_);
  const auto run = Covering(round);
  const bool is_folded = run != segments_.end() && run->first != run->second.last &&
                         (CountsEntries() || round.minor == 0);
  if (is_folded && (event.op != Op::kAdd || Follows(event.parent, round))) {
    KeepIfHighest(run->second, event, source);
    return;
  }
  Keep(event, source, kMaxFactsPerRound);
  if (segments_.size() > 2 * SegmentsToKeep()) Compact();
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
  for (Witness& fact : std::exchange(lower.facts, {})) {
    (fact.event.round > round ? upper : lower).facts.push_back(std::move(fact));
  }
  segments_.emplace(Step(round, 1), std::move(upper));
}

void TreeRecord::Keep(const Event& event, std::string_view source, std::size_t max_facts) {
  Segment& segment = Isolate(RoundOf(event, protocol_));
  if (!segment.parent) segment.parent = ParentOf(event);
  const bool source_matters = event.op > Op::kCommit && event.op != Op::kState;
  std::size_t sources = 0;
  for (Witness& fact : segment.facts) {
    const Event& known = fact.event;
    if (known.kind() != event.kind() || ValuesDiffer(known, event)) continue;
    if (ParentOf(known) != ParentOf(event)) continue;
    const bool is_repeat = !source_matters || fact.source == source;
    if (!is_repeat && ++sources < kMaxSourcesKept) continue;
    if (event.has_value && !known.has_value) fact = {event, std::string(source)};
    return;
  }
  if (segment.facts.size() < max_facts) {
    segment.facts.push_back({event, std::string(source)});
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
      for (const Witness& fact : std::exchange(run->facts, {})) {
        KeepIfHighest(*run, fact.event, fact.source);
      }
      run_is_new = false;
    }
    for (const Witness& fact : segment->second.facts) KeepIfHighest(*run, fact.event, fact.source);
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

}  // namespace qtree::picture
