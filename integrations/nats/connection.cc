#include "nats/connection.h"

#include <absl/cleanup/cleanup.h>
#include <nats/nats.h>

#include <algorithm>
#include <charconv>
#include <span>
#include <utility>

#include "nats/message.h"

namespace qtree::nats {

// Outside the unnamed namespace, since Connection::Impl has members of this type.
template <auto kDestroy>
struct Destroyer {
  void operator()(auto* object) const { kDestroy(object); }
};

namespace {

// The longest that the broker may take over anything before it counts as away.
constexpr std::chrono::milliseconds kReplyLimit(3000);
// Bounds what the client buffers. A pull expires well within kReplyLimit, and so is a heartbeat.
constexpr int kPullMessages = 64;
constexpr std::chrono::nanoseconds kPullExpiry = std::chrono::milliseconds(500);
constexpr std::chrono::nanoseconds kConsumerLinger = std::chrono::seconds(30);

template <typename T, auto kDestroy>
using Handle = std::unique_ptr<T, Destroyer<kDestroy>>;
using MessageHandle = Handle<natsMsg, natsMsg_Destroy>;
using SubscriptionHandle = Handle<natsSubscription, natsSubscription_Destroy>;
using StreamInfoHandle = Handle<jsStreamInfo, jsStreamInfo_Destroy>;

// Lets a C function fill in a handle, as std::out_ptr does in C++23.
template <typename H>
class Out {
 public:
  explicit Out(H& handle) : handle_(handle) {}
  Out(const Out&) = delete;
  Out& operator=(const Out&) = delete;
  ~Out() { handle_.reset(raw_); }
  operator typename H::pointer *() { return &raw_; }  // NOLINT(google-explicit-constructor)

 private:
  H& handle_;
  typename H::pointer raw_ = nullptr;
};

// The client's own words for its last error, without the place in its source.
std::string Cause(natsStatus status) {
  natsStatus last = NATS_OK;
  const char* const text = nats_GetLastError(&last);
  std::string_view cause = text != nullptr && last == status ? text : natsStatus_GetText(status);
  if (const std::size_t end = cause.find("): "); cause.starts_with('(') && end < cause.size()) {
    cause.remove_prefix(end + 3);
  }
  return std::string(cause);
}

void RequireOption(natsStatus status, const std::string& what) {
  if (status != NATS_OK) throw Refusal(what + ": " + Cause(status));
}

// The client pastes credentials into JSON as they are.
std::string JsonEscaped(std::string_view secret) {
  std::string escaped;
  for (const char c : secret) {
    if (static_cast<unsigned char>(c) < ' ') throw Refusal("a credential has a control character");
    if (c == '"' || c == '\\') escaped += '\\';
    escaped += c;
  }
  return escaped;
}

void SetSecurity(natsOptions* options, const Broker& broker, const Broker::Server& server) {
  const Settings& settings = broker.settings;
  if (!broker.token.empty()) {
    RequireOption(natsOptions_SetToken(options, JsonEscaped(broker.token).c_str()), "the token");
  } else if (!broker.user.empty()) {
    RequireOption(natsOptions_SetUserInfo(options, JsonEscaped(broker.user).c_str(),
                                          JsonEscaped(broker.password).c_str()),
                  "the user");
  }
  if (!settings.credentials_path.empty()) {
    RequireOption(natsOptions_SetUserCredentialsFromFiles(
                      options, settings.credentials_path.c_str(), nullptr),
                  "--nats-creds");
  }
  if (!broker.tls) return;
  RequireOption(natsOptions_SetSecure(options, true), "TLS");
  RequireOption(natsOptions_SetExpectedHostname(options, server.host.c_str()), "TLS");
  if (!settings.ca_path.empty()) {
    RequireOption(natsOptions_LoadCATrustedCertificates(options, settings.ca_path.c_str()),
                  "--nats-ca");
  }
  if (!settings.certificate_path.empty()) {
    RequireOption(natsOptions_LoadCertificatesChain(options, settings.certificate_path.c_str(),
                                                    settings.key_path.c_str()),
                  "--nats-cert and --nats-key");
  }
}

std::string_view DataOf(const MessageHandle& message) {
  return {natsMsg_GetData(message.get()),
          static_cast<std::size_t>(natsMsg_GetDataLength(message.get()))};
}

// The number that ends the subject of a reply.
std::uint64_t TagOf(const MessageHandle& reply) {
  const std::string_view subject = natsMsg_GetSubject(reply.get());
  std::uint64_t tag = UINT64_MAX;
  std::from_chars(subject.begin() + subject.rfind('.') + 1, subject.end(), tag);
  return tag;
}

}  // namespace

class Connection::Impl {
 public:
  explicit Impl(const Broker& broker) : broker_(broker), stream_(broker.settings.stream) {
    Connect();
    if (natsConnection_GetMaxPayload(connection_.get()) < std::int64_t{kMaxMessageBytes}) {
      throw Refusal("the broker's max_payload must be at least 34K");
    }
    OpenStream();
    Handle<natsInbox, natsInbox_Destroy> inbox;
    Require(natsInbox_Create(Out(inbox)));
    inbox_ = std::string(inbox.get()) + ".";
    Require(natsConnection_SubscribeSync(Out(replies_), connection_.get(), (inbox_ + "*").c_str()));
  }

  // Closing ends the client's reading thread, which could otherwise deliver a message to a
  // subscription while that is being freed.
  ~Impl() {
    // Failing this, the consumer lingers for a while.
    if (!consumer_.empty()) {
      natsConnection_PublishRequest(connection_.get(), ConsumerSubject("DELETE").c_str(),
                                    (inbox_ + "0").c_str(), nullptr, 0);
    }
    natsConnection_Close(connection_.get());
  }

  [[nodiscard]] Extent extent() const { return extent_; }
  [[nodiscard]] bool served() const { return served_; }
  [[nodiscard]] bool broken() const { return natsConnection_IsClosed(connection_.get()); }

  [[nodiscard]] std::uint64_t last_sequence() const { return last_sequence_; }

  void RefreshLastSequence() {
    StreamInfoHandle info;
    Require(js_GetStreamInfo(Out(info), jetstream_.get(), stream_.c_str(), nullptr, nullptr));
    last_sequence_ = info->State.LastSeq;
  }

  void Store(std::vector<Letter>& letters) {
    for (std::size_t index = 0; index < letters.size(); ++index) {
      const std::uint8_t shard = letters[index].shard;
      Ask(Subject(shard == kEveryShard ? "all" : std::to_string(shard)), letters[index].bytes,
          index);
    }
    const absl::Cleanup forget_stored = [&letters] {
      std::erase_if(letters, [](const Letter& letter) { return letter.bytes.empty(); });
    };
    for (std::size_t owed = letters.size(); owed > 0;) {
      const MessageHandle reply = Receive(kReplyLimit);
      if (reply == nullptr) Require(NATS_TIMEOUT);
      const std::string_view json = DataOf(reply);
      constexpr std::string_view kSequenceKey = R"("seq":)";
      const std::size_t key = json.find(kSequenceKey);
      if (json.find(R"("error":)") < json.size() || key >= json.size()) {
        throw BrokerError("a message was not stored: " + std::string(json.substr(0, 200)));
      }
      std::from_chars(json.begin() + key + kSequenceKey.size(), json.end(), last_sequence_);
      const std::uint64_t index = TagOf(reply);
      if (index < letters.size() && !std::exchange(letters[index].bytes, {}).empty()) --owed;
    }
  }

  void PublishPlain(const std::vector<Letter>& letters) {
    for (const Letter& letter : letters) {
      Require(natsConnection_Publish(connection_.get(), "qtree-plain", letter.bytes.data(),
                                     static_cast<int>(letter.bytes.size())));
    }
    Require(natsConnection_FlushTimeout(connection_.get(), kReplyLimit.count()));
  }

  // The checker's state lives in its memory, so the broker keeps no lasting position for it.
  void ReadFrom(std::uint64_t sequence) {
    jsConsumerConfig config;
    jsConsumerConfig_Init(&config);
    config.DeliverPolicy = js_DeliverByStartSequence;
    config.OptStartSeq = sequence;
    config.AckPolicy = js_AckNone;
    config.InactiveThreshold = kConsumerLinger.count();
    config.MemoryStorage = true;
    config.Replicas = 1;
    Handle<jsConsumerInfo, jsConsumerInfo_Destroy> consumer;
    jsErrCode code = {};
    const natsStatus status =
        js_AddConsumer(Out(consumer), jetstream_.get(), stream_.c_str(), &config, nullptr, &code);
    if (status != NATS_OK && code != 0 && code != JSClusterNotAvailErr &&
        code != JSStreamNotFoundErr) {
      throw Refusal("cannot create a consumer: " + Cause(status));
    }
    Require(status);
    consumer_ = consumer->Name;
  }

  std::optional<Delivery> Next(std::chrono::milliseconds wait) {
    if (pulled_messages_ == 0) Pull();
    current_ = Receive(wait);
    if (current_ == nullptr) {
      silence_ += wait;
      if (silence_ >= kReplyLimit) Require(NATS_TIMEOUT);
      return std::nullopt;
    }
    silence_ = {};
    if (natsMsg_GetReply(current_.get()) == nullptr) {  // A status: the pull is over.
      const char* status = "";
      natsMsgHeader_Get(current_.get(), "Status", &status);
      if (status == nullptr || std::string_view(status) != "408") {
        const char* cause = nullptr;
        natsMsgHeader_Get(current_.get(), "Description", &cause);
        if (cause != nullptr && std::string_view(cause).starts_with("Exceeded"))
          throw Refusal(cause);
        throw BrokerError("the broker ended the subscription");
      }
      served_ = true;
      pulled_messages_ = 0;
      return std::nullopt;
    }
    Handle<jsMsgMetaData, jsMsgMetaData_Destroy> about;
    Require(natsMsg_GetMetaData(Out(about), current_.get()));
    if (about->Sequence.Consumer != ++deliveries_) throw BrokerError("a delivery went astray");
    served_ = true;
    if (--pulled_messages_ == 0) Pull();
    return Delivery{DataOf(current_), about->Sequence.Stream, about->Timestamp, about->NumPending};
  }

  void AnswerRollCalls(std::uint64_t publisher) {
    const auto answer = [](natsConnection* connection, natsSubscription*, natsMsg* call, void*) {
      if (const char* const caller = natsMsg_GetReply(call)) {
        natsConnection_PublishString(connection, caller, "here");
      }
      natsMsg_Destroy(call);
    };
    Require(natsConnection_Subscribe(Out(roll_calls_), connection_.get(),
                                     RollCallSubject(publisher).c_str(), answer, nullptr));
  }

  std::set<std::uint64_t> Absentees(std::set<std::uint64_t> publishers) {
    for (const std::uint64_t publisher : publishers) Ask(RollCallSubject(publisher), "", publisher);
    for (std::size_t owed = publishers.size(); owed > 0; --owed) {
      MessageHandle reply;
      const natsStatus status =
          natsSubscription_NextMsg(Out(reply), replies_.get(), kReplyLimit.count());
      if (status == NATS_TIMEOUT) break;
      if (status == NATS_NO_RESPONDERS) continue;
      Require(status);
      if (DataOf(reply) == "here") publishers.erase(TagOf(reply));
    }
    return publishers;
  }

 private:
  // A broker that dies during the handshake can look like one that refuses, but not twice.
  void Connect() {
    try {
      ConnectOnce();
    } catch (const Refusal&) {
      ConnectOnce();
    }
  }

  // One server at a time, each by name: the client is never left to choose an address.
  void ConnectOnce() {
    natsStatus status = NATS_OK;
    std::string refusal;
    for (const Broker::Server& server : broker_.servers) {
      Handle<natsOptions, natsOptions_Destroy> options;
      Require(natsOptions_Create(Out(options)));
      Require(natsOptions_SetURL(options.get(), server.url.c_str()));
      Require(natsOptions_SetName(options.get(), "qtree"));
      Require(natsOptions_SetAllowReconnect(options.get(), false));
      Require(natsOptions_SetSendAsap(options.get(), true));
      Require(natsOptions_SetTimeout(options.get(), kReplyLimit.count()));
      Require(natsOptions_SetWriteDeadline(options.get(), kReplyLimit.count()));
      // The default handler prints. Require reports these errors with the call that they spoil.
      Require(natsOptions_SetErrorHandler(
          options.get(), [](natsConnection*, natsSubscription*, natsStatus, void*) {}, nullptr));
      SetSecurity(options.get(), broker_, server);
      status = natsConnection_Connect(Out(connection_), options.get());
      if (status == NATS_OK) return;
      if (status != NATS_NO_SERVER && status != NATS_TIMEOUT && status != NATS_IO_ERROR &&
          status != NATS_CONNECTION_CLOSED && status != NATS_SYS_ERROR) {
        refusal = Cause(status);
      }
    }
    if (!refusal.empty()) throw Refusal(refusal);
    Require(status);
  }

  void OpenStream() {
    jsOptions options;
    jsOptions_Init(&options);
    options.Wait = kReplyLimit.count();
    Require(natsConnection_JetStream(Out(jetstream_), connection_.get(), &options));

    const std::string subjects = Subject(">");
    StreamInfoHandle info;
    jsErrCode code = {};
    natsStatus status =
        js_GetStreamInfo(Out(info), jetstream_.get(), stream_.c_str(), nullptr, &code);
    if (status == NATS_NOT_FOUND) status = CreateStream(subjects.c_str(), info, code);
    if (status == NATS_NO_RESPONDERS || code == JSNotEnabledErr ||
        code == JSNotEnabledForAccountErr) {
      throw Refusal("JetStream is not enabled; start nats-server with -js");
    }
    Require(status);
    const std::span taken(info->Config->Subjects, info->Config->SubjectsLen);
    if (std::find(taken.begin(), taken.end(), subjects) == taken.end()) {
      throw Refusal("the stream exists, and does not take the subjects " + subjects);
    }
    extent_ = {info->State.FirstSeq, info->State.LastSeq};
    last_sequence_ = extent_.last;
  }

  natsStatus CreateStream(const char* subjects, StreamInfoHandle& info, jsErrCode& code) {
    jsStreamConfig config;
    jsStreamConfig_Init(&config);
    config.Name = stream_.c_str();
    config.Subjects = &subjects;
    config.SubjectsLen = 1;
    config.Storage = js_FileStorage;
    config.Discard = js_DiscardOld;
    config.MaxBytes = static_cast<std::int64_t>(broker_.settings.stream_max_bytes);
    const natsStatus status = js_AddStream(Out(info), jetstream_.get(), &config, nullptr, &code);
    if (status == NATS_OK || code == 0 || code == JSClusterNotAvailErr) return status;
    const std::string cause = Cause(status);
    // Another qtree may just have made it.
    if (js_GetStreamInfo(Out(info), jetstream_.get(), config.Name, nullptr, nullptr) == NATS_OK) {
      return NATS_OK;
    }
    const bool too_large =
        code == JSStorageResourcesExceededErr || code == JSInsufficientResourcesErr;
    throw Refusal("cannot create the stream: " + cause +
                  (too_large ? "; try a smaller --stream-max-size" : ""));
  }

  void Pull() {
    Ask(ConsumerSubject("MSG.NEXT"),
        R"({"batch":)" + std::to_string(kPullMessages) + R"(,"expires":)" +
            std::to_string(kPullExpiry.count()) + "}",
        0);
    pulled_messages_ = kPullMessages;
  }

  void Ask(const std::string& subject, std::string_view bytes, std::uint64_t tag) {
    Require(natsConnection_PublishRequest(connection_.get(), subject.c_str(),
                                          (inbox_ + std::to_string(tag)).c_str(), bytes.data(),
                                          static_cast<int>(bytes.size())));
  }

  // Null if nothing came.
  MessageHandle Receive(std::chrono::milliseconds wait) {
    MessageHandle message;
    const natsStatus status = natsSubscription_NextMsg(Out(message), replies_.get(), wait.count());
    if (status != NATS_TIMEOUT) Require(status);
    return message;
  }

  void Require(natsStatus status) const {
    if (status == NATS_OK) return;
    // A request that is not permitted gets no reply, only an error on the connection.
    const char* denial = nullptr;
    if (status == NATS_TIMEOUT && connection_ != nullptr &&
        natsConnection_GetLastError(connection_.get(), &denial) == NATS_NOT_PERMITTED) {
      throw Refusal(denial);
    }
    throw BrokerError(status == NATS_TIMEOUT ? "the broker does not answer" : Cause(status));
  }

  [[nodiscard]] std::string Subject(const std::string& last) const {
    return "qtree." + stream_ + "." + last;
  }
  [[nodiscard]] std::string ConsumerSubject(const std::string& verb) const {
    return "$JS.API.CONSUMER." + verb + "." + stream_ + "." + consumer_;
  }
  [[nodiscard]] std::string RollCallSubject(std::uint64_t publisher) const {
    return "qtree-roll-call." + stream_ + "." + std::to_string(publisher);
  }

  const Broker& broker_;
  const std::string stream_;
  Handle<natsConnection, natsConnection_Destroy> connection_;
  Handle<jsCtx, jsCtx_Destroy> jetstream_;
  Extent extent_;
  std::uint64_t last_sequence_ = 0;
  std::string inbox_;
  SubscriptionHandle replies_;
  SubscriptionHandle roll_calls_;

  std::string consumer_;
  bool served_ = false;
  int pulled_messages_ = 0;  // Asked for and yet to come.
  std::uint64_t deliveries_ = 0;
  std::chrono::milliseconds silence_ = {};
  MessageHandle current_;
};

Connection::Connection(const Broker& broker) : impl_(std::make_unique<Impl>(broker)) {}
Connection::~Connection() = default;

Connection::Extent Connection::extent() const { return impl_->extent(); }
bool Connection::served() const { return impl_->served(); }
bool Connection::broken() const { return impl_->broken(); }
std::uint64_t Connection::last_sequence() const { return impl_->last_sequence(); }
void Connection::RefreshLastSequence() { impl_->RefreshLastSequence(); }
void Connection::Store(std::vector<Letter>& letters) { impl_->Store(letters); }
void Connection::PublishPlain(const std::vector<Letter>& letters) { impl_->PublishPlain(letters); }
void Connection::ReadFrom(std::uint64_t sequence) { impl_->ReadFrom(sequence); }
std::optional<Delivery> Connection::Next(std::chrono::milliseconds wait) {
  return impl_->Next(wait);
}
void Connection::AnswerRollCalls(std::uint64_t publisher) { impl_->AnswerRollCalls(publisher); }
std::set<std::uint64_t> Connection::Absentees(std::set<std::uint64_t> publishers) {
  return impl_->Absentees(std::move(publishers));
}

}  // namespace qtree::nats
