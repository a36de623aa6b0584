// Counts a shard's valid events by kind, and notes their sources.

#ifndef QTREE_CHECK_ACCOUNT_CENSUS_H_
#define QTREE_CHECK_ACCOUNT_CENSUS_H_

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "base/model.h"
#include "check/account/claim.h"
#include "check/account/facts.h"

namespace qtree::internal {

// What a steady loop counts of its events. It stays in registers: a store to an
// address that depends on the event would cost a third of the loop's speed.
struct Stretch {
  static constexpr int kShift = 32 - Origin::kPositionShift;
  static constexpr std::uint32_t kHasValue = Origin::kHasValueBit << kShift;
  static constexpr std::uint32_t kNoBits = 1;

  // The origin with its position shifted out, so that the source is on top and zeros are below.
  static std::uint32_t BitsOf(const Event& event) { return Origin::LowHalfOf(event) << kShift; }
  static Op OpOf(std::uint32_t bits) { return Origin::OpOf(bits >> kShift); }
  // A form is an op, with a value or without.
  static std::uint32_t FormOf(std::uint32_t bits) { return bits & (kHasValue * 2 - 1); }
  static constexpr std::uint32_t Bare(Op op) { return static_cast<std::uint32_t>(op) << kShift; }
  static constexpr std::uint32_t Valued(Op op) { return Bare(op) | kHasValue; }
  void NoteSource(std::uint32_t bits) { highest_bits = std::max(highest_bits, bits); }
  bool has_values() const { return (any_bits & kHasValue) != 0; }
  SourceId highest_source() const { return Origin::SourceOf(highest_bits >> kShift); }

  std::uint64_t commits = 0;
  std::uint64_t applies = 0;
  std::uint64_t states = 0;
  std::uint64_t acks = 0;
  std::uint64_t votes = 0;
  std::uint64_t quorums = 0;
  std::uint64_t replies = 0;
  std::uint32_t any_bits = 0;
  std::uint32_t highest_bits = 0;
};

class Census {
 public:
  void Count(const Stretch& stretch, std::span<const Event> events) {
    CountOf(Kind::kAdd) += events.size() - stretch.commits - stretch.applies - stretch.states -
                           stretch.acks - stretch.votes - stretch.quorums - stretch.replies;
    CountOf(Kind::kVote) += stretch.votes;
    CountOf(Kind::kQuorum) += stretch.quorums;
    CountOf(Kind::kReply) += stretch.replies;
    CountOf(Kind::kAck) += stretch.acks;
    CountOf(Kind::kState) += stretch.states;
    CountOf(Kind::kCommit) += stretch.commits;
    CountOf(Kind::kApply) += stretch.applies;
    has_values_ |= stretch.has_values();
    if (stretch.highest_source() < first_unseen_) return;
    for (const Event& event : events) NoteSource(event.source);
  }

  void Count(const Event& event, std::uint64_t times = 1) {
    const Kind kind = event.kind();
    CountOf(kind) += times;
    has_values_ |= event.has_value && kind <= Kind::kApply;
    if (!IsHearsay(event) && kind != Kind::kRetire) NoteSource(event.source);
  }
  void NotePeers() { has_peers_ = true; }

  void Add(const Census& other) {
    for (std::size_t kind = 0; kind < by_kind_.size(); ++kind)
      by_kind_[kind] += other.by_kind_[kind];
    has_values_ |= other.has_values_;
    has_peers_ |= other.has_peers_;
    for (SourceId id = 1; id < other.seen_.size(); ++id) {
      if (other.seen_[id]) NoteSource(id);
    }
  }
  void Recite(Recital recital) const {
    for (std::size_t kind = 0; kind < by_kind_.size(); ++kind) {
      recital.State(Fact::Kind::kCountOfKind, Event(),
                    {kind, by_kind_[kind], has_values_, has_peers_});
    }
    for (SourceId id = 1; id < seen_.size(); ++id) {
      if (seen_[id]) recital.State(Fact::Kind::kSource, Event().From(id));
    }
  }
  // False for a fact that is not a count or a source.
  bool Recall(const Fact& fact) {
    if (fact.kind == Fact::Kind::kSource) {
      NoteSource(fact.event.source);
      return true;
    }
    if (fact.kind != Fact::Kind::kCountOfKind || fact.numbers[0] >= by_kind_.size()) return false;
    by_kind_[fact.numbers[0]] += fact.numbers[1];
    has_values_ |= fact.numbers[2] != 0;
    has_peers_ |= fact.numbers[3] != 0;
    return true;
  }

  const std::array<std::uint64_t, kKindCount>& by_kind() const { return by_kind_; }
  // Among adds, commits and applies.
  bool has_values() const { return has_values_; }
  // Two sources have reported on one group's history.
  bool has_peers() const { return has_peers_; }
  std::uint64_t named_sources() const { return named_sources_; }

 private:
  std::uint64_t& CountOf(Kind kind) { return by_kind_[static_cast<std::size_t>(kind)]; }
  bool Seen(SourceId id) const { return id < first_unseen_ || (id < seen_.size() && seen_[id]); }
  void NoteSource(SourceId id) {
    if (!Seen(id)) [[unlikely]]
      AddSource(id);
  }
  [[gnu::noinline]] void AddSource(SourceId id) {
    if (id >= seen_.size()) seen_.resize(id + 1);
    seen_[id] = true;
    ++named_sources_;
    while (Seen(first_unseen_)) ++first_unseen_;
  }

  std::array<std::uint64_t, kKindCount> by_kind_ = {};
  bool has_values_ = false;
  bool has_peers_ = false;
  SourceId first_unseen_ = 1;
  std::uint64_t named_sources_ = 0;
  std::vector<bool> seen_;  // By id: at most 128 KiB.
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_ACCOUNT_CENSUS_H_
