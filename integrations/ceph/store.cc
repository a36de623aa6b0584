#include "ceph/store.h"

#include <rocksdb/db.h>
#include <rocksdb/env.h>
#include <rocksdb/options.h>
#include <rocksdb/wal_filter.h>
#include <rocksdb/write_batch.h>

#include <chrono>
#include <cstdarg>
#include <map>
#include <memory>
#include <thread>
#include <utility>

#include "base/text.h"
#include "ceph/wal.h"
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
  rocksdb::DB* db = nullptr;
  Status status = rocksdb::DB::OpenForReadOnly(options, store.string(), &db);
  opened.reset(db);
  return status;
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
    if (attempt == kOpenAttempts) Require(status, "cannot open the store: ");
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
    Require(entry->status(), "cannot read the store: ");
  }
  return tables;
}

Batch ParseBatch(std::string bytes) {
  if (bytes.size() < kBatchHeadBytes) throw FileError("a batch has no header");
  Batch batch;
  batch.sequence = LittleEndian(std::string_view(bytes).substr(0, 8));
  const rocksdb::WriteBatch writes(std::move(bytes));
  batch.next_sequence = batch.sequence + writes.Count();
  ChangeBuilder builder(batch.change);
  Require(writes.Iterate(&builder), "bad batch: ");
  return batch;
}

}  // namespace qtree::ceph
