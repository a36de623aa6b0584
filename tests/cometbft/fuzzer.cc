// Feeds bytes to each parser of a node's home. The first byte chooses which.

#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <string>
#include <string_view>
#include <vector>

#include "cometbft/genesis.h"
#include "cometbft/keys.h"
#include "cometbft/level_records.h"
#include "cometbft/messages.h"
#include "cometbft/wal.h"
#include "members/crc32c.h"
#include "members/log_file.h"

namespace qtree::cometbft {
namespace {

void Expect(bool condition) {
  if (!condition) std::abort();
}

void UseVotes(const std::vector<Vote>& votes) {
  for (const Vote& vote : votes) {
    Expect(vote.ballot.height > 0 && vote.ballot.round <= INT32_MAX);
    Expect(SignedBytes(vote, "chain").ends_with("chain"));
  }
}

void ReadWal(std::string_view bytes) {
  for (WalRecord record;;) {
    const members::Frame frame = DecodeWal(bytes, record);
    if (frame.status != members::Frame::Status::kRecord) return;
    Expect(frame.size_bytes > 0 && frame.size_bytes <= bytes.size());
    if (record.kind == WalRecord::Kind::kPeerVote) UseVotes({record.vote});
    bytes.remove_prefix(frame.size_bytes);
  }
}

// Mutation alone would never pass a checksum.
std::string Framed(std::string_view message) {
  const auto head = std::uint64_t{members::ExtendCrc32c(0, message)} << 32 | message.size();
  std::string frame;
  for (int shift = 56; shift >= 0; shift -= 8) frame += static_cast<char>(head >> shift);
  return frame.append(message);
}

void Parse(std::uint8_t choice, std::string_view bytes) {
  switch (choice % 8) {
    case 0:
      return ReadWal(bytes);
    case 1:
      return ReadWal(Framed(bytes));
    case 2:
      return UseVotes(ParseCommit(Proto(bytes)));
    case 3:
      return UseVotes(ParseEvidence(Proto(bytes)));
    case 4: {
      const ValidatorSet set = ParseValidators(Proto(bytes));
      Expect(set.IsQuorum(set.total_power) && !set.IsQuorum(0));
      for (const Validator& member : set.members) Expect(set.Find(member.address) == &member);
      return;
    }
    case 5: {
      KeyWrites writes;
      return AddBatch(bytes, writes);
    }
    case 6: {
      Manifest manifest;
      manifest.Apply(bytes);
      return Expect(manifest.TablesFor("H:1").size() <= bytes.size());
    }
    default:
      for (const auto& [address, name] : ParseGenesis(bytes).names) {
        Expect(!name.empty() && name.find(':') == std::string::npos);
      }
  }
}

}  // namespace
}  // namespace qtree::cometbft

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  if (size == 0) return -1;
  try {
    qtree::cometbft::Parse(data[0], {reinterpret_cast<const char*>(data + 1), size - 1});
  } catch (const qtree::members::FileError&) {
    return 0;
  }
  return 0;
}
