#include <microhttpd.h>

#include <exception>
#include <new>
#include <stdexcept>
#include <utility>

#include "live/status/http.h"

namespace qtree::live {

class HttpServer::Daemon {
 public:
  Daemon(Socket listener, Handler handler) : handler_(std::move(handler)) {
    daemon_ = MHD_start_daemon(MHD_USE_POLL_INTERNAL_THREAD | MHD_USE_ITC, 0, nullptr, nullptr,
                               OnRequest, this,                               //
                               MHD_OPTION_LISTEN_SOCKET, listener.Release(),  //
                               MHD_OPTION_CONNECTION_LIMIT, kMaxConnections,  //
                               MHD_OPTION_CONNECTION_TIMEOUT, kIdleSeconds, MHD_OPTION_END);
    if (daemon_ == nullptr) throw std::runtime_error("the HTTP server did not start");
  }
  Daemon(const Daemon&) = delete;
  Daemon& operator=(const Daemon&) = delete;
  ~Daemon() { MHD_stop_daemon(daemon_); }

 private:
  static constexpr std::size_t kSmallReplyBytes = std::size_t{64} << 10;

  // A reply's body, for as long as it is being sent.
  struct Held {
    Held(std::string text, std::size_t& total) : body(std::move(text)), total_bytes(total) {
      total_bytes += body.size();
    }
    ~Held() { total_bytes -= body.size(); }

    std::string body;
    std::size_t& total_bytes;
  };

  // Replying at the first call leaves any upload unread, and closes the connection afterwards.
  static MHD_Result OnRequest(void* self, MHD_Connection* connection, const char* path,
                              const char* method, const char* /*version*/, const char* /*upload*/,
                              std::size_t* /*upload_bytes*/, void** /*state*/) {
    try {
      Daemon& daemon = *static_cast<Daemon*>(self);
      return daemon.Send(connection, daemon.Answer(method, {path, QueryOf(connection)}));
    } catch (const std::exception&) {
      return MHD_NO;  // Hangs up.
    }
  }

  static std::map<std::string, std::string> QueryOf(MHD_Connection* connection) {
    std::map<std::string, std::string> query;
    const auto add = [](void* to, MHD_ValueKind /*kind*/, const char* name, std::size_t name_bytes,
                        const char* value, std::size_t value_bytes) {
      try {
        static_cast<decltype(query)*>(to)->emplace(std::string_view(name, name_bytes),
                                                   std::string_view(value, value_bytes));
      } catch (const std::bad_alloc&) {
        return MHD_NO;  // It must not pass through the library.
      }
      return MHD_YES;
    };
    MHD_get_connection_values_n(connection, MHD_GET_ARGUMENT_KIND, add, &query);
    return query;
  }

  Reply Answer(std::string_view method, const Request& request) {
    if (method != "GET" && method != "HEAD") {
      return {405, "this port is read-only\n", {{"allow", "GET, HEAD"}}};
    }
    Reply reply = handler_(request);
    if (reply.body.size() > kSmallReplyBytes && held_bytes_ > kMaxHeldBytes) {
      return {503, "too many replies are waiting to be read\n"};
    }
    return reply;
  }

  MHD_Result Send(MHD_Connection* connection, Reply reply) {
    reply.headers.insert({{"content-type", "text/plain; charset=utf-8"},
                          {"x-content-type-options", "nosniff"},
                          {"cache-control", "no-store"}});
    auto* const held = new Held(std::move(reply.body), held_bytes_);
    MHD_Response* const response = MHD_create_response_from_buffer_with_free_callback_cls(
        held->body.size(), held->body.data(), [](void* sent) { delete static_cast<Held*>(sent); },
        held);
    if (response == nullptr) {
      delete held;
      return MHD_NO;
    }
    for (const auto& [name, value] : reply.headers) {
      MHD_add_response_header(response, name.c_str(), value.c_str());
    }
    const MHD_Result result = MHD_queue_response(connection, reply.code, response);
    MHD_destroy_response(response);
    return result;
  }

  const Handler handler_;
  std::size_t held_bytes_ = 0;
  MHD_Daemon* daemon_ = nullptr;
};

HttpServer::HttpServer(const Address& address, Handler handler) try : address_(address) {
  Socket listener = Socket::Listen(address);
  address_.port = listener.local_port();
  daemon_ = std::make_unique<Daemon>(std::move(listener), std::move(handler));
} catch (const std::runtime_error& error) {
  throw std::runtime_error("cannot serve metrics on " + address.text() + ": " + error.what());
}

HttpServer::~HttpServer() = default;

}  // namespace qtree::live
