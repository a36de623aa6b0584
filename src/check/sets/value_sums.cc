#include "check/sets/value_sums.h"

#include <algorithm>
#include <array>
#include <bit>
#include <cstring>
#include <iterator>
#include <new>
#include <utility>

#include "check/account/claim.h"

namespace qtree::internal {
namespace {

constexpr std::size_t kMinBlocks = 4;
constexpr std::size_t kMaxBlocks = 1024;
constexpr int kNewBlockRank = 8;         // 256 entries.
constexpr std::uint64_t kGapSteps = 64;  // A step as long as this many usual ones is a gap.
// A range that ends inside a block takes a pass over its values.
constexpr std::uint64_t kMaxHeldBlockEntries = 65'536;

// Bulletins carry these hashes, so they must never change.
constexpr std::uint64_t kMajorWeight = 0xd6e8'feb8'6659'fd93;
constexpr std::uint64_t kMinorWeight = 0x9e37'79b9'7f4a'7c15;

// A square, since sums of anything nearly linear would collide. GCC would pass the two halves of
// one product through memory.
std::uint64_t Scramble(std::uint64_t word) {
  const std::uint64_t other = word ^ 0xa076'1d64'78bd'642f;
  return static_cast<std::uint64_t>(__uint128_t{word} * other >> 64) ^ word * other;
}

std::uint64_t SeedOf(Round entry) {
  return (entry.major + 1) * kMajorWeight + entry.minor * kMinorWeight;
}

// From one entry's seed to the next's.
std::uint64_t StepWeight(Ruler ruler) { return SeedOf(ruler.Advance(kRoot, 1)) - SeedOf(kRoot); }

std::uint64_t ValueAt(const ValueRun& run, std::size_t index) {
  std::uint64_t value = 0;
  std::memcpy(&value, static_cast<const std::byte*>(run.values) + index * run.stride_bytes,
              sizeof value);
  return value;
}

// An entry's own hash is the difference between two neighbours, so of several only the ends remain.
ValueSum SumOf(const ValueRun& run, std::size_t index, Round first, std::uint64_t count,
               Ruler ruler) {
  const std::uint64_t weight = StepWeight(ruler);
  std::uint64_t seed = SeedOf(first);
  std::uint64_t values = 0;
#pragma GCC unroll 4
  for (const std::size_t end = index + count; index < end; ++index, seed += weight)
    values += Scramble(seed ^ ValueAt(run, index));
  return {first, ruler.Advance(first, count - 1), count, Scramble(seed) - Scramble(SeedOf(first)),
          values};
}

ValueSum SumOfListed(const ValueRun& run, std::size_t first, std::size_t end, Ruler ruler) {
  const auto entry_at = [&](std::size_t index) {
    const Round entry = ruler.Advance(run.first, run.steps[index]);
    return run.is_of_blocks ? Round{entry.major, ValueAt(run, index)} : entry;
  };
  const std::uint64_t weight = StepWeight(ruler);
  const std::uint64_t digest_weight = run.is_of_blocks ? kMinorWeight : 0;
  const std::uint64_t base = SeedOf(run.first) - run.first.minor * digest_weight;
  std::uint64_t entries = 0;
  std::uint64_t values = 0;
  for (std::size_t index = first; index < end; ++index) {
    const std::uint64_t value = ValueAt(run, index);
    const std::uint64_t seed = base + run.steps[index] * weight + value * digest_weight;
    entries += Scramble(seed + weight) - Scramble(seed);
    values += Scramble(seed ^ value);
  }
  return {entry_at(first), entry_at(end - 1), end - first, entries, values};
}

// Cuts the run wherever the rank is above `rank`, and where steps grow much longer. Where `rank`
// stands for a number of entries, longer steps raise it.
template <typename Visit>
void ForEachSumOf(const ValueRun& run, int rank, bool counts_entries, Ruler ruler, Visit visit) {
  const int shift = std::min(rank, 63);
  if (run.steps == nullptr) {
    const std::uint64_t mask = (std::uint64_t{1} << shift) - 1;
    for (std::size_t done = 0, count = 0; done < run.count; done += count) {
      const Round first = ruler.Advance(run.first, done);
      count = std::min(run.count - done - 1, ~ruler.CountOf(first) & mask) + 1;
      visit(SumOf(run, done, first, count, ruler));
    }
    return;
  }
  const std::uint64_t base = ruler.CountOf(run.first);
  std::uint64_t last_step = UINT64_MAX;
  for (std::size_t first = 0, end = 0; first < run.count; first = end) {
    for (++end; end < run.count; ++end) {
      const std::uint64_t step = run.steps[end] - run.steps[end - 1];
      const std::uint64_t changed =
          ((base + run.steps[end]) ^ (base + run.steps[end - 1])) >> shift;
      if (step / kGapSteps > std::exchange(last_step, step) ||
          (changed != 0 && (!counts_entries || changed >= std::bit_floor(step)))) {
        break;
      }
    }
    visit(SumOfListed(run, first, end, ruler));
  }
}

// Whether entries seem to be missing before `next`. Offsets and views have steps of any size.
bool EndsAtGap(const ValueSum& block, Round next, const Settings& settings) {
  const Ruler ruler(settings.protocol);
  const std::uint64_t step = ruler.Step(block.last, next);
  if (step <= 1 || settings.model != Model::kLog) return step > 1;
  const std::uint64_t span = ruler.Step(block.first, block.last);
  if (block.count >= 16 && span + 1 == block.count) return true;
  return step / kGapSteps * (block.count - 1) > span || (block.count == 1 && step > 4096);
}

bool Continues(const ValueSum& block, Round next, const Settings& settings) {
  const Ruler ruler(settings.protocol);
  const int rank_of_step = 63 - std::countl_zero(ruler.Step(block.last, next) | 1);
  return ruler.Rank(block.last, next) <= kNewBlockRank + rank_of_step &&
         !EndsAtGap(block, next, settings);
}

// The first that reaches `entry`. The end is the usual answer, and needs no search.
auto BlockFrom(auto& blocks, Round entry) {
  if (blocks.empty() || blocks.back().last < entry) return blocks.end();
  return std::ranges::lower_bound(blocks, entry, KeyOrder(), &ValueSum::last);
}

}  // namespace

void ValueSums::Preserve(Round first, Round last, HeldValues held, Scope& scope) {
  if (!scope.settings().keeps_sums) return ledger_.Destroy();
  const Round held_from = ledger_.Obtain().held_from;
  Fill(std::min(first, held_from), Successor(last), held, scope);
  ledger_->held_from = std::max(held_from, Successor(last));
}

void ValueSums::SumWhileInCache(Round end, HeldValues held, Scope& scope) {
  if (!scope.settings().keeps_sums) return;
  Ledger& ledger = ledger_.Obtain();
  const Round begin = std::max(ledger.held_from, ledger.summed_below);
  ledger.summed_below = std::max(begin, end);
  Fill(begin, end, held, scope);
}

void ValueSums::CatchUp(HeldValues held, Scope& scope) {
  try {
    Fill(ledger_.get() == nullptr ? kRoot : ledger_->held_from, kLastRound, held, scope);
  } catch (const std::bad_alloc&) {  // NOLINT(bugprone-empty-catch)
    // The blocks are whole, and the next call goes on from them. A bulletin must not cost the
    // trees.
  }
}

// Entries may be decided in any order, so this looks in each space between two blocks.
void ValueSums::Fill(Round begin, Round end, HeldValues held, Scope& scope) {
  const Ruler ruler(scope.settings().protocol);
  while (begin < end) {
    Round space_end = end;
    Round resume = end;
    if (const Ledger* const ledger = ledger_.get()) {
      const auto& blocks = ledger->blocks;
      auto next = BlockFrom(blocks, begin);
      while (next != blocks.end() && begin < end &&
             (next->first <= begin ||
              (next != blocks.begin() && ruler.Step(std::prev(next)->last, next->first) <= 1))) {
        begin = Successor(next++->last);
      }
      if (next != blocks.end()) {
        space_end = std::min(end, next->first);
        resume = Successor(next->last);
      }
    }
    if (begin >= space_end) return;
    held(begin, space_end, [&](const ValueRun& run) {
      ForEachSumOf(run, kNewBlockRank, /*counts_entries=*/true, ruler,
                   [&](const ValueSum& sum) { Insert(sum, scope); });
    });
    begin = resume;
  }
}

void ValueSums::Insert(const ValueSum& sum, Scope& scope) {
  auto& blocks = ledger_.Obtain().blocks;
  const auto next = BlockFrom(blocks, sum.first);
  // Coarsening may just have closed the space.
  if (next != blocks.end() && next->first <= sum.last) {
    next->count += sum.count;
    next->entries += sum.entries;
    next->values += sum.values;
  } else if (next != blocks.begin() && Continues(*std::prev(next), sum.first, scope.settings())) {
    std::prev(next)->Join(sum);
  } else if (blocks.size() < blocks.capacity()) {
    blocks.insert(next, sum);
  } else {
    const std::size_t doubled = std::max(kMinBlocks, 2 * blocks.size());
    const std::size_t affordable = scope.bytes() / 8 / sizeof(ValueSum);
    doubled <= std::clamp(affordable, kMinBlocks, kMaxBlocks) ? blocks.reserve(doubled)
                                                              : Coarsen(scope);
    Insert(sum, scope);
  }
}

// Joins neighbours among all but the newest quarter, where peers' ranges mostly end. The cuts that
// a peer is most likely to have as well are the last to go.
void ValueSums::Coarsen(const Scope& scope) {
  auto& blocks = ledger_->blocks;
  const Ruler ruler(scope.settings().protocol);
  const std::size_t cuts = (blocks.size() - 1) * 3 / 4;
  std::array<int, kMaxBlocks> worth;
  for (std::size_t cut = 0; cut < cuts; ++cut) {
    const ValueSum& before = blocks[cut];
    const ValueSum& after = blocks[cut + 1];
    const bool saves_passes =
        after.last >= ledger_->held_from && before.count + after.count > kMaxHeldBlockEntries;
    worth[cut] = ruler.Rank(before.last, after.first) +
                 (EndsAtGap(before, after.first, scope.settings()) ? Ruler::kHighestRank : 0) +
                 (saves_passes ? 2 * Ruler::kHighestRank : 0);
  }
  std::array<int, kMaxBlocks> sorted;
  std::copy_n(worth.begin(), cuts, sorted.begin());
  std::nth_element(sorted.begin(), sorted.begin() + (cuts - 1) / 2, sorted.begin() + cuts);
  const int median = sorted[(cuts - 1) / 2];

  std::size_t kept = 0;
  for (std::size_t cut = 0; cut + 1 < blocks.size(); ++cut) {
    if (cut < cuts && worth[cut] <= median && cut - kept < (cuts + 1) / 2) {
      blocks[kept].Join(blocks[cut + 1]);
    } else {
      blocks[++kept] = blocks[cut + 1];
    }
  }
  blocks.resize(kept + 1);
}

void ValueSums::Shed(const Scope& scope) {
  if (ledger_->blocks.size() <= kMinBlocks) return ledger_.Destroy();
  Coarsen(scope);
  ledger_->blocks = {ledger_->blocks.begin(), ledger_->blocks.end(),
                     ledger_->blocks.get_allocator()};
}

void ValueSums::Find(Round first, Round last, int rank, HeldValues held, const Scope& scope,
                     std::vector<ValueSum>& sums) const {
  const Ledger* const ledger = ledger_.get();
  if (ledger == nullptr) return;
  const Ruler ruler(scope.settings().protocol);
  for (auto block = BlockFrom(ledger->blocks, first);
       block != ledger->blocks.end() && block->first <= last; ++block) {
    const bool is_inside = first <= block->first && block->last <= last;
    if (is_inside && ruler.Rank(block->first, block->last) <= rank) {
      sums.push_back(*block);
      continue;
    }
    // What has gone from the block can be told only as a whole: it is what the rest leaves over.
    const Round held_from = std::max(block->first, ledger->held_from);
    if (first <= block->first && block->first < held_from &&
        std::min(held_from, Successor(block->last)) <= Successor(last)) {
      ValueSum gone = *block;
      held(held_from, Successor(block->last), [&](const ValueRun& run) {
        gone.last = std::min(gone.last, Predecessor(held_from));
        ForEachSumOf(run, Ruler::kHighestRank, /*counts_entries=*/false, ruler,
                     [&](const ValueSum& sum) {
                       gone.count -= std::min(gone.count, sum.count);
                       gone.entries -= sum.entries;
                       gone.values -= sum.values;
                     });
      });
      if (gone.count > 0 && gone.last <= last) sums.push_back(gone);
    }
    const std::size_t before = sums.size();
    held(std::max(first, held_from), Successor(std::min(last, block->last)),
         [&](const ValueRun& run) {
           ForEachSumOf(run, rank, /*counts_entries=*/false, ruler, [&](const ValueSum& sum) {
             const bool joins =
                 sums.size() > before && ruler.Rank(sums.back().last, sum.first) <= rank;
             joins ? sums.back().Join(sum) : sums.push_back(sum);
           });
         });
  }
}

}  // namespace qtree::internal
