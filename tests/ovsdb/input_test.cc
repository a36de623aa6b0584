#include <gtest/gtest.h>

#include <cstddef>
#include <filesystem>
#include <functional>
#include <string>
#include <utility>
#include <vector>

#include "ovsdb/format.h"
#include "ovsdb/log_writer.h"
#include "ovsdb/record.h"
#include "sidecar/sidecar.h"
#include "support/member_files.h"
#include "trace/check.h"

namespace qtree::test {
namespace {

namespace fs = std::filesystem;

// Server a leads term 2, which is committed up to index 5.
OvsdbWriter Server(char server) {
  return OvsdbWriter(server).Vote(2, 'a').Leader(2, 'a').Entries(2, 2, 5).Commit(5);
}

class OvsdbTest : public MemberFilesTest {
 protected:
  OvsdbTest() : MemberFilesTest("auto") {}

  void Add(const std::string& bytes) {
    members_.push_back(directory_.Write(std::to_string(members_.size()) + ".db", bytes));
  }
  void Add(const OvsdbWriter& server) { Add(server.bytes()); }

  void UseRecorded(const std::string& run) {
    const std::string samples = QTREE_SOURCE_DIR "/tests/ovsdb/samples/" + run;
    members_ = {samples + "/m0.db", samples + "/m1.db", samples + "/m2.db"};
  }

  // Follows the first member, and takes each step once the reader has had turns enough to catch up.
  Report Follow(const std::vector<std::function<void()>>& steps) {
    constexpr std::size_t kTurnsPerStep = 8;
    std::size_t turn = 0;
    trace::CheckOptions options;
    options.read.paths = {members_[0]};
    options.read.formats = {ovsdb::ClusterLogFormat};
    options.read.follow = true;
    options.read.on_progress = [&](const trace::Progress&) {
      ++turn;
      if (turn % kTurnsPerStep == 0 && turn / kTurnsPerStep <= steps.size()) {
        steps[turn / kTurnsPerStep - 1]();
      }
    };
    options.read.should_stop = [&] { return turn / kTurnsPerStep > steps.size(); };
    return trace::CheckTraces(options).report;
  }

  std::function<void()> RenameOver(const OvsdbWriter& server) {
    return [this, server] { fs::rename(directory_.Write("tmp", server.bytes()), members_[0]); };
  }
  std::function<void()> Overwrite(const std::string& bytes) {
    return [this, bytes] { WriteFile(members_[0], bytes); };
  }
};

TEST_F(OvsdbTest, ARecordedRunOfLawfulFaultsIsSafe) {
  UseRecorded("lawful");
  EXPECT_TRUE(Gives(kSafe, "has compacted its log"));
}

TEST_F(OvsdbTest, ARecordedRollbackIsViolated) {
  UseRecorded("rolled-back");
  EXPECT_TRUE(Gives(kViolated));
}

TEST_F(OvsdbTest, AnOverwrittenSuffixIsSafe) {
  Add(Server('a').Entries(2, 6, 8).Leader(3, 'b').Entries(3, 7, 7).Commit(7));
  Add(Server('b').Entries(2, 6, 6).Vote(3, 'b').Leader(3, 'b').Entries(3, 7, 9).Commit(9));
  EXPECT_TRUE(Gives(kSafe));
}

TEST_F(OvsdbTest, ACommitIsOfTheLogAsItStoodThen) {
  Add(Server('a').Entries(2, 6, 6).Commit(6).Leader(3, 'b').Entries(3, 6, 6));
  EXPECT_TRUE(Gives(kViolated, "truncated-commit"));
}

TEST_F(OvsdbTest, AnOlderTermsEntryUnderTheCommitIndexIsNoCommit) {
  Add(Server('a').Entries(2, 6, 6).Leader(4, 'a').Entries(4, 7, 7).Commit(6).Commit(7));
  Add(Server('b').Leader(3, 'b').Entries(3, 6, 6));
  EXPECT_TRUE(Gives(kSafe));
}

TEST_F(OvsdbTest, AFollowerNamesTheLeader) {
  Add(Server('b'));
  Add(Server('c'));
  EXPECT_TRUE(Gives(kSafe));
  Add(OvsdbWriter('d').Leader(2, 'e'));
  EXPECT_TRUE(Gives(kViolated, "eeeeeeee became leader of term 2"));
}

TEST_F(OvsdbTest, ALeaderThatIsOnlyNamedHasNotReported) {
  Add(Server('b').Leader(3, 'c'));
  EXPECT_TRUE(Gives(kSafe, "from 1 named source"));
  EXPECT_TRUE(Gives(kSafe, "at most one replica"));
  const ShmName ring;
  Sidecar sidecar(ring);
  sidecar.AwaitReady();
  EXPECT_EQ(RunQtree({"emit", "--shm", ring.get(), members_[0]}).exit_code, 0);
  const Outcome live = sidecar.Stop();
  EXPECT_TRUE(Contains(live.out, "at most one replica")) << live;
}

TEST_F(OvsdbTest, TwoVotesInATermAreViolated) {
  Add(Server('c').Vote(2, 'b'));
  EXPECT_TRUE(Gives(kViolated, "At fault: cccccccc"));
}

TEST_F(OvsdbTest, EntriesAreComparedByWhatTheyMean) {
  Add(Server('a').Entries(2, 6, 6, "{\"x\":1,\"y\":[0.1,1e+15,\"\xff\"]}"));
  Add(Server('b').Entries(2, 6, 6,
                          "{\"y\":[0.100000000000001,1000000000000000,\"\xff\"],\"x\":1}"));
  EXPECT_TRUE(Gives(kSafe));
  for (const char* other : {R"({"x":2,"y":[0.1,1e+15,"?"]})", R"({"x":1,"y":[0.1,"?",1e+15]})",
                            R"({"y":1,"x":[0.1,1e+15,"?"]})"}) {
    members_.resize(1);
    Add(Server('b').Entries(2, 6, 6, other));
    EXPECT_TRUE(Gives(kViolated, "duplicate-round")) << other;
  }
}

TEST_F(OvsdbTest, SnapshotsOfDifferentLogsAreViolated) {
  Add(OvsdbWriter('a', 2, 9));
  Add(OvsdbWriter('b', 3, 9));
  EXPECT_TRUE(Gives(kViolated, "log-diverged"));
}

TEST_F(OvsdbTest, ALogThatEndsBeforeTheOthersBeginIsInconclusive) {
  Add(Server('a'));
  Add(OvsdbWriter('b', 3, 20).Entries(3, 21, 22).Commit(22));
  EXPECT_TRUE(Gives(kInconclusive, "For a firm verdict"));
  const ShmName ring;
  Sidecar sidecar(ring);
  sidecar.AwaitReady();
  EXPECT_EQ(RunQtree({"emit", "--shm", ring.get(), members_[0], members_[1]}).exit_code, 0);
  EXPECT_EQ(sidecar.Stop().exit_code, kInconclusive);

  Add(Server('c').Entries(3, 6, 8).Commit(8));
  EXPECT_TRUE(Gives(kSafe));
}

TEST_F(OvsdbTest, AGapIsALoss) {
  Add(Server('a').Entries(2, 8, 9).Commit(9));
  EXPECT_TRUE(Gives(kInconclusive, "the entry before this one is missing"));
  members_.clear();
  Add(Server('a').Commit(6));
  EXPECT_TRUE(Gives(kInconclusive, "the entry that this record commits is missing"));
}

TEST_F(OvsdbTest, ServersThatAreNotOfTheClusterAreNamed) {
  Add(Server('a'));
  Add(OvsdbRecord(R"({"remote_addresses":[],"server_id":")" + OvsdbWriter::Uuid('b') + "\"}") +
      OvsdbRecord(R"({"term":2})"));
  Add(OvsdbWriter('c', 1, 1, '2').Entries(2, 2, 5, "[1]").Commit(5));
  EXPECT_TRUE(Gives(kSafe, "bbbbbbbb has not joined"));
  EXPECT_TRUE(Gives(kSafe, "not compared"));
}

TEST_F(OvsdbTest, ServersThatWereComparedWithNoOtherAreNamed) {
  Add(Server('a'));
  Add(Server('b'));
  EXPECT_FALSE(Gives(kSafe, "Nothing was compared"));
  Add(OvsdbWriter('c', 2, 20).Entries(2, 21, 22).Commit(22));
  Add(OvsdbWriter('d', 1, 1, '2').Entries(2, 2, 5).Commit(5));
  EXPECT_TRUE(Gives(kSafe, "Nothing was compared with the log of cccccccc or dddddddd:"));
}

TEST_F(OvsdbTest, ADirectoryMustHoldOneClusteredDatabase) {
  Add(Server('a'));
  directory_.Write("0.db.tmp", Server('a').bytes());
  const std::string standalone = directory_.Write("conf.db", "OVSDB JSON 3 00\n{}\n");
  members_ = {directory_.path()};
  EXPECT_TRUE(Gives(kSafe));
  directory_.Write("south.db", Server('b').bytes());
  EXPECT_TRUE(Gives(kError, "name the one to read"));
  members_ = {standalone};
  EXPECT_TRUE(Gives(kError, "standalone"));
  EXPECT_TRUE(Contains(RunQtree({"check", "-"}, Server('a').bytes()).err, "give the file itself"));
}

TEST_F(OvsdbTest, ARecordMayBeLargerThanARead) {
  Add(Server('a').Entries(2, 6, 7, "[\"" + std::string(300'000, 'x') + "\"]").Entries(3, 5, 5));
  EXPECT_TRUE(Gives(kViolated));
}

TEST_F(OvsdbTest, ATornTailIsReadUpToTheTear) {
  const std::string bytes = Server('a').Entries(2, 6, 6).bytes();
  Add(bytes.substr(0, bytes.size() - 5));
  EXPECT_TRUE(Gives(kSafe, "the last record is unfinished"));
}

TEST(OvsdbRecords, ARecordCutAtAnyByteIsUnfinished) {
  using enum members::Frame::Status;
  const std::string record = OvsdbRecord(R"({"term":2,"index":6})");
  ovsdb::RecordDecoder decoder;
  for (std::size_t size = 1; size < record.size(); ++size) {
    EXPECT_EQ(decoder.Decode(record.substr(0, size), 1).status, kShort) << size;
    EXPECT_EQ(decoder.Decode(record.substr(0, size) + std::string(200, '\0'), 1).status, kTorn);
  }
  EXPECT_EQ(decoder.Decode(record, 1).status, kRecord);
}

TEST(OvsdbRecords, DamageIsNamed) {
  const std::string sha1(40, '0');
  const std::string good = OvsdbRecord(R"({"term":2})");
  const std::vector<std::pair<std::string, std::string>> cases = {
      {"text\n", "no record"},
      {"OVSDB CLUSTER -1 " + sha1 + "\n", "cannot be read"},
      {"OVSDB CLUSTER " + std::string(200, '1'), "cannot be read"},
      {"OVSDB CLUSTER 1073741824 " + sha1 + "\n", "1 GiB"},
      {"OVSDB CLUSTER 900 " + sha1 + "\n{}\n" + good, "runs over"},
      {OvsdbRecord("[]"), "not a JSON object"},
      {OvsdbRecord(R"({"data":)" + std::string(2000, '[') + std::string(2000, ']') + "}"), "JSON"},
      {OvsdbRecord("{}"), "unknown type"},
      {OvsdbRecord(R"({"term":0,"index":1})"), "impossible"},
      {OvsdbRecord(R"({"term":-2})"), "impossible"},
      {OvsdbRecord(R"({"term":2,"vote":"a"})"), "impossible"},
      {OvsdbWriter('a').bytes(), "impossible"}};
  ovsdb::RecordDecoder decoder;
  for (const auto& [bytes, cause] : cases) {
    const members::Frame frame = decoder.Decode(bytes, 1);
    EXPECT_EQ(frame.status, members::Frame::Status::kCorrupt) << bytes;
    EXPECT_TRUE(Contains(frame.cause, cause)) << frame.cause;
  }
}

TEST_F(OvsdbTest, ABadChecksumIsAnErrorWithItsPlace) {
  std::string bytes = Server('a').Entries(2, 6, 6, R"(["payload"])").Commit(6).bytes();
  bytes[bytes.find("payload")] = 'P';
  Add(bytes);
  EXPECT_TRUE(Gives(kError, "0.db, byte " + std::to_string(Server('a').bytes().size()) +
                                ": a record fails its SHA-1"));
}

TEST_F(OvsdbTest, FollowingFinishesTheOldFileAndGoesOnAfterCompaction) {
  Add(Server('a'));
  const Report report = Follow({[this] {
    Overwrite(Server('a').Entries(2, 6, 7).bytes())();
    RenameOver(OvsdbWriter('a', 2, 7).Entries(2, 8, 8).Vote(3, 'b').Entries(3, 9, 9).Commit(9))();
  }});
  EXPECT_EQ(report.verdict, Verdict::kSafe);
  EXPECT_EQ(report.coverage.events_by_kind.at(Kind::kAdd), 8U);
}

TEST_F(OvsdbTest, FollowingNoticesARollbackHoweverTheFileComesBack) {
  const OvsdbWriter shorter = Server('a').Vote(3, 'b');
  const OvsdbWriter longer = OvsdbWriter(shorter).Entries(3, 6, 20);
  const std::vector<std::vector<std::function<void()>>> ways = {
      {RenameOver(shorter)},
      {Overwrite(shorter.bytes())},
      {Overwrite(longer.bytes())},
      {[this] { fs::remove(members_[0]); }, Overwrite(longer.bytes().substr(0, 20)),
       Overwrite(longer.bytes())}};
  for (const auto& steps : ways) {
    members_.clear();
    Add(Server('a').Entries(2, 6, 9).Commit(9));
    EXPECT_GT(Follow(steps).counters.violations_by_rule[Rule::kForgotAck], 0U);
  }
}

}  // namespace
}  // namespace qtree::test
