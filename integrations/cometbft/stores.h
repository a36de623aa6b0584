// What a node keeps in data/state.db and data/blockstore.db.

#ifndef QTREE_INTEGRATIONS_COMETBFT_STORES_H_
#define QTREE_INTEGRATIONS_COMETBFT_STORES_H_

#include <cstdint>
#include <filesystem>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "cometbft/level_store.h"
#include "cometbft/vote.h"

namespace qtree::cometbft {

struct StoredBlock {
  BlockId id;
  // The precommits that this node saw for it, those that it carries for the block before, and the
  // votes in its evidence. None is verified.
  std::vector<Vote> seen_commit;
  std::vector<Vote> last_commit;
  std::vector<Vote> evidence;
};

// Its methods throw FileError.
class Stores {
 public:
  explicit Stores(const std::filesystem::path& home);

  // Catches up with the node's writes.
  void Refresh();

  // Null if that height has been pruned, or is still to come.
  std::shared_ptr<const ValidatorSet> ValidatorsAt(std::uint64_t height);
  // Empty if the node has just removed it.
  std::optional<StoredBlock> BlockAt(std::uint64_t height);

  [[nodiscard]] const std::string& chain_id() const { return chain_id_; }
  [[nodiscard]] std::uint64_t initial_height() const { return initial_height_; }
  // The heights of the stored blocks. Both are 0 if there is none.
  [[nodiscard]] std::uint64_t first_height() const { return first_height_; }
  [[nodiscard]] std::uint64_t last_height() const { return last_height_; }
  [[nodiscard]] std::vector<std::string> torn_ends() const;

 private:
  std::optional<StoredBlock> TryBlockAt(std::uint64_t height);

  LevelStore state_;
  LevelStore blocks_;
  std::string chain_id_;
  std::uint64_t initial_height_ = 1;
  std::uint64_t first_height_ = 0;
  std::uint64_t last_height_ = 0;
  // The last that was asked for. Most heights have the same.
  std::string validators_record_;
  std::shared_ptr<const ValidatorSet> validators_;
};

}  // namespace qtree::cometbft

#endif  // QTREE_INTEGRATIONS_COMETBFT_STORES_H_
