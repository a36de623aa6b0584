#include "nats/stream_reader.h"

#include <algorithm>
#include <thread>
#include <utility>

#include "base/wire.h"
#include "io/text.h"
#include "shm/file.h"

namespace qtree::nats {
namespace {

constexpr char kBookmarkVersion = 1;
// A partition takes messages that are discarded this soon after it has read them for lost.
constexpr std::chrono::milliseconds kAuditPeriod(200);
constexpr std::chrono::milliseconds kSurveyPeriod(1000);

}  // namespace

StreamReader::StreamReader(const Broker& broker, Receiver& receiver)
    : broker_(broker),
      receiver_(receiver),
      filtered_(!receiver.partition().whole()),
      id_(shm::RandomId()) {
  const Clock::time_point deadline = Clock::now() + broker.patience;
  while (!connection_) {
    try {
      Connect();
    } catch (const Refusal& refusal) {
      throw Refusal("cannot use " + broker.Describe() + ": " + refusal.what());
    } catch (const BrokerError& error) {
      if (Clock::now() >= deadline) {
        throw BrokerError("cannot reach " + broker.Describe() + ": " + error.what());
      }
      Disconnect();
      std::this_thread::sleep_for(kReconnectPeriod);
    }
  }
}

void StreamReader::Poll() {
  constexpr std::chrono::milliseconds kWait(50);
  constexpr std::chrono::seconds kRefusalPeriod(2);
  if (!connection_ && Clock::now() < retry_at_) return std::this_thread::sleep_for(kWait);
  try {
    if (!connection_) Connect();
    if (!cursor_) return OpenCursor();
    const bool unaudited = position_.audited < position_.passed;
    if (Clock::now() >= surveyed_at_ + (unaudited ? kAuditPeriod : kSurveyPeriod)) return Survey();
    attendance_->Answer(position_.passed);
    if (!lookout_) lookout_.emplace(*connection_);
    lookout_->KeepUp();
    const std::optional<Delivery> delivery = cursor_->Next(kWait);
    if (cursor_->served()) NoteService();
    if (delivery) lookout_->NoteProducer();
    if (delivery) return Take(*delivery);
    PassTo(cursor_->passed());
  } catch (const Refusal& refusal) {
    if (!ever_served_) {
      throw Refusal("cannot read " + broker_.Describe() + ": " + refusal.what());
    }
    NoteOutage(refusal, kRefusalPeriod);  // What has been learnt so far is worth waiting for.
  } catch (const BrokerError& error) {
    NoteOutage(error, kReconnectPeriod);
  }
}

// Each time with another server, since one may be up and yet cut off from its cluster.
void StreamReader::Connect() {
  attendance_.emplace(connection_.emplace(broker_, outages_), Role::kChecker, id_,
                      &receiver_.sink());
}

void StreamReader::Disconnect() {
  ++outages_;
  cursor_.reset();
  lookout_.reset();
  attendance_.reset();
  connection_.reset();
  end_.reset();
}

void StreamReader::NoteService() {
  ever_served_ = true;
  messages_behind_ = cursor_->messages_behind();
  if (outage_cause_.empty()) return;
  outage_cause_.clear();
  receiver_.Warn("reached " + broker_.Describe() + " again");
}

void StreamReader::NoteOutage(const BrokerError& error, std::chrono::milliseconds pause) {
  Disconnect();
  retry_at_ = Clock::now() + pause;
  if (std::exchange(outage_cause_, error.what()) == error.what()) return;
  receiver_.Warn("cannot read " + broker_.Describe() + ": " + error.what() + "; trying again");
}

void StreamReader::OpenCursor() {
  const Extent extent = connection_->Survey();
  if (extent.last < position_.passed) {
    // A new leader may not yet have applied all that its predecessor showed.
    if (!too_short_since_) too_short_since_ = Clock::now();
    if (extent.replicated && Clock::now() < *too_short_since_ + kReplyLimit) {
      throw BrokerError("the stream's leader is behind");
    }
    StartOver();
  }
  too_short_since_.reset();
  Audit(extent);
  if (catches_up_at_ == UINT64_MAX) catches_up_at_ = extent.last;
  position_.passed = position_.audited;
  messages_behind_ = extent.last - std::min(extent.last, position_.passed);

  // From the last message read, to see that it is still the same one.
  awaits_anchor_ = position_.anchor != 0 && position_.anchor >= extent.first;
  cursor_start_ = awaits_anchor_ ? position_.anchor : position_.passed + 1;
  cursor_.emplace(*connection_, cursor_start_, receiver_.partition().Filters());
  end_ = extent.last;
  surveyed_at_ = moved_at_ = Clock::now();
}

void StreamReader::Survey() {
  // A consumer on a replica that is cut off goes on saying that there is nothing new.
  const Extent& before = connection_->extent();
  if (position_.passed >= before.last) moved_at_ = Clock::now();
  if (before.replicated && surveyed_at_ >= moved_at_ + kReplyLimit) {
    throw BrokerError("the stream's replica is behind");
  }
  const Extent& extent = connection_->Survey();
  surveyed_at_ = Clock::now();
  if (filtered_) Audit(extent);
  if (!end_) end_ = extent.last;
}

// A filter skips other partitions' messages and discarded ones alike. But if the stream still has
// all that came after the last audit, none was discarded before it was read.
void StreamReader::Audit(const Extent& extent) {
  if (extent.first > position_.audited + 1) {
    NoteDiscarded(extent.first);
  } else if (filtered_ && extent.holes > position_.holes && extent.last > position_.audited) {
    receiver_.NoteGap("messages were deleted from the middle of the stream");
    DoubtGroupsIfCatchingUp();
  }
  position_.holes = extent.holes;
  position_.audited = std::max(position_.audited, position_.passed);
}

void StreamReader::Take(const Delivery& delivery) {
  if (delivery.sequence < cursor_start_) return;
  if (delivery.sequence <= position_.passed) {
    if (delivery.sequence == position_.anchor && delivery.stored_at == position_.anchor_time) {
      awaits_anchor_ = false;
      return;
    }
    StartOver();
    return Disconnect();
  }
  if (!PassTo(delivery.sequence - 1)) return;
  position_.passed = position_.anchor = delivery.sequence;
  position_.anchor_time = delivery.stored_at;
  if (!filtered_) position_.audited = position_.passed;
  moved_at_ = Clock::now();
  receiver_.sink().SetTime(
      std::chrono::sys_seconds(std::chrono::seconds(delivery.stored_at / std::nano::den)));
  receiver_.Take(delivery.mail.bytes, delivery.sequence);
}

// The cursor has nothing more up to `sequence`. False if that shows the stream to be another one.
bool StreamReader::PassTo(std::uint64_t sequence) {
  if (awaits_anchor_ && sequence >= position_.anchor) {
    const Extent& extent = connection_->Survey();
    if (extent.first <= position_.anchor && extent.holes == 0) {
      StartOver();
      Disconnect();
      return false;
    }
    awaits_anchor_ = false;
  }
  if (sequence <= position_.passed) return true;
  if (!filtered_) NoteDiscarded(sequence + 1);
  position_.passed = sequence;
  moved_at_ = Clock::now();
  return true;
}

void StreamReader::NoteDiscarded(std::uint64_t before_sequence) {
  receiver_.NoteGap("the stream no longer retains " +
                    io::Counted(before_sequence - position_.audited - 1, "message") +
                    " before message " + std::to_string(before_sequence));
  DoubtGroupsIfCatchingUp();
  position_.audited = before_sequence - 1;
}

// The receiver knows which events it has had.
void StreamReader::StartOver() {
  receiver_.StartOver();
  DoubtGroupsIfCatchingUp();
  position_ = {};
  catches_up_at_.reset();
}

// `qtree reset` waits for a running checker to read the reset, but not for its checkpoint, nor for
// one that is down.
void StreamReader::DoubtGroupsIfCatchingUp() {
  if (catches_up_at_ >= position_.audited) receiver_.NoteMissedReset();
}

bool StreamReader::ReadToEnd() {
  end_.reset();
  Clock::time_point deadline = Clock::now() + broker_.patience;
  while (true) {
    const std::uint64_t before = position_.passed;
    const bool has_read_all = end_ && before >= *end_ && !awaits_anchor_;
    if (has_read_all && position_.audited >= before) return true;
    if (Clock::now() >= deadline) return false;
    if (has_read_all || !end_) surveyed_at_ = {};
    Poll();
    if (position_.passed != before) deadline = Clock::now() + broker_.patience;
  }
}

void StreamReader::Drain() {
  drained_ = ReadToEnd();
  if (!drained_) return;
  try {
    absentees_ = Absentees(*connection_, receiver_.OpenPublishers());
    if (!absentees_.empty()) drained_ = ReadToEnd();  // They may have closed just now.
  } catch (const BrokerError&) {
    drained_ = false;
  }
}

void StreamReader::Finish() {
  if (!drained_) {
    receiver_.NoteGap("stopping without the end of " + broker_.Describe());
    absentees_.clear();
  }
  receiver_.Finish(absentees_);
}

std::string StreamReader::Bookmark(bool whole) {
  std::string bookmark = {kBookmarkVersion};
  const auto& [passed, audited, holes, anchor, anchor_time] = position_;
  wire::PutVarints(bookmark, passed, audited, holes, anchor, anchor_time);
  receiver_.Save(bookmark, whole);
  return bookmark;
}

void StreamReader::Resume(std::string_view bookmark) {
  if (wire::GetFixed(bookmark, 1) != kBookmarkVersion) {
    throw wire::Damaged("its position in the stream is of a later version");
  }
  const auto next = [&bookmark] { return wire::GetVarint(bookmark); };
  position_ = {next(), next(), next(), next(), next()};
  receiver_.Restore(bookmark);
  catches_up_at_ = UINT64_MAX;
}

// With no message to know it by, the stream may be another than the one that was read.
void StreamReader::ResumeBehind() {
  if (position_.anchor == 0) receiver_.NoteGap("the last monitor could not store what it had read");
}

}  // namespace qtree::nats
