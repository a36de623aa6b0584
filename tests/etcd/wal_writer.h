// Writes WAL segments as etcd does, for cases that a real member seldom produces.

#ifndef QTREE_TESTS_ETCD_WAL_WRITER_H_
#define QTREE_TESTS_ETCD_WAL_WRITER_H_

#include <cstdint>
#include <initializer_list>
#include <protozero/pbf_writer.hpp>
#include <string>
#include <string_view>
#include <utility>

#include "etcd/wal_record.h"
#include "members/crc32c.h"

namespace qtree::test {

class WalWriter {
 public:
  explicit WalWriter(std::uint64_t member, std::uint64_t cluster = 1)
      : metadata_(Message({member, cluster})) {
    BeginSegment();
    Snapshot(0, 0);
  }

  // Entries `first` to `last`.
  WalWriter& Entries(std::uint64_t term, std::uint64_t first, std::uint64_t last,
                     std::string_view data = "x") {
    for (std::uint64_t index = first; index <= last; ++index)
      Record(2, Message({0, term, index}, data));
    return *this;
  }
  // A change that removes a member. One that --force-new-cluster makes up has no request.
  WalWriter& Removal(std::uint64_t term, std::uint64_t index, std::uint64_t member,
                     std::uint64_t request = 0) {
    return Record(2, Message({1, term, index}, Message({request, 1, member})));
  }
  WalWriter& State(std::uint64_t term, std::uint64_t commit, std::uint64_t vote = 0) {
    return Record(3, Message({term, vote, commit}));
  }
  WalWriter& Snapshot(std::uint64_t term, std::uint64_t index) {
    // Since 3.5, a third field lists the members.
    return Record(5, Message({index, term}, Message({1})));
  }

  WalWriter& Record(std::uint64_t type, std::string_view data) {
    crc_ = members::ExtendCrc32c(crc_, data);
    const std::string record = Message({type, crc_}, data);
    const std::uint64_t padding = (8 - record.size() % 8) % 8;
    const std::uint64_t length = record.size() | (padding == 0 ? 0 : (0x80 | padding) << 56);
    for (int shift = 0; shift < 64; shift += 8) bytes_ += static_cast<char>(length >> shift);
    bytes_.append(record).append(padding, '\0');
    return *this;
  }

  // Returns the finished segment, and begins the next.
  std::string Cut() {
    std::string finished = std::exchange(bytes_, {});
    BeginSegment();
    return finished;
  }

  [[nodiscard]] const std::string& bytes() const { return bytes_; }

 private:
  // Numbers in fields 1, 2 and so on, and then the data.
  static std::string Message(std::initializer_list<std::uint64_t> numbers,
                             std::string_view data = {}) {
    std::string message;
    protozero::pbf_writer writer(message);
    std::uint32_t field = 0;
    for (const std::uint64_t number : numbers) writer.add_uint64(++field, number);
    if (!data.empty()) writer.add_bytes(++field, data.data(), data.size());
    return message;
  }

  void BeginSegment() { Record(4, {}).Record(1, metadata_); }

  std::string metadata_;
  std::string bytes_;
  std::uint32_t crc_ = 0;
};

}  // namespace qtree::test

#endif  // QTREE_TESTS_ETCD_WAL_WRITER_H_
