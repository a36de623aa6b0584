#include "cometbft/level_table.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <leveldb/comparator.h>
#include <leveldb/env.h>
#include <leveldb/iterator.h>
#include <leveldb/options.h>
#include <leveldb/table.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstddef>
#include <cstdint>
#include <protozero/varint.hpp>
#include <system_error>
#include <utility>

#include "base/text.h"
#include "members/batch_log.h"
#include "members/log_file.h"

namespace qtree::cometbft {
namespace {

using leveldb::Slice;

// A key as tables have it: the user's, and then a sequence number and a type in eight bytes.
struct TaggedKey {
  static constexpr std::size_t kTagBytes = 8;

  explicit TaggedKey(const Slice& bytes)
      : key(bytes.data(), bytes.size() - std::min(bytes.size(), kTagBytes)),
        tag(members::LittleEndian({bytes.data() + key.size(), bytes.size() - key.size()})) {}

  std::string_view key;
  std::uint64_t tag;
};

// By key, and then the newest first.
class TaggedKeyOrder final : public leveldb::Comparator {
 public:
  [[nodiscard]] int Compare(const Slice& one, const Slice& other) const override {
    const TaggedKey left(one);
    const TaggedKey right(other);
    if (left.key != right.key || left.tag == right.tag) return left.key.compare(right.key);
    return left.tag > right.tag ? -1 : 1;
  }
  [[nodiscard]] const char* Name() const override { return "leveldb.InternalKeyComparator"; }
  // Only a writer uses these.
  void FindShortestSeparator(std::string* /*start*/, const Slice& /*limit*/) const override {}
  void FindShortSuccessor(std::string* /*key*/) const override {}
};

// LevelDB's own maps the file, and would crash if it were cut.
class ReopenedFile final : public leveldb::RandomAccessFile {
 public:
  explicit ReopenedFile(std::filesystem::path path) : path_(std::move(path)) {}

  leveldb::Status Read(std::uint64_t offset, std::size_t size, Slice* result,
                       char* scratch) const override {
    const int descriptor = open(path_.c_str(), O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    const ssize_t got =
        descriptor < 0 ? -1 : pread(descriptor, scratch, size, static_cast<off_t>(offset));
    const int error = errno;
    if (descriptor >= 0) close(descriptor);
    if (got < 0) return leveldb::Status::IOError(std::generic_category().message(error));
    *result = Slice(scratch, static_cast<std::size_t>(got));
    return leveldb::Status::OK();
  }

 private:
  std::filesystem::path path_;
};

// The footer has no checksum, and LevelDB allocates whatever sizes it gives.
leveldb::Status CheckFooter(const leveldb::RandomAccessFile& file, std::uint64_t file_bytes) {
  std::array<char, 48> footer = {};
  if (file_bytes < footer.size()) return leveldb::Status::Corruption("the file is cut short");
  Slice read;
  leveldb::Status status =
      file.Read(file_bytes - footer.size(), footer.size(), &read, footer.data());
  const char* next = footer.data();
  bool fits = true;
  try {
    for (int number = 0; number < 4 && fits; ++number) {
      fits = protozero::decode_varint(&next, footer.data() + footer.size()) < file_bytes;
    }
  } catch (const protozero::exception&) {
    fits = false;
  }
  return fits ? std::move(status) : leveldb::Status::Corruption("bad footer");
}

void RequireOk(const leveldb::Status& status, std::string_view name) {
  if (status.ok()) return;
  throw members::FileError(fmt::format("{}: {}", name, internal::Printable(status.ToString())));
}

}  // namespace

LevelTable::LevelTable(const std::filesystem::path& path)
    : name_(path.filename()), file_(std::make_unique<ReopenedFile>(path)) {
  static const TaggedKeyOrder order;
  std::error_code error;
  const std::uint64_t file_bytes = std::filesystem::file_size(path, error);
  if (error) throw members::FileError(fmt::format("cannot read {}: {}", name_, error.message()));
  RequireOk(CheckFooter(*file_, file_bytes), name_);
  leveldb::Options options;
  options.comparator = &order;
  options.paranoid_checks = true;
  leveldb::Table* table = nullptr;
  RequireOk(leveldb::Table::Open(options, file_.get(), file_bytes, &table), name_);
  table_.reset(table);
}

LevelTable::~LevelTable() = default;

std::optional<KeyWrite> LevelTable::Find(std::string_view key) const {
  leveldb::ReadOptions options;
  options.verify_checksums = true;
  const std::unique_ptr<leveldb::Iterator> entry(table_->NewIterator(options));
  entry->Seek(std::string(key).append(TaggedKey::kTagBytes, '\xff'));
  RequireOk(entry->status(), name_);
  if (!entry->Valid()) return std::nullopt;
  const TaggedKey found(entry->key());
  if (found.key != key) return std::nullopt;
  KeyWrite write = {found.tag >> 8};
  if ((found.tag & 0xff) != 0) write.value = entry->value().ToString();
  return write;
}

}  // namespace qtree::cometbft
