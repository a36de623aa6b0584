// The flags that every command takes for its broker, as the user gave them.

#ifndef QTREE_NATS_SETTINGS_H_
#define QTREE_NATS_SETTINGS_H_

#include <cstddef>
#include <cstdint>
#include <stdexcept>
#include <string>
#include <vector>

#include "cli/command.h"

namespace qtree::nats {

struct Settings {
  std::string url = {};  // May hold a secret.
  std::string stream = {};
  cli::ByteSize stream_max_size = {std::size_t{1} << 30};
  std::string user = {};
  std::string password_path = {};
  std::string token_path = {};
  std::string credentials_path = {};
  std::string ca_path = {};
  std::string certificate_path = {};
  std::string key_path = {};
  std::uint64_t patience_seconds = 5;  // Each command has its own words for this flag.
};

inline cli::Usage WithBrokerFlags(Settings& settings, cli::Usage usage) {
  usage.flags.insert(
      usage.flags.end(),
      {{"--nats", &settings.url, "URL",
        "The broker, as nats://HOST:PORT or tls://HOST:PORT; commas separate several"},
       {"--stream", &settings.stream, "NAME", "Its JetStream stream, which is created if missing"},
       {"--stream-max-size", &settings.stream_max_size, "SIZE", "How much a new stream retains"},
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

// For a command that takes either --shm or --nats. Throws unless just one was given.
inline bool ChoosesBroker(const Settings& settings, const std::string& shm_name) {
  const bool chosen = !settings.url.empty() || !settings.stream.empty();
  if (chosen != shm_name.empty()) {
    throw std::invalid_argument("give either --shm NAME, or --nats URL and --stream NAME");
  }
  return chosen;
}

}  // namespace qtree::nats

#endif  // QTREE_NATS_SETTINGS_H_
