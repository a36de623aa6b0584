// What the trees of one group share: settings, memory, the base, and the way to the tally.

#ifndef QTREE_CHECK_SCOPE_H_
#define QTREE_CHECK_SCOPE_H_

#include <absl/functional/function_ref.h>

#include <algorithm>
#include <array>
#include <compare>
#include <cstdint>
#include <optional>

#include "base/model.h"
#include "check/meter.h"
#include "check/sharding.h"
#include "check/tally.h"

namespace qtree::internal {

struct Rules {
  Protocol protocol = Protocol::kPaxos;
  Model model = Model::kDecree;
  bool strict = false;
  Sharding sharding;
  std::uint32_t shard = 0;  // Which of them this is.
};

// Where an absence lies, in the order that a base excuses.
struct Place {
  std::uint64_t instance = 0;
  Round round = kRoot;

  friend auto operator<=>(const Place&, const Place&) = default;
};

inline constexpr Place kLastPlace = {UINT64_MAX, kLastRound};

// An event that waits for another: `rule` is broken if nothing ever comes for `place`.
struct Obligation {
  Rule rule;
  Place place;
  Event witness;
  Tick since;
  const Event* second_witness = nullptr;
};

using ObligationVisitor = absl::FunctionRef<void(const Obligation&)>;

// A group's memory is metered in parts, and the largest gives way first. So a flood of one kind
// cannot push out the few recent facts of another.
enum class Part : std::uint8_t {
  kValues,
  kHistory,
  kObligations,
  kStates,
  kLeaders,
  kVotes,
  kAcks
};

class Scope {
 public:
  Scope(const Rules& rules, Tally& tally, Meter& shard_meter, std::uint64_t group)
      : rules_(rules), tally_(tally), group_(group), total_(&shard_meter) {}

  std::uint64_t group() const { return group_; }
  const Rules& rules() const { return rules_; }
  Tally& tally() const { return tally_; }

  Meter& meter(Part part) { return parts_[static_cast<std::size_t>(part)]; }
  std::size_t bytes() const { return total_.bytes(); }
  Part LargestPart() const;

  // `at` is the event at which the violation was found.
  void Prove(Rule rule, const Event& at, const Witnesses& witnesses) {
    Report({rule, true, false, group_, at.instance, at.position, witnesses});
  }
  void ReportAbsent(const Obligation& obligation);

  // From here on an absence in this group proves nothing: the event may have come and not been
  // kept.
  void NoteUnchecked() {
    tally_.NoteUnchecked(1);
    known_.exact = false;
    known_.unchecked_at = tally_.now();
  }
  bool exact() const { return known_.exact; }

  // Trees keep an excused obligation, since it may yet prove something, but it is not counted.
  Tick Open(Place place) {
    if (!Excuses(place)) tally_.Open();
    return tally_.now();
  }
  void Close(Place place, Tick since) {
    if (!Excuses(place)) tally_.Close(since);
  }
  // The add that an obligation waited for has come. In strict mode, that is too late.
  void Settle(const Obligation& obligation, const Event& add) {
    Close(obligation.place, obligation.since);
    if (rules_.strict && !Excuses(obligation.place)) {
      Prove(obligation.rule, obligation.witness.InInstance(add.instance),
            {obligation.witness, add});
    }
  }
  // Gives up on an obligation for lack of memory.
  void Abandon(const Obligation& obligation) {
    Close(obligation.place, obligation.since);
    NoteUnchecked();
  }

  bool Excuses(Place place) const { return known_.base >= place; }
  Place base() const { return known_.base.value_or(Place{}); }
  void set_base(Place base) { known_.base = base; }

  struct Summary {
    std::optional<Place> base;
    std::optional<Tick> unchecked_at;  // The last time.
    std::uint32_t resets = 0;
    bool exact = true;
  };
  const Summary& Summarise() const { return known_; }
  void Resume(const Summary& summary) { known_ = summary; }
  void Recall(std::uint32_t resets, bool exact, bool has_unchecked) {
    known_.resets = std::max(known_.resets, resets);
    known_.exact &= exact;
    if (has_unchecked) known_.unchecked_at = tally_.now();
  }

 private:
  void Report(Finding finding);

  const Rules& rules_;
  Tally& tally_;
  std::uint64_t group_;
  Summary known_;
  Meter total_;
  std::array<Meter, 7> parts_ = {Meter(&total_), Meter(&total_), Meter(&total_), Meter(&total_),
                                 Meter(&total_), Meter(&total_), Meter(&total_)};
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_SCOPE_H_
