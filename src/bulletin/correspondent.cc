#include "bulletin/correspondent.h"

#include <algorithm>
#include <new>
#include <set>
#include <string>
#include <utility>

#include "bulletin/doubts.h"
#include "bulletin/standstills.h"
#include "bulletin/view.h"

namespace qtree::bulletin {
namespace {

constexpr std::size_t kShelfEntryBytes = 160;  // Beside the bulletin itself.

// Until its own replica reports, a monitor has no name, and only passes on what others said.
bool IsOfAReplica(const Bulletin& bulletin) {
  return !bulletin.heading.name.empty() || !bulletin.sums.empty() ||
         std::ranges::any_of(bulletin.notes, &std::string::empty, &Note::source);
}

// Each monitor then raises the alarm, and it outlasts the host at fault. Findings take turns.
void WriteWitnesses(std::vector<internal::Finding> findings, std::size_t turn, const View& view,
                    Writer& writer) {
  constexpr std::size_t kMaxTold = 3;
  std::erase_if(findings, [&](const internal::Finding& finding) {
    return finding.resets != view.heading().resets || !finding.proven ||
           internal::IsUnlocated(finding) || view.MayBeOfAnotherHolder(finding);
  });
  if (findings.empty()) return;
  const auto tell = [&](const internal::Finding& finding) {
    for (const Event& witness : finding.witnesses.all()) writer.Add(view.NoteOf(witness));
  };
  // What may clear a replica goes with what accuses it.
  const auto cause = std::ranges::find_if(findings, ShowsUnlawfulLeader);
  if (cause != findings.end()) tell(*cause);
  const internal::Finding& finding = findings[turn % std::min(findings.size(), kMaxTold)];
  tell(finding);
  if (!MayAccuseFollower(finding)) return;
  std::vector<Note> context;
  for (const Event& witness : finding.witnesses.all()) view.TellAbout(witness, context);
  for (const Note& note : context) {
    if (writer.room_bytes() > kMaxBytes * 2 / 3) writer.Add(note);
  }
}

// What peers say now may name the culprit of an earlier finding, or clear one.
void ReopenAccusations(std::span<const internal::Finding> findings, const View& view,
                       std::vector<Note>& notes) {
  int left = 8;
  for (const internal::Finding& finding : findings) {
    if (!MayAccuseFollower(finding) || view.MayBeOfAnotherHolder(finding) || left-- <= 0) continue;
    for (const Event& witness : finding.witnesses.all()) notes.push_back(view.NoteOf(witness));
  }
}

}  // namespace

Correspondent::Correspondent(internal::Collector& collector, Borrow borrow,
                             Judge::Announce announce)
    : collector_(collector),
      borrow_(std::move(borrow)),
      judge_(collector, std::move(announce)),
      mailbox_(collector.protocol(), collector.budget().for_bulletins() / 8),
      desks_(collector.budget().for_bulletins() / 8 * 2),
      shelved_(collector.budget().for_bulletins() / 8 * 5) {}

void Correspondent::Work(Cover cover) noexcept {
  try {
    WorkOrThrow(cover);
  } catch (const std::bad_alloc&) {  // NOLINT(bugprone-empty-catch)
    // Peers say it all again.
  }
  PayForMemory();
}

bool Correspondent::HasFewGroups(std::size_t most) const {
  std::vector<std::pair<std::uint64_t, std::uint64_t>> versions;
  bool has_few = true;
  borrow_([&](std::span<internal::Shard* const> shards) {
    for (const internal::Shard* shard : shards) {
      versions.clear();
      shard->ListGroups(versions);
      has_few &= versions.size() <= most;
    }
  });
  return has_few;
}

void Correspondent::WorkOrThrow(Cover cover) {
  Mailbox::Errands errands = mailbox_.Collect();
  has_readers_ |= !errands.asked.empty() || errands.asked_bytes != 0 || !errands.received.empty();
  std::set<std::uint64_t>& to_write = errands.asked;
  for (const std::uint64_t group : errands.sent) {
    to_write.insert(group);
    if (Desk* const desk = desks_.Find(group)) {
      desk->board.NoteSent();
      desk->comparison.NoteSent();
      ++desk->sent;
    }
  }

  std::set<std::uint64_t> reviewed;
  std::vector<Bulletin> together;
  const auto hear = [&] {
    if (together.empty()) return;
    Review(*reviewed.insert(together.front().heading.group).first, together);
    together.clear();
  };
  for (std::string_view bundle : errands.received) {
    while (!bundle.empty()) {
      Bulletin next = Read(bundle);
      if (together.size() == kMaxHeardTogether ||
          (!together.empty() && together.front().heading.group != next.heading.group)) {
        hear();
      }
      if (!next.heading.is_blank) together.push_back(std::move(next));
    }
  }
  hear();

  if (cover == Cover::kWhatWasHeard) {
    for (const std::uint64_t group : desks_.groups()) {
      const Desk* const desk = desks_.Find(group);
      if (desk != nullptr && !desk->board.heard().empty()) Review(group, {});
    }
  }

  const bool covers_all = cover == Cover::kEveryGroup;
  to_write.insert(reviewed.begin(), reviewed.end());
  for (const std::uint64_t group : to_write) {
    if (!reviewed.contains(group) || desks_.Find(group) == nullptr) Review(group, {});
    Write(group, /*may_be_news=*/covers_all);
  }
  if (covers_all) return WriteChanged(SIZE_MAX, to_write);
  // Twice a bundle, so that the next is ready however soon it is wanted.
  WriteChanged(2 * errands.asked_bytes, {});
}

// In turn, and at least one, since there may be more than can ever be sent.
void Correspondent::WriteChanged(std::size_t wanted_bytes,
                                 const std::set<std::uint64_t>& just_written) {
  if (wanted_bytes == 0) return;
  std::vector<std::pair<std::uint64_t, std::uint64_t>> versions;
  borrow_([&](std::span<internal::Shard* const> shards) {
    for (const internal::Shard* shard : shards) shard->ListGroups(versions);
  });
  for (auto& [group, version] : versions) group -= next_changed_;
  std::ranges::sort(versions);

  const std::uint64_t start = next_changed_;
  std::size_t written = 0;
  for (auto entry = versions.begin(); entry != versions.end();) {
    const std::uint64_t group = entry->first + start;
    std::uint64_t version = 0;
    for (; entry != versions.end() && entry->first + start == group; ++entry)
      version += entry->second;
    const auto* const told = shelved_.Find(group);
    if (told != nullptr && (*told == version || just_written.contains(group))) continue;
    // The second stops it from pushing out those that it has just written.
    if (written != 0 && (mailbox_.news_bytes() >= wanted_bytes || written > shelved_.size())) {
      next_changed_ = group;
      return;
    }
    Review(group, {});
    written += Write(group, /*may_be_news=*/true) ? 1 : 0;
  }
}

// Brings the board up to date, and judges it. Even with no bulletins, our new events may conflict
// with what a peer said before it was cut off.
void Correspondent::Review(std::uint64_t group, std::span<const Bulletin> bulletins) {
  Heading heading;
  std::vector<internal::Finding> listed;
  std::vector<Note> ours;
  std::vector<Note> theirs;
  std::optional<std::pair<std::string, internal::ValueSum>> dispute;
  Desk* const reviewed = WithDesk(group, listed, [&](const View& view, Desk& desk) {
    const bool has_changed = desk.version != view.version();
    if (bulletins.empty() && !has_changed) return;
    heading = view.heading();
    view.TellNewest(ours);
    TellStandstills(view, ours);
    if (has_changed) desk.board.ReplaceOwn(ours);
    // Our reset has come and the new history has not, so a peer with the same count may be one that
    // has yet to have this reset.
    const bool is_between_histories = heading.resets != 0 && ours.empty();
    for (const Bulletin& bulletin : bulletins) {
      if (bulletin.heading.sender == mailbox_.sender()) continue;
      if (IsOfAReplica(bulletin)) {
        collector_.peers().NoteHeard(bulletin.heading.name, group, view.now(), heading.resets,
                                     bulletin.heading.resets);
      }
      if (bulletin.heading.resets != heading.resets || is_between_histories) continue;
      heading.indexed |= bulletin.heading.indexed;
      theirs.insert(theirs.end(), bulletin.notes.begin(), bulletin.notes.end());
      if (const auto range = CompareValues(bulletin, view, desk))
        dispute = {bulletin.heading.name, *range};
    }
    std::erase_if(theirs, [&](const Note& note) { return view.IsOfAnotherHolder(note); });
    std::vector<Note> fresh = theirs;
    for (const Board::Item& item : desk.board.heard()) theirs.push_back(item.note);
    desk.board.AddHeard(std::move(fresh));
    desk.version = view.version();
    if (theirs.empty()) return;
    ReopenAccusations(listed, view, theirs);
    for (const Note& note : theirs) view.TellAbout(note.event, ours);
  });

  bool has_news = !theirs.empty() && judge_.Hear(heading, ours, theirs, listed);
  if (dispute) has_news |= judge_.NoteOtherValues(heading, dispute->first, dispute->second, listed);
  if (has_news) reviewed->has_new_finding = true;
}

// Returns a range in which the values differ, if there is one.
std::optional<internal::ValueSum> Correspondent::CompareValues(const Bulletin& bulletin,
                                                               const View& view, Desk& desk) {
  std::optional<internal::ValueSum> differing;
  for (const Sum& sum : bulletin.sums) {
    const auto [outcome, ours] = desk.comparison.Compare(sum, bulletin.heading.sender, view);
    if (outcome == Comparison::Outcome::kOtherValues) differing = ours;
    if (outcome == Comparison::Outcome::kSame)
      collector_.peers().NoteCompared(bulletin.heading.name, bulletin.heading.group, ours.last);
  }
  return differing;
}

// Follows a review. False if the group cannot be told of now.
bool Correspondent::Write(std::uint64_t group, bool may_be_news) {
  std::vector<internal::Finding> findings;
  const auto write = [&](const View& view, Desk& desk) {
    Heading heading = view.heading();
    heading.sender = mailbox_.sender();
    Writer writer(heading);
    WriteWitnesses(std::move(findings), desk.sent, view, writer);
    desk.comparison.Write(view, writer);
    desk.board.Write(writer);
    std::string bulletin = std::move(writer).Finish();
    std::optional<std::uint64_t>& news_version = shelved_.Use(group);
    const bool is_news = may_be_news && std::exchange(news_version, desk.version) != desk.version;
    shelved_.Weigh(bulletin.capacity() + kShelfEntryBytes,
                   [this](std::uint64_t evicted) { mailbox_.Discard(evicted); });
    mailbox_.Shelve(group, std::move(bulletin),
                    is_news || desk.has_new_finding || desk.comparison.has_dispute());
    desk.has_new_finding = false;
  };
  return WithDesk(group, findings, write) != nullptr;
}

Correspondent::Desk* Correspondent::WithDesk(std::uint64_t group,
                                             std::vector<internal::Finding>& listed,
                                             absl::FunctionRef<void(const View&, Desk&)> use) {
  // Before the shards are held, unless a reset has come since.
  const Desk* const known = desks_.Find(group);
  const std::uint32_t known_resets = known != nullptr ? known->resets.value_or(0) : 0;
  listed = collector_.ListedIn(group, known_resets);
  Desk* desk = nullptr;
  borrow_([&](std::span<internal::Shard* const> shards) {
    if (has_readers_) std::ranges::for_each(shards, &internal::Shard::KeepEveryGroupsSums);
    const View view(shards, group, collector_);
    if (!view.is_usable()) return;
    const std::uint32_t resets = view.heading().resets;
    if (resets != known_resets) listed = collector_.ListedIn(group, resets);
    desk = &desks_.Use(group);
    if (desk->resets != resets) *desk = {resets, Board(collector_.protocol())};
    desk->board.ForgetHeard([&](const Note& note) { return view.IsOfAnotherHolder(note); });
    use(view, *desk);
    desks_.Weigh(desk->board.bytes() + desk->comparison.bytes(), [](std::uint64_t /*group*/) {});
  });
  return desk;
}

void Correspondent::PayForMemory() {
  internal::Budget& budget = collector_.budget();
  const std::size_t due = std::min(desks_.bytes() + shelved_.bytes(), budget.for_bulletins());
  if (due > paid_bytes_) budget.Take(due - std::exchange(paid_bytes_, due));
}

}  // namespace qtree::bulletin
