#include "ceph/store.h"

#include <fmt/format.h>
#include <rocksdb/db.h>
#include <rocksdb/env.h>
#include <rocksdb/options.h>
#include <rocksdb/version.h>
#include <rocksdb/wal_filter.h>
#include <rocksdb/write_batch.h>

#include <algorithm>
#include <chrono>
#include <cstdarg>
#include <cstdio>
#include <fstream>
#include <map>
#include <memory>
#include <system_error>
#include <thread>
#include <utility>

#include "base/text.h"
#include "members/batch_log.h"
#include "members/log_file.h"

namespace qtree::ceph {
namespace {

using members::FileError;
using rocksdb::Slice;
using rocksdb::Status;

// The monitor may delete a file between our reading its name and opening it.
constexpr int kOpenAttempts = 10;
constexpr std::chrono::milliseconds kOpenPause{100};

constexpr std::size_t kBatchHeadBytes = 12;

std::string_view View(const Slice& slice) { return {slice.data(), slice.size()}; }

void Require(const Status& status, const char* what) {
  if (!status.ok()) throw FileError(what + internal::Printable(status.ToString()));
}

using Release = std::pair<int, int>;

// The latest that has opened the store for writing. Each notes itself atop a file of options.
Release WriterOf(const std::filesystem::path& store) {
  Release latest;
  std::error_code error;
  for (std::filesystem::directory_iterator file(store, error), end; file != end;
       file.increment(error)) {
    if (!file->path().filename().string().starts_with("OPTIONS-")) continue;
    if (!file->is_regular_file(error)) continue;
    std::string head(1024, '\0');
    std::ifstream(file->path()).read(head.data(), std::ssize(head));
    const char* const line = &head[std::min(head.find("rocksdb_version="), head.size())];
    if (Release named;
        std::sscanf(line, "rocksdb_version=%4d.%4d", &named.first, &named.second) == 2) {
      latest = std::max(latest, named);
    }
  }
  return latest;
}

// RocksDB calls a format that came after it corrupt.
void RequireReadable(const Status& status, const std::filesystem::path& store, const char* what) {
  const std::string cause = status.ToString();
  if (cause.find("nsupported") != std::string::npos || cause.find("nknown") != std::string::npos) {
    if (const Release writer = WriterOf(store); writer > Release(ROCKSDB_MAJOR, ROCKSDB_MINOR)) {
      throw FileError(fmt::format(
          "{}it was written by RocksDB {}.{}, which is newer than this qtree's {}.{}; build qtree "
          "with a later RocksDB",
          what, writer.first, writer.second, ROCKSDB_MAJOR, ROCKSDB_MINOR));
    }
  }
  Require(status, what);
}

// Otherwise RocksDB may keep a LOG in the store.
class SilentLogger final : public rocksdb::Logger {
 public:
  using Logger::Logv;
  void Logv(const char* /*format*/, va_list /*arguments*/) override {}
};

// Keeps the write-ahead logs from being replayed, and learns where they begin.
class TablesOnly final : public rocksdb::WalFilter {
 public:
  explicit TablesOnly(std::uint64_t& first_log) : first_log_(first_log) {}

  [[nodiscard]] const char* Name() const override { return "TablesOnly"; }

  void ColumnFamilyLogNumberMap(const std::map<std::uint32_t, std::uint64_t>& first_logs,
                                const std::map<std::string, std::uint32_t>& /*ids*/) override {
    if (!first_logs.empty()) first_log_ = first_logs.begin()->second;
  }

  WalProcessingOption LogRecord(const rocksdb::WriteBatch& /*batch*/,
                                rocksdb::WriteBatch* /*other*/, bool* /*changed*/) const override {
    return WalProcessingOption::kStopReplay;
  }

 private:
  std::uint64_t& first_log_;
};

// A monitor has one column family. The base class refuses any other.
class ChangeBuilder final : public rocksdb::WriteBatch::Handler {
 public:
  explicit ChangeBuilder(Change& change) : change_(change) {}

  // An exception must not pass through RocksDB.
  Status PutCF(std::uint32_t family, const Slice& key, const Slice& value) override {
    if (family != 0) return Handler::PutCF(family, key, value);
    try {
      change_.Put(View(key), View(value));
    } catch (const FileError& error) {
      return Status::Corruption(error.what());
    }
    return Status::OK();
  }

  void Delete(const Slice& key) override { change_.Delete(View(key)); }
  void SingleDelete(const Slice& key) override { change_.Delete(View(key)); }

  Status DeleteRangeCF(std::uint32_t /*family*/, const Slice& begin, const Slice& end) override {
    change_.DeleteRange(View(begin), View(end));
    return Status::OK();
  }

 private:
  Change& change_;
};

Status OpenTables(const std::filesystem::path& store, TablesOnly& filter,
                  std::unique_ptr<rocksdb::DB>& opened) {
  rocksdb::Options options;
  options.info_log = std::make_shared<SilentLogger>();
  options.wal_filter = &filter;
  options.wal_recovery_mode = rocksdb::WALRecoveryMode::kSkipAnyCorruptedRecords;
  options.max_open_files = -1;  // All at once, so that compaction cannot take one away later.
  options.max_file_opening_threads = 1;
#if ROCKSDB_MAJOR >= 11
  return rocksdb::DB::OpenForReadOnly(options, store.string(), &opened);
#else
  rocksdb::DB* db = nullptr;
  Status status = rocksdb::DB::OpenForReadOnly(options, store.string(), &db);
  opened.reset(db);
  return status;
#endif
}

}  // namespace

Tables ReadTables(const std::filesystem::path& store) {
  Tables tables;
  TablesOnly filter(tables.first_log);
  std::unique_ptr<rocksdb::DB> db;
  for (int attempt = 1;; ++attempt) {
    // It stays so if every log is older than the tables.
    tables.first_log = UINT64_MAX;
    const Status status = OpenTables(store, filter, db);
    if (status.ok()) break;
    if (attempt == kOpenAttempts) RequireReadable(status, store, "cannot open the store: ");
    std::this_thread::sleep_for(kOpenPause);
  }

  rocksdb::ReadOptions options;
  options.fill_cache = false;
  const std::unique_ptr<rocksdb::Iterator> entry(db->NewIterator(options));
  for (const std::string_view name : Change::kPrefixes) {
    const std::string prefix = std::string(name) + '\0';
    for (entry->Seek(prefix); entry->Valid() && entry->key().starts_with(prefix); entry->Next()) {
      tables.contents.Put(View(entry->key()), View(entry->value()));
    }
    RequireReadable(entry->status(), store, "cannot read the store: ");
  }
  return tables;
}

Batch ParseBatch(std::string bytes) {
  if (bytes.size() < kBatchHeadBytes) throw FileError("a batch has no header");
  Batch batch;
  batch.sequence = members::LittleEndian(std::string_view(bytes).substr(0, 8));
  const rocksdb::WriteBatch writes(std::move(bytes));
  batch.next_sequence = batch.sequence + writes.Count();
  ChangeBuilder builder(batch.change);
  Require(writes.Iterate(&builder), "bad batch: ");
  return batch;
}

}  // namespace qtree::ceph
