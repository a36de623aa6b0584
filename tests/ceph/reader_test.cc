// The Ceph reader, on recorded stores and on ones that RocksDB writes as a monitor would.

#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <rocksdb/db.h>

#include <filesystem>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "ceph/format.h"
#include "support/member_run.h"

namespace qtree::test {
namespace {

namespace fs = std::filesystem;
using ceph::MonitorFormat;
using ::testing::HasSubstr;

std::string Counter(std::uint64_t number) {
  std::string bytes;
  for (int shift = 0; shift < 64; shift += 8) bytes += static_cast<char>(number >> shift);
  return bytes;
}

// Its store stays open, and so locked, like a running monitor's.
class FakeMonitor {
 public:
  using Entries = std::map<std::string, std::string>;  // A key's zero byte is written as '/'.

  explicit FakeMonitor(char fsid = 'f') {
    Open();
    Write({{"mkfs/monmap", std::string(22, fsid)}});
    Elect(2);
  }

  void Open() {
    rocksdb::Options options;
    options.create_if_missing = true;
    options.allow_fallocate = false;
    options.max_file_opening_threads = 1;
#if ROCKSDB_MAJOR >= 11
    EXPECT_TRUE(rocksdb::DB::Open(options, store(), &db_).ok());
#else
    rocksdb::DB* db = nullptr;
    EXPECT_TRUE(rocksdb::DB::Open(options, store(), &db).ok());
    db_.reset(db);
#endif
  }
  void Close() { db_.reset(); }
  void Flush() { EXPECT_TRUE(db_->Flush({}).ok()); }

  void Write(const Entries& puts, const std::vector<std::string>& deletes = {}) {
    rocksdb::WriteBatch batch;
    for (const auto& [key, value] : puts) batch.Put(Key(key), value);
    for (const std::string& key : deletes) batch.Delete(Key(key));
    EXPECT_TRUE(db_->Write({}, &batch).ok());
  }

  void Elect(std::uint64_t epoch) { Write({{"monitor/election_epoch", Counter(epoch)}}); }

  void Accept(std::uint64_t version, std::uint64_t pn, const std::string& value) {
    Write({{Version(version), value},
           {"paxos/pending_v", Counter(version)},
           {"paxos/pending_pn", Counter(pn)}});
  }

  void Commit(std::uint64_t version) { Write({{"paxos/last_committed", Counter(version)}}); }

  void Learn(std::uint64_t version, const std::string& value) {
    Write({{Version(version), value}, {"paxos/last_committed", Counter(version)}});
  }

  void Decide(std::uint64_t first, std::uint64_t last) {
    for (; first <= last; ++first) {
      Accept(first, 100, "usual");
      Commit(first);
    }
  }

  void TrimBefore(std::uint64_t first) {
    std::vector<std::string> trimmed;
    for (std::uint64_t version = 1; version < first; ++version) trimmed.push_back(Version(version));
    Write({{"paxos/first_committed", Counter(first)}}, trimmed);
    Flush();
  }

  [[nodiscard]] const std::string& path() const { return directory_.path(); }
  [[nodiscard]] std::string store() const { return directory_.Path("store.db"); }

  [[nodiscard]] fs::path File(std::string_view extension) const {
    for (const auto& entry : fs::directory_iterator(store())) {
      if (entry.path().extension() == extension) return entry.path();
    }
    return {};
  }

 private:
  static std::string Version(std::uint64_t version) { return "paxos/" + std::to_string(version); }
  static std::string Key(std::string key) { return key.replace(key.find('/'), 1, 1, '\0'); }

  TempDir directory_;
  std::unique_ptr<rocksdb::DB> db_;
};

template <typename... Monitors>
Checked Check(const Monitors&... monitors) {
  return CheckMembers(MonitorFormat, {monitors.path()...});
}

std::uint64_t Count(const Checked& checked, Kind kind) {
  auto counts = checked.report.coverage.events_by_kind;
  return counts[kind];
}

TEST(RecordedCeph, VerdictsAreThoseOfWhatHappened) {
  const Recorded recorded("ceph");
  const auto before = recorded.Contents();
  const Checked lawful = CheckMembers(MonitorFormat, recorded.Members("lawful"));
  EXPECT_EQ(lawful.Says(), "safe");
  EXPECT_GT(Count(lawful, Kind::kCommit), 0U);
  const Checked lost = CheckMembers(MonitorFormat, recorded.Members("lost-write"));
  ASSERT_EQ(lost.report.verdict, Verdict::kViolated) << lost.Says();
  EXPECT_EQ(lost.report.violations[0].group, 0x0e3c'1f52'7a41'4c8eU);
  EXPECT_THAT(Explain(lost.report.violations[0]), HasSubstr("mon.b"));
  EXPECT_TRUE(recorded.Contents() == before);
}

TEST(RecordedCeph, ItsWordsGoWithItsRunAndNoFurther) {
  const Recorded recorded("ceph");
  std::vector<std::string> arguments = recorded.Members("lost-write");
  const Report report = CheckMembers(MonitorFormat, arguments).report;
  EXPECT_THAT(report.violations.at(0).message, HasSubstr(" epoch.pn "));
  const Violation of_another_run = {.message = {}, .witnesses = {{Event::Commit({2, 0}), "n1"}}};
  EXPECT_THAT(Explain(of_another_run),
              testing::AllOf(HasSubstr("instance 0)\n"), HasSubstr("  n1 committed ballot 2")));

  const TempDir directory;
  arguments.insert(arguments.begin(), {"check", "--html", directory.Path("run.html")});
  const std::string text = RunQtree(arguments).out;
  for (const std::string& shown : {text, ReadFile(directory.Path("run.html"))}) {
    EXPECT_THAT(shown, testing::AllOf(HasSubstr(", version "), HasSubstr(" epoch.pn ")));
    EXPECT_THAT(shown, testing::Not(testing::ContainsRegex("(instance|ballot) [0-9]")));
  }
}

TEST(CephStore, DecisionsAreComparedInTablesAndLogsAlike) {
  FakeMonitor a;
  FakeMonitor b;
  a.Decide(1, 12);
  a.Flush();
  b.Decide(1, 11);
  b.Accept(12, 200, "other");
  EXPECT_EQ(Check(a, b).Says(), "safe");
  b.Commit(12);
  EXPECT_EQ(Check(a, b).Says(), "violated wrong-value");
  b.Flush();
  EXPECT_EQ(Check(a, b).Says(), "violated wrong-value");
}

TEST(CephStore, ALaterProposalMustCarryWhatWasCommitted) {
  FakeMonitor a;
  FakeMonitor b;
  a.Decide(1, 1);
  b.Elect(4);
  b.Accept(1, 201, "other");
  EXPECT_EQ(Check(a, b).Says(), "violated skipped-commit");
}

// The value of the first proposal wins, but only in the third.
TEST(CephStore, AProposalThatALaterLeaderCommitsIsNotTheWinner) {
  FakeMonitor b;
  b.Elect(4);
  b.Accept(1, 201, "second");
  for (const bool by_sync : {false, true}) {
    FakeMonitor a;
    a.Accept(1, 100, "first");
    if (by_sync) {
      a.Write({{"paxos/1", "first"}});
      a.Commit(1);
    } else {
      a.Elect(8);
      a.Learn(1, "first");
    }
    const Checked checked = Check(a, b);
    EXPECT_EQ(checked.Says(), "safe");
    EXPECT_EQ(Count(checked, Kind::kCommit), 0U);
  }
}

TEST(CephStore, ALoneMonitorMayUseOneProposalNumberTwice) {
  FakeMonitor a;
  a.Accept(1, 0, "before the crash");
  a.Elect(4);
  a.Accept(1, 0, "after it");
  a.Commit(1);
  const Checked checked = Check(a);
  EXPECT_EQ(checked.Says(), "safe");
  EXPECT_EQ(Count(checked, Kind::kAdd), 2U);
}

TEST(CephStore, WhatASyncCopiesIsNoProposal) {
  FakeMonitor a;
  a.Decide(1, 1);
  a.Write({{"mon_sync/in_sync", Counter(1)}});
  a.Write({}, {"paxos/1", "paxos/last_committed"});
  a.Write({{"paxos/7", "x"}, {"paxos/first_committed", Counter(7)}});
  a.Commit(7);
  a.Accept(8, 500, "the donor's");
  EXPECT_THAT(Check(a).warnings, HasSubstr("part-way through a sync"));
  a.Write({}, {"mon_sync/in_sync"});
  const Checked checked = Check(a);
  EXPECT_EQ(checked.Says(), "safe");
  EXPECT_EQ(Count(checked, Kind::kAdd), 1U);
  EXPECT_EQ(Count(checked, Kind::kApply), 1U);
}

TEST(CephStore, AMonitorThatNoOtherOverlapsIsADoubt) {
  FakeMonitor ahead;
  FakeMonitor behind;
  ahead.Decide(1, 6);
  behind.Decide(1, 3);
  ahead.TrimBefore(3);
  EXPECT_EQ(Check(ahead, behind).Says("trimmed"), "safe trimmed");
  EXPECT_EQ(Check(ahead, behind).Says("not-compared"), "safe");
  ahead.TrimBefore(4);
  EXPECT_EQ(Check(ahead, behind).Says("no-overlap"), "inconclusive no-overlap");
}

TEST(CephStore, AMissingVersionIsALoss) {
  FakeMonitor a;
  a.Decide(1, 1);
  a.Learn(4, "x");
  EXPECT_EQ(Check(a).report.counters.lost, 2U);
}

TEST(CephStore, OtherClustersAreCheckedApart) {
  FakeMonitor a;
  FakeMonitor stranger('s');
  a.Decide(1, 1);
  stranger.Learn(1, "other");
  const Checked checked = Check(a, stranger);
  EXPECT_EQ(checked.Says("not-compared"), "safe not-compared");
  EXPECT_THAT(checked.warnings, HasSubstr("is not compared with those of cluster"));
}

TEST(CephStore, ABatchMayEndAnywhereInABlockOrSpanSeveral) {
  FakeMonitor logged;
  FakeMonitor flushed;
  std::uint64_t version = 0;
  for (std::size_t spare = 0; spare <= 8; ++spare) {
    // A batch of one short key and one long value has 31 more bytes.
    const std::size_t room = 32'768 - fs::file_size(logged.File(".log")) % 32'768;
    logged.Write({{"other/k", std::string(room - 31 - spare, 'x')}});
    ASSERT_EQ((fs::file_size(logged.File(".log")) + spare) % 32'768, 0U);
    const std::string value(65'536, static_cast<char>('a' + spare));
    logged.Learn(++version, value);
    flushed.Learn(version, value);
  }
  flushed.Flush();
  const Checked checked = Check(logged, flushed);
  EXPECT_EQ(checked.Says(), "safe");
  EXPECT_EQ(Count(checked, Kind::kApply), 2 * version);
}

TEST(CephStore, ATornBatchIsOrdinaryAndADamagedOneIsNot) {
  FakeMonitor a;
  a.Decide(1, 1);
  const fs::path log = a.File(".log");
  const std::size_t begin = fs::file_size(log);
  a.Learn(2, std::string(40'000, 'x'));
  a.Close();
  std::string bytes = ReadFile(log);
  for (const std::size_t size : {begin + 3, std::size_t{32'768}, bytes.size() - 1}) {
    WriteFile(log, bytes.substr(0, size));
    const Checked checked = Check(a);
    EXPECT_EQ(checked.Says(), "safe");
    EXPECT_THAT(checked.warnings, HasSubstr("unfinished"));
  }
  bytes[35'000] ^= 1;
  WriteFile(log, bytes);
  EXPECT_THAT(Check(a).error, HasSubstr(log.filename().string() + ", byte " +
                                        std::to_string(begin) + ": bad checksum"));
}

TEST(CephStore, ADamagedTableNamesTheFileAndTheByte) {
  FakeMonitor a;
  a.Decide(1, 1);
  a.Flush();
  a.Close();
  const fs::path table = a.File(".sst");
  std::string bytes = ReadFile(table);
  bytes[10] ^= 1;
  WriteFile(table, bytes);
  EXPECT_THAT(Check(a).error, HasSubstr(table.filename().string() + " offset 0"));
}

TEST(CephStore, AFormatOfALaterRocksDbIsNotCalledCorrupt) {
  FakeMonitor a;
  a.Decide(1, 1);
  a.Flush();
  a.Close();
  std::string bytes = ReadFile(a.File(".sst"));
  bytes[bytes.size() - 12] = 99;  // The format's version comes before the magic number.
  WriteFile(a.File(".sst"), bytes);
  EXPECT_THAT(Check(a).error, HasSubstr("Corrupt"));
  WriteFile(a.store() + "/OPTIONS-000099", "[Version]\n  rocksdb_version=99.10.1\n");
  EXPECT_THAT(Check(a).error, testing::AllOf(HasSubstr("RocksDB 99.10, which is newer than"),
                                             testing::Not(HasSubstr("Corrupt"))));
}

TEST(FollowedCeph, FlushesRestartsAndRollbacksLoseNothing) {
  FakeMonitor a;
  const TempDir backup;
  const auto commit = [](std::uint64_t version) {
    return Event::Commit({2, 100}).InInstance(version);
  };
  a.Decide(1, 1);
  fs::copy(a.store(), backup.path());
  const trace::Collected seen =
      FollowMember({.paths = {a.path()}, .formats = {MonitorFormat}},
                   {Await(commit(1)), Do([&] {
                      a.Accept(2, 100, "usual");
                      a.Flush();
                      a.Commit(2);
                    }),
                    Await(commit(2)), Do([&] {
                      a.Flush();
                      a.Decide(3, 3);  // This log comes and goes between two looks.
                      a.Flush();
                      a.Decide(4, 4);
                    }),
                    Await(commit(4)), Do([&] {
                      a.Close();
                      fs::remove_all(a.store());
                      fs::copy(backup.path(), a.store());
                      a.Open();
                      a.Elect(4);
                      a.Accept(2, 201, "other");
                    }),
                    Await(Event::Add({4, 201}, kUnknownParent, {}).InInstance(2))});
  EXPECT_TRUE(Saw(seen, Event::Apply(kRoot).InInstance(3)));
  EXPECT_EQ(seen.lost, 0U);
}

}  // namespace
}  // namespace qtree::test
