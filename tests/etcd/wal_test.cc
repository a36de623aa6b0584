#include <gtest/gtest.h>

#include <filesystem>
#include <fstream>
#include <string>
#include <vector>

#include "etcd/formats.h"
#include "etcd/wal_writer.h"
#include "members/log_reader.h"
#include "support/member_files.h"
#include "support/member_run.h"

namespace qtree::test {
namespace {

// Three bootstrap entries, and term 2 committed up to index 6.
WalWriter Founder(std::uint64_t member) {
  WalWriter wal(member);
  wal.Entries(1, 1, 3, std::to_string(member)).State(1, 3).Entries(2, 4, 6).State(2, 6);
  return wal;
}

std::string Preallocated(const std::string& bytes) { return bytes + std::string(4096, '\0'); }

class WalTest : public MemberFilesTest {
 protected:
  WalTest() : MemberFilesTest("etcd-wal") {}

  static std::string SegmentName(std::size_t sequence) {
    return std::string(15, '0') + std::to_string(sequence) + "-0000000000000000.wal";
  }

  // An empty segment stands for one that is gone.
  std::string AddMember(const std::vector<std::string>& segments) {
    const std::string member = directory_.Path(std::to_string(members_.size()));
    const std::string wal = member + "/member/wal/";
    std::filesystem::create_directories(wal);
    for (std::size_t i = 0; i < segments.size(); ++i) {
      if (!segments[i].empty()) WriteFile(wal + SegmentName(i), segments[i]);
    }
    members_.push_back(member);
    return wal;
  }
  void AddMember(const WalWriter& wal) { AddMember({Preallocated(wal.bytes())}); }

  // The first member's events as JSON Lines.
  std::string Converted() { return RunQtree({"convert", members_[0]}).out; }
};

TEST(WalCrc, IsCastagnoliAndRollsOn) {
  EXPECT_EQ(members::ExtendCrc32c(members::ExtendCrc32c(0, "1234"), "56789"), 0xe3069283);
}

TEST_F(WalTest, MembersReadAtDifferentMomentsAreSafe) {
  AddMember(Founder(1));
  AddMember(Founder(2).Entries(2, 7, 9));
  AddMember(Founder(3).Entries(2, 7, 8).State(3, 6).Entries(3, 9, 20).State(3, 20));
  EXPECT_TRUE(Gives(kSafe));
}

TEST_F(WalTest, ACommitThatNobodyHasStoredYetIsNoViolation) {
  AddMember(Founder(1).Entries(2, 7, 8).State(3, 8));
  EXPECT_TRUE(Gives(kInconclusive));
}

TEST_F(WalTest, AnOverwrittenSuffixIsSafe) {
  AddMember(Founder(1).Entries(2, 7, 9).State(3, 6).Entries(3, 8, 10).State(3, 10));
  EXPECT_TRUE(Gives(kSafe));
}

TEST_F(WalTest, AnOverwrittenCommitIsViolated) {
  AddMember(Founder(1).Entries(3, 6, 6));
  EXPECT_TRUE(Gives(kViolated, "skipped-commit"));
}

TEST_F(WalTest, MembersThatDifferInOneEntryAreNamed) {
  AddMember(Founder(0xabc).Entries(2, 7, 7, "x"));
  AddMember(Founder(0xdef).Entries(2, 7, 7, "y"));
  EXPECT_TRUE(Gives(kViolated, "duplicate-round"));
  EXPECT_TRUE(Gives(kViolated, "abc"));
}

TEST_F(WalTest, AStaleEntryUnderTheCommitIndexIsViolated) {
  AddMember(Founder(1).Entries(2, 7, 7).State(3, 7));
  AddMember(Founder(2).Entries(3, 7, 7).State(3, 7));
  EXPECT_TRUE(Gives(kViolated, "apply-uncommitted"));
}

TEST_F(WalTest, OtherClustersAreKeptApart) {
  AddMember(Founder(1));
  AddMember(WalWriter(2, 0xbeef).Entries(1, 1, 3).Entries(2, 4, 6, "other").State(2, 6));
  EXPECT_TRUE(Gives(kSafe, "not compared"));
  EXPECT_TRUE(Gives(kSafe, "No group has the history of two replicas"));
  EXPECT_TRUE(Gives(kSafe, "Nothing was compared with the log of 1 or 2:"));
}

// Member 2 holds stale entries up to index 12, and is then sent a snapshot that ends there.
class SnapshotTest : public WalTest {
 protected:
  SnapshotTest() {
    AddMember(
        Founder(1).State(3, 6).Entries(3, 7, 12).State(3, 12).Entries(4, 13, 14).State(4, 14));
    stale_.Entries(2, 7, 12).State(4, 6);
  }
  WalWriter stale_ = Founder(2);
};

TEST_F(SnapshotTest, RecordedFirst) {
  AddMember(stale_.Snapshot(3, 12).State(4, 12).Entries(4, 13, 14).State(4, 14));
  EXPECT_TRUE(Gives(kSafe));
}

TEST_F(SnapshotTest, RecordedAfterItsHardState) {
  AddMember(stale_.State(4, 12).Snapshot(3, 12).Entries(4, 13, 14).State(4, 14));
  EXPECT_TRUE(Gives(kSafe));
}

TEST_F(SnapshotTest, RecordedAfterTheEntriesThatBuildOnIt) {
  AddMember(stale_.Entries(4, 13, 13).State(4, 13).Snapshot(3, 12).Entries(4, 14, 14));
  EXPECT_TRUE(Gives(kSafe));
}

TEST_F(SnapshotTest, OrphanedByACrash) {
  AddMember(stale_.Snapshot(3, 12).Entries(3, 7, 12).Entries(4, 13, 14).State(4, 14));
  EXPECT_TRUE(Gives(kSafe));
}

TEST_F(SnapshotTest, OfAnUncommittedEntryIsViolated) {
  AddMember(Founder(2).Snapshot(2, 12).State(4, 12));
  EXPECT_TRUE(Gives(kViolated, "apply-uncommitted"));
}

TEST_F(WalTest, PurgedHistoryIsSafe) {
  WalWriter wal = Founder(1);
  wal.Entries(2, 7, 9).Cut();
  wal.State(2, 6).Snapshot(2, 8).Entries(2, 10, 11).State(3, 7).Entries(3, 9, 12).State(3, 12);
  AddMember({"", wal.bytes()});
  EXPECT_TRUE(Gives(kSafe, "entries begin at index 10"));
}

TEST_F(WalTest, AMissingSegmentIsALoss) {
  WalWriter wal = Founder(1);
  const std::string first = wal.Cut();
  wal.Entries(2, 7, 8).Cut();
  AddMember({first, "", wal.Entries(2, 9, 10).State(2, 10).bytes()});
  EXPECT_TRUE(Gives(kInconclusive, "segments are missing"));
}

TEST_F(WalTest, EntriesMissingWithNoSnapshotAreALoss) {
  AddMember(Founder(1).Entries(2, 9, 10).State(2, 10));
  EXPECT_TRUE(Gives(kInconclusive));
}

TEST_F(WalTest, ATornTailIsReadUpToTheTear) {
  std::string bytes = Founder(1).Entries(2, 7, 7, std::string(2000, 'x')).bytes();
  bytes.resize(1024);
  AddMember({bytes});
  AddMember({Preallocated(bytes)});
  EXPECT_TRUE(Gives(kSafe, "the last record is unfinished"));
}

TEST_F(WalTest, ABlankSectorWithRecordsAfterItIsALoss) {
  std::string bytes = Founder(1).Entries(2, 7, 200).bytes();
  AddMember({bytes.replace(1024, 512, 512, '\0')});
  EXPECT_TRUE(Gives(kInconclusive, "hides the records after it"));
}

TEST_F(WalTest, ACorruptRecordIsAnErrorWithItsPlace) {
  const std::size_t offset = Founder(1).bytes().size();
  std::string bytes = Founder(1).Entries(2, 7, 7, "payload").bytes();
  bytes[bytes.find("payload")] = 'P';
  AddMember({Preallocated(bytes)});
  EXPECT_TRUE(Gives(
      kError, SegmentName(0) + ", byte " + std::to_string(offset) + ": a record fails its CRC"));
}

TEST_F(WalTest, DamageToAFinishedSegmentIsAnError) {
  WalWriter wal = Founder(1);
  const std::size_t whole_records = wal.bytes().size();
  const std::string first = wal.Entries(2, 7, 7).Cut();
  const std::vector<std::pair<std::string, std::string>> cases = {
      {first.substr(0, first.size() - 8), "ends inside a record"},
      {first.substr(0, whole_records), "does not continue the previous segment"},
      {first + std::string(8, '\x7f'), "1 GiB"},
      {Founder(1).Record(9, "").bytes(), "unknown type"},
      {Founder(1).Entries(2, 0, 0).bytes(), "impossible contents"},
      {Founder(1).Record(1, "\x08\x02").bytes(), "another member"}};
  for (const auto& [segment, message] : cases) {
    members_.clear();
    AddMember({segment, wal.bytes()});
    EXPECT_TRUE(Gives(kError, message));
  }
}

TEST_F(WalTest, WhatIsNotAWalIsAnError) {
  AddMember(std::vector<std::string>());
  EXPECT_TRUE(Gives(kError, "--data-dir"));
  members_ = {directory_.Write("file", "text")};
  EXPECT_TRUE(Gives(kError, "--data-dir"));
  AddMember(Founder(1));
  const Outcome outcome = RunQtree({"check", "--protocol", "paxos", members_.back()});
  EXPECT_TRUE(Contains(outcome.err, "etcd runs raft")) << outcome;
}

TEST_F(WalTest, ADamagedLengthDoesNotPassForAnUnfinishedWrite) {
  const std::size_t offset = Founder(1).bytes().size();
  for (const std::size_t byte : {1, 3}) {  // Into the blank space, and past the end of the file.
    std::string bytes = Founder(1).Entries(2, 7, 9).bytes();
    bytes[offset + byte] = 8;
    members_.clear();
    AddMember({Preallocated(bytes)});
    EXPECT_TRUE(Gives(kError, "length does not match"));
  }
}

TEST_F(WalTest, ARecordMayBeOverTenMebibytes) {
  AddMember(Founder(1).Entries(2, 7, 7, std::string(11 << 20, 'x')).State(2, 7));
  AddMember(Founder(2).Entries(3, 7, 7));
  EXPECT_TRUE(Gives(kViolated, "skipped-commit"));
}

TEST_F(WalTest, TwoVotesInATermAreViolated) {
  AddMember(Founder(1).State(3, 6, 1).State(3, 6, 1).State(4, 6, 2));
  EXPECT_TRUE(Gives(kSafe));
  AddMember(Founder(1).State(3, 6, 2));
  EXPECT_TRUE(Gives(kViolated, "double-vote"));
}

TEST_F(WalTest, AVoteFromARolledBackDiskNamesTheMember) {
  AddMember(Founder(0xabc).Entries(2, 7, 8).State(2, 8).Entries(2, 9, 9));
  AddMember(Founder(0xabc).State(3, 6, 2));
  EXPECT_TRUE(Gives(kViolated, "At fault: abc"));
}

TEST_F(WalTest, AnEntryThatMayNotBeSyncedYetIsNoAck) {
  AddMember(Founder(1).Entries(2, 7, 8).State(2, 8));
  AddMember(Founder(1).State(3, 6, 2));
  EXPECT_TRUE(Gives(kSafe));
}

TEST_F(WalTest, CuttingACommittedEntryNamesTheMember) {
  AddMember(Founder(1).Entries(2, 7, 7).State(2, 7));
  AddMember(Founder(2).Entries(2, 7, 7).Entries(3, 7, 7));
  EXPECT_TRUE(Gives(kViolated, "truncated-commit"));
}

TEST_F(WalTest, EveryEventIsIndexed) {
  AddMember(Founder(1));
  const std::string text = Converted();
  const std::size_t header = text.rfind(R"({"qtree":2,)", text.find(R"({"op")"));
  ASSERT_NE(header, std::string::npos) << text;
  EXPECT_FALSE(Contains(text.substr(header), R"("qtree":1)")) << text;
}

// Member 1 drops entries 7 to 9, removes members 2 and 3 in their place, and elects itself.
class ForcedTest : public WalTest {
 protected:
  static WalWriter Forced(WalWriter wal) {
    return wal.Removal(2, 7, 2).Removal(2, 8, 3).State(3, 7, 1).Entries(3, 9, 10).State(3, 10, 1);
  }
  ForcedTest() { AddMember(Forced(Founder(1).Entries(2, 7, 9).State(2, 6))); }

  std::size_t Resets() {
    const std::string text = Converted();
    const std::size_t first = text.find("reset");
    return first == std::string::npos ? 0 : first == text.rfind("reset") ? 1 : 2;
  }
};

TEST_F(ForcedTest, TheSurvivorAloneIsOneReset) {
  EXPECT_TRUE(Gives(kSafe, "forced-new-cluster"));
  EXPECT_EQ(Resets(), 1U);
}

TEST_F(ForcedTest, AMemberThatJoinsLaterIsSafeAndResetsNothing) {
  AddMember(Forced(WalWriter(4).State(3, 0).Entries(1, 1, 3).Entries(2, 4, 6)));
  EXPECT_TRUE(Gives(kSafe));
  members_.erase(members_.begin());
  EXPECT_EQ(Resets(), 0U);
}

TEST_F(ForcedTest, AMemberThatWasLeftBehindIsNeverSafe) {
  AddMember(Founder(2).Entries(2, 7, 7).State(2, 7));
  EXPECT_TRUE(Gives(kInconclusive, "Member 2 was left behind"));
  AddMember(Founder(3).Entries(2, 7, 9).State(2, 9));
  EXPECT_TRUE(Gives(kViolated));
}

// Later versions keep what the survivor has applied, though its stored commit index is lower.
TEST_F(ForcedTest, EntriesAboveTheStoredCommitMayBeKept) {
  members_.clear();
  WalWriter wal = Founder(1).Entries(2, 7, 9).State(2, 6);
  AddMember(
      wal.Removal(2, 9, 2).Removal(2, 10, 3).State(3, 10, 1).Entries(3, 11, 11).State(3, 11, 1));
  EXPECT_TRUE(Gives(kSafe, "forced-new-cluster"));
  EXPECT_EQ(Resets(), 1U);
}

TEST_F(ForcedTest, ARemovalThatWasProposedIsAnEntryLikeAnyOther) {
  members_.clear();
  AddMember(Founder(1).Entries(2, 7, 7).Removal(2, 7, 2, /*request=*/99));
  EXPECT_TRUE(Gives(kViolated, "duplicate-round"));
}

// What a follower says once `change` has befallen a segment that it has read.
class WalFollowTest : public WalTest {
 protected:
  std::string SaysAfter(const std::function<void(const std::string& segment)>& change) {
    const std::string segment = AddMember({Preallocated(Founder(1).bytes())}) + SegmentName(0);
    try {
      return FollowMember(
                 {.paths = {members_.back()}, .formats = {etcd::WalFormat}},
                 {Await(Event::Add({2, 6}, {2, 5}, {}).Indexed()), Do([&] { change(segment); }),
                  [](const trace::Collected& seen) { return !seen.warnings.empty(); }})
          .warnings;
    } catch (const io::InputError& error) {
      return error.what();
    }
  }
};

TEST_F(WalFollowTest, FollowingNeverStopsWithoutAWord) {
  const std::string read = Founder(1).bytes();
  const std::string more = Founder(1).Entries(2, 7, 7, std::string(100, 'x')).bytes();
  const std::vector<std::pair<std::string, std::string>> cases = {
      {read.substr(0, 100), "removed or replaced"},
      {Preallocated(WalWriter(1).Entries(5, 1, 50).bytes()), "removed or replaced"},
      {more.substr(0, more.size() - 50), "unfinished"},
      {Preallocated(read) + more, "a blank hides"}};
  for (const auto& [bytes, word] : cases) {
    const std::string said = SaysAfter([&](const std::string& path) { WriteFile(path, bytes); });
    EXPECT_TRUE(Contains(said, word)) << said;
  }
  EXPECT_TRUE(Contains(SaysAfter([](const std::string& path) { std::filesystem::remove(path); }),
                       "removed or replaced"));
}

// Reads the segments that a test names.
class WalReaderTest : public WalTest, public members::LogLayout {
 protected:
  using Status = members::LogReader::Status;

  members::LogFiles ListFiles() override {
    return members::ListNumberedFiles(members_[0] + "/member/wal", [](std::string_view name) {
      return std::optional<std::uint64_t>(name[15] - '0');
    });
  }
  members::Frame Decode(std::string_view bytes, std::uint64_t offset) override {
    return decoder_.Decode(bytes, offset);
  }

  Status ReadToEnd() {
    while (true) {
      const Status status = reader_.Next();
      if (status != Status::kRecord && status != Status::kNextFile) return status;
      const auto* entry = std::get_if<etcd::Entry>(&decoder_.record());
      if (entry != nullptr) last_index_ = entry->index;
    }
  }

  etcd::WalDecoder decoder_;
  members::LogReader reader_{*this};
  std::uint64_t last_index_ = 0;
};

TEST_F(WalReaderTest, AWriteSeenAtAnyByteIsWaitedFor) {
  const std::string bytes = Founder(1).Entries(2, 7, 15, std::string(50, 'x')).bytes();
  std::fstream segment(AddMember({Preallocated(std::string(bytes.size(), '\0'))}) + SegmentName(0));
  Status status = Status::kRecord;
  for (const char byte : bytes) {
    segment.put(byte).flush();
    if (byte != '\0') status = ReadToEnd();
  }
  EXPECT_EQ(status, Status::kEnd);
  EXPECT_EQ(last_index_, 15U);
}

TEST_F(WalReaderTest, APurgedSegmentIsFinishedAndAWipeIsNoticed) {
  WalWriter writer = Founder(1);
  const std::string wal = AddMember({writer.bytes()});
  EXPECT_EQ(ReadToEnd(), Status::kEnd);

  WriteFile(wal + SegmentName(0), writer.Entries(2, 7, 8).Cut());
  WriteFile(wal + SegmentName(1), writer.Entries(2, 9, 9).bytes());
  std::filesystem::remove(wal + SegmentName(0));
  EXPECT_EQ(ReadToEnd(), Status::kEnd);
  EXPECT_EQ(last_index_, 9U);

  std::filesystem::remove_all(wal);
  EXPECT_EQ(ReadToEnd(), Status::kRewound);
  EXPECT_EQ(ReadToEnd(), Status::kNoFiles);
}

}  // namespace
}  // namespace qtree::test
