// The ZooKeeper reader, on recorded directories and on made-up ones.

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <chrono>
#include <filesystem>
#include <optional>
#include <string>
#include <thread>
#include <vector>

#include "sidecar/trio.h"
#include "support/loopback.h"
#include "support/member_run.h"
#include "zookeeper/format.h"
#include "zookeeper/log_writer.h"
#include "zookeeper/srvr.h"
#include "zookeeper/txn_log.h"

namespace qtree::test {
namespace {

namespace fs = std::filesystem;
using jute::Int;
using jute::Text;
using ::testing::HasSubstr;
using zookeeper::TxnLogFormat;
using Txns = std::vector<LoggedTxn>;

constexpr std::uint64_t Z(std::uint64_t epoch, std::uint64_t counter) {
  return epoch << 32 | counter;
}

Txns Span(std::uint64_t epoch, std::uint64_t first, std::uint64_t last) {
  Txns txns;
  while (first <= last) txns.push_back({.zxid = Z(epoch, first++)});
  return txns;
}

Txns operator+(Txns txns, const Txns& more) {
  txns.insert(txns.end(), more.begin(), more.end());
  return txns;
}

template <typename... Members>
Checked Check(const Members&... members) {
  return CheckMembers(TxnLogFormat, {members.path()...});
}

// One member goes on from 0x100000002 with `tail`, and another starts epoch 2 without it.
Checked CheckDropping(const Txns& tail) {
  FakeMember keeper;
  FakeMember other;
  keeper.Log(Span(1, 1, 2) + tail);
  other.Log(Span(1, 1, 2));
  other.Log(Span(2, 1, 2));
  return Check(keeper, other);
}

LoggedTxn OpenSession(std::uint64_t zxid) { return {zxid, 9, -10, Int(30'000)}; }

LoggedTxn Create(std::uint64_t zxid, bool ephemeral) {
  return {zxid, 9, 1, Text("/a") + Int(-1) + jute::OpenAcl() + (ephemeral ? '\1' : '\0') + Int(1)};
}

TEST(RecordedZooKeeper, VerdictsAreThoseOfWhatHappened) {
  const Recorded recorded("zookeeper");
  const auto before = recorded.Contents();
  const auto check = [&](const char* name) {
    return CheckMembers(TxnLogFormat, recorded.Members(name));
  };
  EXPECT_EQ(check("snapshot-sync").Says(), "safe");
  EXPECT_EQ(check("dead-tail").Says("dropped-tail"), "inconclusive dropped-tail");
  const Checked lost = check("lost-write");
  ASSERT_EQ(lost.Says(), "violated skipped-commit");
  EXPECT_THAT(lost.report.violations[0].message, HasSubstr("server."));
  EXPECT_THAT(lost.report.violations[0].message, HasSubstr("zxid 0x"));
  EXPECT_TRUE(recorded.Contents() == before);
}

TEST(ZooKeeperLog, ASidecarOnEachHostFindsOnlyTheLostWrite) {
  const test::Recorded recorded("zookeeper");
  for (const std::string sample : {"snapshot-sync", "dead-tail", "lost-write"}) {
    SCOPED_TRACE(sample);
    test::Trio hosts;
    hosts.StartAll({"--protocol", "zab"});
    std::size_t host = 0;
    for (const std::string& member : recorded.Members(sample))
      hosts.Read(host++, "zookeeper", member);
    sample == "lost-write" ? hosts.ExpectAlarms() : hosts.ExpectAgreement();
  }
}

TEST(ZooKeeperLog, ADroppedTailIsAViolationOnlyWithProofOfItsCommit) {
  EXPECT_EQ(CheckDropping({}).Says(), "safe");
  EXPECT_EQ(CheckDropping(Span(1, 3, 4)).Says("dropped-tail"), "inconclusive dropped-tail");
  EXPECT_EQ(CheckDropping({OpenSession(Z(1, 3)), Create(Z(1, 4), false)}).Says(),
            "violated skipped-commit");
  EXPECT_EQ(CheckDropping(Span(1, 3, 3) + Span(3, 1, 1)).Says(), "violated skipped-commit");
}

TEST(ZooKeeperLog, ASessionThatMayNotHaveWaitedProvesNothing) {
  const LoggedTxn expiry = {Z(1, 4), 9, -11, ""};
  const LoggedTxn failure = {Z(1, 4), 9, -1, Int(-110)};
  for (const LoggedTxn& first : {Create(Z(1, 4), true), expiry, failure}) {
    EXPECT_EQ(CheckDropping({OpenSession(Z(1, 3)), first, Create(Z(1, 5), false)}).Says(),
              "inconclusive");
  }
}

TEST(ZooKeeperLog, MembersMayDifferInTheTreeDigestButNotInTheData) {
  FakeMember one;
  FakeMember other;
  one.Log(Span(1, 1, 2));
  Txns txns = Span(1, 1, 2);
  txns[1].tree_digest.clear();
  other.Log(txns);
  EXPECT_EQ(Check(one, other).Says(), "safe");
  txns[1].fields = Text("/a") + Text("other") + Int(1);
  other.Log(txns);
  EXPECT_EQ(Check(one, other).Says(), "violated duplicate-round");
}

struct MultiPart {
  std::int32_t type = 0;
  std::string fields;
};

LoggedTxn Multi(const std::vector<MultiPart>& parts) {
  std::string fields = Int(parts.size());
  for (const MultiPart& part : parts) fields += Int(part.type) + Text(part.fields);
  return {Z(1, 1), 9, 14, fields};
}

std::uint64_t DigestOf(const LoggedTxn& logged) {
  std::optional<zookeeper::Txn> txn;
  zookeeper::DecodeLog(logged.Record(), LogBytes({}).size(), txn);
  EXPECT_TRUE(txn.has_value());
  return txn.value_or(zookeeper::Txn{}).digest;
}

// What earlier releases have stored for any transaction: its header and fields, as logged.
std::uint64_t DigestOfBytes(const LoggedTxn& logged) {
  return Digest(logged.Record().substr(12, 32 + logged.fields.size()));
}

std::vector<MultiPart> PartsOfEveryType() {
  const std::string node = Text("/a") + Text("data") + jute::OpenAcl();
  return {{1, node + '\0' + Int(1)}, {2, Text("/a")},     {5, Text("/a") + Int(-1) + Int(1)},
          {13, Text("/a") + Int(0)}, {19, node + Int(1)}, {21, node + Int(1) + jute::Long(500)}};
}

TEST(RecordedZooKeeper, FailedMultisRaiseNoAlarm) {
  const Recorded recorded("zookeeper", "failed-multi");
  const Checked checked = CheckMembers(TxnLogFormat, recorded.Members("failed-multi"));
  EXPECT_EQ(checked.Says(), "safe");
  EXPECT_EQ(checked.report.coverage.events_by_kind.at(Kind::kAdd), 3 * 510U);
}

TEST(ZooKeeperLog, AFailedMultiKeepsItsProposedDigestWhicheverPartsAreRewritten) {
  std::vector<MultiPart> proposed = PartsOfEveryType();
  const std::size_t rewritable = proposed.size();
  proposed.insert(proposed.end(), {{-1, Int(-101)}, {-1, Int(-2)}});
  for (unsigned rewritten = 0; rewritten < 1U << rewritable; ++rewritten) {
    std::vector<MultiPart> logged = proposed;
    for (std::size_t part = 0; part < rewritable; ++part) {
      if ((rewritten >> part & 1) != 0) logged[part].type = -1;
    }
    ASSERT_EQ(DigestOf(Multi(logged)), DigestOfBytes(Multi(proposed))) << rewritten;
  }
  for (const MultiPart& part : {MultiPart{15, proposed[0].fields}, MultiPart{99, "unheard of"}}) {
    EXPECT_EQ(DigestOf(Multi({part, {-1, Int(-101)}})),
              DigestOf(Multi({{-1, part.fields}, {-1, Int(-101)}})));
  }
}

TEST(ZooKeeperLog, AMultiThatSucceedsIsComparedAsItIsLogged) {
  std::vector<MultiPart> parts = PartsOfEveryType();
  parts.push_back({15, parts[0].fields});
  EXPECT_EQ(DigestOf(Multi(parts)), DigestOfBytes(Multi(parts)));
}

TEST(ZooKeeperLog, FailedMultisThatReallyDifferAreAViolation) {
  const MultiPart removal = {2, Text("/a")};
  const MultiPart no_node = {-1, Int(-101)};
  FakeMember one;
  FakeMember other;
  one.Log({Multi({removal, no_node})});
  for (const LoggedTxn& rival :
       {Multi({{-1, Text("/b")}, no_node}), Multi({removal, {-1, Int(-110)}}),
        Multi({no_node, removal}), Multi({removal}), Multi({removal, {2, no_node.fields}})}) {
    other.Log({rival});
    EXPECT_EQ(Check(one, other).Says(), "violated duplicate-round");
  }
}

TEST(ZooKeeperLog, NeighboursAcrossASnapshotAreNotParentAndChild) {
  FakeMember whole;
  whole.Log(Span(1, 1, 5) + Span(2, 1, 4));
  for (const std::uint64_t counter : {0, 2}) {
    FakeMember synced({0, Z(2, counter)});
    synced.Log(Span(1, 1, 2) + Span(2, counter + 1, 4));
    EXPECT_EQ(Check(whole, synced).Says(), "safe");
    EXPECT_EQ(Check(synced).Says("unknown-parent"), "inconclusive unknown-parent");
  }
}

TEST(ZooKeeperLog, ALogThatNoOtherOverlapsIsNamed) {
  FakeMember early;
  FakeMember late({Z(1, 3)});
  FakeMember between({Z(1, 2)});
  early.Log(Span(1, 1, 3));
  late.Log(Span(1, 4, 6));
  between.Log(Span(1, 3, 4));
  EXPECT_EQ(Check(early, late).Says("not-compared"), "safe not-compared");
  EXPECT_EQ(Check(early, late, between).Says("not-compared"), "safe");
  EXPECT_EQ(Check(early, early).Says("not-compared"), "safe");
  EXPECT_EQ(Check(early, early).Says("one-source"), "safe one-source");
}

TEST(ZooKeeperLog, PurgedSnapshotsVouchForNothing) {
  FakeMember whole({Z(2, 3)});
  FakeMember synced({Z(2, 3)});
  whole.Log(Span(1, 2, 5) + Span(2, 1, 4));
  synced.Log(Span(1, 2, 3) + Span(2, 1, 4));
  EXPECT_EQ(Check(whole).Says(), "safe");
  EXPECT_EQ(Check(whole, synced).Says("unknown-parent"), "inconclusive unknown-parent");
}

TEST(ZooKeeperLog, AnEpochMayDropATailBeforeItLogsAnything) {
  FakeMember keeper;
  FakeMember other;
  keeper.Log(Span(1, 1, 3));
  other.Log(Span(1, 1, 2));
  WriteFile(other.path() + "/version-2/currentEpoch", "2");
  EXPECT_EQ(Check(keeper, other).Says("unknown-parent"), "inconclusive unknown-parent");
  WriteFile(keeper.path() + "/version-2/currentEpoch", "2");
  EXPECT_EQ(Check(keeper, other).Says(), "safe");
}

TEST(ZooKeeperLog, AMissingFileIsALoss) {
  FakeMember whole;
  FakeMember holed;
  whole.Log(Span(1, 1, 6) + Span(2, 1, 1));
  holed.Log(Span(1, 1, 2));
  const std::string last_of_epoch = holed.Log(Span(1, 6, 6));
  holed.Log(Span(2, 1, 1));
  EXPECT_EQ(Check(whole, holed).report.counters.lost, 3U);
  fs::remove(last_of_epoch);
  const Checked checked = Check(whole, holed);
  EXPECT_EQ(checked.Says(), "inconclusive");
  EXPECT_THAT(checked.warnings, HasSubstr("is a log file missing?"));
}

TEST(ZooKeeperLog, ACutFileShowsThatATailWasDropped) {
  FakeMember member;
  member.Log(Span(1, 1, 2), 0);
  member.Log(Span(1, 3, 3));
  member.Log(Span(2, 1, 1));
  EXPECT_EQ(Check(member).Says(), "safe");
  member.Log(Span(1, 3, 3), 0);
  EXPECT_EQ(Check(member).Says("dropped-tail"), "inconclusive dropped-tail");
  member.Log(Span(2, 1, 1), 0);  // No file has padding now, so its lack says nothing.
  EXPECT_EQ(Check(member).Says(), "safe");
}

TEST(ZooKeeperLog, ADataLogDirTakesTheSnapshotsOfTheDataDirBeforeIt) {
  FakeMember keeper;
  const FakeMember data;
  FakeMember logs(std::vector<std::uint64_t>{});
  keeper.Log(Span(1, 1, 2) + Txns{OpenSession(Z(1, 3)), Create(Z(1, 4), false)});
  logs.Log(Span(1, 1, 2) + Span(2, 1, 1));
  EXPECT_EQ(Check(keeper, data, logs).Says(), "violated skipped-commit");
  EXPECT_EQ(Check(keeper, logs).Says("unknown-parent"), "inconclusive unknown-parent");
  EXPECT_EQ(Check(data, keeper).Says("no-log"), "inconclusive no-log");
  EXPECT_EQ(Check(data, logs).Says(), "safe");
  EXPECT_EQ(Check(logs).Says(), "safe");
}

TEST(ZooKeeperLog, AMemberThatHasLoggedNothingIsADoubtAndNoError) {
  FakeMember keeper;
  const FakeMember data;
  const FakeMember logs(std::vector<std::uint64_t>{});
  keeper.Log(Span(1, 1, 2));
  EXPECT_EQ(Check(keeper, data, logs).Says("no-log"), "inconclusive no-log");
  for (const std::string& bytes : {std::string(), LogBytes({})}) {
    WriteFile(logs.path() + "/version-2/log.100000001", bytes);
    EXPECT_EQ(Check(keeper, data, logs).Says("no-log"), "inconclusive no-log");
  }
}

TEST(FollowedZooKeeper, AnEmptyDataLogDirIsWaitedFor) {
  const FakeMember data;
  FakeMember logs(std::vector<std::uint64_t>{});
  const trace::Collected seen =
      FollowMember({.paths = {data.path(), logs.path()}, .formats = {TxnLogFormat}},
                   {[turns = 0](const trace::Collected& /*seen*/) mutable { return ++turns > 5; },
                    Do([&] { logs.Log(Span(1, 1, 1)); }), Await(Event::Add({1, 1}, kRoot, {}))});
  EXPECT_THAT(seen.warnings, testing::Not(HasSubstr("logged no transaction")));
}

TEST(ZooKeeperLog, ARecordMayBeTornAtAnyByteOfAnyFile) {
  FakeMember member;
  const std::string file = member.Log(Span(1, 1, 2));
  member.Log(Span(2, 1, 1));
  const std::string bytes = LogBytes(Span(1, 1, 3));
  for (std::size_t size = LogBytes(Span(1, 1, 2)).size() + 1; size < bytes.size(); ++size) {
    for (const std::size_t padding : {std::size_t{0}, kPaddingBytes}) {
      WriteFile(file, bytes.substr(0, size) + std::string(padding, 0));
      const trace::Collected seen =
          trace::Collect({.paths = {member.path()}, .formats = {TxnLogFormat}});
      ASSERT_TRUE(Saw(seen, Event::Add({2, 1}, {1, 2}, {}))) << size << ": " << seen.error;
    }
  }
}

TEST(ZooKeeperLog, DamageToAnyByteOfARecordNamesTheFileAndTheRecord) {
  FakeMember member;
  const std::string file = member.Log(Span(1, 1, 2));
  member.Log(Span(1, 3, 3));
  const std::string bytes = ReadFile(file);
  const std::size_t begin = LogBytes(Span(1, 1, 1)).size();
  for (std::size_t place = begin; place < bytes.size() - kPaddingBytes; ++place) {
    std::string damaged = bytes;
    damaged[place] ^= 0x40;
    WriteFile(file, damaged);
    EXPECT_THAT(trace::Collect({.paths = {member.path()}, .formats = {TxnLogFormat}}).error,
                HasSubstr(fmt::format("log.100000001, byte {}: ", begin)))
        << place;
  }
}

TEST(ZooKeeperLog, OtherDirectoriesAndFlagsAreRefused) {
  const TempDir empty;
  FakeMember member;
  member.Log(Span(1, 1, 1));
  const auto error = [](trace::ReadOptions options) {
    options.input = "zookeeper";
    options.formats = {TxnLogFormat};
    return trace::Collect(options).error;
  };
  EXPECT_THAT(error({.paths = {empty.path()}}), HasSubstr("dataDir or dataLogDir"));
  EXPECT_THAT(error({.paths = {member.path()}, .ask = "unused"}), HasSubstr("with --follow"));
  for (const char* address : {"2181", ":2181", "127.0.0.1:", "127.0.0.1:65536", "127.0.0.1:1x"}) {
    EXPECT_THAT(error({.paths = {member.path()}, .follow = true, .ask = address}),
                HasSubstr("--ask takes HOST:PORT"));
  }
}

std::string Reply(std::uint64_t zxid, std::string_view mode = "follower") {
  return fmt::format("Zookeeper version: 3.8.0\nZxid: {:#x}\nMode: {}\nNode count: 5\n", zxid,
                     mode);
}

TEST(Srvr, OnlyAWholeAnswerFromAQuorumCounts) {
  using zookeeper::ParseSrvrReply;
  EXPECT_EQ(ParseSrvrReply(Reply(Z(1, 26), "leader")), Z(1, 26));
  EXPECT_EQ(ParseSrvrReply("Zxid: 0x1a\r\nMode: observer\r\n"), 26U);
  for (const std::string& reply : std::vector<std::string>{
           Reply(7, "read-only"), Reply(7, "standalone"), "Zxid: 0x1", "Zxid: 0xg\nMode: leader\n",
           "Zxid: 0x11111111111111111\nMode: leader\n", ""}) {
    EXPECT_EQ(ParseSrvrReply(reply), std::nullopt) << reply;
  }
}

TEST(Srvr, ABusyMemberIsAskedOnceASecondAfterABurst) {
  using std::chrono::milliseconds;
  zookeeper::Pace pace;
  zookeeper::Pace::Time now;
  const auto questions_in = [&](int seconds, bool is_there) {
    int questions = 0;
    for (int step = 0; step < 100 * seconds; ++step, now += milliseconds(10)) {
      if (!pace.TryAsk(now)) continue;
      ++questions;
      if (!is_there) pace.Refund();
    }
    return questions;
  };
  EXPECT_EQ(questions_in(60, /*is_there=*/false), 600);
  EXPECT_EQ(questions_in(10, true), 100);
  EXPECT_EQ(questions_in(50, true), 59);
  EXPECT_EQ(questions_in(600, true), 600);
  now += std::chrono::hours(1);
  EXPECT_EQ(questions_in(60, true), zookeeper::kSavedQuestions + 59);
}

// A client port that answers when the test says so.
class FakeServer {
 public:
  FakeServer() {
    sockaddr_in local = {};
    local.sin_family = AF_INET;
    local.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
    auto* generic = reinterpret_cast<sockaddr*>(&local);
    socklen_t size = sizeof local;
    EXPECT_EQ(bind(socket_, generic, size) | listen(socket_, 8), 0);
    EXPECT_EQ(getsockname(socket_, generic, &size), 0);
    address_ = fmt::format("127.0.0.1:{}", ntohs(local.sin_port));
  }
  FakeServer(const FakeServer&) = delete;
  FakeServer& operator=(const FakeServer&) = delete;
  ~FakeServer() { close(socket_); }

  FollowStep Answer(const std::string& reply) {
    return [this, reply](const trace::Collected& /*seen*/) {
      if (peer_ < 0) peer_ = accept4(socket_, nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC);
      std::string command(4, 0);
      if (recv(peer_, command.data(), command.size(), 0) != 4) return false;
      EXPECT_EQ(command, "srvr");
      send(peer_, reply.data(), reply.size(), MSG_NOSIGNAL);
      close(std::exchange(peer_, -1));
      return true;
    };
  }

  // Lets several chances to ask go by.
  FollowStep ExpectNoQuestion() {
    return [this](const trace::Collected& /*seen*/) {
      EXPECT_LT(accept4(socket_, nullptr, nullptr, SOCK_CLOEXEC), 0);
      std::this_thread::sleep_for(std::chrono::milliseconds(50));
      return ++quiet_turns_ > 6;
    };
  }

  trace::Collected Follow(const FakeMember& member, const std::vector<FollowStep>& steps) {
    return FollowMember({.paths = {member.path()}, .formats = {TxnLogFormat}, .ask = address_},
                        steps);
  }

 private:
  int socket_ = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
  int peer_ = -1;
  int quiet_turns_ = 0;
  std::string address_;
};

TEST(FollowedZooKeeper, AnAnswerCountsOnceTheNextBearsItOutAndTheLogHasIt) {
  FakeMember member;
  FakeServer server;
  member.Log(Span(1, 1, 9));
  const trace::Collected seen = server.Follow(
      member, {server.Answer(Reply(Z(1, 3))), server.Answer(Reply(Z(1, 9))),
               server.Answer("This ZooKeeper instance is not currently serving requests\n"),
               server.Answer(Reply(Z(2, 0))), server.Answer(Reply(Z(2, 5))), Do([&] {
                 member.Snapshot(Z(2, 1));
                 member.Log(Span(2, 2, 3));
               }),
               server.Answer(Reply(Z(2, 5))), Await(Event::Commit({2, 3}))});
  EXPECT_TRUE(Saw(seen, Event::Commit({1, 3})));
  EXPECT_EQ(std::ranges::count_if(seen.events, [](auto e) { return e.op == Op::kCommit; }), 2);
  EXPECT_THAT(seen.warnings, HasSubstr("not currently serving"));
  EXPECT_THAT(seen.warnings, HasSubstr("whether zxid 0x100000009 was committed"));
}

TEST(FollowedZooKeeper, AMemberIsAskedOnlyAboutWhatItHasNotConfirmed) {
  FakeMember member;
  FakeServer server;
  member.Log(Span(1, 1, 1));
  const std::string last = member.Log(Span(1, 2, 3));
  const trace::Collected seen = server.Follow(
      member,
      {server.Answer(Reply(Z(1, 3))), server.Answer(Reply(Z(1, 3))), Await(Event::Commit({1, 3})),
       server.ExpectNoQuestion(), Do([&] {
         fs::remove(last);  // The disk is rolled back, and the old answers with it.
         member.Log(Span(1, 1, 2));
       }),
       server.Answer(Reply(Z(1, 1))), server.Answer(Reply(Z(1, 1))), Await(Event::Commit({1, 1}))});
  EXPECT_FALSE(Saw(seen, Event::Commit({1, 2})));
}

TEST(FollowedZooKeeper, ATruncatedTailIsNotTheParentOfTheNextEpoch) {
  FakeMember member;
  FakeServer server;
  member.Log(Span(1, 1, 2));
  const std::string dead = member.Log(Span(1, 3, 4));
  const trace::Collected seen =
      server.Follow(member, {Await(Event::Add({1, 4}, {1, 3}, {})), Do([&] {
                               fs::remove(dead);
                               member.Log(Span(1, 1, 2), 0);
                               member.Log(Span(2, 1, 1));
                             }),
                             Await(Event::Add({2, 1}, {1, 2}, {}))});
  EXPECT_FALSE(Saw(seen, Event::Commit({1, 4})));
  EXPECT_THAT(seen.warnings, HasSubstr("whether zxid 0x100000004 was committed"));
}

TEST(FollowedZooKeeper, RotationAndPurgingLeaveNoDoubt) {
  FakeMember member;
  FakeServer server;
  std::string first;
  const trace::Collected seen = server.Follow(
      member,
      {[turns = 0](const trace::Collected& /*seen*/) mutable { return ++turns > 5; },
       Do([&] { first = member.Log(Span(1, 1, 2)); }), Await(Event::Add({1, 1}, kRoot, {})),
       Do([&] {
         member.Log(Span(1, 3, 4));
         fs::remove(first);
       }),
       server.Answer(Reply(Z(1, 4))), server.Answer(Reply(Z(1, 4))), Await(Event::Commit({1, 4}))});
  EXPECT_EQ(seen.events.size(), 5U);
  EXPECT_EQ(seen.lost, 0U);
}

TEST(FollowedZooKeeper, WithoutAnswersItCannotEndSafe) {
  FakeMember member;
  member.Log(Span(1, 1, 1));
  const FollowStep read = Await(Event::Add({1, 1}, kRoot, {}));
  const auto unasked = FollowMember({.paths = {member.path()}, .formats = {TxnLogFormat}}, {read});
  EXPECT_THAT(unasked.warnings, HasSubstr("Add --ask"));
  EXPECT_EQ(unasked.lost, 1U);
  FakeServer server;
  const std::string flood(2 * zookeeper::kMaxReplyBytes, 'x');
  EXPECT_EQ(server.Follow(member, {read, server.Answer(flood), server.Answer("")}).lost, 1U);
}

}  // namespace
}  // namespace qtree::test
