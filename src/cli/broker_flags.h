// The flags that every command takes for its broker.

#ifndef QTREE_CLI_BROKER_FLAGS_H_
#define QTREE_CLI_BROKER_FLAGS_H_

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <stdexcept>
#include <string>

#include "cli/command.h"
#include "nats/settings.h"

namespace qtree::cli {

inline Usage WithBrokerFlags(nats::Settings& settings, Usage usage) {
  usage.flags.insert(
      usage.flags.end(),
      {{"--nats", &settings.url, "URL",
        "The broker, as nats://HOST:PORT or tls://HOST:PORT; commas separate several"},
       {"--stream", &settings.stream, "NAME", "Its JetStream stream, which is created if missing"},
       {"--stream-max-size", ByteSize{&settings.stream_max_bytes}, "SIZE",
        "How much a new stream retains"},
       {"--stream-replicas", &settings.stream_replicas, "N",
        "How many servers of a cluster hold a new stream"},
       {"--nats-domain", &settings.domain, "NAME", "The JetStream domain that has the stream"},
       {"--nats-user", &settings.user, "NAME", "The user, or set NATS_USER"},
       {"--nats-password-file", &settings.password_path, "PATH",
        "The user's password, or set NATS_PASSWORD"},
       {"--nats-token-file", &settings.token_path, "PATH", "A token, or set NATS_TOKEN"},
       {"--nats-creds", &settings.credentials_path, "PATH", "A file with a user's JWT and seed"},
       {"--nats-ca", &settings.ca_path, "PATH", "Require TLS, and trust these certificates too"},
       {"--nats-cert", &settings.certificate_path, "PATH", "This client's TLS certificate"},
       {"--nats-key", &settings.key_path, "PATH", "The key of that certificate"}});
  return usage;
}

// --patience, short enough to count in any unit.
inline std::chrono::seconds PatienceOf(const nats::Settings& settings) {
  return std::chrono::seconds(std::min<std::uint64_t>(settings.patience_seconds, UINT32_MAX));
}

// For a command that takes either --shm or --nats. Throws unless just one was given.
inline bool ChoosesBroker(const nats::Settings& settings, const std::string& shm_name) {
  const bool chosen = !settings.url.empty() || !settings.stream.empty();
  if (chosen != shm_name.empty()) {
    throw std::invalid_argument("give either --shm NAME, or --nats URL and --stream NAME");
  }
  return chosen;
}

}  // namespace qtree::cli

#endif  // QTREE_CLI_BROKER_FLAGS_H_
