#include "nats/link.h"

#include <fcntl.h>
#include <nats/nats.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <charconv>
#include <condition_variable>
#include <mutex>
#include <thread>
#include <utility>
#include <vector>

namespace qtree::nats {

// Outside the unnamed namespace, since Link::Impl has members of these types.
template <auto kDestroy>
struct Destroyer {
  void operator()(auto* object) const { kDestroy(object); }
};

// What the client lends to an event loop. Later versions leave it to the loop to give them back.
struct Attachment {
  void Return() {
#if NATS_VERSION_NUMBER >= 0x030902
    natsConnection_ProcessCloseEvent(&socket);
#endif
#if NATS_VERSION_NUMBER >= 0x030b00
    natsConnection_ProcessDetachedEvent(connection);
#endif
  }

  natsConnection* connection = nullptr;
  natsSock socket = -1;
};

// Our own descriptor of the client's socket, which the client closes when it pleases.
//
// Under TLS the client waits without limit for the rest of a record, and for room to write one. So
// a thread shuts the socket down if one such call takes too long.
class GuardedSocket {
 public:
  explicit GuardedSocket(int original) : descriptor_(fcntl(original, F_DUPFD_CLOEXEC, 0)) {
    if (descriptor_ < 0) throw BrokerError("there are too many open files");
  }
  GuardedSocket(const GuardedSocket&) = delete;
  GuardedSocket& operator=(const GuardedSocket&) = delete;
  ~GuardedSocket() {
    guard_ = {};
    close(descriptor_);
  }

  void Run(void (*transfer)(natsConnection*), natsConnection* connection) {
    ++steps_;
    transfer(connection);
    ++steps_;
  }
  void ShutDown() const { shutdown(descriptor_, SHUT_RDWR); }
  [[nodiscard]] int descriptor() const { return descriptor_; }

 private:
  void Guard(const std::stop_token& stop) const {
    std::mutex mutex;
    std::unique_lock lock(mutex);
    std::condition_variable_any alarm;
    for (std::uint64_t seen = 0;
         !alarm.wait_for(lock, stop, kReplyLimit, [&] { return stop.stop_requested(); });) {
      const std::uint64_t steps = steps_;
      if (std::exchange(seen, steps) == steps && steps % 2 == 1) ShutDown();
    }
  }

  const int descriptor_;
  std::atomic<std::uint64_t> steps_ = 0;  // Odd during a call.
  std::jthread guard_{[this](const std::stop_token& stop) { Guard(stop); }};
};

namespace {

constexpr int kSendBufferBytes = 64 << 10;
// More than a TLS record holds, so that none of one is left where poll cannot see it.
constexpr int kReadBufferBytes = 256 << 10;

template <typename T, auto kDestroy>
using Handle = std::unique_ptr<T, Destroyer<kDestroy>>;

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

void Require(natsStatus status) {
  if (status == NATS_TIMEOUT) throw Silence();
  if (status != NATS_OK) throw BrokerError(Cause(status));
}

// Whether a failure to connect may end by itself. A server that is full says so, or just hangs up.
bool MayPass(natsStatus status) {
  const std::string cause = Cause(status);
  return status == NATS_NO_SERVER || status == NATS_TIMEOUT || status == NATS_IO_ERROR ||
         status == NATS_CONNECTION_CLOSED || status == NATS_SYS_ERROR ||
         cause.find("connections exceeded") != std::string::npos || cause.ends_with("got ''");
}

// The client then starts no thread, and fills in `attachment` once it has connected.
void DriveByHand(natsOptions* options, Attachment& attachment) {
  const auto attach = [](void** data, void* loop, natsConnection* connection, natsSock socket) {
    *data = loop;
    *static_cast<Attachment*>(loop) = {connection, socket};
    return NATS_OK;
  };
  // Too early to close the socket: the client has yet to end its TLS session there.
  const auto watch = [](void*, bool) { return NATS_OK; };
  const auto detach = [](void* data) {
    static_cast<Attachment*>(data)->Return();
    return NATS_OK;
  };
  Require(natsOptions_SetEventLoop(options, &attachment, attach, watch, watch, detach));
  Require(natsOptions_SetSendAsap(options, true));
  Require(natsOptions_SetPingInterval(options, 0));  // Its timer could close the session.
  Require(natsOptions_SetAllowReconnect(options, false));
  Require(natsOptions_SetIOBufSize(options, kReadBufferBytes));
}

}  // namespace

std::optional<std::uint64_t> NumberIn(std::string_view digits) {
  std::uint64_t number = 0;
  const auto [end, error] = std::from_chars(digits.begin(), digits.end(), number);
  if (error != std::errc() || end != digits.end()) return std::nullopt;
  return number;
}

std::string_view Mail::Header(const char* name) const {
  const char* value = nullptr;
  if (!bounced()) natsMsgHeader_Get(static_cast<natsMsg*>(owner.get()), name, &value);
  return value != nullptr ? value : "";
}

std::optional<std::uint64_t> Mail::tag() const {
  return NumberIn(subject.substr(subject.rfind('.') + 1));
}

class Link::Impl {
 public:
  Impl(const Broker& broker, std::size_t first_server) {
    // A broker that dies during the handshake can look like one that refuses, but not twice.
    try {
      Connect(broker, first_server);
    } catch (const Refusal&) {
      Connect(broker, first_server);
    }
    socket_.emplace(attachment_.socket);
  }

  // Told to close, the client would wait for an answer that nobody is there to read. So it is left
  // to find the socket at its end.
  ~Impl() {
    Write();
    socket_->ShutDown();
    while (!natsConnection_IsClosed(connection())) natsConnection_ProcessReadEvent(connection());
  }

  [[nodiscard]] natsConnection* connection() const { return connection_.get(); }
  [[nodiscard]] int unsent_bytes() const { return natsConnection_Buffered(connection()); }

  Inbox Subscribe(const std::string& subject) {
    Handle<natsSubscription, natsSubscription_Destroy> inbox;
    Require(natsConnection_SubscribeSync(Out(inbox), connection(), subject.c_str()));
    inboxes_.push_back(std::move(inbox));
    return inboxes_.size() - 1;
  }
  [[nodiscard]] natsSubscription* subscription(Inbox inbox) const { return inboxes_[inbox].get(); }

  void Write() {
    if (unsent_bytes() > 0) socket_->Run(natsConnection_ProcessWriteEvent, connection());
  }

  // False if the time ran out.
  bool Transfer(Clock::duration limit, int wake_descriptor) {
    RequireOpen();
    const auto wanted = static_cast<std::int16_t>(unsent_bytes() > 0 ? POLLIN | POLLOUT : POLLIN);
    std::array<pollfd, 2> watched = {
        {{socket_->descriptor(), wanted, 0}, {wake_descriptor, POLLIN, 0}}};
    const auto wait = std::chrono::ceil<std::chrono::milliseconds>(std::max(limit, {}));
    if (poll(watched.data(), watched.size(), static_cast<int>(wait.count())) == 0) return false;
    if ((watched[0].revents & ~POLLOUT) != 0) {
      socket_->Run(natsConnection_ProcessReadEvent, connection());
    }
    if ((watched[0].revents & POLLOUT) != 0) Write();
    RequireOpen();
    return true;
  }

 private:
  // One server at a time, each by name: the client is never left to choose an address.
  void Connect(const Broker& broker, std::size_t first_server) {
    natsStatus status = NATS_OK;
    std::string refusal;
    for (std::size_t turn = 0; turn < broker.servers.size(); ++turn) {
      const Broker::Server& server = broker.servers[(first_server + turn) % broker.servers.size()];
      Handle<natsOptions, natsOptions_Destroy> options;
      Require(natsOptions_Create(Out(options)));
      Require(natsOptions_SetURL(options.get(), server.url.c_str()));
      Require(natsOptions_SetName(options.get(), "qtree"));
      Require(natsOptions_SetTimeout(options.get(), kReplyLimit.count()));
      // The default handler prints. RequireOpen reports these errors.
      Require(natsOptions_SetErrorHandler(
          options.get(), [](natsConnection*, natsSubscription*, natsStatus, void*) {}, nullptr));
      DriveByHand(options.get(), attachment_);
      SetSecurity(options.get(), broker, server);
      status = natsConnection_Connect(Out(connection_), options.get());
      if (status == NATS_OK) return;
      if (!MayPass(status)) refusal = Cause(status);
    }
    if (!refusal.empty()) throw Refusal(refusal);
    Require(status);
  }

  void RequireOpen() const {
    if (natsConnection_IsClosed(connection())) throw BrokerError("the connection was lost");
    // A request that is not permitted gets no reply, only an error on the connection.
    const char* text = nullptr;
    if (natsConnection_GetLastError(connection(), &text) != NATS_NOT_PERMITTED) return;
    // Events flow without roll calls, and their answers.
    const std::string_view denial = text;
    if (denial.find("\"qtree-roll-call.") == std::string_view::npos &&
        denial.find("Publish to \"_INBOX.") == std::string_view::npos) {
      throw Refusal(text);
    }
  }

  Attachment attachment_;
  Handle<natsConnection, natsConnection_Destroy> connection_;
  std::optional<GuardedSocket> socket_;
  std::vector<Handle<natsSubscription, natsSubscription_Destroy>> inboxes_;
};

Link::Link(const Broker& broker, std::size_t first_server)
    : impl_(std::make_unique<Impl>(broker, first_server)) {}
Link::~Link() = default;

std::size_t Link::max_payload_bytes() const {
  return static_cast<std::size_t>(natsConnection_GetMaxPayload(impl_->connection()));
}

Link::Inbox Link::Subscribe(const std::string& subject) { return impl_->Subscribe(subject); }

std::string Link::NewReplyPrefix() {
  Handle<natsInbox, natsInbox_Destroy> name;
  Require(natsInbox_Create(Out(name)));
  return std::string(name.get()) + ".";
}

void Link::Send(const std::string& subject, const std::string& reply_to, std::string_view bytes) {
  const auto size = static_cast<int>(bytes.size());
  Require(reply_to.empty()
              ? natsConnection_Publish(impl_->connection(), subject.c_str(), bytes.data(), size)
              : natsConnection_PublishRequest(impl_->connection(), subject.c_str(),
                                              reply_to.c_str(), bytes.data(), size));
  if (impl_->unsent_bytes() >= kSendBufferBytes) impl_->Write();
  while (impl_->unsent_bytes() >= kSendBufferBytes) {
    if (!impl_->Transfer(kReplyLimit, -1)) throw Silence();
  }
}

void Link::Exchange(Clock::duration limit, int wake_descriptor) {
  impl_->Write();
  impl_->Transfer(limit, wake_descriptor);
}

std::optional<Mail> Link::Take(Inbox inbox) {
  natsMsg* message = nullptr;
  const natsStatus status = natsSubscription_NextMsg(&message, impl_->subscription(inbox), 0);
  if (status == NATS_TIMEOUT) return std::nullopt;
  if (status == NATS_NO_RESPONDERS) return Mail();
  Require(status);
  const char* const reply_to = natsMsg_GetReply(message);
  return Mail{
      .subject = natsMsg_GetSubject(message),
      .reply_to = reply_to != nullptr ? reply_to : "",
      .bytes = {natsMsg_GetData(message), static_cast<std::size_t>(natsMsg_GetDataLength(message))},
      .owner = {message, natsMsg_Destroy}};
}

std::optional<Mail> Link::Await(Inbox inbox, Clock::time_point deadline) {
  // One look after the deadline, since this process may be the one that was slow.
  for (bool late = false;;) {
    if (std::optional<Mail> mail = Take(inbox); mail || late) return mail;
    const Clock::duration left = deadline - Clock::now();
    late = left <= Clock::duration::zero();
    Exchange(left);
  }
}

}  // namespace qtree::nats
