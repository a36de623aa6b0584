// Where the broker is and how to get in, as the user gave it.

#ifndef QTREE_NATS_SETTINGS_H_
#define QTREE_NATS_SETTINGS_H_

#include <cstddef>
#include <cstdint>
#include <string>

namespace qtree::nats {

struct Settings {
  std::string url = {};  // May hold a secret.
  std::string stream = {};
  std::size_t stream_max_bytes = std::size_t{1} << 30;
  std::uint64_t stream_replicas = 1;
  std::string domain = {};
  std::string user = {};
  std::string password_path = {};
  std::string token_path = {};
  std::string credentials_path = {};
  std::string ca_path = {};
  std::string certificate_path = {};
  std::string key_path = {};
  std::uint64_t patience_seconds = 5;  // Each command has its own words for this flag.
};

}  // namespace qtree::nats

#endif  // QTREE_NATS_SETTINGS_H_
