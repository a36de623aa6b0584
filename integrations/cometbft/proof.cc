#include "cometbft/proof.h"

#include <absl/strings/escaping.h>
#include <fmt/format.h>

#include <string>
#include <string_view>
#include <utility>

#include "base/text.h"
#include "cometbft/keys.h"

namespace qtree::cometbft {
namespace {

std::string JsonString(std::string_view text) {
  std::string quoted;
  internal::AppendJsonString(quoted, text);
  return quoted;
}

std::string VoteJson(const Vote& vote, std::string_view chain_id) {
  const Ballot& ballot = vote.ballot;
  return fmt::format(R"({{"type":"{}","round":{},"block":"{}","message":"{}","signature":"{}"}})",
                     ballot.step == Step::kPrevote ? "prevote" : "precommit", ballot.round,
                     ballot.block.is_nil() ? "" : HexOf(ballot.block.hash.view()),
                     HexOf(SignedBytes(vote, chain_id)), HexOf(vote.signature.view()));
}

}  // namespace

formats::Proof MakeProof(const Genesis& genesis, Rule rule, const PublicKey& key, const Vote& first,
                         const Vote& second, NoRelease no_release) {
  std::string culprit = genesis.NameOf(first.signer);
  std::string json = fmt::format(
      R"({{"rule":"{}","culprit":{},"address":"{}","public_key":"{}","chain_id":{},"height":{},)"
      R"("votes":[{},{}])",
      Name(rule), JsonString(culprit), HexOf(first.signer.view()),
      absl::Base64Escape(std::string(key.view())), JsonString(genesis.chain_id),
      first.ballot.height, VoteJson(first, genesis.chain_id), VoteJson(second, genesis.chain_id));
  if (no_release != NoRelease::kUnknown) {
    json +=
        fmt::format(R"(,"rests_on":"{}")", no_release == NoRelease::kPower ? "power" : "own-log");
  }
  return {std::move(culprit), rule, json + '}'};
}

}  // namespace qtree::cometbft
