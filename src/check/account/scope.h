// What the rules of one group share: settings, memory, the base, and the way to the tally.

#ifndef QTREE_CHECK_ACCOUNT_SCOPE_H_
#define QTREE_CHECK_ACCOUNT_SCOPE_H_

#include <absl/functional/function_ref.h>

#include <algorithm>
#include <array>
#include <compare>
#include <cstdint>
#include <optional>
#include <span>

#include "base/model.h"
#include "base/sharding.h"
#include "check/account/facts.h"
#include "check/account/tally.h"

namespace qtree::internal {

struct Settings {
  Protocol protocol = Protocol::kPaxos;
  Model model = Model::kDecree;
  bool strict = false;
  Sharding sharding;
  std::uint32_t shard = 0;  // Which of them this is.
  bool keeps_sums = true;   // Of the values that it gives up. See ValueSums.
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

// How many terms, or other steps of one kind, are recent enough to tell other monitors unasked.
inline constexpr std::size_t kRecentTerms = 16;
inline constexpr std::size_t kRecentSteps = 3;

using EventVisitor = absl::FunctionRef<void(const Event&)>;
using ObligationVisitor = absl::FunctionRef<void(const Obligation&)>;

// The memory of a group's trees is metered in parts.
enum class Part : std::uint8_t { kValues, kHistory, kObligations };

// What outlasts even a reset.
struct Past {
  void Recite(Recital recital, bool idle) const {
    recital.State(Fact::Kind::kGroup, Event{.round = {has_lost_resets}}.From(first_source),
                  {resets, exact, unchecked_at.has_value(), idle});
  }
  // Several shards may each have had a part of the group.
  void Recall(const Fact& fact, Tick now) {
    resets = std::max(resets, static_cast<std::uint32_t>(fact.numbers[0]));
    has_lost_resets |= fact.event.round.major != 0;
    exact &= fact.numbers[1] != 0;
    if (fact.numbers[2] != 0) unchecked_at = now;
    MeetsPeer(fact.event.source);
  }
  // Whether another source has reported on the group before. The first is remembered.
  bool MeetsPeer(SourceId source) {
    if (first_source == 0) first_source = source & kMaxSourceId;
    return source != 0 && source != first_source;
  }

  std::optional<Tick> unchecked_at = {};  // The last time.
  std::uint32_t resets = 0;
  bool exact = true;  // If not, an absence proves nothing: the event may have come and gone.
  bool has_lost_resets = false;    // The group may have been forgotten, and with it their count.
  SourceId first_source : 20 = 0;  // Since the last reset.
};

class Scope {
 public:
  Scope(const Settings& settings, Tally& tally, Meter& shard_meter, std::uint64_t group)
      : settings_(settings), tally_(tally), group_(group), total_(&shard_meter) {}

  std::uint64_t group() const { return group_; }
  const Settings& settings() const { return settings_; }
  Tally& tally() const { return tally_; }

  Meter& meter() { return total_; }
  Meter& meter(Part part) { return parts_[static_cast<std::size_t>(part)]; }
  std::size_t bytes() const { return total_.bytes(); }
  // Unsettled values take more room once folded. So while shedding has made the group much larger
  // than it was when shedding began, the values do not count.
  Part LargestPart() const {
    const auto parts = std::span(parts_).subspan(is_swollen() ? 1 : 0);
    return static_cast<Part>(&*std::ranges::max_element(parts, {}, &Meter::bytes) - parts_.data());
  }
  bool is_swollen() const { return bytes() > swollen_bytes_; }
  void BeginShedding() { swollen_bytes_ = bytes() + (256 << 10); }

  // `at` is the event at which the violation was found.
  void Prove(Rule rule, const Event& at, const Witnesses& witnesses) {
    Report({rule, true, false, group_, at.instance, at.position, witnesses});
  }
  void ReportAbsent(const Obligation& obligation) {
    Witnesses witnesses = obligation.witness;
    if (obligation.second_witness != nullptr) witnesses.Append(*obligation.second_witness);
    Report({obligation.rule, false, false, group_, obligation.place.instance,
            witnesses.all().back().position, witnesses});
  }

  void NoteUnchecked() {
    tally_.NoteUnchecked(1);
    past_.exact = false;
    past_.unchecked_at = tally_.now();
  }

  // Trees keep an excused obligation, since it may yet prove something, but it is not counted.
  Tick Open(Place place) {
    if (!Excuses(place)) tally_.Open();
    return tally_.now();
  }
  void Close(Place place, Tick since) {
    if (!Excuses(place)) tally_.Close(since);
  }
  // The add that an obligation waited for has come. In strict mode that is too late, unless a
  // base excuses it, or one may have been forgotten.
  void Settle(const Obligation& obligation, const Event& add) {
    Close(obligation.place, obligation.since);
    if (settings_.strict && !Excuses(obligation.place) && !past_.unchecked_at) {
      Prove(obligation.rule, obligation.witness.InInstance(add.instance),
            {obligation.witness, add});
    }
  }
  // The only way to be rid of an obligation that is still open.
  void Abandon(const Obligation& obligation) {
    Close(obligation.place, obligation.since);
    NoteUnchecked();
  }

  bool Excuses(Place place) const { return base_ >= place; }
  const std::optional<Place>& base() const { return base_; }
  void set_base(Place base) { base_ = base; }

  Past& past() { return past_; }
  const Past& past() const { return past_; }

 private:
  void Report(Finding finding) {
    finding.resets = past_.resets;
    if (finding.rule == Rule::kTwoLeaders || settings_.model == Model::kLog) finding.instance = 0;
    for (Event& witness : finding.witnesses.all()) {
      witness.group = finding.group;
      if (finding.rule != Rule::kStaleReply) witness = witness.InInstance(finding.instance);
      if (!witness.has_value) witness.value = 0;
    }
    tally_.Report(finding);
  }

  const Settings& settings_;
  Tally& tally_;
  std::uint64_t group_;
  std::optional<Place> base_;
  std::size_t swollen_bytes_ = 0;
  Meter total_;
  std::array<Meter, 3> parts_ = {Meter(&total_), Meter(&total_), Meter(&total_)};
  Past past_;  // Last, so that it comes into the cache with what Group::Prefetch fetches.
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_ACCOUNT_SCOPE_H_
