#include "nats/connection.h"

#include <fmt/format.h>
#include <simdjson.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <memory>

#include "nats/message.h"

namespace qtree::nats {
namespace {

// If its connection breaks.
constexpr std::chrono::nanoseconds kConsumerLinger = std::chrono::seconds(30);

// JetStream's numbers for its errors.
enum ApiError : std::uint16_t {
  kNoError = 0,
  kNoPeers = 10005,
  kClusterUnavailable = 10008,
  kNotLeader = 10009,
  kOutOfResources = 10023,
  kNotEnabledForAccount = 10039,
  kOutOfStorage = 10047,
  kStreamNameInUse = 10058,
  kStreamNotFound = 10059,
  kNotEnabled = 10076,
  kStreamOffline = 10118,
};

// These may end by themselves: an election, a server that is away, or a race with another client.
constexpr std::array kPassingErrors = {kNoPeers,        kClusterUnavailable, kNotLeader,
                                       kOutOfResources, kStreamNameInUse,    kStreamNotFound,
                                       kStreamOffline};

}  // namespace

// A reply in JSON. A field that is missing reads as 0, or as empty.
class Connection::Answer {
 public:
  explicit Answer(std::string_view json) {
    if (parser_->parse(json.data(), json.size()).get(root_) != simdjson::SUCCESS) {
      throw BrokerError("the broker's answer is not JSON");
    }
  }

  template <typename T>
  [[nodiscard]] T Get(std::string_view pointer) const {
    T value = {};
    return root_.at_pointer(pointer).get(value) == simdjson::SUCCESS ? value : T();
  }
  [[nodiscard]] bool Lists(std::string_view pointer, std::string_view text) const {
    for (int index = 0;; ++index) {
      const auto item = Get<std::string_view>(fmt::format("{}/{}", pointer, index));
      if (item.empty() || item == text) return !item.empty();
    }
  }

  [[nodiscard]] std::uint64_t error() const { return Get<std::uint64_t>("/error/err_code"); }
  [[nodiscard]] bool failed() const { return Get<std::uint64_t>("/error/code") != 0; }
  [[nodiscard]] std::string cause() const {
    return std::string(Get<std::string_view>("/error/description").substr(0, 200));
  }

  void RequireSuccess(const std::string& what, std::string_view advice = "") const {
    if (!failed()) return;
    const std::string message = fmt::format("cannot {}: {}{}", what, cause(), advice);
    if (std::ranges::count(kPassingErrors, error()) != 0) throw BrokerError(message);
    throw Refusal(message);
  }

 private:
  std::unique_ptr<simdjson::dom::parser> parser_ = std::make_unique<simdjson::dom::parser>();
  simdjson::dom::element root_;
};

Connection::Connection(const Broker& broker, std::size_t first_server)
    : broker_(broker), link_(broker, first_server) {
  if (link_.max_payload_bytes() < kMaxMessageBytes) {
    throw Refusal("the broker's max_payload must be at least 34K");
  }
  Answer info = Ask(ApiSubject("STREAM.INFO"), "");
  if (info.error() == kStreamNotFound) info = CreateStream();
  Learn(info);
  if (!info.Lists("/config/subjects", Subject(">"))) {
    throw Refusal("the stream exists, and does not take the subjects " + Subject(">"));
  }
}

Connection::~Connection() {
  try {
    for (const std::string& consumer : consumers_) {
      link_.Send(ApiSubject("CONSUMER.DELETE") + "." + consumer, answer_prefix_ + "0", "");
    }
  } catch (const BrokerError&) {  // NOLINT(bugprone-empty-catch)
    // They linger for a while.
  }
}

const Extent& Connection::Survey() {
  Learn(Ask(ApiSubject("STREAM.INFO"), ""));
  return extent_;
}

void Connection::Publish(std::string_view topic, std::string_view bytes, std::uint64_t ticket) {
  link_.Send(Subject(topic), receipt_prefix_ + std::to_string(ticket), bytes);
}

std::optional<Receipt> Connection::TakeReceipt() {
  const std::optional<Mail> mail = link_.Take(receipts_);
  if (!mail) return std::nullopt;
  if (mail->bounced()) throw BrokerError("a message was not stored: no server takes its subject");
  const Answer answer(mail->bytes);
  const auto sequence = answer.Get<std::uint64_t>("/seq");
  const std::optional<std::uint64_t> ticket = mail->tag();
  if (answer.failed() || sequence == 0 || !ticket) {
    throw BrokerError("a message was not stored: " + answer.cause());
  }
  return Receipt{*ticket, sequence};
}

std::string Connection::AddConsumer(std::uint64_t first_sequence, std::string_view topics) {
  const Answer consumer =
      Ask(ApiSubject("CONSUMER.CREATE"),
          fmt::format(R"({{"stream_name":"{}","config":{{"deliver_policy":"by_start_sequence",)"
                      R"("opt_start_seq":{},"filter_subject":"{}","ack_policy":"none",)"
                      R"("inactive_threshold":{},"mem_storage":true,"num_replicas":1}}}})",
                      stream(), first_sequence, topics.empty() ? "" : Subject(topics),
                      kConsumerLinger.count()));
  consumer.RequireSuccess("create a consumer");
  return ApiSubject("CONSUMER.MSG.NEXT") + "." +
         consumers_.emplace_back(consumer.Get<std::string_view>("/name"));
}

Connection::Answer Connection::Ask(const std::string& subject, std::string_view body) {
  link_.Send(subject, answer_prefix_ + std::to_string(++questions_), body);
  const Link::Clock::time_point deadline = Link::Clock::now() + kReplyLimit;
  // Two servers of a cluster may answer one question.
  std::optional<Mail> mail;
  do {
    mail = link_.Await(answers_, deadline);
    if (!mail) throw Silence();
  } while (!mail->bounced() && mail->tag() != questions_);
  // No refusal: a leaf says just the same while its hub is away.
  if (mail->bounced()) {
    const std::string& domain = broker_.settings.domain;
    throw BrokerError((domain.empty() ? "JetStream is not enabled (nats-server -js)"
                                      : "no server has the JetStream domain " + domain) +
                      ", or its server is away");
  }
  Answer answer(mail->bytes);
  if (answer.error() == kNotEnabled || answer.error() == kNotEnabledForAccount) {
    throw Refusal("JetStream is not enabled for this account; start nats-server with -js");
  }
  return answer;
}

Connection::Answer Connection::CreateStream() {
  const Settings& settings = broker_.settings;
  Answer info =
      Ask(ApiSubject("STREAM.CREATE"),
          fmt::format(R"({{"name":"{}","subjects":["{}"],"storage":"file",)"
                      R"("discard":"old","max_bytes":{},"num_replicas":{}}})",
                      stream(), Subject(">"), settings.stream_max_bytes, settings.stream_replicas));
  if (info.failed()) {
    // Whatever the error, another client may just have created it.
    if (Answer found = Ask(ApiSubject("STREAM.INFO"), ""); !found.failed()) return found;
  }
  const bool too_large = info.error() == kOutOfStorage || info.error() == kOutOfResources;
  info.RequireSuccess("create the stream", too_large ? "; try a smaller --stream-max-size" : "");
  return info;
}

void Connection::Learn(const Answer& info) {
  info.RequireSuccess("look up the stream");
  const bool replicated = info.Get<std::uint64_t>("/config/num_replicas") > 1;
  // Then any replica answers, however far behind it is.
  if (replicated && info.Get<std::string_view>("/cluster/leader").empty()) {
    throw BrokerError("the stream has no leader");
  }
  const auto first = info.Get<std::uint64_t>("/state/first_seq");
  const auto last = info.Get<std::uint64_t>("/state/last_seq");
  const auto messages = info.Get<std::uint64_t>("/state/messages");
  const std::uint64_t span = messages == 0 ? 0 : std::max(last + 1 - first, messages);
  extent_ = {.first = first, .last = last, .holes = span - messages, .replicated = replicated};
}

std::string Connection::ApiSubject(std::string_view call) const {
  const std::string& domain = broker_.settings.domain;
  return fmt::format("$JS.{}{}API.{}.{}", domain, domain.empty() ? "" : ".", call, stream());
}

std::string Connection::Subject(std::string_view topic) const {
  return fmt::format("qtree.{}.{}", stream(), topic);
}

}  // namespace qtree::nats
