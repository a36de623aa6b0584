#include "nats/outbox.h"

#include <absl/cleanup/cleanup.h>

#include <algorithm>
#include <utility>

#include "io/console.h"
#include "nats/message.h"

namespace qtree::nats {
namespace {

// How much is sent before waiting for the broker's acknowledgements.
constexpr std::size_t kRoundLetters = 256;
constexpr std::size_t kRoundBytes = 512 << 10;
constexpr std::chrono::milliseconds kResetHeadStart = 5 * kReconnectPeriod;

}  // namespace

Outbox::Outbox(const Broker& broker, std::uint64_t publisher, std::function<bool()> expects_reset)
    : broker_(broker), publisher_(publisher), expects_reset_(std::move(expects_reset)) {
  try {
    Connect();
  } catch (const Refusal& refusal) {
    throw Refusal("cannot use " + broker.Describe() + ": " + refusal.what());
  } catch (const BrokerError& error) {
    NoteOutage(error);
  }
  thread_ = std::thread([this] { Run(); });
}

Outbox::~Outbox() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  posted_.notify_one();
  thread_.join();
}

void Outbox::Post(Letter letter) {
  {
    const std::lock_guard lock(mutex_);
    if (letter.is_notice && !queue_.empty() && queue_.back().is_notice) {
      held_bytes_ -= queue_.back().bytes.size();
      queue_.pop_back();
    }
    held_bytes_ += letter.bytes.size();
    queue_.push_back(std::move(letter));
  }
  posted_.notify_one();
}

bool Outbox::AwaitRoom(std::chrono::milliseconds patience) {
  return AwaitAtMost(kCapacityBytes, patience);
}

bool Outbox::AwaitEmpty(std::chrono::milliseconds patience) { return AwaitAtMost(0, patience); }

bool Outbox::AwaitAtMost(std::size_t bytes, std::chrono::milliseconds patience) {
  std::unique_lock lock(mutex_);
  while (held_bytes_ > bytes) {
    const std::uint64_t rounds = stored_rounds_;
    if (!stored_.wait_for(lock, patience, [&] { return stored_rounds_ != rounds; })) return false;
  }
  return true;
}

std::uint64_t Outbox::stored_events() const {
  const std::lock_guard lock(mutex_);
  return stored_events_;
}

bool Outbox::ever_stored() const {
  const std::lock_guard lock(mutex_);
  return stored_rounds_ != 0;
}

void Outbox::Run() {
  std::unique_lock lock(mutex_);
  while (true) {
    // With nothing to send it still stays connected, to answer roll calls and follow the stream.
    posted_.wait_for(lock, kReconnectPeriod, [this] { return stopping_ || !queue_.empty(); });
    if (stopping_) return;
    std::vector<Letter> round = TakeRound();
    std::size_t bytes = 0;
    for (const Letter& letter : round) bytes += letter.bytes.size();
    const std::uint64_t end = round.empty() ? 0 : round.back().end;
    while (true) {
      lock.unlock();
      const bool stored = TryStore(round);
      lock.lock();
      if (stored) break;
      if (posted_.wait_for(lock, kReconnectPeriod, [this] { return stopping_; })) return;
    }
    if (bytes == 0) continue;
    held_bytes_ -= bytes;
    stored_events_ = end;
    ++stored_rounds_;
    stored_.notify_one();
  }
}

// Sending again can change the order within a round, so a reset has one to itself.
std::vector<Letter> Outbox::TakeRound() {
  std::vector<Letter> round;
  for (std::size_t bytes = 0;
       !queue_.empty() && round.size() < kRoundLetters && bytes < kRoundBytes; queue_.pop_front()) {
    if (!round.empty() && (round.back().is_reset || queue_.front().is_reset)) break;
    bytes += round.emplace_back(std::move(queue_.front())).bytes.size();
  }
  return round;
}

// After an outage every publisher comes back at once, and one of them may hold a reset that must
// get in ahead of the new replicas' events.
void Outbox::GiveWayToResets(const std::vector<Letter>& round) {
  if (std::ranges::any_of(round, &Letter::is_reset) || (expects_reset_ && expects_reset_())) return;
  const auto head_start =
      std::min(kResetHeadStart, std::chrono::milliseconds(broker_.patience) / 4);
  std::unique_lock lock(mutex_);
  posted_.wait_for(lock, head_start,
                   [this] { return stopping_ || std::ranges::any_of(queue_, &Letter::is_reset); });
}

bool Outbox::TryStore(std::vector<Letter>& letters) {
  try {
    if (!connection_) {
      Connect();
      GiveWayToResets(letters);
    }
    if (letters.empty()) stream_sequence_ = connection_->Survey().last;
    attendance_->Answer();
    Store(letters);
  } catch (const BrokerError& error) {
    NoteOutage(error);
    return false;
  }
  if (!std::exchange(outage_cause_, "").empty()) {
    io::PrintWarning("reached " + broker_.Describe() + " again");
  }
  return true;
}

// If it throws, those that may not be stored remain.
void Outbox::Store(std::vector<Letter>& letters) {
  for (std::size_t index = 0; index < letters.size(); ++index) {
    const std::uint8_t shard = letters[index].shard;
    connection_->Publish(shard == kEveryShard ? "all" : std::to_string(shard), letters[index].bytes,
                         index);
  }
  const absl::Cleanup forget_stored = [&letters] {
    std::erase_if(letters, [](const Letter& letter) { return letter.bytes.empty(); });
  };
  Link::Clock::time_point deadline = Link::Clock::now() + kReplyLimit;
  for (std::size_t owed = letters.size(); owed > 0;) {
    if (Link::Clock::now() >= deadline) throw Silence();
    connection_->link().Exchange(deadline - Link::Clock::now());
    while (const std::optional<Receipt> receipt = connection_->TakeReceipt()) {
      stream_sequence_ = receipt->sequence;
      deadline = Link::Clock::now() + kReplyLimit;
      const std::uint64_t index = receipt->ticket;
      if (index < letters.size() && !std::exchange(letters[index].bytes, {}).empty()) --owed;
    }
  }
  connection_->link().Exchange({});
}

void Outbox::Connect() {
  attendance_.emplace(connection_.emplace(broker_), publisher_);
  stream_sequence_ = connection_->extent().last;
}

void Outbox::NoteOutage(const BrokerError& error) {
  connection_.reset();
  if (std::exchange(outage_cause_, error.what()) == error.what()) return;
  io::PrintWarning("cannot publish to " + broker_.Describe() + ": " + error.what() +
                   "; trying again");
}

}  // namespace qtree::nats
