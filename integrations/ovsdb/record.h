// Decodes the records of a clustered OVSDB file. No I/O.
//
// A record is the line "OVSDB CLUSTER <length> <SHA-1>", then that many bytes of JSON. The first is
// the header, with a snapshot.

#ifndef QTREE_INTEGRATIONS_OVSDB_RECORD_H_
#define QTREE_INTEGRATIONS_OVSDB_RECORD_H_

#include <cstddef>
#include <cstdint>
#include <memory>
#include <string>
#include <string_view>
#include <variant>

#include "members/frame.h"
#include "qtree/event.h"

namespace qtree::ovsdb {

inline constexpr std::string_view kClusterMagic = "OVSDB CLUSTER ";
inline constexpr std::string_view kStandaloneMagic = "OVSDB JSON ";

// One record is in memory at a time. The header's snapshot is the whole database, but is not
// parsed.
inline constexpr std::size_t kMaxRecordBytes = std::size_t{1} << 30;

// The first half of a UUID.
using Id = std::uint64_t;

// Eight hex digits. OVSDB's own tools print the first four, which two servers may share.
std::string ServerName(Id server);

struct Header {
  Id server = 0;
  Id cluster = 0;
  Round snapshot = kRoot;  // The root until the server has joined.
};

struct Entry {
  std::uint64_t term = 0;
  std::uint64_t index = 0;
  std::uint64_t digest = 0;
};

struct Term {
  std::uint64_t term = 0;
};

struct Vote {
  std::uint64_t term = 0;
  Id candidate = 0;
};

// Followers write it too.
struct Leader {
  std::uint64_t term = 0;
  Id leader = 0;
};

struct CommitIndex {
  std::uint64_t index = 0;
};

struct Note {};

using Record = std::variant<Note, Header, Entry, Term, Vote, Leader, CommitIndex>;

class RecordDecoder {
 public:
  RecordDecoder();
  ~RecordDecoder();

  // `bytes` start at `offset` in their file.
  members::Frame Decode(std::string_view bytes, std::uint64_t offset);
  // The last one decoded.
  [[nodiscard]] const Record& record() const { return record_; }

 private:
  class Tools;

  std::unique_ptr<Tools> tools_;
  Record record_;
};

}  // namespace qtree::ovsdb

#endif  // QTREE_INTEGRATIONS_OVSDB_RECORD_H_
