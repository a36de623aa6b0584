#include "nats/outbox.h"

#include <sys/eventfd.h>
#include <unistd.h>

#include <algorithm>
#include <utility>

#include "io/console.h"
#include "shm/file.h"

namespace qtree::nats {
namespace {

// Sent and not yet acknowledged.
constexpr std::size_t kWindowLetters = 512;
constexpr std::size_t kWindowBytes = 2 << 20;
constexpr std::chrono::milliseconds kResetHeadStart = 5 * kReconnectPeriod;

bool IsReset(const Letter& letter) { return letter.type == Letter::Type::kReset; }
bool FliesAlone(const Letter& letter) {
  return IsReset(letter) || letter.type == Letter::Type::kFarewell;
}

}  // namespace

Outbox::Bell::Bell() : descriptor_(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)) {
  if (descriptor_ < 0) shm::ThrowErrno("cannot create an eventfd");
}
Outbox::Bell::~Bell() { close(descriptor_); }
void Outbox::Bell::Ring() const { eventfd_write(descriptor_, 1); }
void Outbox::Bell::Hush() const {
  eventfd_t rings = 0;
  eventfd_read(descriptor_, &rings);
}

Outbox::Outbox(const Broker& broker, std::uint64_t publisher, Hooks hooks)
    : broker_(broker), publisher_(publisher), hooks_(std::move(hooks)) {
  try {
    Connect();
    connected_ = true;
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
  bell_.Ring();
  thread_.join();
}

Ticket Outbox::Post(std::vector<Letter> letters) {
  std::unique_lock lock(mutex_);
  if (letters.empty()) return posted_ticket_;
  for (Letter& letter : letters) {
    held_bytes_ += letter.bytes.size();
    if (letter.type == Letter::Type::kNotice && !queue_.empty() &&
        queue_.back().type == Letter::Type::kNotice) {
      held_bytes_ -= std::exchange(queue_.back(), std::move(letter)).bytes.size();
    } else {
      queue_.push_back(std::move(letter));
      ++posted_ticket_;
    }
  }
  const Ticket last = posted_ticket_;
  lock.unlock();
  posted_.notify_one();
  bell_.Ring();
  return last;
}

bool Outbox::AwaitRoom(std::chrono::milliseconds patience) {
  return AwaitProgress(patience, [this] { return held_bytes_ <= kCapacityBytes; });
}

bool Outbox::AwaitStored(Ticket ticket, std::chrono::microseconds patience) {
  return AwaitProgress(patience, [this, ticket] { return stored_ticket_ >= ticket; });
}

bool Outbox::AwaitProgress(std::chrono::microseconds patience, const std::function<bool()>& done) {
  if (done()) return true;
  std::unique_lock lock(mutex_);
  while (!done()) {
    const Ticket before = stored_ticket_;
    if (!stored_.wait_for(lock, patience, [&] { return stored_ticket_ != before; })) return false;
  }
  return true;
}

void Outbox::Run() {
  while (!stopping_) {
    try {
      if (!connection_) {
        Connect();
        GiveWayToResets();
      }
      Serve();
    } catch (const BrokerError& error) {
      NoteOutage(error);
      std::unique_lock lock(mutex_);
      posted_.wait_for(lock, kReconnectPeriod, [this] { return stopping_.load(); });
    }
  }
}

// Each outage moves on to another server, since one may be up and yet cut off from its cluster.
void Outbox::Connect() {
  attendance_.emplace(connection_.emplace(broker_, outages_), Role::kPublisher, publisher_);
  stream_sequence_ = connection_->extent().last;
}

// After an outage every publisher comes back at once, and one of them may hold a reset that must
// get in ahead of the new replicas' events.
void Outbox::GiveWayToResets() {
  if (std::ranges::any_of(window_, IsReset, &Flight::letter)) return;
  if (hooks_.expects_reset && hooks_.expects_reset()) return;
  const auto head_start =
      std::min(kResetHeadStart, std::chrono::milliseconds(broker_.patience) / 4);
  std::unique_lock lock(mutex_);
  posted_.wait_for(lock, head_start,
                   [this] { return stopping_ || std::ranges::any_of(queue_, IsReset); });
}

// With nothing to send it still stays connected, to answer roll calls and follow the stream.
void Outbox::Serve() {
  Send(0);
  for (Clock::time_point answered_at = Clock::now(); !stopping_;) {
    if (empty() && Clock::now() >= answered_at + kReconnectPeriod) {
      NoteAnswer(connection_->Survey().last);
      answered_at = Clock::now();
    }
    if (empty() && hooks_.on_empty) hooks_.on_empty();
    attendance_->Answer(settled_sequence_, has_producers_);

    if (window_.empty() && !empty()) answered_at = Clock::now();
    FillWindow();
    connection_->link().Exchange(
        window_.empty() ? answered_at + kReconnectPeriod - Clock::now() : kReconnectPeriod,
        bell_.descriptor());
    bell_.Hush();
    if (TakeReceipts()) answered_at = Clock::now();
    if (!window_.empty() && Clock::now() >= answered_at + kReplyLimit) throw Silence();
  }
}

void Outbox::FillWindow() {
  const std::size_t sent = window_.size();
  {
    const std::lock_guard lock(mutex_);
    while (!queue_.empty() && window_.size() < kWindowLetters && window_bytes_ < kWindowBytes) {
      if (!window_.empty() && (FliesAlone(window_.back().letter) || FliesAlone(queue_.front()))) {
        break;
      }
      window_bytes_ += queue_.front().bytes.size();
      window_.push_back({std::move(queue_.front())});
      queue_.pop_front();
    }
  }
  Send(sent);
}

void Outbox::Send(std::size_t from) {
  for (std::size_t index = from; index < window_.size(); ++index) {
    const auto& [letter, stored] = window_[index];
    if (stored) continue;
    connection_->Publish(TopicOf(letter.shard), letter.bytes, stored_ticket_ + 1 + index);
  }
}

bool Outbox::TakeReceipts() {
  while (const std::optional<Receipt> receipt = connection_->TakeReceipt()) {
    const std::uint64_t index = receipt->ticket - stored_ticket_ - 1;
    if (index < window_.size()) window_[index].stored = true;
    NoteAnswer(receipt->sequence);
  }
  if (window_.empty() || !window_.front().stored) return false;
  {
    const std::lock_guard lock(mutex_);
    for (; !window_.empty() && window_.front().stored; window_.pop_front()) {
      const Letter& letter = window_.front().letter;
      stored_events_ += letter.events;
      stored_by_shard_[letter.shard] += letter.events;
      if (letter.events != 0) Settle(letter.since);
      window_bytes_ -= letter.bytes.size();
      held_bytes_ -= letter.bytes.size();
      ++stored_ticket_;
    }
  }
  stored_.notify_one();
  return true;
}

void Outbox::NoteAnswer(std::uint64_t stream_sequence) {
  stream_sequence_ = stream_sequence;
  if (connected_) return;
  connected_ = true;
  outage_cause_.clear();
  io::PrintWarning("reached " + broker_.Describe() + " again");
}

void Outbox::NoteOutage(const BrokerError& error) {
  connected_ = false;
  attendance_.reset();
  connection_.reset();
  ++outages_;
  if (std::exchange(outage_cause_, error.what()) == error.what()) return;
  io::PrintWarning("cannot publish to " + broker_.Describe() + ": " + error.what() +
                   "; trying again");
}

}  // namespace qtree::nats
