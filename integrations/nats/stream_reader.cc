#include "nats/stream_reader.h"

#include <algorithm>
#include <set>
#include <thread>
#include <utility>

#include "io/text.h"
#include "nats/roll_call.h"

namespace qtree::nats {

StreamReader::StreamReader(const Broker& broker, Receiver& receiver)
    : broker_(broker), receiver_(receiver) {
  const Clock::time_point deadline = Clock::now() + broker.patience;
  while (!connection_) {
    try {
      connection_.emplace(broker);
    } catch (const Refusal& refusal) {
      throw Refusal("cannot use " + broker.Describe() + ": " + refusal.what());
    } catch (const BrokerError& error) {
      if (Clock::now() >= deadline) {
        throw BrokerError("cannot reach " + broker.Describe() + ": " + error.what());
      }
      std::this_thread::sleep_for(kReconnectPeriod);
    }
  }
}

void StreamReader::Poll() {
  constexpr std::chrono::milliseconds kWait(50);
  constexpr std::chrono::seconds kRefusalPeriod(2);
  if (!connection_ && Clock::now() < retry_at_) return std::this_thread::sleep_for(kWait);
  try {
    if (!connection_ || !feed_) Resume();
    const std::optional<Delivery> delivery = feed_->Next(kWait);
    ever_served_ |= feed_->served();
    if (delivery) Take(*delivery);
  } catch (const Refusal& refusal) {
    if (!ever_served_) {
      throw Refusal("cannot read " + broker_.Describe() + ": " + refusal.what());
    }
    NoteOutage(refusal, kRefusalPeriod);  // What has been learnt so far is worth waiting for.
  } catch (const BrokerError& error) {
    NoteOutage(error, kReconnectPeriod);
  }
}

void StreamReader::NoteOutage(const BrokerError& error, std::chrono::milliseconds pause) {
  connection_.reset();
  retry_at_ = Clock::now() + pause;
  if (std::exchange(outage_cause_, error.what()) == error.what()) return;
  receiver_.Warn("cannot read " + broker_.Describe() + ": " + error.what() + "; trying again");
}

void StreamReader::Resume() {
  if (!connection_) connection_.emplace(broker_);
  const auto [first, last, holes, replicated] = connection_->extent();
  if (last < sequence_) StartOver();
  SkipTo(first);
  messages_behind_ = last - std::min(last, sequence_);
  // From the last message read, to see that it is still the same one.
  feed_.emplace(*connection_, stored_at_ ? sequence_ : sequence_ + 1);
  if (!std::exchange(outage_cause_, "").empty()) {
    receiver_.Warn("reached " + broker_.Describe() + " again");
  }
}

void StreamReader::Take(const Delivery& delivery) {
  messages_behind_ = feed_->messages_behind();
  if (delivery.sequence <= sequence_) {
    if (delivery.sequence == sequence_ && delivery.stored_at == stored_at_) return;
    StartOver();
    connection_.reset();
    return;
  }
  SkipTo(delivery.sequence);
  sequence_ = delivery.sequence;
  stored_at_ = delivery.stored_at;
  receiver_.Take(delivery.mail.bytes, sequence_);
}

void StreamReader::SkipTo(std::uint64_t sequence) {
  if (sequence <= sequence_ + 1) return;
  receiver_.NoteGap("the stream no longer retains " +
                    io::Counted(sequence - sequence_ - 1, "message") + " before message " +
                    std::to_string(sequence));
  sequence_ = sequence - 1;
  stored_at_.reset();
}

// The receiver knows which events it has had.
void StreamReader::StartOver() {
  receiver_.StartOver();
  sequence_ = 0;
  stored_at_.reset();
}

bool StreamReader::Drain() {
  connection_.reset();  // A new one learns where the stream ends.
  Clock::time_point deadline = Clock::now() + broker_.patience;
  while (true) {
    const std::uint64_t before = sequence_;
    Poll();
    if (connection_ && sequence_ >= connection_->extent().last) return true;
    if (sequence_ != before) deadline = Clock::now() + broker_.patience;
    if (Clock::now() >= deadline) return false;
  }
}

void StreamReader::Finish() {
  bool drained = Drain();
  std::set<std::uint64_t> absentees = receiver_.OpenPublishers();
  if (drained && !absentees.empty()) {
    try {
      Connection caller(broker_);
      absentees = Absentees(caller, absentees);
      if (!absentees.empty()) drained = Drain();  // They may have closed just now.
    } catch (const BrokerError&) {
      drained = false;
    }
  }
  if (!drained) {
    receiver_.NoteGap("stopping without the end of " + broker_.Describe());
    absentees.clear();
  }
  receiver_.Finish(absentees);
}

}  // namespace qtree::nats
