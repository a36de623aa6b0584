#include "nats/stream_cursor.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <string_view>
#include <utility>

namespace qtree::nats {
namespace {

constexpr std::uint64_t kPullMessages = 64;
// For each consumer, asked for or waiting here: at most 8.5 MiB from our own publishers.
constexpr std::uint64_t kLaneMessages = 4 * kPullMessages;
constexpr std::chrono::nanoseconds kPullExpiry = std::chrono::milliseconds(500);
// With several consumers, a message waits for up to two heartbeats of a quiet one.
constexpr std::chrono::nanoseconds kMergingHeartbeat = std::chrono::milliseconds(50);

// The numbers in $JS.ACK.[DOMAIN.ACCOUNT.]STREAM.CONSUMER.TRIES.SEQUENCE.DELIVERY.TIME.PENDING[.X]
std::array<std::uint64_t, 4> NumbersOfDelivery(std::string_view subject) {
  const auto skip = [&subject] { subject.remove_prefix(subject.find('.') + 1); };
  for (int token = std::ranges::count(subject, '.') == 8 ? 5 : 7; token > 0; --token) skip();
  std::array<std::uint64_t, 4> numbers = {};
  for (std::uint64_t& number : numbers) {
    const std::optional<std::uint64_t> read = NumberIn(subject.substr(0, subject.find('.')));
    if (!read) throw BrokerError("a delivery does not say where it stands in the stream");
    number = *read;
    skip();
  }
  return numbers;
}

}  // namespace

StreamCursor::StreamCursor(Connection& connection, std::uint64_t first_sequence,
                           const std::vector<std::string>& filters)
    : link_(connection.link()),
      pull_request_(fmt::format(
          R"({{"batch":{},"expires":{},"idle_heartbeat":{}}})", kPullMessages, kPullExpiry.count(),
          (filters.size() > 1 ? kMergingHeartbeat : kPullExpiry / 2).count())) {
  for (const std::string& filter : filters) {
    const std::string reply_subject = Link::NewReplyPrefix() + "feed";
    lanes_.push_back({.pull_subject = connection.AddConsumer(first_sequence, filter),
                      .reply_subject = reply_subject,
                      .inbox = link_.Subscribe(reply_subject),
                      .scanned = first_sequence - 1});
  }
}

std::optional<Delivery> StreamCursor::Next(std::chrono::milliseconds limit) {
  if (Foremost().queue.empty()) Wait(limit);
  Lane& lane = Foremost();
  if (lane.queue.empty()) return std::nullopt;
  Delivery delivery = std::move(lane.queue.front());
  lane.queue.pop_front();
  if (lane.owed + lane.queue.size() + kPullMessages <= kLaneMessages) Pull(lane);
  return delivery;
}

std::uint64_t StreamCursor::passed() const {
  std::uint64_t front = UINT64_MAX;
  for (const Lane& lane : lanes_) front = std::min(front, lane.front());
  return front - 1;
}

std::uint64_t StreamCursor::messages_behind() const {
  std::uint64_t messages = 0;
  for (const Lane& lane : lanes_) messages += lane.unsent + lane.queue.size();
  return messages;
}

// No sequence is in two lanes, so one that has it comes before one that only might.
StreamCursor::Lane& StreamCursor::Foremost() {
  return *std::ranges::min_element(
      lanes_, {}, [](const Lane& lane) { return std::pair(lane.front(), lane.queue.empty()); });
}

void StreamCursor::Wait(std::chrono::milliseconds limit) {
  for (Lane& lane : lanes_) {
    if (lane.owed == 0 && lane.queue.size() + kPullMessages <= kLaneMessages) Pull(lane);
  }
  const Link::Clock::time_point start = Link::Clock::now();
  link_.Exchange(limit);
  // Time in which this process did not run is not the broker's.
  const auto waited = std::min<Link::Clock::duration>(Link::Clock::now() - start, limit);
  for (Lane& lane : lanes_) {
    if (lane.owed != 0) lane.silence += waited;
    while (std::optional<Mail> mail = link_.Take(lane.inbox)) {
      if (mail->reply_to.empty()) {
        HeedStatus(lane, *mail);
      } else {
        Enqueue(lane, *std::move(mail));
      }
      lane.silence = {};
      served_ = true;
    }
    if (lane.silence >= kReplyLimit) throw Silence();
  }
}

void StreamCursor::Pull(Lane& lane) {
  link_.Send(lane.pull_subject, lane.reply_subject, pull_request_);
  lane.owed += kPullMessages;
}

void StreamCursor::Enqueue(Lane& lane, Mail mail) {
  const auto [sequence, delivery, stored_at, unsent] = NumbersOfDelivery(mail.reply_to);
  if (delivery != ++lane.deliveries) throw BrokerError("a delivery went astray");
  lane.owed -= std::min<std::uint64_t>(lane.owed, 1);
  lane.unsent = unsent;
  lane.scanned = std::max(lane.scanned, sequence);
  lane.queue.push_back({std::move(mail), sequence, stored_at});
}

void StreamCursor::HeedStatus(Lane& lane, const Mail& status) {
  const std::string_view code = status.Header("Status");
  if (code == "100") {  // A heartbeat.
    if (NumberIn(status.Header("Nats-Last-Consumer")) != lane.deliveries) {
      throw BrokerError("a delivery went astray");
    }
    lane.scanned = std::max(lane.scanned, NumberIn(status.Header("Nats-Last-Stream")).value_or(0));
    lane.unsent = 0;
  } else if (code == "408") {  // A pull has expired.
    const auto left = NumberIn(status.Header("Nats-Pending-Messages")).value_or(kPullMessages);
    lane.owed -= std::min(lane.owed, left);
  } else if (const std::string_view cause = status.Header("Description");
             cause.starts_with("Exceeded")) {
    throw Refusal(std::string(cause));
  } else {
    throw BrokerError("the broker ended the subscription");
  }
}

}  // namespace qtree::nats
