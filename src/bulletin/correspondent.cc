#include "bulletin/correspondent.h"

#include <algorithm>
#include <new>
#include <set>
#include <string>
#include <utility>

#include "bulletin/view.h"

namespace qtree::bulletin {

Correspondent::Correspondent(internal::Collector& collector, Borrow borrow,
                             Judge::Announce announce)
    : collector_(collector),
      borrow_(std::move(borrow)),
      judge_(collector, std::move(announce)),
      mailbox_(collector.protocol(), collector.budget().for_bulletins() / 4) {}

void Correspondent::Work(Cover cover) noexcept {
  try {
    WorkOrThrow(cover);
  } catch (const std::bad_alloc&) {  // NOLINT(bugprone-empty-catch)
    // Peers say it all again.
  }
}

void Correspondent::WorkOrThrow(Cover cover) {
  Mailbox::Errands errands = mailbox_.Collect();
  std::set<std::uint64_t>& to_write = errands.asked;
  for (const std::uint64_t group : errands.sent) {
    to_write.insert(group);
    if (const auto entry = desks_.find(group); entry != desks_.end()) {
      entry->second.board.NoteSent();
      entry->second.comparison.NoteSent();
      ++entry->second.sent;
    }
  }

  std::vector<Bulletin> together;
  const auto hear = [&] {
    if (together.empty()) return;
    Hear(*to_write.insert(together.front().heading.group).first, together);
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

  for (const std::uint64_t group : to_write) Write(group, /*is_news=*/false);
  // Twice a bundle, so that the next is ready however soon it is wanted.
  WriteChanged(cover == Cover::kEveryGroup ? SIZE_MAX : 2 * errands.asked_bytes);
}

// In turn, and at least one, since there may be more than can ever be sent.
void Correspondent::WriteChanged(std::size_t wanted_bytes) {
  if (wanted_bytes == 0) return;
  std::vector<std::pair<std::uint64_t, std::uint64_t>> versions;
  borrow_([&](std::span<internal::Shard* const> shards) {
    for (const internal::Shard* shard : shards) shard->ListGroups(versions);
  });
  for (auto& [group, version] : versions) group -= next_changed_;
  std::ranges::sort(versions);

  const std::uint64_t start = next_changed_;
  std::size_t written_bytes = 0;
  for (auto entry = versions.begin(); entry != versions.end();) {
    const std::uint64_t group = entry->first + start;
    std::uint64_t version = 0;
    for (; entry != versions.end() && entry->first + start == group; ++entry)
      version += entry->second;
    auto desk = desks_.find(group);
    if (desk != desks_.end() && desk->second.news_version == version) continue;
    // Any more would push out those that have just been written.
    if ((written_bytes != 0 && mailbox_.news_bytes() >= wanted_bytes) ||
        written_bytes > collector_.budget().for_bulletins() / 2) {
      next_changed_ = group;
      return;
    }
    Write(group, /*is_news=*/true);
    if ((desk = desks_.find(group)) != desks_.end()) written_bytes += desk->second.bytes;
  }
}

void Correspondent::Hear(std::uint64_t group, std::span<const Bulletin> bulletins) {
  Heading heading;
  std::vector<Note> ours;
  std::vector<Note> theirs;
  std::optional<std::pair<std::string, internal::ValueSum>> dispute;
  WithDesk(group, [&](const View& view, Desk& desk) {
    heading = view.heading();
    for (const Bulletin& bulletin : bulletins) {
      if (bulletin.heading.sender != mailbox_.sender()) {
        collector_.peers().NoteHeard(bulletin.heading.name, group, view.now(), heading.resets,
                                     bulletin.heading.resets);
      }
      if (bulletin.heading.resets != heading.resets) continue;
      heading.indexed |= bulletin.heading.indexed;
      theirs.insert(theirs.end(), bulletin.notes.begin(), bulletin.notes.end());
      if (const auto range = CompareValues(bulletin, view, desk))
        dispute = {bulletin.heading.name, *range};
    }
    std::vector<Note> fresh = theirs;
    for (const Board::Item& item : desk.board.heard()) theirs.push_back(item.note);
    desk.board.AddHeard(std::move(fresh));
    desk.judged_version = view.version();
    if (theirs.empty()) return;
    view.TellNewest(ours);
    for (const Note& note : theirs) view.TellAbout(note.event, ours);
  });

  bool has_news = !theirs.empty() && judge_.Hear(heading, ours, theirs);
  if (dispute) has_news |= judge_.NoteOtherValues(heading, dispute->first, dispute->second);
  if (has_news) desks_.at(group).has_new_finding = true;
  KeepToBudget(group);
}

// Returns a range in which the values differ, if there is one.
std::optional<internal::ValueSum> Correspondent::CompareValues(const Bulletin& bulletin,
                                                               const View& view, Desk& desk) {
  std::optional<internal::ValueSum> differing;
  if (bulletin.heading.sender == mailbox_.sender()) return differing;
  for (const Sum& sum : bulletin.sums) {
    const auto [outcome, ours] = desk.comparison.Compare(sum, view);
    if (outcome == Comparison::Outcome::kOtherValues) differing = ours;
    if (outcome == Comparison::Outcome::kSame)
      collector_.peers().NoteCompared(bulletin.heading.name, bulletin.heading.group, ours.last);
  }
  return differing;
}

void Correspondent::Write(std::uint64_t group, bool is_news) {
  bool is_judged = true;
  WithDesk(group, [&](const View& view, Desk& desk) {
    Heading heading = view.heading();
    heading.sender = mailbox_.sender();
    Writer writer(heading);
    WriteWitnesses(view, desk, writer);
    desk.comparison.Write(view, writer);
    if (desk.written_version != view.version()) {
      std::vector<Note> newest;
      view.TellNewest(newest);
      desk.board.ReplaceOwn(std::move(newest));
    }
    desk.board.Write(writer);
    mailbox_.Shelve(group, std::move(writer).Finish(),
                    is_news || desk.has_new_finding || desk.comparison.has_dispute());
    desk.written_version = view.version();
    if (is_news) desk.news_version = view.version();
    desk.has_new_finding = false;
    is_judged = desk.board.heard().empty() || desk.judged_version == view.version();
  });
  // Our new events may conflict with what a peer said before it was cut off.
  is_judged ? KeepToBudget(group) : Hear(group, {});
}

// Each monitor then raises the alarm, and it outlasts the host at fault. Findings take turns.
void Correspondent::WriteWitnesses(const View& view, const Desk& desk, Writer& writer) const {
  constexpr std::size_t kMaxTold = 3;
  std::vector<internal::Finding> findings = collector_.ListedIn(view.heading().group, desk.resets);
  std::erase_if(findings, [](const internal::Finding& finding) {
    return !finding.proven || internal::IsUnlocated(finding);
  });
  if (findings.empty()) return;
  const internal::Finding& finding = findings[desk.sent % std::min(findings.size(), kMaxTold)];
  for (const Event& witness : finding.witnesses.all()) writer.Add(view.NoteOf(witness));
}

void Correspondent::WithDesk(std::uint64_t group, absl::FunctionRef<void(const View&, Desk&)> use) {
  borrow_([&](std::span<internal::Shard* const> shards) {
    const View view(shards, group, collector_);
    if (!view.is_usable()) return;
    const Desk empty = {Board(collector_.protocol()), view.heading().resets};
    Desk& desk = desks_.try_emplace(group, empty).first->second;
    if (desk.resets != empty.resets) {
      const Desk old = std::exchange(desk, empty);
      bytes_ -= old.bytes;
      by_use_.erase(old.used_at);
    }
    use(view, desk);
  });
}

void Correspondent::KeepToBudget(std::uint64_t group) {
  constexpr std::size_t kDeskBytes = sizeof(Desk) + 2 * kMaxBytes;  // With its bulletin.
  const auto used = desks_.find(group);
  if (used == desks_.end()) return;
  by_use_.emplace(++uses_, group);
  by_use_.erase(std::exchange(used->second.used_at, uses_));
  const std::size_t bytes = kDeskBytes + used->second.board.bytes();
  bytes_ += bytes - std::exchange(used->second.bytes, bytes);

  internal::Budget& budget = collector_.budget();
  while (bytes_ > budget.for_bulletins() / 4 * 3 && by_use_.size() > 1) {
    const auto victim = desks_.find(by_use_.extract(by_use_.begin()).mapped());
    bytes_ -= victim->second.bytes;
    mailbox_.Discard(victim->first);
    desks_.erase(victim);
  }
  if (const std::size_t due = std::min(bytes_, budget.for_bulletins()); due > paid_bytes_)
    budget.Take(due - std::exchange(paid_bytes_, due));
}

}  // namespace qtree::bulletin
