// Writes a node's home as CometBFT would, with real signatures, for tests and the benchmark.

#ifndef QTREE_TESTS_COMETBFT_FAKE_HOME_H_
#define QTREE_TESTS_COMETBFT_FAKE_HOME_H_

#include <absl/strings/escaping.h>
#include <fmt/format.h>
#include <leveldb/db.h>
#include <leveldb/write_batch.h>
#include <openssl/evp.h>

#include <cstdint>
#include <filesystem>
#include <fstream>
#include <map>
#include <memory>
#include <protozero/pbf_writer.hpp>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "cometbft/keys.h"
#include "members/crc32c.h"
#include "support/files.h"

namespace qtree::test {

inline constexpr std::string_view kChainId = "test-chain";

inline std::string Field(std::uint32_t number, std::string_view bytes) {
  std::string field;
  protozero::pbf_writer(field).add_bytes(number, std::string(bytes));
  return field;
}

inline std::string Field(std::uint32_t number, std::uint64_t value) {
  std::string field;
  if (value != 0) protozero::pbf_writer(field).add_uint64(number, value);
  return field;
}

inline cometbft::BlockId BlockNamed(std::string name) {
  name.resize(32, '.');
  return {cometbft::Hash::Of(name).value(), 1, {}};
}

inline std::string Encoded(const cometbft::BlockId& id) {
  if (id.is_nil()) return Field(2, "");
  return Field(1, id.hash.view()) + Field(2, Field(1, id.parts) + Field(2, id.parts_hash.view()));
}

inline std::string Encoded(const cometbft::Vote& vote) {
  const auto& [height, round, step, block] = vote.ballot;
  return Field(1, static_cast<std::uint64_t>(step)) + Field(2, height) + Field(3, round) +
         Field(4, Encoded(block)) + Field(5, Field(1, vote.seconds)) +
         Field(6, vote.signer.view()) + Field(8, vote.signature.view());
}

// The first is for the block.
inline std::string Encoded(const std::vector<cometbft::Vote>& precommits) {
  const cometbft::Ballot& first = precommits.front().ballot;
  std::string commit =
      Field(1, first.height) + Field(2, first.round) + Field(3, Encoded(first.block));
  for (const cometbft::Vote& vote : precommits) {
    commit += Field(4, Field(1, vote.ballot.block.is_nil() ? 3 : 2) + Field(2, vote.signer.view()) +
                           Field(3, Field(1, vote.seconds)) + Field(4, vote.signature.view()));
  }
  return commit;
}

inline std::string WalFrame(std::string_view message) {
  const std::string timed = Field(1, Field(1, 1'800'000'000)) + Field(2, message);
  const std::uint64_t head = std::uint64_t{members::ExtendCrc32c(0, timed)} << 32 | timed.size();
  std::string frame;
  for (int shift = 56; shift >= 0; shift -= 8) frame += static_cast<char>(head >> shift);
  return frame + timed;
}

struct FakeValidator {
  explicit FakeValidator(std::uint64_t number, std::uint64_t voting_power = 10)
      : name(fmt::format("v{}", number)), power(voting_power) {
    const std::string seed = fmt::format("{:32}", number);
    secret.reset(EVP_PKEY_new_raw_private_key(EVP_PKEY_ED25519, nullptr,
                                              reinterpret_cast<const unsigned char*>(seed.data()),
                                              seed.size()),
                 EVP_PKEY_free);
    std::size_t size = key.data.size();
    EVP_PKEY_get_raw_public_key(secret.get(), reinterpret_cast<unsigned char*>(&key.data), &size);
    address = cometbft::AddressOf(key);
  }

  [[nodiscard]] cometbft::Vote Sign(const cometbft::Ballot& ballot,
                                    std::string_view chain_id = kChainId) const {
    cometbft::Vote vote = {ballot, address, 1'800'000'000};
    const std::string message = cometbft::SignedBytes(vote, chain_id);
    EVP_MD_CTX* const context = EVP_MD_CTX_new();
    std::size_t size = vote.signature.data.size();
    EVP_DigestSignInit(context, nullptr, nullptr, nullptr, secret.get());
    EVP_DigestSign(context, reinterpret_cast<unsigned char*>(&vote.signature.data), &size,
                   reinterpret_cast<const unsigned char*>(message.data()), message.size());
    EVP_MD_CTX_free(context);
    return vote;
  }

  std::string name;
  std::uint64_t power;
  std::uint32_t key_field = 1;  // 2 passes the key off as secp256k1.
  std::shared_ptr<EVP_PKEY> secret;
  cometbft::PublicKey key;
  cometbft::Address address;
};

// It stays open, and so locked, like a running node's.
class FakeStore {
 public:
  explicit FakeStore(std::string path) : path_(std::move(path)) {
    std::filesystem::create_directories(path_);
    Reopen();
  }

  void Reopen() {
    db_.reset();
    leveldb::Options options;
    options.create_if_missing = true;
    leveldb::DB* db = nullptr;
    Require(leveldb::DB::Open(options, path_, &db));
    db_.reset(db);
  }

  void Put(const std::map<std::string, std::string>& entries) {
    leveldb::WriteBatch batch;
    for (const auto& [key, value] : entries) batch.Put(key, value);
    Require(db_->Write({}, &batch));
  }
  void Delete(const std::string& key) { Require(db_->Delete({}, key)); }
  void Compact() { db_->CompactRange(nullptr, nullptr); }

 private:
  static void Require(const leveldb::Status& status) {
    if (!status.ok()) throw std::runtime_error(status.ToString());
  }

  std::string path_;
  std::unique_ptr<leveldb::DB> db_;
};

class FakeHome {
 public:
  FakeHome(const std::string& home, const std::vector<FakeValidator>& validators,
           std::string_view chain_id = kChainId)
      : path(home), state(home + "/data/state.db"), blocks(home + "/data/blockstore.db") {
    std::filesystem::create_directories(home + "/config");
    std::filesystem::create_directories(home + "/data/cs.wal");
    std::string listed;
    for (const FakeValidator& validator : validators) {
      listed += fmt::format(
          R"({}{{"pub_key":{{"type":"tendermint/PubKeyEd25519","value":"{}"}},"name":"{}"}})",
          listed.empty() ? "" : ",", absl::Base64Escape(std::string(validator.key.view())),
          validator.name);
    }
    WriteFile(home + "/config/genesis.json",
              fmt::format(R"({{"chain_id":"{}","validators":[{}]}})", chain_id, listed));
    state.Put({{"stateKey", Field(2, chain_id) + Field(14, 1)}});
    SetValidators(1, validators);
    EndHeight(0);
  }

  void SetValidators(std::uint64_t height, const std::vector<FakeValidator>& validators) {
    std::string set;
    for (const FakeValidator& each : validators) {
      set += Field(1, Field(1, each.address.view()) +
                          Field(2, Field(each.key_field, each.key.view())) + Field(3, each.power));
    }
    state.Put({{fmt::format("validatorsKey:{}", height), Field(1, set) + Field(2, height)}});
    changed_height_ = height;
  }

  void Append(std::string_view bytes) const {
    std::ofstream(wal(), std::ios::app | std::ios::binary) << bytes;
  }
  static std::string Logged(const cometbft::Vote& vote, std::string_view peer = "peer") {
    return WalFrame(Field(2, Field(1, Field(6, Field(1, Encoded(vote)))) + Field(2, peer)));
  }
  void Receive(const std::vector<cometbft::Vote>& votes) const {
    std::string frames;
    for (const cometbft::Vote& vote : votes) frames += Logged(vote);
    Append(frames);
  }
  void Cast(const cometbft::Vote& vote) const { Append(Logged(vote, "")); }
  void EndHeight(std::uint64_t height) const { Append(WalFrame(Field(4, Field(1, height)))); }

  // As by block sync: the log says nothing of it. `evidence` is an EvidenceList.
  void Store(const std::vector<cometbft::Vote>& commit, const std::string& evidence = {}) {
    const cometbft::Ballot& ballot = commit.front().ballot;
    const std::uint64_t height = ballot.height;
    if (changed_height_ <= height) {
      state.Put({{fmt::format("validatorsKey:{}", height + 1), Field(2, changed_height_)}});
    }
    const std::string evidence_hash = absl::HexStringToBytes(
        evidence.empty() ? "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855"
                         : "01");
    if (first_height == 0) first_height = height;
    blocks.Put({{fmt::format("H:{}", height),
                 Field(1, Encoded(ballot.block)) + Field(3, Field(13, evidence_hash))},
                {fmt::format("P:{}:0", height), Field(2, Field(3, evidence))},
                {fmt::format("C:{}", height - 1), std::exchange(last_commit_, Encoded(commit))},
                {fmt::format("SC:{}", height), Encoded(commit)},
                {"blockStore", Field(1, first_height) + Field(2, height)}});
  }

  void Decide(const std::vector<cometbft::Vote>& commit) {
    Receive(commit);
    Store(commit);
    EndHeight(commit.front().ballot.height);
  }

  [[nodiscard]] std::string wal() const { return path + "/data/cs.wal/wal"; }

  std::string path;
  FakeStore state;
  FakeStore blocks;
  std::uint64_t first_height = 0;

 private:
  std::uint64_t changed_height_ = 0;
  std::string last_commit_;
};

}  // namespace qtree::test

#endif  // QTREE_TESTS_COMETBFT_FAKE_HOME_H_
