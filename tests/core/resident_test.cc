// The budget bounds what is resident, whatever came before. It watches the whole process and
// replaces calls to the kernel, so it is a program of its own, and not for sanitizers or emulators.

#include <gtest/gtest.h>
#include <malloc.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <fstream>
#include <random>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "check/memory/arena.h"
#include "qtree/checker.h"

namespace {

struct Kernel {
  int page_bytes = static_cast<int>(sysconf(_SC_PAGESIZE));
  bool refuses_mappings = false;
  int mappings_asked = 0;
};

Kernel kernel;

}  // namespace

extern "C" int getpagesize() noexcept { return kernel.page_bytes; }

extern "C" void* mmap(void* addr, std::size_t len, int prot, int flags, int fd,
                      off_t offset) noexcept {
  ++kernel.mappings_asked;
  if (kernel.refuses_mappings) return MAP_FAILED;
  // NOLINTNEXTLINE(performance-no-int-to-ptr)
  return reinterpret_cast<void*>(syscall(SYS_mmap, addr, len, prot, flags, fd, offset));
}

namespace qtree::test {
namespace {

constexpr std::size_t kMebibyte = std::size_t{1} << 20;
constexpr std::size_t kBudget = 24 * kMebibyte;

// The kernel's figure, which also sees a peak in the middle of an event.
std::size_t PeakResidentBytes() {
  std::ifstream status("/proc/self/status");
  for (std::string word; status >> word && word != "VmHWM:";) continue;
  std::size_t kibibytes = 0;
  status >> kibibytes;
  return kibibytes << 10;
}

// Lawful phases of one run. Each is long enough to fill the budget.
class Phases {
 public:
  explicit Phases(Protocol protocol)
      : is_log_(protocol == Protocol::kRaft),
        checker_({.protocol = protocol, .memory_bytes = kBudget}) {}

  Phases& StableLeader() {
    return Repeat(1'700'000, [this] { Decide(1); });
  }
  Phases& ManyTerms() {
    return Repeat(150'000, [this] { Decide(is_log_ ? 1 : 256, /*new_term=*/true); });
  }
  // Now and then a group speaks once, and leaves small blocks that outlive those around them.
  Phases& VotesAmongQuietGroups() {
    return Repeat(600'000, [this] {
      Emit(Event::Vote({++count_}, 1).From(1));
      if (count_ % 400 == 0) Emit(Event::Vote({1}, 1).From(1).InGroup(count_));
    });
  }
  Phases& Obligations(int count, std::uint64_t stride) {
    return Repeat(count, [this, stride] {
      count_ += stride;
      Emit((is_log_ ? Event::Commit({1, count_}) : Event::Commit({1}).InInstance(count_))
               .InGroup(1));
    });
  }
  Phases& ShortLivedGroups() {
    return Repeat(100'000, [this] {
      Emit(Event::Add({1, 1}, kRoot, 1).InGroup(++count_));
      Emit(Event::Commit({1, 1}).InGroup(count_));
    });
  }

  // The 16 MiB of the promise are mostly for the program, which is not counted here.
  void Expect(Verdict verdict) {
    const std::size_t peak_bytes = PeakResidentBytes() - before_bytes_;
    EXPECT_LE(peak_bytes, kBudget + kBudget / 10 + 3 * kMebibyte);
    EXPECT_GT(peak_bytes, kBudget * 3 / 4);
    EXPECT_EQ(checker_.Finish().verdict, verdict);
  }

 private:
  template <typename Step>
  Phases& Repeat(int steps, Step step) {
    for (int done = 1; done <= steps; ++done) {
      step();
      if (done % 1000 != 0) continue;
      checker_.Check(batch_);
      batch_.clear();
    }
    return *this;
  }

  void Emit(const Event& event) { batch_.push_back(event); }

  void Decide(std::uint64_t stride, bool new_term = false) {
    const Round parent = last_;
    last_ = {parent.major + (new_term || parent == kRoot ? 1 : 0), parent.minor + stride};
    const Round round = is_log_ ? last_ : Round{last_.major};
    const std::uint64_t instance = is_log_ ? 0 : last_.minor;
    Emit(Event::Add(round, is_log_ ? parent : kRoot, 1).InInstance(instance));
    Emit(Event::Commit(round).InInstance(instance));
  }

  const bool is_log_;
  const std::size_t before_bytes_ = PeakResidentBytes();
  Checker checker_;
  std::vector<Event> batch_;
  Round last_ = kRoot;
  std::uint64_t count_ = 1;
};

class Resident : public testing::Test {
  void SetUp() override {
    kernel = {};
    malloc_trim(0);
    std::ofstream("/proc/self/clear_refs") << 5;  // Resets the peak.
  }
};

TEST_F(Resident, ManyTermsAndAStableLeaderInTurn) {
  Phases(Protocol::kRaft).ManyTerms().StableLeader().ManyTerms().Expect(Verdict::kSafe);
}

TEST_F(Resident, ManyBallotsAndThenAStableOne) {
  Phases(Protocol::kMultiPaxos).ManyTerms().StableLeader().Expect(Verdict::kSafe);
}

TEST_F(Resident, AFloodOfObligationsAndThenAStableLeader) {
  Phases(Protocol::kMultiPaxos)
      .Obligations(150'000, 300)
      .StableLeader()
      .Expect(Verdict::kInconclusive);
}

// Each takes more room once it has left its segment or page.
TEST_F(Resident, DenseObligationsInALog) {
  Phases(Protocol::kRaft).Obligations(900'000, 2).Expect(Verdict::kInconclusive);
}

TEST_F(Resident, DenseObligationsInPages) {
  Phases(Protocol::kMultiPaxos).Obligations(900'000, 1).Expect(Verdict::kInconclusive);
}

TEST_F(Resident, ShortLivedGroupsBetweenStableSpells) {
  Phases(Protocol::kRaft)
      .StableLeader()
      .ShortLivedGroups()
      .StableLeader()
      .Expect(Verdict::kInconclusive);
}

TEST_F(Resident, LongLivedBlocksAmongTheFreed) {
  Phases(Protocol::kRaft).VotesAmongQuietGroups().StableLeader().Expect(Verdict::kSafe);
}

TEST_F(Resident, DenseObligationsAmongLongLivedBlocks) {
  Phases phases(Protocol::kRaft);
  phases.VotesAmongQuietGroups().StableLeader().Obligations(400'000, 2);
  phases.Expect(Verdict::kInconclusive);
}

TEST_F(Resident, LongLivedBlocksOnLargePages) {
  kernel.page_bytes = 64 << 10;
  Phases(Protocol::kRaft).VotesAmongQuietGroups().StableLeader().Expect(Verdict::kSafe);
}

TEST_F(Resident, TheHeapServesWhenNothingCanBeMapped) {
  kernel.refuses_mappings = true;
  Phases(Protocol::kRaft).StableLeader().Expect(Verdict::kSafe);
  EXPECT_EQ(kernel.mappings_asked, 1);
}

TEST_F(Resident, ASmallCheckerMapsNothing) {
  Checker checker({.protocol = Protocol::kMultiPaxos});
  for (std::uint64_t instance = 0; instance < 10'000; ++instance) {
    checker.Check(Event::Add({1}, kRoot, 1).InInstance(instance));
  }
  EXPECT_EQ(kernel.mappings_asked, 0);
}

TEST_F(Resident, TheArenaKeepsBlocksWholeAndAccountsForItsHoles) {
  for (const int page_bytes : {kernel.page_bytes, 64 << 10}) {
    kernel.page_bytes = page_bytes;
    internal::Arena arena(4 * kMebibyte);
    std::mt19937 random(page_bytes);
    std::vector<std::span<char>> blocks(500);
    for (int step = 1; step <= 20'000; ++step) {
      const std::size_t index = random() % blocks.size();
      std::span<char>& block = blocks[index];
      const auto mark = static_cast<char>(1 + index % 127);
      if (block.empty()) {
        const std::size_t size = 1 + random() % (16 << random() % 12);
        block = {static_cast<char*>(arena.Allocate(size)), size};
        ASSERT_TRUE(arena.Owns(block.data()));
        std::ranges::fill(block, mark);
      } else {
        ASSERT_EQ(std::string_view(block.data(), block.size()), std::string(block.size(), mark));
        arena.Free(block.data(), block.size());
        block = {};
      }
      if (step % 100 == 0) arena.Trim();
      ASSERT_LE(arena.spare_bytes(), 4 * kMebibyte);
    }
    for (const std::span<char> block : blocks) {
      if (!block.empty()) arena.Free(block.data(), block.size());
    }
    // The ends of two holes, between which the last block waits.
    EXPECT_LE(arena.stranded_bytes(), 4 * page_bytes);
  }
}

}  // namespace
}  // namespace qtree::test
