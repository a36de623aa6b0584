// Writes a clustered OVSDB file, for cases that a real server seldom produces.

#ifndef QTREE_TESTS_OVSDB_LOG_WRITER_H_
#define QTREE_TESTS_OVSDB_LOG_WRITER_H_

#include <fmt/format.h>
#include <fmt/ranges.h>
#include <openssl/sha.h>

#include <array>
#include <string>
#include <string_view>

namespace qtree::test {

inline std::string OvsdbRecord(std::string_view json) {
  const std::string body = std::string(json) + '\n';
  std::array<unsigned char, SHA_DIGEST_LENGTH> sha1 = {};
  SHA1(reinterpret_cast<const unsigned char*>(body.data()), body.size(), sha1.data());
  return fmt::format("OVSDB CLUSTER {} {:02x}\n{}", body.size(), fmt::join(sha1, ""), body);
}

// A server is a hex digit: 'a' is named aaaaaaaa.
class OvsdbWriter {
 public:
  explicit OvsdbWriter(char server, int snapshot_term = 1, int snapshot_index = 1,
                       char cluster = '1') {
    Record(fmt::format(R"({{"prev_data":[{{"x":"]}}\"\\"}},null],"server_id":"{}",)"
                       R"("cluster_id":"{}","prev_term":{},"prev_index":{}}})",
                       Uuid(server), Uuid(cluster), snapshot_term, snapshot_index));
  }

  static std::string Uuid(char digit) {
    return std::string(8, digit) + "-0000-4000-8000-000000000000";
  }

  // Entries `first` to `last`.
  OvsdbWriter& Entries(int term, int first, int last, std::string_view data = "[null,{}]") {
    for (int index = first; index <= last; ++index) {
      Record(fmt::format(R"({{"term":{},"index":{},"data":{}}})", term, index, data));
    }
    return *this;
  }
  OvsdbWriter& Vote(int term, char candidate) {
    return Record(fmt::format(R"({{"term":{},"vote":"{}"}})", term, Uuid(candidate)));
  }
  OvsdbWriter& Leader(int term, char leader) {
    return Record(fmt::format(R"({{"term":{},"leader":"{}"}})", term, Uuid(leader)));
  }
  OvsdbWriter& Commit(int index) { return Record(fmt::format(R"({{"commit_index":{}}})", index)); }

  OvsdbWriter& Record(std::string_view json) {
    bytes_ += OvsdbRecord(json);
    return *this;
  }

  [[nodiscard]] const std::string& bytes() const { return bytes_; }

 private:
  std::string bytes_;
};

}  // namespace qtree::test

#endif  // QTREE_TESTS_OVSDB_LOG_WRITER_H_
