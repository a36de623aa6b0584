// All that is asked of LevelDB's library: to look a key up in one table.

#ifndef QTREE_INTEGRATIONS_COMETBFT_LEVEL_TABLE_H_
#define QTREE_INTEGRATIONS_COMETBFT_LEVEL_TABLE_H_

#include <filesystem>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "cometbft/level_records.h"

namespace leveldb {
class RandomAccessFile;
class Table;
}  // namespace leveldb

namespace qtree::cometbft {

// It keeps the table's index, and no descriptor: the node can free the file's space at any time.
// Both throw FileError, also if the file is gone.
class LevelTable {
 public:
  explicit LevelTable(const std::filesystem::path& path);
  LevelTable(const LevelTable&) = delete;
  LevelTable& operator=(const LevelTable&) = delete;
  ~LevelTable();

  [[nodiscard]] std::optional<KeyWrite> Find(std::string_view key) const;

 private:
  std::string name_;
  std::unique_ptr<leveldb::RandomAccessFile> file_;
  std::unique_ptr<leveldb::Table> table_;
};

}  // namespace qtree::cometbft

#endif  // QTREE_INTEGRATIONS_COMETBFT_LEVEL_TABLE_H_
