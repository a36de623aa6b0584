// What is remembered of one tree, to draw it and to find its branches: every round near a witness,
// stable runs in folded form, and as much of the rest as fits.

#ifndef QTREE_TREES_TREE_RECORD_H_
#define QTREE_TREES_TREE_RECORD_H_

#include <cstddef>
#include <cstdint>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <string_view>
#include <vector>

#include "check/informant.h"
#include "qtree/event.h"
#include "trees/deeds.h"

namespace qtree::trees {

// One round, or a run of consecutive ones in which each is the parent of the next.
struct Segment {
  Round last;
  std::optional<Round> parent = {};  // Of the first round. Empty until an add gives it.
  // The distinct adds, commits, outcomes and truncations.
  // A run keeps only its highest commit and its highest apply.
  std::vector<Event> facts = {};
};

class TreeRecord {
 public:
  static constexpr std::size_t kMaxSourcesKept = 9;  // Of one outcome or truncation.
  static constexpr std::size_t kMaxReplicas = 64;    // Whose latest events are kept.

  explicit TreeRecord(Protocol protocol) : protocol_(protocol) {}

  // Keeps the surroundings of a witness from now on.
  void Focus(const Event& witness);
  void ClearFoci() { foci_.clear(); }
  // Makes sure of the witness itself, and of the rounds that it names.
  void Pin(const Event& witness);
  // For a reset: forgets all but where to focus.
  void Restart();
  // Both take facts, in any order. The second notes only where its replica stands.
  void Add(const Event& fact);
  void PassOver(const Event& fact);
  // For a fact that it has had, and may have folded away before there was a focus near it.
  void Unfold(const Event& fact);
  void Excuse(Round base) { base_ = std::max(base_, base); }
  // Some events of this tree may never be given to Add.
  void NoteMissed();

  // A log's checker still has most of the adds and commits that were missed. This asks it for those
  // on the way from each end down to the witnesses, and takes the rounds off `allowance_rounds`.
  void FillGaps(const internal::Informant& checker, std::size_t& allowance_rounds);
  void LeaveGaps() {
    ends_.clear();
    has_found_ends_ = true;
  }
  [[nodiscard]] bool has_gaps_to_fill() const {
    return IsLog(protocol_) && missed_ && !foci_.empty() && (!has_found_ends_ || !ends_.empty());
  }

  // Makes `round` a segment of its own, which is new if the round was unknown.
  Segment& Isolate(Round round);

  // All but the foci. Recall is for a new record, and throws wire::Damaged.
  void Recite(std::string& out) const;
  void Recall(std::string_view& in);

  [[nodiscard]] Protocol protocol() const { return protocol_; }
  [[nodiscard]] const std::map<Round, Segment>& segments() const { return segments_; }
  // Each replica's last add, and its last commit or outcome.
  [[nodiscard]] const std::vector<Event>& latest() const { return latest_; }
  [[nodiscard]] Round base() const { return base_; }
  [[nodiscard]] bool folded() const { return folded_; }
  [[nodiscard]] bool trimmed() const { return trimmed_; }
  [[nodiscard]] bool missed() const { return missed_; }

 private:
  using Iterator = std::map<Round, Segment>::iterator;

  // Compaction leaves this many segments, and comes again when they have doubled.
  [[nodiscard]] std::size_t SegmentsToKeep() const { return 256 + 16 * foci_.size(); }

  // Otherwise a run is of views.
  [[nodiscard]] bool CountsEntries() const { return internal::TraitsOf(protocol_).counts_entries; }
  [[nodiscard]] Round Step(Round round, int steps) const;
  [[nodiscard]] bool Follows(Round parent, Round round) const;
  Iterator Covering(Round round);
  void SplitAfter(Iterator run, Round round);
  void NoteLatest(const Event& fact);
  void Place(const Event& fact);
  void Learn(const Event& told);
  void FindEnds(const internal::Informant& checker);
  void Keep(const Event& event, std::size_t max_facts);
  void Compact();
  void Fold();
  void Trim();
  [[nodiscard]] std::vector<std::size_t> DistancesFromFoci() const;

  Protocol protocol_;
  std::map<Round, Segment> segments_;  // By first round.
  std::vector<Event> latest_;
  std::set<Round> foci_;
  Round base_ = kRoot;
  bool folded_ = false;
  bool trimmed_ = false;
  bool missed_ = false;
  std::set<Round> ends_;         // Of the lines that FillGaps has still to go down.
  bool has_found_ends_ = false;  // Since the last gap, and the last focus.
};

}  // namespace qtree::trees

#endif  // QTREE_TREES_TREE_RECORD_H_
