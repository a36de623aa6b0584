#include "cometbft/genesis.h"

#include <absl/strings/ascii.h>
#include <absl/strings/escaping.h>
#include <fmt/format.h>
#include <simdjson.h>

#include <algorithm>
#include <cstddef>
#include <optional>
#include <system_error>
#include <utility>

#include "cometbft/keys.h"
#include "io/text.h"
#include "members/log_file.h"
#include "qtree/event.h"

namespace qtree::cometbft {
namespace {

namespace json = simdjson::ondemand;

constexpr std::size_t kMaxGenesisBytes = std::size_t{1} << 30;
constexpr std::size_t kMaxNameBytes = 32;  // Shorter than an address.

// Validators choose their own names, and must not pass for another or for a list of others.
bool IsPlainName(std::string_view name) {
  const auto is_plain = [](char c) {
    return absl::ascii_isalnum(c) || std::string_view(" -._").find(c) != std::string_view::npos;
  };
  const std::string padded = fmt::format(" {} ", io::Folded(name));
  return name.size() <= kMaxNameBytes && std::ranges::all_of(name, is_plain) &&
         io::IsTrimmed(name) && padded.find("  ") == std::string::npos &&
         padded.find(" and ") == std::string::npos;
}

std::string TextOf(json::value value) {
  return value.is_null() ? std::string() : std::string(value.get_string().value());
}

template <typename Visit>
void ForEachField(json::object object, const Visit& visit) {
  for (json::field field : object) {
    const std::string_view key = field.unescaped_key();
    visit(key, field.value());
  }
}

std::optional<Address> AddressOfKey(json::value public_key) {
  std::string type;
  std::string bytes;
  ForEachField(public_key, [&](std::string_view key, json::value value) {
    if (key == "type") type = TextOf(value);
    if (key == "value" && !absl::Base64Unescape(TextOf(value), &bytes)) {
      throw members::FileError("config/genesis.json has a public key that is not in Base64");
    }
  });
  const std::optional<PublicKey> key = PublicKey::Of(bytes);
  if (!key || type != "tendermint/PubKeyEd25519") return std::nullopt;
  return AddressOf(*key);
}

std::map<Address, std::string> NamesOf(json::value validators) {
  std::map<Address, std::string> names;
  std::map<std::string, int> uses;
  if (validators.is_null()) return names;
  for (json::object validator : validators.get_array()) {
    std::optional<Address> address;
    std::string name;
    ForEachField(validator, [&](std::string_view key, json::value value) {
      if (key == "pub_key") address = AddressOfKey(value);
      if (key == "name") name = TextOf(value);
    });
    if (!IsPlainName(name)) continue;
    ++uses[io::Folded(name)];
    if (address) names.emplace(*address, std::move(name));
  }
  std::erase_if(names, [&](const auto& entry) { return uses[io::Folded(entry.second)] > 1; });
  return names;
}

}  // namespace

std::string Genesis::NameOf(const Address& address) const {
  const auto found = names.find(address);
  return found != names.end() ? found->second : HexOf(address.view());
}

std::uint64_t Genesis::Group() const {
  std::string all = fmt::format("{}\n{}\n", HexOf(chain_id), time);
  for (const auto& [address, name] : names) all += HexOf(address.view()) + name + '\n';
  return Digest(all);
}

Genesis ParseGenesis(std::string_view text) {
  if (text.starts_with("\xef\xbb\xbf")) text.remove_prefix(3);
  Genesis genesis;
  try {
    const simdjson::padded_string padded(text);
    json::parser parser;
    json::document document = parser.iterate(padded);
    ForEachField(document.get_object(), [&](std::string_view key, json::value value) {
      if (key == "chain_id") genesis.chain_id = TextOf(value);
      if (key == "genesis_time") genesis.time = TextOf(value);
      if (key == "validators") genesis.names = NamesOf(value);
      if (key != "consensus" || value.is_null()) return;
      ForEachField(value, [&](std::string_view inner_key, json::value inner) {  // Cosmos SDK's.
        if (inner_key == "validators") genesis.names = NamesOf(inner);
      });
    });
  } catch (const simdjson::simdjson_error& error) {
    throw members::FileError(
        fmt::format("config/genesis.json is not a genesis in JSON and UTF-8: {}", error.what()));
  }
  if (genesis.chain_id.empty()) throw members::FileError("config/genesis.json has no chain_id");
  return genesis;
}

Genesis ReadGenesis(const std::filesystem::path& home) {
  const std::filesystem::path path = home / "config/genesis.json";
  std::error_code error;
  std::optional<members::LogFile> file;
  if (std::filesystem::is_directory(home, error)) file = members::LogFile::Open(path);
  if (file && std::filesystem::file_size(path, error) > kMaxGenesisBytes && !error) {
    throw members::FileError("config/genesis.json is over 1 GiB");
  }
  if (!file || !file->Load(kMaxGenesisBytes)) {
    throw members::FileError(
        "no config/genesis.json here; name a node's home, such as ~/.cometbft");
  }
  return ParseGenesis(file->window());
}

}  // namespace qtree::cometbft
