#include "cometbft/messages.h"

#include <algorithm>
#include <cstddef>
#include <cstdint>

#include "cometbft/keys.h"

namespace qtree::cometbft {
namespace {

// CometBFT's own limits.
constexpr std::size_t kMaxValidators = 10'000;
constexpr std::uint64_t kMaxTotalPower = INT64_MAX / 8;

std::optional<Vote> MakeVote(const Ballot& ballot, Proto address, Proto time, Proto signature) {
  const std::optional<Address> signer = Address::Of(address.bytes());
  if (!signer || ballot.height == 0 || ballot.height > INT64_MAX || ballot.round > INT32_MAX) {
    return std::nullopt;
  }
  return Vote{ballot, *signer, time.Number(1), time.Number(2),
              Signature::Of(signature.bytes()).value_or(Signature())};
}

}  // namespace

std::optional<BlockId> ParseBlockId(Proto id) {
  const std::string_view hash_bytes = id[1].bytes();
  const std::uint64_t parts = id[2].Number(1);
  const std::string_view parts_hash_bytes = id[2][2].bytes();
  if (hash_bytes.empty() && parts == 0 && parts_hash_bytes.empty()) return BlockId();
  const std::optional<Hash> hash = Hash::Of(hash_bytes);
  const std::optional<Hash> parts_hash = Hash::Of(parts_hash_bytes);
  if (!hash || !parts_hash || parts == 0 || parts > UINT32_MAX) return std::nullopt;
  return BlockId{*hash, static_cast<std::uint32_t>(parts), *parts_hash};
}

std::optional<Vote> ParseVote(Proto vote) {
  const std::uint64_t step = vote.Number(1);
  const std::optional<BlockId> block = ParseBlockId(vote[4]);
  if ((step != 1 && step != 2) || !block) return std::nullopt;
  return MakeVote({vote.Number(2), vote.Number(3), static_cast<Step>(step), *block}, vote[6],
                  vote[5], vote[8]);
}

std::vector<Vote> ParseCommit(Proto commit) {
  constexpr std::uint64_t kForBlock = 2;
  constexpr std::uint64_t kForNil = 3;
  std::vector<Vote> votes;
  const std::optional<BlockId> block = ParseBlockId(commit[3]);
  if (!block) return votes;
  Ballot ballot = {commit.Number(1), commit.Number(2), Step::kPrecommit};
  commit.ForEach(4, [&](Proto entry) {
    const std::uint64_t flag = entry.Number(1);
    if ((flag != kForBlock && flag != kForNil) || votes.size() == kMaxValidators) return;
    ballot.block = flag == kForBlock ? *block : BlockId();
    if (const auto vote = MakeVote(ballot, entry[2], entry[3], entry[4])) votes.push_back(*vote);
  });
  return votes;
}

std::vector<Vote> ParseEvidence(Proto block) {
  std::vector<Vote> votes;
  block[3].ForEach(1, [&](Proto evidence) {
    const Proto duplicate_vote = evidence[1];
    for (const Proto each : {duplicate_vote[1], duplicate_vote[2]}) {
      if (const std::optional<Vote> vote = ParseVote(each)) votes.push_back(*vote);
    }
    const Proto conflicting_header = evidence[2][1][1];  // Of an attack on a light client.
    const std::vector<Vote> precommits = ParseCommit(conflicting_header[2]);
    votes.insert(votes.end(), precommits.begin(), precommits.end());
  });
  return votes;
}

ValidatorSet ParseValidators(Proto set) {
  ValidatorSet parsed;
  set.ForEach(1, [&](Proto member) {
    const std::optional<Address> address = Address::Of(member[1].bytes());
    const std::optional<PublicKey> key = PublicKey::Of(member[2][1].bytes());
    const std::uint64_t power = member.Number(3);
    // Votes are reported by address, so another's address would put the blame on it.
    if (!address || (key && AddressOf(*key) != *address)) {
      throw members::FileError("a validator's address is not that of its key");
    }
    if (power > kMaxTotalPower - parsed.total_power || parsed.members.size() == kMaxValidators) {
      throw members::FileError("there are more validators, or more power, than CometBFT allows");
    }
    parsed.members.push_back({*address, key, power});
    parsed.total_power += power;
  });
  std::ranges::sort(parsed.members, {}, &Validator::address);
  if (parsed.total_power == 0 ||
      std::ranges::adjacent_find(parsed.members, {}, &Validator::address) != parsed.members.end()) {
    throw members::FileError("a set of validators is empty, or lists one twice");
  }
  return parsed;
}

}  // namespace qtree::cometbft
