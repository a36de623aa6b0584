// A LevelDB database that its node may be writing and compacting.
//
// LevelDB's own Open takes the lock and rewrites files. This follows the manifest and the journals
// instead, and opens every file only to read it.

#ifndef QTREE_INTEGRATIONS_COMETBFT_LEVEL_STORE_H_
#define QTREE_INTEGRATIONS_COMETBFT_LEVEL_STORE_H_

#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <utility>

#include "cometbft/level_records.h"
#include "cometbft/level_table.h"
#include "members/log_reader.h"

namespace qtree::cometbft {

// Its methods throw FileError, with the directory's name in front.
class LevelStore {
 public:
  explicit LevelStore(std::filesystem::path directory);

  // Catches up with the node's writes.
  void Refresh();
  // As of the last Refresh, or later.
  std::optional<std::string> Get(std::string_view key);
  // The file and the byte at which a journal ends inside a record, or else empty.
  [[nodiscard]] std::string torn_end() const;

 private:
  // A manifest or a journal.
  class BatchFile final : members::LogLayout {
   public:
    explicit BatchFile(std::filesystem::path path) : path_(std::move(path)) {}

    // Passes on the batches that are new. False if the file is gone, or was cut or replaced.
    bool ReadOn(const std::function<void(std::string_view batch)>& take);
    [[nodiscard]] const std::filesystem::path& path() const { return path_; }
    [[nodiscard]] const std::string& torn_end() const { return torn_end_; }

   private:
    members::LogFiles ListFiles() override { return {{0, path_}}; }
    members::Frame Decode(std::string_view bytes, std::uint64_t offset) override;

    std::filesystem::path path_;
    members::LogReader reader_{*this};
    std::string batch_;
    std::string torn_end_;
  };

  struct Journal {
    explicit Journal(std::filesystem::path path) : file(std::move(path)) {}

    BatchFile file;
    KeyWrites writes;
    std::size_t bytes = 0;  // At most kMaxJournalBytes. A node starts a new one after 4 MiB.
  };

  // All that follows from one manifest.
  struct View {
    explicit View(std::filesystem::path path) : file(std::move(path)) {}

    BatchFile file;
    Manifest manifest;
    std::map<std::uint64_t, Journal> journals;
    std::map<std::uint64_t, LevelTable> tables;  // At most kMaxOpenTables.
  };

  [[nodiscard]] std::filesystem::path CurrentManifest() const;
  // Returns the name of a file that has gone meanwhile, or else nothing.
  std::string TryRefresh();
  std::optional<std::string> TryGet(std::string_view key);
  [[nodiscard]] members::FileError Named(std::string_view cause) const;

  std::filesystem::path directory_;
  std::optional<View> view_;
};

}  // namespace qtree::cometbft

#endif  // QTREE_INTEGRATIONS_COMETBFT_LEVEL_STORE_H_
