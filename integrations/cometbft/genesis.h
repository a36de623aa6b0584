// What is needed of config/genesis.json: which chain this is, and what its validators are called.

#ifndef QTREE_INTEGRATIONS_COMETBFT_GENESIS_H_
#define QTREE_INTEGRATIONS_COMETBFT_GENESIS_H_

#include <cstdint>
#include <filesystem>
#include <map>
#include <string>
#include <string_view>

#include "cometbft/vote.h"

namespace qtree::cometbft {

struct Genesis {
  // Its name here, or else its address. No two validators get the same, and none has a colon.
  [[nodiscard]] std::string NameOf(const Address& address) const;
  // A digest of all of this. So readers that differ on a name never report to one group, where one
  // validator's votes would be taken for another's.
  [[nodiscard]] std::uint64_t Group() const;

  std::string chain_id = {};
  std::string time = {};
  std::map<Address, std::string> names = {};
};

// Both throw FileError.
Genesis ParseGenesis(std::string_view text);
Genesis ReadGenesis(const std::filesystem::path& home);

}  // namespace qtree::cometbft

#endif  // QTREE_INTEGRATIONS_COMETBFT_GENESIS_H_
