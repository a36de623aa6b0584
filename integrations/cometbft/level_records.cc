#include "cometbft/level_records.h"

#include <cstddef>
#include <protozero/varint.hpp>
#include <utility>

#include "members/batch_log.h"
#include "members/log_file.h"

namespace qtree::cometbft {
namespace {

class LevelCursor {
 public:
  explicit LevelCursor(std::string_view bytes) : rest_(bytes) {}

  [[nodiscard]] bool ended() const { return rest_.empty(); }

  std::string_view Take(std::uint64_t size) {
    if (size > rest_.size()) throw Malformed();
    return std::exchange(rest_, rest_.substr(size)).substr(0, size);
  }

  std::uint64_t Number() {
    try {
      const char* end = rest_.data();
      const std::uint64_t number = protozero::decode_varint(&end, rest_.data() + rest_.size());
      Take(end - rest_.data());
      return number;
    } catch (const protozero::exception&) {
      throw Malformed();
    }
  }

  std::string_view Text() { return Take(Number()); }

  // Without the sequence number and the type that end it.
  std::string_view Key() {
    constexpr std::size_t kTagBytes = 8;
    const std::string_view key = Text();
    if (key.size() < kTagBytes) throw Malformed();
    return key.substr(0, key.size() - kTagBytes);
  }

  static members::FileError Malformed() {
    return members::FileError("a record is not one of LevelDB's; is db_backend goleveldb?");
  }

 private:
  std::string_view rest_;
};

}  // namespace

void AddBatch(std::string_view batch, KeyWrites& writes) {
  enum Type : std::uint8_t { kDelete, kPut };
  LevelCursor cursor(batch);
  std::uint64_t sequence = members::LittleEndian(cursor.Take(8));
  for (auto count = members::LittleEndian(cursor.Take(4)); count > 0; --count) {
    const std::uint64_t type = cursor.Number();
    if (type > kPut) throw LevelCursor::Malformed();
    KeyWrite& write = writes[std::string(cursor.Text())] = {sequence++};
    if (type == kPut) write.value = cursor.Text();
  }
  if (!cursor.ended()) throw LevelCursor::Malformed();
}

void Manifest::Apply(std::string_view edit) {
  enum Tag : std::uint8_t {
    kComparator = 1,
    kFirstJournal,
    kNextFile,
    kLastSequence,
    kCompactionPoint,
    kRemoveTable,
    kAddTable,
    kPreviousJournal = 9,
  };
  for (LevelCursor cursor(edit); !cursor.ended();) {
    switch (cursor.Number()) {
      case kComparator:
        if (cursor.Text() != "leveldb.BytewiseComparator") throw LevelCursor::Malformed();
        break;
      case kFirstJournal:
        first_journal_ = cursor.Number();
        break;
      case kNextFile:
      case kLastSequence:
      case kPreviousJournal:
        cursor.Number();
        break;
      case kCompactionPoint:
        cursor.Number();
        cursor.Text();
        break;
      case kRemoveTable: {
        Level& level = levels_[cursor.Number()];
        level.Remove(cursor.Number());
        break;
      }
      case kAddTable: {
        Level& level = levels_[cursor.Number()];
        const std::uint64_t number = cursor.Number();
        cursor.Number();  // Its size.
        Table table = {number, std::string(cursor.Key())};
        level.Remove(number);
        level.by_number.emplace(number, level.by_last_key.emplace(cursor.Key(), std::move(table)));
        break;
      }
      default:
        throw LevelCursor::Malformed();
    }
  }
}

std::vector<std::uint64_t> Manifest::TablesFor(std::string_view key) const {
  std::vector<std::uint64_t> numbers;
  for (const auto& [depth, level] : levels_) {
    const bool may_overlap = depth == 0;
    for (auto it = level.by_last_key.lower_bound(key); it != level.by_last_key.end(); ++it) {
      if (it->second.first_key <= key) {
        numbers.push_back(it->second.number);
      } else if (!may_overlap && it->second.first_key != it->first) {
        break;  // Tables of one key may sort before the table that ends with that key.
      }
    }
  }
  return numbers;
}

void Manifest::Level::Remove(std::uint64_t number) {
  if (const auto entry = by_number.extract(number)) by_last_key.erase(entry.mapped());
}

}  // namespace qtree::cometbft
