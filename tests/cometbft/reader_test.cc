// The CometBFT reader, on the homes of real nodes and on ones that the tests write.

#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <sys/inotify.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <deque>
#include <filesystem>
#include <map>
#include <optional>
#include <random>
#include <set>
#include <string>
#include <vector>

#include "cometbft/format.h"
#include "cometbft/genesis.h"
#include "cometbft/ledger.h"
#include "cometbft/level_store.h"
#include "fake_home.h"
#include "support/member_run.h"

namespace qtree::test {
namespace {

namespace fs = std::filesystem;
using cometbft::Ballot;
using cometbft::BlockId;
using cometbft::HomeFormat;
using cometbft::Vote;
using ::testing::AllOf;
using ::testing::ElementsAre;
using ::testing::HasSubstr;
using ::testing::IsEmpty;
using ::testing::Not;

constexpr cometbft::Step kPrevote = cometbft::Step::kPrevote;
constexpr cometbft::Step kPrecommit = cometbft::Step::kPrecommit;
constexpr BlockId kNil = {};

std::set<std::string> Culprits(const Checked& checked) {
  std::set<std::string> names;
  for (const Incident& each : checked.report.incidents) {
    names.insert(each.culprits.begin(), each.culprits.end());
  }
  return names;
}

bool Forked(const Checked& checked) {
  return std::ranges::any_of(checked.report.incidents, &Incident::forked);
}

trace::ReadOptions Reading(const std::vector<std::string>& homes) {
  return {.paths = homes, .formats = {HomeFormat}};
}

std::set<std::uint64_t> HeightsWith(Kind kind, const trace::Collected& seen) {
  std::set<std::uint64_t> heights;
  for (const Event& event : seen.events) {
    if (event.kind() == kind) heights.insert(event.instance);
  }
  return heights;
}

Outcome CheckProof(const std::string& path) {
  return RunCommand({"python3", QTREE_SOURCE_DIR "/tests/cometbft/check_proof.py", path});
}

// What a third party makes of the proofs from these homes.
std::string Proven(std::vector<std::string> homes) {
  const TempDir scratch;
  homes.insert(homes.begin(), {"check", "--proof", scratch.Path("proof")});
  const Outcome check = RunQtree(homes);
  EXPECT_THAT(check.err, Not(HasSubstr("--proof")));
  const Outcome outcome = CheckProof(scratch.Path("proof"));
  return outcome.out + outcome.err;
}

class RealHomes : public testing::Test {
 protected:
  Checked Check(std::string_view run) { return CheckMembers(HomeFormat, recorded_.Members(run)); }

  Recorded recorded_{"cometbft"};
};

TEST_F(RealHomes, ChangesOfPowerAndBlockSyncAreSafeAndEveryHeightIsCovered) {
  const Checked checked = Check("powers-change");
  EXPECT_EQ(checked.Says(), "safe");
  EXPECT_THAT(checked.report.notices, IsEmpty());
  EXPECT_EQ(checked.warnings, "");
  for (const std::string& home : recorded_.Members("powers-change")) {
    const trace::Collected seen = trace::Collect(Reading({home}));
    const std::set<std::uint64_t> heights = HeightsWith(Kind::kApply, seen);
    ASSERT_FALSE(heights.empty()) << seen.error;
    EXPECT_EQ(heights.size(), *heights.rbegin()) << home;
    EXPECT_EQ(HeightsWith(Kind::kCommit, seen), heights) << home;
  }
  EXPECT_EQ(HeightsWith(Kind::kCommit, trace::Collect(Reading(recorded_.Members("powers-change"))))
                .size(),
            34U);
}

TEST_F(RealHomes, OneTwinIsConvictedOfTheDoubleVotesThatTheChainFound) {
  const Checked checked = Check("one-twin");
  EXPECT_EQ(checked.Says(), "violated double-vote");
  EXPECT_THAT(Culprits(checked), ElementsAre("v0"));
  EXPECT_FALSE(Forked(checked));
  std::multiset<std::uint64_t> heights;
  for (const Violation& violation : checked.report.violations) heights.insert(violation.instance);
  EXPECT_THAT(heights, ElementsAre(1, 8, 12, 12));
}

TEST_F(RealHomes, TheBlocksAloneHoldTheEvidence) {
  const std::string home = recorded_.Members("one-twin").back();
  fs::remove_all(home + "/data/cs.wal");
  EXPECT_THAT(Culprits(CheckMembers(HomeFormat, {home})), ElementsAre("v0"));
}

TEST_F(RealHomes, TwoTwinsForkTheChainInAnyOrderOfHomes) {
  std::vector<std::string> homes = recorded_.Members("two-twins");
  for (int order = 0; order < 2; ++order) {
    const Checked checked = CheckMembers(HomeFormat, homes);
    EXPECT_THAT(Culprits(checked), ElementsAre("v0", "v1"));
    EXPECT_TRUE(Forked(checked));
    std::ranges::reverse(homes);
  }
}

TEST_F(RealHomes, AForkShrinksToItsWitnesses) {
  const std::vector<std::string> homes = recorded_.Members("two-twins");
  const Outcome shrunk = RunQtree({"shrink", homes[0], homes[1]});
  EXPECT_EQ(RunQtree({"check", "-"}, shrunk.out).exit_code, 1) << shrunk;
}

TEST_F(RealHomes, NoLawfulHomeAlarmsAlone) {
  for (const char* run : {"powers-change", "two-twins"}) {
    for (const std::string& home : recorded_.Members(run)) {
      EXPECT_EQ(CheckMembers(HomeFormat, {home}).Says(), "safe") << home;
    }
  }
}

// Root may write to anything, so this also watches for files that are opened for writing.
TEST_F(RealHomes, AreNeitherWrittenNorOpenedForWriting) {
  const std::string run = fs::path(recorded_.Members("powers-change")[0]).parent_path();
  const auto before = ReadDirectory(run);
  const auto allow_writes = [&](fs::perm_options change) {
    for (const auto& entry : fs::recursive_directory_iterator(run)) {
      fs::permissions(entry, fs::perms::owner_write, change);
    }
  };
  allow_writes(fs::perm_options::remove);
  const int watcher = inotify_init1(IN_NONBLOCK);
  for (const auto& entry : fs::recursive_directory_iterator(run)) {
    constexpr int kChanges = IN_ALL_EVENTS & ~(IN_ACCESS | IN_OPEN | IN_CLOSE_NOWRITE);
    if (!entry.is_directory()) continue;
    EXPECT_GE(inotify_add_watch(watcher, entry.path().c_str(), kChanges), 0);
  }
  EXPECT_EQ(Check("powers-change").Says(), "safe");
  std::array<char, 1024> change = {};
  EXPECT_EQ(read(watcher, change.data(), change.size()), -1);
  close(watcher);
  allow_writes(fs::perm_options::add);
  EXPECT_TRUE(ReadDirectory(run) == before);
}

TEST_F(RealHomes, ProofsPassAnIndependentVerifier) {
  EXPECT_EQ(Proven(recorded_.Members("one-twin")),
            "double-vote v0 1\ndouble-vote v0 8\ndouble-vote v0 12\ndouble-vote v0 12\n");
  EXPECT_EQ(Proven(recorded_.Members("powers-change")), "");
}

TEST_F(RealHomes, ProofsKeepTheirFormAndCannotBeAltered) {
  const TempDir scratch;
  const std::string sample = ReadFile(QTREE_SOURCE_DIR "/tests/cometbft/proof-1.jsonl");
  RunQtree({"check", "--proof", scratch.Path("proof"), recorded_.Members("one-twin").back()});
  EXPECT_THAT(ReadFile(scratch.Path("proof")), testing::StartsWith(sample));
  std::string altered = sample;
  altered[altered.find(R"(","signature")") - 1] ^= 1;
  EXPECT_EQ(CheckProof(scratch.Write("altered", altered)).err, "bad signature\n");
}

TEST_F(RealHomes, ADamagedTableIsNamed) {
  const std::string home = recorded_.Members("powers-change")[1];
  const std::string table = home + "/data/blockstore.db/000002.ldb";
  const std::string bytes = ReadFile(table);
  const auto says = [&](const std::string& damaged) {
    WriteFile(table, damaged);
    return CheckMembers(HomeFormat, {home}).Says();
  };
  EXPECT_THAT(says(std::string(bytes).replace(bytes.size() / 2, 4, "oops")),
              HasSubstr("blockstore.db: 000002.ldb: Corruption: block checksum mismatch"));
  EXPECT_THAT(says(std::string(bytes).replace(bytes.size() - 48, 12,
                                              "\1\1\1\xff\xff\xff\xff\xff\xff\xff\xff\1")),
              HasSubstr("000002.ldb: Corruption: bad footer"));
  fs::remove(table);
  EXPECT_THAT(CheckMembers(HomeFormat, {home}).Says(), HasSubstr("cannot read 000002.ldb"));
}

TEST_F(RealHomes, ATornOrMissingJournalIsNamed) {
  const std::string home = recorded_.Members("powers-change")[1];
  const std::string journal = home + "/data/blockstore.db/000003.log";
  fs::resize_file(journal, fs::file_size(journal) - 5);
  const Checked torn = CheckMembers(HomeFormat, {home});
  EXPECT_EQ(torn.Says(), "safe");
  EXPECT_THAT(torn.warnings, AllOf(HasSubstr("000003.log, byte"), HasSubstr("unfinished")));
  fs::remove(journal);
  EXPECT_THAT(CheckMembers(HomeFormat, {home}).Says(), HasSubstr("000003.log is missing"));
}

class FakeHomes : public testing::Test {
 protected:
  FakeHome& NewHome(std::string_view chain_id = kChainId) {
    return homes_.emplace_back(directory_.Path(fmt::format("v{}", homes_.size())), validators_,
                               chain_id);
  }

  std::vector<Vote> Votes(const std::vector<int>& signers, const Ballot& ballot) {
    std::vector<Vote> votes;
    votes.reserve(signers.size());
    for (const int signer : signers) votes.push_back(validators_[signer].Sign(ballot));
    return votes;
  }

  std::vector<Vote> Commit(std::uint64_t height) {
    return Votes({0, 1, 2}, {height, 0, kPrecommit, BlockNamed(std::to_string(height))});
  }

  std::vector<std::string> Paths() {
    std::vector<std::string> paths;
    paths.reserve(homes_.size());
    for (const FakeHome& home : homes_) paths.push_back(home.path);
    return paths;
  }

  Checked Check() { return CheckMembers(HomeFormat, Paths()); }

  // v0, v1 and v2 commit x in round 0, and v0, v1 and v3 commit y in round 1.
  void ForkAcrossRounds() {
    NewHome().Decide(Votes({0, 1, 2}, {1, 0, kPrecommit, x_}));
    FakeHome& other = NewHome();
    other.Receive(Votes({0, 1, 3}, polka_));
    other.Decide(Votes({0, 1, 3}, {1, 1, kPrecommit, y_}));
  }

  const BlockId x_ = BlockNamed("x");
  const BlockId y_ = BlockNamed("y");
  const Ballot polka_ = {1, 1, kPrevote, y_};
  std::vector<FakeValidator> validators_ = {FakeValidator(0), FakeValidator(1), FakeValidator(2),
                                            FakeValidator(3)};
  TempDir directory_;
  std::deque<FakeHome> homes_;
};

TEST_F(FakeHomes, AVoteThatIsNotItsSignersNeitherBlamesNorCounts) {
  const Ballot rival = {1, 0, kPrecommit, y_};
  FakeHome& home = NewHome();
  home.Decide(Commit(1));
  for (const int framed : {0, 1, 2}) {
    Vote forged = validators_[3].Sign(rival);
    forged.signer = validators_[framed].address;
    Vote altered = Commit(1)[framed];
    altered.ballot = rival;
    home.Receive({forged, altered, validators_[framed].Sign(rival, "another-chain"),
                  FakeValidator(framed + 7).Sign(rival)});
  }
  EXPECT_EQ(Check().Says("bad-signatures"), "safe bad-signatures");
}

TEST_F(FakeHomes, AForgedCopyDoesNotPassForAVoteThatWasVerified) {
  NewHome().Decide(Commit(1));
  std::vector<Vote> commit = Commit(1);
  commit[0].signature = {};
  NewHome().Store(commit);
  EXPECT_EQ(Check().Says("unproven-block"), "inconclusive unproven-block");
}

TEST_F(FakeHomes, AQuorumIsOverTwoThirdsOfThatHeightsPower) {
  FakeHome& home = NewHome();
  validators_[3].power = 15;
  home.SetValidators(2, validators_);
  home.Decide(Commit(1));
  home.Receive(Commit(2));
  home.Receive(Commit(2));
  home.Receive(Votes({3}, {2, 0, kPrecommit, kNil}));
  EXPECT_THAT(HeightsWith(Kind::kCommit, trace::Collect(Reading(Paths()))), ElementsAre(1));
}

TEST_F(FakeHomes, OnlyTheValidatorsOfAHeightAreBlamedAtIt) {
  FakeHome& home = NewHome();
  const FakeValidator removed = std::exchange(validators_[3], FakeValidator(4));
  home.SetValidators(2, validators_);
  home.Decide(Commit(1));
  for (const BlockId& block : {x_, kNil}) {
    home.Receive(
        {removed.Sign({2, 0, kPrevote, block}), validators_[3].Sign({2, 0, kPrevote, block})});
  }
  EXPECT_THAT(Culprits(Check()), ElementsAre(cometbft::HexOf(validators_[3].address.view())));
}

TEST_F(FakeHomes, ValidatorsAreFoundAtTheCheckpointOnceTheirChangeIsPruned) {
  FakeHome& home = NewHome();
  home.SetValidators(100'000, validators_);
  home.state.Delete("validatorsKey:1");
  home.state.Put({{"validatorsKey:100007", Field(2, 1)}});
  home.Receive(Commit(5));
  home.Store(Commit(100'007));
  EXPECT_EQ(Check().Says("pruned"), "safe pruned");
}

TEST_F(FakeHomes, ALogThatIsAheadOfItsStateIsInconclusive) {
  FakeHome& home = NewHome();
  home.Decide(Commit(1));
  home.Receive(Commit(9));
  EXPECT_EQ(Check().Says(), "safe");
  home.EndHeight(8);
  home.Receive(Commit(9));
  EXPECT_EQ(Check().Says("no-validators"), "inconclusive no-validators");
}

TEST_F(FakeHomes, NilIsNoBlockButIsAVote) {
  FakeHome& home = NewHome();
  home.Receive(Votes({0, 1, 2, 3}, {1, 0, kPrecommit, kNil}));
  home.Decide(Votes({0, 1, 2}, {1, 1, kPrecommit, x_}));
  home.Receive(Votes({0, 1, 2, 3}, {1, 2, kPrevote, kNil}));
  EXPECT_EQ(Check().Says(), "safe");
  home.Receive(Votes({2}, {1, 1, kPrecommit, kNil}));
  EXPECT_EQ(Proven(Paths()), "double-vote v2 1\n");
}

TEST_F(FakeHomes, OneBlockCutUpInTwoWaysIsADoubleVoteButNoFork) {
  BlockId recut = x_;
  recut.parts = 2;
  NewHome().Decide(Votes({0, 1, 2}, {1, 0, kPrecommit, x_}));
  homes_[0].Receive(Votes({0, 1, 2}, {1, 1, kPrevote, recut}));
  EXPECT_EQ(Check().Says(), "safe");
  homes_[0].Receive(Votes({1}, {1, 1, kPrevote, x_}));
  EXPECT_EQ(Proven(Paths()), "double-vote v1 1\n");
}

TEST_F(FakeHomes, AKeyOfAnotherTypeGetsANoticeAndNoBlame) {
  validators_[3].key_field = 2;
  FakeHome& home = NewHome();
  home.Receive(Votes({3}, {1, 0, kPrevote, x_}));
  home.Receive(Votes({3}, {1, 0, kPrevote, y_}));
  home.Decide(Commit(1));
  NewHome().Store(Votes({3, 3, 3}, {1, 0, kPrecommit, y_}));
  EXPECT_EQ(Check().Says("key-type"), "inconclusive key-type");
}

TEST_F(FakeHomes, AStoredAddressCannotShiftTheBlame) {
  validators_[3].address = FakeValidator(9).address;
  NewHome().Decide(Commit(1));
  EXPECT_THAT(Check().Says(), HasSubstr("validatorsKey:1: a validator's address is not that of"));
}

TEST_F(FakeHomes, NamesThatCouldPassForAnothersGiveWayToAddresses) {
  const std::string address = cometbft::HexOf(validators_[0].address.view());
  const auto names = [&](const std::string& name) {
    validators_[1].name = name;
    const cometbft::Genesis genesis = cometbft::ReadGenesis(NewHome().path);
    return genesis.NameOf(validators_[0].address) + "/" + genesis.NameOf(validators_[1].address);
  };
  const std::string own_address = cometbft::HexOf(validators_[1].address.view());
  EXPECT_EQ(names("Node One"), "v0/Node One");
  EXPECT_EQ(names("V0"), address + "/" + own_address);
  for (const char* name :
       {"", "v0 ", "\\u03bd0", "v0 and v2", "v0, v2", "home:v0", address.c_str()}) {
    EXPECT_EQ(names(name), "v0/" + own_address) << name;
  }
}

TEST_F(FakeHomes, HomesThatSwapNamesNeverShareAGroup) {
  NewHome().Decide(Commit(1));
  std::swap(validators_[0].name, validators_[1].name);
  NewHome().Decide(Commit(1));
  EXPECT_THAT(Check().Says(), HasSubstr("differ in the validators' names"));
  EXPECT_NE(trace::Collect(Reading({homes_[0].path})).events.at(0).group,
            trace::Collect(Reading({homes_[1].path})).events.at(0).group);
}

TEST_F(FakeHomes, ABrokenLockIsAForkThatNamesSuspectsAndConvictsNobody) {
  ForkAcrossRounds();
  const Checked checked = Check();
  EXPECT_TRUE(Forked(checked));
  EXPECT_THAT(Culprits(checked), IsEmpty());
  EXPECT_THAT(checked.warnings, HasSubstr("at least one of these broke its lock: v0, v1."));
}

TEST_F(FakeHomes, ItsOwnLogConvictsALockBreakerAndClearsOneThatWasReleased) {
  ForkAcrossRounds();
  NewHome().Cast(validators_[0].Sign(polka_));
  FakeHome& released = NewHome();
  released.Receive(Votes({0, 1, 3}, polka_));
  released.Cast(validators_[2].Sign(polka_));
  EXPECT_THAT(Culprits(Check()), ElementsAre("v0"));
  EXPECT_EQ(Proven(Paths()), "broke-lock v0 1 own-log\n");
  std::vector<std::string> reversed = Paths();
  std::ranges::reverse(reversed);
  EXPECT_EQ(Proven(reversed), "broke-lock v0 1 own-log\n");
}

TEST_F(FakeHomes, PrevotesForNilOrThatWeCannotVerifyMayReleaseALock) {
  ForkAcrossRounds();
  std::vector<Vote> heard = Votes({0, 1, 3}, {1, 1, kPrevote, kNil});
  for (Vote& vote : heard) vote.signature = {};
  NewHome().Receive(heard);
  homes_.back().Cast(validators_[2].Sign(polka_));
  EXPECT_THAT(Culprits(Check()), IsEmpty());
}

TEST_F(FakeHomes, AnOwnLogThatIsNotWholeConvictsNobody) {
  ForkAcrossRounds();
  fs::remove(NewHome().wal());
  homes_.back().Cast(validators_[0].Sign(polka_));
  NewHome().Append("a damaged polka");
  homes_.back().Cast(validators_[1].Sign(polka_));
  EXPECT_THAT(Culprits(Check()), IsEmpty());
}

TEST_F(FakeHomes, AThirdOfThePowerCannotHaveBeenReleased) {
  validators_[0].power = 15;
  ForkAcrossRounds();
  EXPECT_EQ(Proven(Paths()), "broke-lock v0 1 power\n");
}

TEST_F(FakeHomes, ARoundThatNoHomeSawMayHaveReleasedALock) {
  NewHome().Decide(Votes({0, 1, 2}, {1, 0, kPrecommit, x_}));
  FakeHome& own = NewHome();
  own.Cast(validators_[0].Sign({1, 2, kPrevote, y_}));
  own.Receive(Votes({1, 3}, {1, 2, kPrevote, y_}));
  const Checked checked = Check();
  EXPECT_EQ(checked.report.verdict, Verdict::kViolated);
  EXPECT_THAT(Culprits(checked), IsEmpty());
}

TEST_F(FakeHomes, SeparateReadersTogetherConvictNobodyWhoMayHaveBeenReleased) {
  ForkAcrossRounds();
  for (const FakeHome& home : homes_) RunQtree({"convert", home.path, home.path + ".jsonl"});
  const Checked checked =
      CheckMembers(HomeFormat, {homes_[0].path + ".jsonl", homes_[1].path + ".jsonl"});
  EXPECT_TRUE(Forked(checked));
  EXPECT_THAT(Culprits(checked), IsEmpty());
}

TEST_F(FakeHomes, APrevoteIsReportedOnceItIsKnownToBreakNoLock) {
  NewHome().Receive(Votes({0, 1}, polka_));
  homes_[0].Receive(Votes({0}, {1, 0, kPrecommit, kNil}));
  homes_[0].Receive(Votes({1}, {1, 0, kPrecommit, y_}));
  EXPECT_EQ(trace::Collect(Reading(Paths())).events.size(), 4U);
}

TEST_F(FakeHomes, AConvictionFromUnsignedInputIsSaidToHaveNoProof) {
  const Outcome outcome =
      RunQtree({"check", "--protocol", "raft", "--proof", directory_.Path("p"), "-"},
               R"({"op":"vote","source":"n1","round":2,"value":1}
                                      {"op":"vote","source":"n1","round":2,"value":2})");
  EXPECT_EQ(outcome.exit_code, 1);
  EXPECT_THAT(outcome.err, AllOf(HasSubstr("no signed votes"), HasSubstr("n1")));
}

TEST_F(FakeHomes, EvidenceOfAnAttackOnALightClientShowsTheFork) {
  FakeHome& home = NewHome();
  home.Store(Commit(1));
  const std::string rival = Encoded(Votes({0, 1, 3}, {1, 0, kPrecommit, y_}));
  home.Store(Commit(2), Field(1, Field(2, Field(1, Field(1, Field(2, rival))))));
  EXPECT_THAT(Culprits(Check()), ElementsAre("v0", "v1"));
}

TEST_F(FakeHomes, HomesAreReadLevelThoughTheyBeginAtDifferentHeights) {
  NewHome();
  NewHome().SetValidators(60, validators_);
  for (std::uint64_t height = 1; height <= 60; ++height) homes_[0].Store(Commit(height));
  homes_[1].Store(Commit(60));
  std::uint64_t highest = 0;
  for (const Event& event : trace::Collect(Reading(Paths())).events) {
    highest = std::max(highest, event.instance);
    ASSERT_LE(highest, event.instance + 20);
  }
  EXPECT_EQ(highest, 60U);
}

TEST_F(FakeHomes, AnotherChainsFilesAreNamed) {
  NewHome().Decide(Commit(1));
  FakeHome& other = NewHome("other");
  EXPECT_THAT(Check().Says(), AllOf(HasSubstr("is a home of chain"), HasSubstr("other")));
  fs::copy(homes_[0].path + "/config/genesis.json", other.path + "/config",
           fs::copy_options::overwrite_existing);
  EXPECT_THAT(Check().Says(), HasSubstr("its state.db is of chain"));
  homes_.pop_back();
  homes_[0].Cast(validators_[0].Sign({1, 0, kPrevote, y_}, "other"));
  EXPECT_EQ(Check().Says("foreign-log"), "inconclusive foreign-log");
}

TEST_F(FakeHomes, AnotherBackEndIsNamed) {
  for (const auto& [file, name] :
       std::map<std::string, std::string>{{"state.db", "boltdb"},
                                          {"state/KEYREGISTRY", "badgerdb"},
                                          {"state.db/IDENTITY", "rocksdb"},
                                          {"state.db/OPTIONS-000003", "pebbledb"},
                                          {"other", "memdb"}}) {
    const fs::path home = NewHome().path;
    homes_.clear();
    fs::remove_all(home / "data");
    fs::create_directories((home / "data" / file).parent_path());
    WriteFile(home / "data" / file, "");
    EXPECT_THAT(CheckMembers(HomeFormat, {home}).Says(), HasSubstr("db_backend is " + name));
    fs::remove_all(home);
  }
}

TEST_F(FakeHomes, ATornRecordIsNamedAndWhatARestartAppendsIsRead) {
  FakeHome& home = NewHome();
  home.Decide(Commit(1));
  const std::string place = fmt::format("wal, byte {}: ", fs::file_size(home.wal()));
  home.Append(FakeHome::Logged(Commit(2)[0]).substr(0, 100));
  Checked checked = Check();
  EXPECT_EQ(checked.Says(), "safe");
  EXPECT_THAT(checked.warnings, HasSubstr(place + "the last record is unfinished"));
  home.Receive(Commit(2));
  checked = Check();
  EXPECT_EQ(checked.Says(), "inconclusive");
  EXPECT_THAT(checked.warnings, HasSubstr(place + "a record fails its checksum"));
  EXPECT_THAT(HeightsWith(Kind::kCommit, trace::Collect(Reading(Paths()))), ElementsAre(1, 2));
}

TEST_F(FakeHomes, ADamagedLengthOrAMissingFileIsNeverSafe) {
  FakeHome& home = NewHome();
  const std::size_t start = fs::file_size(home.wal());
  home.Decide(Commit(1));
  const std::string whole = ReadFile(home.wal());
  WriteFile(home.wal(), std::string(whole).replace(start + 5, 1, "\1"));
  EXPECT_EQ(Check().Says(), "inconclusive");
  EXPECT_THAT(Check().warnings, HasSubstr("a record's length is wrong"));
  for (const char* suffix : {"", ".000", ".002"}) WriteFile(home.wal() + suffix, whole);
  EXPECT_EQ(Check().Says(), "inconclusive");
  EXPECT_THAT(Check().warnings, HasSubstr("wal.001 is missing"));
}

FollowStep AwaitHeight(Kind kind, std::uint64_t height) {
  return [=](const trace::Collected& seen) { return HeightsWith(kind, seen).contains(height); };
}

TEST_F(FakeHomes, FollowsThroughRotationCompactionAndARestartWithoutReadingAgain) {
  FakeHome& home = NewHome();
  const auto rotate = [&](const char* suffix) { fs::rename(home.wal(), home.wal() + suffix); };
  home.Receive(Commit(1));
  home.Store(Commit(1));
  const trace::Collected seen = FollowMember(
      Reading(Paths()), {AwaitHeight(Kind::kApply, 1), Do([&] {
                           home.Receive(Votes({3}, {2, 0, kPrevote, x_}));
                           rotate(".000");
                         }),
                         AwaitHeight(Kind::kVote, 2), Do([&] {
                           home.Decide(Commit(2));
                           home.blocks.Compact();
                           home.state.Compact();
                         }),
                         AwaitHeight(Kind::kApply, 2), Do([&] {
                           home.blocks.Reopen();
                           home.Store(Commit(3));
                           // Only a reader that went back would come upon this.
                           WriteFile(home.wal() + ".000",
                                     FakeHome::Logged(validators_[3].Sign({1, 5, kPrevote, kNil})));
                           rotate(".001");
                           home.Receive(Commit(4));
                         }),
                         AwaitHeight(Kind::kCommit, 4), AwaitHeight(Kind::kApply, 3)});
  EXPECT_EQ(seen.warnings, "");
  EXPECT_EQ(seen.lost, 0U);
  EXPECT_TRUE(
      std::ranges::none_of(seen.events, [](const Event& event) { return event.round.major > 1; }));
}

TEST_F(FakeHomes, BlocksThatArePrunedBeforeAFollowerReadsThemAreLost) {
  FakeHome& home = NewHome();
  home.Store(Commit(1));
  const trace::Collected seen =
      FollowMember(Reading(Paths()), {AwaitHeight(Kind::kApply, 1), Do([&] {
                                        home.first_height = 4;
                                        home.SetValidators(4, validators_);
                                        home.Store(Commit(4));
                                      }),
                                      AwaitHeight(Kind::kApply, 4)});
  EXPECT_EQ(seen.lost, 2U);
  EXPECT_THAT(seen.warnings, HasSubstr("blocks 2 to 3 were pruned"));
}

TEST(Genesis, TakesTheFormsThatToolsWrite) {
  const FakeValidator validator(0);
  const std::string list = fmt::format(
      R"("validators":[{{"name":"a","pub_key":{{"value":"{}","type":"{}"}}}}])",
      absl::Base64Escape(std::string(validator.key.view())), "tendermint/PubKeyEd25519");
  for (const std::string& rest : {list, R"("initial_height":1,"consensus":{)" + list + "}"}) {
    EXPECT_EQ(cometbft::ParseGenesis(R"({"chain_id":"c",)" + rest + "}").NameOf(validator.address),
              "a");
  }
  EXPECT_THAT(cometbft::ParseGenesis(R"({"validators":null,"chain_id":"c"})").names, IsEmpty());
  EXPECT_THROW(cometbft::ParseGenesis(R"({"chain_id":"c","validators":[)"), members::FileError);
}

TEST(Ledger, ForgetsPassedHeightsFirstAndCountsTheVotesThatItHadHeldBack) {
  const FakeValidator signer(0);
  cometbft::Ledger ledger({.chain_id = std::string(kChainId)}, nullptr, /*max_votes=*/2);
  std::vector<std::uint64_t> reported;
  const auto take = [&](std::uint64_t height, std::uint64_t round) {
    ledger.Take(signer.Sign({height, round, kPrevote, BlockNamed("x")}), signer.key,
                cometbft::NoRelease::kUnknown,
                [&](const Ballot& ballot, const Ballot*) { reported.push_back(ballot.height); });
  };
  for (const std::uint64_t height : {1, 2, 3}) take(height, 0);
  take(4, 1);
  EXPECT_EQ(ledger.Trim(2), 1U);
  for (const std::uint64_t height : {1, 2, 3}) take(height, 0);
  EXPECT_THAT(reported, ElementsAre(1, 2, 3, 1));
}

TEST(LevelStore, AgreesWithItsWriterThroughCompactionsAndRestarts) {
  const TempDir directory;
  FakeStore writer(directory.Path("db"));
  cometbft::LevelStore reader(directory.Path("db"));
  std::map<std::string, std::optional<std::string>> expected;
  std::mt19937 random(7);
  const auto compare = [&] {
    for (const auto& [key, value] : expected) ASSERT_EQ(reader.Get(key), value) << key;
  };
  for (int round = 0; round < 12; ++round) {
    for (int write = 0; write < 40; ++write) {
      const std::string key = fmt::format("H:{}", random() % 100);
      const std::string value = std::string(random() % 3000, 'v') + std::to_string(random());
      const bool deletes = random() % 4 == 0;
      deletes ? writer.Delete(key) : writer.Put({{key, value}});
      expected[key] = deletes ? std::nullopt : std::optional(value);
    }
    if (round % 3 != 0) writer.Reopen();
    reader.Refresh();
    if (round % 4 == 3) writer.Compact();  // Takes away the tables that the reader knows of.
    compare();
  }
}

}  // namespace
}  // namespace qtree::test
