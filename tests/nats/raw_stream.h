// A stream's messages as plain bytes.

#ifndef QTREE_TESTS_NATS_RAW_STREAM_H_
#define QTREE_TESTS_NATS_RAW_STREAM_H_

#include <chrono>
#include <cstddef>
#include <string>
#include <string_view>
#include <vector>

#include "nats/connection.h"
#include "nats/stream_cursor.h"
#include "support/process.h"

namespace qtree::test {

inline void StoreRaw(const nats::Broker& broker, const std::vector<std::string>& messages,
                     std::string_view topic = "all") {
  nats::Connection connection(broker);
  for (const std::string& message : messages) connection.Publish(topic, message, 0);
  for (std::size_t owed = messages.size(); owed > 0;) {
    connection.link().Exchange(nats::kReplyLimit);
    while (connection.TakeReceipt()) --owed;
  }
}

// As an operator's tool would: such as "PURGE", or "MSG.DELETE" with a sequence.
inline bool Administer(const nats::Broker& broker, const std::string& call,
                       std::string_view request = "") {
  nats::Link link(broker, 0);
  const std::string reply_to = nats::Link::NewReplyPrefix() + "0";
  const nats::Link::Inbox replies = link.Subscribe(reply_to);
  link.Send("$JS.API.STREAM." + call + "." + broker.settings.stream, reply_to, request);
  const auto reply = link.Await(replies, nats::Link::Clock::now() + kPatience);
  return reply && Contains(reply->bytes, R"("success":true)");
}

inline std::vector<std::string> ReadRaw(const nats::Broker& broker) {
  nats::Connection connection(broker);
  nats::StreamCursor cursor(connection, 1);
  std::vector<std::string> messages;
  while (cursor.passed() < connection.extent().last) {
    if (const auto next = cursor.Next(nats::kReplyLimit)) messages.emplace_back(next->mail.bytes);
  }
  return messages;
}

}  // namespace qtree::test

#endif  // QTREE_TESTS_NATS_RAW_STREAM_H_
