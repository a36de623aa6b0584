#include "checkpoint/checkpoint.h"

#include <algorithm>
#include <random>
#include <stdexcept>
#include <system_error>
#include <thread>
#include <utility>

#include "base/text.h"

namespace qtree::checkpoint {
namespace {

// What a kill can take.
constexpr std::chrono::milliseconds kCommitPeriod(100);
// What a power cut can take besides. Each sync may delay those of a server on the same disk.
constexpr std::chrono::milliseconds kSyncPeriod(250);
// Waiting for the disk. With more, the journal gets a gap.
constexpr std::size_t kMaxQueuedBytes = std::size_t{32} << 20;
// How far a journal may run on while the next snapshot is written, beyond its limit again.
constexpr std::uint64_t kOverrunBytes = std::uint64_t{256} << 20;
// Findings are journaled whole, so long lists are journaled less often.
constexpr std::chrono::microseconds kPauseForEachFinding(100);
constexpr std::chrono::microseconds kPauseForEachByteOfTrees(1);
constexpr std::chrono::seconds kShortestRetry(1);
// Longer than at a stop, since a disk is at its busiest while its host starts.
constexpr std::chrono::seconds kPatienceAtStart(60);

std::uint64_t NewPairId() {
  std::random_device random;
  return std::uint64_t{random()} << 32 | random();
}

}  // namespace

Checkpoint::Checkpoint(CheckpointOptions options)
    : options_(std::move(options)),
      directory_(std::make_shared<Directory>(options_.directory)),
      records_(options_.subject.protocol, [this](Block block) { Write(std::move(block)); }) {
  if (directory_->HasCheckpoint()) stored_.emplace(*directory_, options_.subject);
}

bool Checkpoint::Restore(internal::Engine& engine) {
  engine_ = &engine;
  if (!stored_) return false;
  announced_incidents_ = stored_->Restore(engine, options_.album);
  named_sources_ = static_cast<SourceId>(engine.collector().names().size());
  stats_.stored.events = events_ = engine.counters().events;
  return true;
}

void Checkpoint::Begin(Resumable& input) {
  input_ = &input;
  if (stored_) stored_->ForEachBookmark([&](std::string_view bookmark) { input.Resume(bookmark); });
  if (directory_->IsBehind()) {
    input.ResumeBehind();
    *flag_ = Flag::kUnsure;
    behind_until_ = 1;  // The first bookmark has what the input makes of that.
  }
  if (stored_) {
    ReopenPair();
  } else {
    directory_->Tidy(std::nullopt);
    BeginNextPair();
  }
  bool is_settled = false;
  for (auto left = kPatienceAtStart; !is_settled && left.count() > 0;
       left -= io::Background::kPatience) {
    is_settled = Settle();
  }
  if (stats_.stored.bookmarks == 0 && *flag_ != Flag::kUp) {
    throw std::runtime_error("cannot store anything in " + internal::Printable(options_.directory) +
                             (is_settled ? "" : ": its disk has stalled for a minute") +
                             ", so a later monitor could not tell what this one had read");
  }
}

void Checkpoint::ReopenPair() {
  BlockFile file = std::move(*stored_).TakeJournal();
  stored_.reset();
  directory_->Tidy(file.header().id);
  current_.bytes = file.offset();
  current_.journal = std::make_shared<Journal>(std::move(file));
  current_.open = true;
  writer_.Post(
      [journal = current_.journal, directory = directory_] { journal->Reopen(*directory); });
  records_.StartAfresh();
  Mark(/*whole=*/true);
}

void Checkpoint::NameSource(SourceId id, std::string_view name) {
  if (id <= named_sources_) return;
  named_sources_ = id;
  if (journaling()) records_.NoteName(name);
}

void Checkpoint::Accept(std::span<const Event> events) {
  events_ += events.size();
  if (journaling()) records_.Accept(events);
}

void Checkpoint::KeepUp() {
  const Clock::time_point now = Clock::now();
  if (input_ == nullptr || now < next_commit_) return;
  next_commit_ = now + kCommitPeriod;
  Advance();
  const bool is_due = current_.open ? current_.bytes > JournalLimit() : writer_.idle();
  if (is_due && !next_.journal && syncer_.idle() && now >= retry_at_) {
    BeginNextPair();
  } else {
    Mark(/*whole=*/false);
  }
  SyncIfDue();
}

void Checkpoint::End() {
  next_findings_ = next_trees_ = retry_flag_at_ = {};
  journaled_notices_ = 0;  // The successor then has no events to record again.
  Mark(/*whole=*/false);
  // The last pair may have begun before the disk came right, or have got a gap of its own.
  if (Settle() && !current_.open) {
    BeginNextPair();
    Settle();
  }
  if (!current_.open || current_.journal->status().written.bookmarks < current_.last_bookmark) {
    options_.on_warning("stopping with an old checkpoint, or none, in " + options_.directory +
                        "; the next monitor will count as lost what it cannot read again");
  }
  snapshot_.reset();
  current_.open = next_.open = false;
  input_ = nullptr;
}

// A snapshot costs about its size, so this keeps snapshots to a third of all that is written.
std::uint64_t Checkpoint::JournalLimit() const {
  const std::uint64_t snapshot_bytes =
      current_.journal ? current_.journal->status().snapshot_bytes : 0;
  return std::max<std::uint64_t>(2 * snapshot_bytes, engine_->collector().budget().total() / 4);
}

void Checkpoint::Mark(bool whole) {
  if (internal::Watch& watch = engine_->collector().watch(); journaling() && watch.has_news()) {
    engine_->Flush();  // So that it is true of all the events before it.
    watch.ReciteNews(records_);
  }
  records_.Flush();
  JournalFindings();
  JournalTrees();
  Bookmark bookmark = {input_->Bookmark(whole), engine_->collector().doubts(),
                       announced_incidents_};
  marked_ = {.bookmarks = marked_.bookmarks + 1, .events = events_};
  if (bookmark == last_bookmark_) return;
  Write(EncodeBookmark(bookmark));
  last_bookmark_ = std::move(bookmark);
}

// The events alone would not do: under other flags, a successor may not find the same in them.
void Checkpoint::JournalFindings() {
  if (!journaling()) return;
  if (std::exchange(flushed_events_, events_) != events_) engine_->Flush();
  // A replay would not show these, so they cannot wait.
  const std::uint64_t rulings = engine_->collector().rulings();
  if (std::exchange(journaled_rulings_, rulings) == rulings && Clock::now() < next_findings_)
    return;
  const std::uint64_t changes =
      engine_->counters().violations + engine_->collector().amendments() + rulings;
  if (std::exchange(journaled_changes_, changes) == changes) return;
  const internal::Collector::Findings findings = engine_->collector().findings();
  next_findings_ = Clock::now() + kPauseForEachFinding *
                                      (findings.listed.size() + findings.incidents.records.size());
  Write(EncodeFindings(options_.subject.protocol, findings));
}

// The events that follow bring them up to date, so only a new violation calls for them again.
void Checkpoint::JournalTrees() {
  const trees::Album* const album = options_.album;
  if (album == nullptr || !journaling() || Clock::now() < next_trees_) return;
  if (std::exchange(journaled_notices_, album->notices()) == album->notices()) return;
  Block block = {Block::Kind::kTrees, album->Recite()};
  next_trees_ = Clock::now() + kPauseForEachByteOfTrees * block.payload.size();
  Write(std::move(block));
}

void Checkpoint::Write(Block block) {
  last_bookmark_.reset();
  const auto shared = std::make_shared<const Block>(std::move(block));
  const bool is_swamped = writer_.held_bytes() > kMaxQueuedBytes;
  // The new journal first, so that it never lacks what the old one has stored.
  for (Pair* pair : {&next_, &current_}) {
    if (!pair->open) continue;
    // A new journal is of no use without its first bookmark.
    if (pair->last_bookmark != 0 &&
        (is_swamped || pair->bytes > 2 * JournalLimit() + kOverrunBytes)) {
      Fail(*pair, "the disk does not keep up");
      continue;
    }
    const std::size_t bytes = Block::kHeadBytes + shared->payload.size();
    pair->bytes += bytes;
    if (shared->kind == Block::Kind::kBookmark) pair->last_bookmark = marked_.bookmarks;
    writer_.Post(
        [journal = pair->journal, shared, moment = marked_] { journal->Append(*shared, moment); },
        bytes);
  }
}

void Checkpoint::BeginNextPair() {
  next_pair_began_ = Clock::now();
  records_.Flush();
  next_ = {.journal = std::make_shared<Journal>(NewPairId()), .open = true};
  snapshot_ = StartSnapshot(*engine_, options_.subject.protocol, directory_->NextSnapshot(),
                            next_.journal->id());
  writer_.Post(
      [journal = next_.journal, directory = directory_, subject = EncodeSubject(options_.subject)] {
        journal->Create(*directory);
        journal->Append(subject, {});
      });
  records_.StartAfresh();
  // A journal with no findings of its own is one whose replay has nothing to repeat.
  journaled_changes_ = journaled_notices_ = 0;
  next_findings_ = next_trees_ = {};
  Mark(/*whole=*/true);
}

// Acts on what the threads and the child have done.
void Checkpoint::Advance() {
  if (next_.journal) AdvanceNextPair();
  if (current_.journal) AdvanceCurrentPair();
  AdvanceFlag();
}

void Checkpoint::AdvanceCurrentPair() {
  const Journal::Status status = current_.journal->status();
  if (current_.open && !status.failure.empty()) Fail(current_, status.failure);
  // Bookmarks that were dropped say nothing new.
  NoteStored(current_.open && status.synced.bookmarks == current_.last_bookmark ? marked_
                                                                                : status.synced);
}

void Checkpoint::AdvanceFlag() {
  if (failing_ && !current_.open) behind_until_ = marked_.bookmarks;
  if (!syncer_.idle()) return;
  const Flag wanted = stats_.stored.bookmarks < behind_until_ ? Flag::kUp : Flag::kDown;
  if (*flag_ == wanted) {
    if (wanted == Flag::kUp) input_->Excused(behind_until_);
    return;
  }
  if (*flag_ == Flag::kUnsure && Clock::now() < retry_flag_at_) return;
  retry_flag_at_ = Clock::now() + kShortestRetry;
  syncer_.Post([directory = directory_, flag = flag_, wanted] {
    try {
      directory->SetBehind(wanted == Flag::kUp);
      *flag = wanted;
    } catch (const std::system_error&) {
      *flag = Flag::kUnsure;
    }
  });
}

bool Checkpoint::SyncIfDue() {
  if (!current_.journal || installing() || !syncer_.idle() || Clock::now() < next_sync_)
    return false;
  const Journal::Status status = current_.journal->status();
  if (status.synced.bookmarks == status.written.bookmarks || !status.failure.empty()) return false;
  next_sync_ = Clock::now() + kSyncPeriod;
  syncer_.Post([journal = current_.journal] { journal->Sync(); });
  return true;
}

void Checkpoint::AdvanceNextPair() {
  if (installing() && !syncer_.idle()) return;
  const Journal::Status status = next_.journal->status();
  std::string failure = status.failure;
  if (snapshot_) {
    const std::optional<std::error_code> outcome = snapshot_->Outcome();
    if (!outcome || (status.written.bookmarks == 0 && failure.empty())) return;
    snapshot_.reset();
    if (*outcome) failure = "cannot write a snapshot: " + outcome->message();
    if (failure.empty()) {
      syncer_.Post(
          [journal = next_.journal, directory = directory_] { journal->Install(*directory); });
      return;
    }
  }

  if (status.installed) {
    std::swap(current_, next_);
    failing_ = failing_ && !current_.open;
  } else {
    Fail(next_, failure);
    // Failed attempts take at most a tenth of the time.
    retry_at_ = Clock::now() +
                std::max<Clock::duration>(kShortestRetry, 10 * (Clock::now() - next_pair_began_));
    const auto kept = current_.journal ? std::optional(current_.journal->id()) : std::nullopt;
    syncer_.Post([directory = directory_, kept] { directory->Tidy(kept); });
  }
  // The last close of a removed file frees its blocks, which takes time.
  syncer_.Post([journal = std::exchange(next_, {}).journal] {});
}

void Checkpoint::NoteStored(const Moment& synced) {
  if (synced.bookmarks <= stats_.stored.bookmarks) return;
  stats_.stored = synced;
  input_->Stored(synced.bookmarks);
}

// Waits until the disk has done what it can. False if that took too long.
bool Checkpoint::Settle() {
  constexpr std::size_t kSlowestSnapshotBytesPerSecond = std::size_t{16} << 20;
  const Clock::time_point start = Clock::now();
  const std::chrono::seconds for_snapshot(engine_->counters().memory_bytes /
                                          kSlowestSnapshotBytesPerSecond);
  while (true) {
    const bool was_idle = writer_.idle() && syncer_.idle() && !next_.journal;
    Advance();
    next_sync_ = {};
    if (!SyncIfDue() && was_idle && syncer_.idle()) return true;
    // A sound journal holds everything, so then only tidiness waits for the snapshot.
    const bool needs_snapshot = !current_.open && next_.journal && writer_.idle();
    if (Clock::now() - start >
        io::Background::kPatience + (needs_snapshot ? for_snapshot : std::chrono::seconds(0))) {
      return false;
    }
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
}

void Checkpoint::Fail(Pair& pair, const std::string& cause) {
  pair.open = false;
  if (std::exchange(failing_, true)) return;
  ++stats_.errors;
  options_.on_warning("cannot keep the checkpoint in " + options_.directory +
                      " up to date: " + cause + "; checking goes on, and it will be tried again");
}

}  // namespace qtree::checkpoint
