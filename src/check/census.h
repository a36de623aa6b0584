// Counts a shard's valid events by kind, and notes their sources.

#ifndef QTREE_CHECK_CENSUS_H_
#define QTREE_CHECK_CENSUS_H_

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <span>
#include <vector>

#include "base/model.h"
#include "check/claim.h"

namespace qtree::internal {

class Census {
 public:
  // Each has a kind that Op can hold.
  void CountPlain(std::span<const Event> events) {
    for (const Event& event : events) {
      std::uint32_t bits = 0;
      std::memcpy(&bits, reinterpret_cast<const std::byte*>(&event) + Origin::kOffset, sizeof bits);
      bits &= kMaxSourceId << kSourceShift | kPlainBits;
      if (bits >= plain_.size()) [[unlikely]] {
        NoteSource(bits >> kSourceShift);
        bits &= kPlainBits;
      }
      ++plain_[bits];
    }
  }

  void Count(const Event& event) {
    if (event.op <= Op::kState) return CountPlain({&event, 1});
    NoteSource(event.source);
    ++others_[static_cast<std::size_t>(event.kind())];
    has_values_ |= event.has_value && event.kind() == Kind::kApply;
  }

  // Adds to what `total` has from other shards.
  struct Total {
    std::array<std::uint64_t, kKindCount> events_by_kind = {};
    std::vector<bool> sources;  // By id.
    bool has_values = false;    // Among adds, commits and applies.
  };
  void AddTo(Total& total) const {
    total.sources.resize(std::max({total.sources.size(), sources_.size(), kFirstSources}));
    for (std::size_t id = 0; id < sources_.size(); ++id) {
      if (sources_[id]) total.sources[id] = true;
    }
    for (std::size_t kind = 0; kind < others_.size(); ++kind)
      total.events_by_kind[kind] += others_[kind];
    total.has_values |= has_values_;
    for (std::size_t bits = 0; bits < plain_.size(); ++bits) {
      if (plain_[bits] == 0) continue;
      const std::size_t op = bits & (kHasValueBit - 1);
      total.events_by_kind[op] += plain_[bits];
      total.sources[bits >> kSourceShift] = true;
      total.has_values |= (bits & kHasValueBit) != 0 && static_cast<Op>(op) <= Op::kApply;
    }
  }

 private:
  static constexpr std::uint32_t kHasValueBit = 8;
  static constexpr std::uint32_t kPlainBits = 15;
  static constexpr int kSourceShift = 4;
  static constexpr std::size_t kFirstSources = 32;

  void NoteSource(SourceId id) {
    if (id >= sources_.size()) sources_.resize(id + 1);
    sources_[id] = true;
  }

  // By an event's op, has_value and source, so that in a small cluster one increment does it all.
  std::array<std::uint64_t, kFirstSources << kSourceShift> plain_ = {};
  std::array<std::uint64_t, kKindCount> others_ = {};
  std::vector<bool> sources_;  // At most 128 KiB.
  bool has_values_ = false;
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_CENSUS_H_
