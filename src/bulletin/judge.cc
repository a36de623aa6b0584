#include "bulletin/judge.h"

#include <algorithm>
#include <charconv>
#include <memory>
#include <string_view>
#include <tuple>
#include <unordered_map>
#include <vector>

#include "base/model.h"
#include "bulletin/doubts.h"
#include "check/shard.h"

namespace qtree::bulletin {

namespace {

using internal::Finding;

// A hearing has a few thousand events at most, so it is never short of this.
constexpr std::size_t kHearingBytes = std::size_t{256} << 20;

// The findings that `all` gives from `first_heard` on. An event's position is its number in `all`,
// and its source that of the first note with its name, both from 1.
std::vector<Finding> CheckTogether(const Heading& heading, std::span<const Note* const> all,
                                   std::size_t first_heard) {
  std::vector<Finding> findings;
  const std::unique_ptr<internal::Shard> shard = internal::Shard::Create(
      {.protocol = heading.protocol,
       .memory_bytes = kHearingBytes,
       .on_finding = [&](const Finding& finding) { findings.push_back(finding); }});

  std::unordered_map<std::string_view, SourceId> ids = {{"", 0}};
  std::vector<Event> events;
  for (const Note* note : all) {
    const auto number = static_cast<SourceId>(events.size() + 1);
    const Event event =
        note->event.From(ids.try_emplace(note->source, number).first->second).At(number);
    events.push_back(heading.indexed ? event.Indexed() : event);
    if (note->on_trunk) {
      shard->Recall(internal::Fact{internal::Fact::Kind::kOnTrunk,
                                   Event::Base(event.round).InGroup(heading.group)});
    }
  }
  shard->FinishRecall();
  shard->Check(std::span(events).first(first_heard));
  // Our own shards have made these, unless only a peer knows that the add is on the trunk.
  std::erase_if(findings, [&](const Finding& finding) {
    const std::uint64_t add = finding.witnesses.all().back().position;
    return finding.rule != Rule::kApplyUncommitted || add == 0 || all[add - 1]->on_trunk;
  });
  shard->Check(std::span(events).subspan(first_heard));
  internal::Survey survey;
  shard->AddTo(survey);  // This looks for alibis.
  return findings;
}

// The same on both sides, though each has its own event first.
std::uint64_t IdentityOf(Finding finding) {
  std::ranges::stable_sort(finding.witnesses.all(), {}, [](const Event& event) {
    return std::tuple(event.kind(), event.round, event.parent, event.value, SourceId{event.source});
  });
  return internal::Fingerprint(finding);
}

bool IsAboutValues(const Finding& finding) {
  return finding.rule == Rule::kWrongValue || finding.rule == Rule::kDuplicateRound;
}

// Whether it is the first to name an entry since sums were found to differ.
bool Locates(const Finding& finding, std::span<const Finding> listed) {
  const auto last = std::find_if(listed.rbegin(), listed.rend(), IsAboutValues);
  return !finding.is_amendment && IsAboutValues(finding) && last != listed.rend() &&
         internal::IsUnlocated(*last);
}

}  // namespace

bool Judge::Hear(const Heading& heading, std::span<const Note> ours, std::span<const Note> theirs,
                 std::vector<Finding>& listed) {
  std::vector<const Note*> all;
  for (const std::span<const Note> notes : {ours, theirs}) {
    for (const Note& note : notes) all.push_back(&note);
  }
  host_has_numbers_ |= std::ranges::any_of(
      ours,
      [count = collector_.name_count()](const Note& note) { return note.event.source > count; });
  const auto own_id = [&](SourceId id) { return id == 0 ? 0 : IdOf(all[id - 1]->source, ours); };

  std::vector<Finding> findings = CheckTogether(heading, all, ours.size());
  // In any incident, since the violations that would join two may not have been heard of.
  const bool was_misled = std::ranges::any_of(findings, ShowsUnlawfulLeader) ||
                          std::ranges::any_of(listed, ShowsUnlawfulLeader);
  const auto is_in_doubt = [&](const Finding& finding, std::string_view accused) {
    return MayAccuseFollower(finding) &&
           (was_misled || MayHaveHadRivalLeader(finding, heading.protocol, all) ||
            MayHaveHadUnseenLeader(finding, accused, heading.protocol, all));
  };
  for (Finding finding : listed) {
    if (!is_in_doubt(finding, ShortName(collector_.WholeNameOf(finding.culprit)))) continue;
    finding.is_amendment = finding.alibis.rival_leader = true;
    collector_.Add(finding);
  }

  bool has_news = false;
  for (Finding& finding : findings) {
    if (MayFollowEarlyAnswer(finding, heading.protocol, all)) finding.culprit = 0;
    finding.alibis.rival_leader |=
        is_in_doubt(finding, finding.culprit == 0 ? "" : all[finding.culprit - 1]->source);
    finding.resets = heading.resets;
    finding.culprit = own_id(finding.culprit);
    finding.position = 0;
    for (Event& witness : finding.witnesses.all()) {
      const std::uint64_t position =
          witness.position == 0 ? 0 : all[witness.position - 1]->event.position;
      witness = witness.From(own_id(witness.source)).At(position);
      finding.position = std::max(finding.position, position);
    }
    has_news |= Report(finding, listed);
  }
  return has_news;
}

bool Judge::NoteOtherValues(const Heading& heading, const std::string& peer,
                            const internal::ValueSum& range, std::vector<Finding>& listed) {
  const bool is_log = internal::IsLog(heading.protocol);
  const auto mark = [&](Round entry, const std::string& name) {
    return ApplyOf(entry, heading.protocol).InGroup(heading.group).From(IdOf(name, {}));
  };
  const auto explains = [&](const Finding& known) {
    const Round entry = is_log ? known.witnesses.events[0].round : Round{0, known.instance};
    return IsAboutValues(known) &&
           (internal::IsUnlocated(known) || (range.first <= entry && entry <= range.last));
  };
  if (std::ranges::any_of(listed, explains)) return false;
  return Report({.rule = Rule::kWrongValue,
                 .group = heading.group,
                 .instance = is_log ? 0 : range.first.minor,
                 .witnesses = {mark(range.first, heading.name), mark(range.last, peer)},
                 .resets = heading.resets},
                listed);
}

// A peer's replica gets an id only here, so a lawful run spends no memory on their names.
SourceId Judge::IdOf(const std::string& name, std::span<const Note> ours) {
  if (name.empty()) return 0;
  if (const auto own = std::ranges::find(ours, name, &Note::source); own != ours.end())
    return own->event.source;
  // Where the host numbers its replicas itself, an id from us would be one of those numbers.
  SourceId number = 0;
  const char* const end = name.data() + name.size();
  const bool is_number = std::from_chars(name.data(), end, number).ptr == end && name[0] != '0' &&
                         number != 0 && number <= kMaxSourceId;
  if (host_has_numbers_) return is_number && number > collector_.name_count() ? number : 0;
  // Until it has a source, there is no telling. A later hearing names the replica.
  return is_number && collector_.name_count() == 0 ? 0 : collector_.TrySource(name);
}

// Bulletins repeat themselves, and bring our own witnesses back.
bool Judge::Report(Finding finding, std::vector<Finding>& listed) {
  if (reported_.size() >= kMaxRemembered) reported_.clear();
  const std::uint64_t identity = IdentityOf(finding);
  const auto is_it = [&](const Finding& known) { return IdentityOf(known) == identity; };
  // The repeat may know of a culprit.
  finding.is_amendment = finding.is_amendment || !reported_.insert(identity).second ||
                         std::ranges::any_of(listed, is_it);
  const bool starts_incident = collector_.Add(finding);
  if (starts_incident || Locates(finding, listed)) announce_(finding, starts_incident);
  if (!finding.is_amendment) listed.push_back(finding);
  return !finding.is_amendment;
}

}  // namespace qtree::bulletin
