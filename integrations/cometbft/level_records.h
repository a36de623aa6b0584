// The records in LevelDB's manifest and journals, which its library keeps private. No I/O.

#ifndef QTREE_INTEGRATIONS_COMETBFT_LEVEL_RECORDS_H_
#define QTREE_INTEGRATIONS_COMETBFT_LEVEL_RECORDS_H_

#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace qtree::cometbft {

// A write to one key. Of several, the one with the highest sequence number holds.
struct KeyWrite {
  std::uint64_t sequence = 0;
  std::optional<std::string> value = {};  // Empty for a deletion.
};

using KeyWrites = std::map<std::string, KeyWrite, std::less<>>;

// Adds a journal's batch. Throws FileError.
void AddBatch(std::string_view batch, KeyWrites& writes);

// The files that make up a database.
class Manifest {
 public:
  // Throws FileError.
  void Apply(std::string_view edit);

  // The tables hold all that the journals with lower numbers did.
  [[nodiscard]] std::uint64_t first_journal() const { return first_journal_; }
  // The numbers of the tables whose range of keys includes this one.
  [[nodiscard]] std::vector<std::uint64_t> TablesFor(std::string_view key) const;

 private:
  struct Table {
    std::uint64_t number = 0;
    std::string first_key;
  };
  struct Level {
    using Tables = std::multimap<std::string, Table, std::less<>>;

    void Remove(std::uint64_t number);

    Tables by_last_key;
    std::map<std::uint64_t, Tables::iterator> by_number;
  };

  std::uint64_t first_journal_ = 0;
  std::map<std::uint64_t, Level> levels_;
};

}  // namespace qtree::cometbft

#endif  // QTREE_INTEGRATIONS_COMETBFT_LEVEL_RECORDS_H_
