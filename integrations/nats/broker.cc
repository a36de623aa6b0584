#include "nats/broker.h"

#include <algorithm>
#include <cerrno>
#include <charconv>
#include <cstdlib>
#include <fstream>
#include <stdexcept>
#include <string_view>
#include <system_error>
#include <utility>

namespace qtree::nats {
namespace {

constexpr std::size_t kNowhere = std::string_view::npos;
constexpr std::size_t kMaxStreamNameBytes = 128;
constexpr std::size_t kMaxSecretBytes = 4096;

bool IsWord(std::string_view text, std::string_view punctuation) {
  return !text.empty() && std::ranges::all_of(text, [punctuation](char c) {
    return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || (c >= '0' && c <= '9') ||
           punctuation.find(c) != kNowhere;
  });
}

bool TakePrefix(std::string_view& text, std::string_view prefix) {
  if (!text.starts_with(prefix)) return false;
  text.remove_prefix(prefix.size());
  return true;
}

std::string PercentDecoded(std::string_view text) {
  std::string decoded;
  while (!text.empty()) {
    unsigned char byte = 0;
    const bool escaped = text.size() >= 3 && text[0] == '%' &&
                         std::from_chars(&text[1], text.data() + 3, byte, 16).ptr == &text[2] + 1;
    decoded += escaped ? static_cast<char>(byte) : text[0];
    text.remove_prefix(escaped ? 3 : 1);
  }
  return decoded;
}

// Strict, since the client reads a missing host as localhost.
Broker::Server ParseServer(std::string_view text, bool tls) {
  if (text.ends_with('/')) text.remove_suffix(1);
  const bool bracketed = text.starts_with('[');
  const std::string_view host = text.substr(0, bracketed ? text.find(']') + 1 : text.find(':'));
  std::string_view rest = text.substr(host.size());
  const std::string_view bare = bracketed && !host.empty() ? host.substr(1, host.size() - 2) : host;
  std::uint16_t port = 4222;
  if (TakePrefix(rest, ":")) {
    const auto [end, error] = std::from_chars(rest.begin(), rest.end(), port);
    rest = error == std::errc() ? std::string_view(end, rest.end()) : "?";
  }
  if (!IsWord(bare, bracketed ? ":." : ".-_") || !rest.empty() || port == 0) {
    throw std::invalid_argument(
        "--nats needs a URL such as nats://HOST:4222 or tls://HOST:4222; the one given is not "
        "shown, since it may hold a secret");
  }
  return {std::string(bare),
          (tls ? "tls://" : "nats://") + std::string(host) + ":" + std::to_string(port)};
}

// Returns what stood before the "@". That may hold commas, so only a scheme ends it.
std::string_view ParseServers(std::string_view list, Broker& broker) {
  std::string_view login;
  for (bool more = true; more;) {
    const std::size_t end = std::min(list.find(",nats://"), list.find(",tls://"));
    std::string_view hosts = list.substr(0, end);
    more = end != kNowhere;
    list.remove_prefix(end + 1);

    const bool tls = !TakePrefix(hosts, "nats://") && TakePrefix(hosts, "tls://");
    broker.tls |= tls;
    if (const std::size_t at = hosts.rfind('@'); at != kNowhere) {
      if (!login.empty() && login != hosts.substr(0, at)) {
        throw std::invalid_argument("--nats: every server must take the same credentials");
      }
      login = hosts.substr(0, at);
      hosts.remove_prefix(at + 1);
    }
    for (std::size_t comma = 0; comma != kNowhere; hosts.remove_prefix(comma + 1)) {
      comma = hosts.find(',');
      broker.servers.push_back(ParseServer(hosts.substr(0, comma), tls));
    }
  }
  return login;
}

// The path is not shown, in case the secret itself was given by mistake.
std::ifstream OpenNamedBy(const std::string& flag, const std::string& path) {
  std::ifstream file(path, std::ios::binary);
  if (!file) {
    throw std::invalid_argument(
        flag + ": cannot open the file: " + std::generic_category().message(errno));
  }
  return file;
}

std::string FromEnvironment(const char* variable) {
  const char* const value = std::getenv(variable);
  return value != nullptr ? value : "";
}

std::string SecretIn(const std::string& flag, const std::string& path) {
  std::string secret(kMaxSecretBytes + 1, '\0');
  std::ifstream file = OpenNamedBy(flag, path);
  secret.resize(file.read(secret.data(), std::ssize(secret)).gcount());
  const bool too_long = secret.size() > kMaxSecretBytes;
  secret.erase(secret.find_last_not_of("\r\n") + 1);
  if (too_long || secret.empty() || secret.find('\n') != kNowhere) {
    throw std::invalid_argument(flag + ": the file must hold one line, of at most 4,096 bytes");
  }
  return secret;
}

// The URL comes first, then the flags, then the environment.
void FindCredentials(std::string_view login, Broker& broker) {
  const Settings& settings = broker.settings;
  if (const std::size_t colon = login.find(':'); colon != kNowhere) {
    broker.user = PercentDecoded(login.substr(0, colon));
    broker.password = PercentDecoded(login.substr(colon + 1));
  } else if (!login.empty()) {
    broker.token = PercentDecoded(login);
  } else if (!settings.token_path.empty()) {
    broker.token = SecretIn("--nats-token-file", settings.token_path);
  } else {
    broker.user = settings.user.empty() ? FromEnvironment("NATS_USER") : settings.user;
    broker.password = settings.password_path.empty()
                          ? FromEnvironment("NATS_PASSWORD")
                          : SecretIn("--nats-password-file", settings.password_path);
    if (broker.user.empty()) broker.token = FromEnvironment("NATS_TOKEN");
    if (broker.user.empty() && !broker.password.empty()) {
      throw std::invalid_argument("a password needs a user: pass --nats-user, or set NATS_USER");
    }
  }
}

}  // namespace

Broker::Broker(Settings given)
    : settings(std::move(given)),
      patience(std::clamp<std::uint64_t>(settings.patience_seconds, 1, std::uint64_t{1} << 30)) {
  const std::string url = std::exchange(settings.url, "");
  FindCredentials(ParseServers(url, *this), *this);
  if (!IsWord(settings.stream, "-_") || settings.stream.size() > kMaxStreamNameBytes) {
    throw std::invalid_argument("--stream needs a name of up to 128 letters, digits, '_' and '-'");
  }
  if (settings.stream_max_bytes < (std::size_t{64} << 10)) {
    throw std::invalid_argument("--stream-max-size must be at least 64K");
  }
  if (settings.stream_replicas < 1 || settings.stream_replicas > 5) {
    throw std::invalid_argument("--stream-replicas must be from 1 to 5");
  }
  if (!settings.domain.empty() &&
      (!IsWord(settings.domain, "-_") || settings.domain.size() > kMaxStreamNameBytes)) {
    throw std::invalid_argument(
        "--nats-domain needs a name of up to 128 letters, digits, '_' and '-'");
  }
  if (settings.certificate_path.empty() != settings.key_path.empty()) {
    throw std::invalid_argument("--nats-cert and --nats-key go together");
  }
  for (const auto& [flag, path] : {std::pair{"--nats-creds", settings.credentials_path},
                                   {"--nats-ca", settings.ca_path},
                                   {"--nats-cert", settings.certificate_path},
                                   {"--nats-key", settings.key_path}}) {
    if (!path.empty()) OpenNamedBy(flag, path);
  }
  tls |= !settings.ca_path.empty() || !settings.certificate_path.empty();
}

std::string Broker::Describe() const {
  std::string urls;
  for (const Server& server : servers) urls += (urls.empty() ? "" : ",") + server.url;
  return "stream " + settings.stream + " at " + urls;
}

}  // namespace qtree::nats
