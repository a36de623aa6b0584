// Where the broker is and how to get in: the settings, checked, with their secrets set apart.

#ifndef QTREE_NATS_BROKER_H_
#define QTREE_NATS_BROKER_H_

#include <chrono>
#include <string>
#include <vector>

#include "nats/settings.h"

namespace qtree::nats {

struct Broker {
  struct Server {
    std::string host;
    std::string url;  // Has a host and no secret, so it is fit for the client and for messages.
  };

  // Throws std::invalid_argument, with a message that never repeats a URL or a secret.
  explicit Broker(Settings given);

  // "stream orders at nats://host:4222".
  [[nodiscard]] std::string Describe() const;

  Settings settings;  // Without its URL.
  std::vector<Server> servers;
  bool tls = false;
  std::string user;
  std::string password;
  std::string token;
  std::chrono::seconds patience;
};

}  // namespace qtree::nats

#endif  // QTREE_NATS_BROKER_H_
