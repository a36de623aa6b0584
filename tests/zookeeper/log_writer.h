// Writes what a ZooKeeper member would, for cases that a real one is slow to reach.

#ifndef QTREE_TESTS_ZOOKEEPER_LOG_WRITER_H_
#define QTREE_TESTS_ZOOKEEPER_LOG_WRITER_H_

#include <fmt/format.h>
#include <zlib.h>

#include <cstdint>
#include <filesystem>
#include <string>
#include <string_view>
#include <vector>

#include "support/files.h"
#include "zookeeper/jute.h"

namespace qtree::test {

struct LoggedTxn {
  std::uint64_t zxid = 0;
  std::uint64_t session = 1;
  std::int32_t type = 5;  // setData
  std::string fields = jute::Text("/a") + jute::Text("Bytes") + jute::Int(1);
  std::string tree_digest = jute::Int(2) + jute::Long(77);

  [[nodiscard]] std::string Record() const {
    using jute::Int, jute::Long;
    const std::string body =
        Long(session) + Int(1) + Long(zxid) + Long(1000) + Int(type) + fields + tree_digest;
    const auto* bytes = reinterpret_cast<const Bytef*>(body.data());
    return Long(adler32_z(1, bytes, body.size())) + jute::Text(body) + 'B';
  }
};

inline constexpr std::size_t kPaddingBytes = 200;

inline std::string LogBytes(const std::vector<LoggedTxn>& txns) {
  std::string bytes = "ZKLG" + jute::Int(2) + jute::Long(0);
  for (const LoggedTxn& txn : txns) bytes += txn.Record();
  return bytes;
}

class FakeMember {
 public:
  // Without snapshots, it is a dataLogDir.
  explicit FakeMember(const std::vector<std::uint64_t>& snapshots = {0}) {
    std::filesystem::create_directory(directory_.Path("version-2"));
    for (const std::uint64_t zxid : snapshots) Snapshot(zxid);
  }

  void Snapshot(std::uint64_t zxid) {
    directory_.Write(fmt::format("version-2/snapshot.{:x}", zxid), "");
  }

  // Returns the file's path.
  std::string Log(const std::vector<LoggedTxn>& txns, std::size_t padding_bytes = kPaddingBytes) {
    return directory_.Write(fmt::format("version-2/log.{:x}", txns.front().zxid),
                            LogBytes(txns) + std::string(padding_bytes, 0));
  }

  [[nodiscard]] const std::string& path() const { return directory_.path(); }

 private:
  TempDir directory_;
};

}  // namespace qtree::test

#endif  // QTREE_TESTS_ZOOKEEPER_LOG_WRITER_H_
