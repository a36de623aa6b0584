// Votes and validators, as CometBFT has them.

#ifndef QTREE_INTEGRATIONS_COMETBFT_VOTE_H_
#define QTREE_INTEGRATIONS_COMETBFT_VOTE_H_

#include <algorithm>
#include <array>
#include <compare>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace qtree::cometbft {

template <std::size_t kSize>
struct Bytes {
  // Empty for a text of another size.
  static std::optional<Bytes> Of(std::string_view text) {
    if (text.size() != kSize) return std::nullopt;
    Bytes bytes;
    std::ranges::copy(text, bytes.data.begin());
    return bytes;
  }

  [[nodiscard]] std::string_view view() const { return {data.data(), kSize}; }
  bool operator==(const Bytes& other) const { return view() == other.view(); }
  std::strong_ordering operator<=>(const Bytes& other) const { return view() <=> other.view(); }

  std::array<char, kSize> data = {};
};

using Address = Bytes<20>;
using Hash = Bytes<32>;
using PublicKey = Bytes<32>;
using Signature = Bytes<64>;

// In capitals, as CometBFT writes hashes and addresses.
inline std::string HexOf(std::string_view bytes) {
  constexpr std::string_view kDigits = "0123456789ABCDEF";
  std::string text;
  for (const char byte : bytes) text += {kDigits[byte >> 4 & 15], kDigits[byte & 15]};
  return text;
}

struct BlockId {
  [[nodiscard]] bool is_nil() const { return parts == 0; }
  auto operator<=>(const BlockId&) const = default;

  Hash hash = {};
  // How it was cut up for sending. Locks go by the hash alone.
  std::uint32_t parts = 0;
  Hash parts_hash = {};
};

enum class Step : std::uint8_t { kPrevote = 1, kPrecommit = 2 };

// What validators vote for together.
struct Ballot {
  auto operator<=>(const Ballot&) const = default;

  std::uint64_t height = 0;
  std::uint64_t round = 0;
  Step step = Step::kPrevote;
  BlockId block = {};
};

struct Vote {
  bool operator==(const Vote&) const = default;

  Ballot ballot = {};
  Address signer = {};  // Only a claim, until the signature is verified.
  std::uint64_t seconds = 0;
  std::uint64_t nanoseconds = 0;
  Signature signature = {};  // Zeros for one that cannot be Ed25519's.
};

struct Validator {
  Address address = {};
  std::optional<PublicKey> key = {};  // Empty unless it is Ed25519.
  std::uint64_t power = 0;
};

struct ValidatorSet {
  // Null for a stranger.
  [[nodiscard]] const Validator* Find(const Address& address) const {
    const auto found = std::ranges::lower_bound(members, address, {}, &Validator::address);
    return found != members.end() && found->address == address ? &*found : nullptr;
  }
  [[nodiscard]] bool IsQuorum(std::uint64_t power) const { return power * 3 > total_power * 2; }

  std::vector<Validator> members;  // By address.
  std::uint64_t total_power = 0;   // Below 2^60.
};

}  // namespace qtree::cometbft

#endif  // QTREE_INTEGRATIONS_COMETBFT_VOTE_H_
