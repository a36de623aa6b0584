#include "cometbft/keys.h"

#include <openssl/err.h>
#include <openssl/evp.h>
#include <openssl/sha.h>

#include <algorithm>
#include <array>
#include <cstdint>
#include <memory>
#include <protozero/pbf_writer.hpp>

#include "members/log_file.h"

namespace qtree::cometbft {
namespace {

const unsigned char* Unsigned(std::string_view bytes) {
  return reinterpret_cast<const unsigned char*>(bytes.data());
}

}  // namespace

Address AddressOf(const PublicKey& key) {
  std::array<unsigned char, SHA256_DIGEST_LENGTH> digest = {};
  SHA256(Unsigned(key.view()), key.data.size(), digest.data());
  Address address;
  std::copy_n(digest.begin(), address.data.size(), address.data.begin());
  return address;
}

std::string SignedBytes(const Vote& vote, std::string_view chain_id) {
  const auto& [height, round, step, block] = vote.ballot;
  std::string message;
  protozero::pbf_writer fields(message);
  fields.add_uint32(1, static_cast<std::uint32_t>(step));
  fields.add_fixed64(2, height);
  if (round != 0) fields.add_fixed64(3, round);
  if (!block.is_nil()) {
    protozero::pbf_writer id(fields, 4);
    id.add_bytes(1, block.hash.data.data(), block.hash.data.size());
    protozero::pbf_writer parts(id, 2);
    parts.add_uint32(1, block.parts);
    parts.add_bytes(2, block.parts_hash.data.data(), block.parts_hash.data.size());
  }
  std::string time;  // Written even if it is empty.
  if (vote.seconds != 0) protozero::pbf_writer(time).add_uint64(1, vote.seconds);
  if (vote.nanoseconds != 0) protozero::pbf_writer(time).add_uint64(2, vote.nanoseconds);
  fields.add_bytes(5, time);
  fields.add_bytes(6, chain_id.data(), chain_id.size());

  std::string bytes;
  protozero::add_varint_to_buffer(&bytes, message.size());
  return bytes + message;
}

bool IsSignedBy(const Vote& vote, std::string_view chain_id, const PublicKey& key) {
  const std::unique_ptr<EVP_PKEY, decltype(&EVP_PKEY_free)> loaded(
      EVP_PKEY_new_raw_public_key_ex(nullptr, "ED25519", nullptr, Unsigned(key.view()),
                                     key.data.size()),
      EVP_PKEY_free);
  const std::unique_ptr<EVP_MD_CTX, decltype(&EVP_MD_CTX_free)> context(EVP_MD_CTX_new(),
                                                                        EVP_MD_CTX_free);
  if (!loaded || !context ||
      EVP_DigestVerifyInit(context.get(), nullptr, nullptr, nullptr, loaded.get()) != 1) {
    throw members::FileError("this OpenSSL is not set up to verify Ed25519 signatures");
  }
  const std::string message = SignedBytes(vote, chain_id);
  const int result =
      EVP_DigestVerify(context.get(), Unsigned(vote.signature.view()), vote.signature.data.size(),
                       Unsigned(message), message.size());
  if (result != 1) ERR_clear_error();
  return result == 1;
}

}  // namespace qtree::cometbft
