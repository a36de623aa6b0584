// Keeps a group's events on their own side of its reset, in a stream that many hosts write to at
// their own pace. It uses no clock: a message says how long the stream was known to be before its
// events were reported, and only if that length takes in the reset are they surely newer.

#ifndef QTREE_NATS_FENCES_H_
#define QTREE_NATS_FENCES_H_

#include <cstddef>
#include <cstdint>
#include <deque>
#include <map>
#include <set>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "qtree/event.h"

namespace qtree::nats {

// Where a message stands.
struct Stamp {
  std::uint64_t sequence = 0;  // In the stream.
  std::uint64_t since = 0;     // See Header.
  std::uint64_t sender = 0;    // Those of one sender come in their true order around its resets.
};

class Fences {
 public:
  // Beyond this, a message that may be older than a forgotten reset is dropped whatever its groups.
  static constexpr std::size_t kMaxResets = 65536;

  enum class Arrival : std::uint8_t {
    kInTime,
    kRepeat,
    kLate,  // Events of the group that may be newer have already been passed.
  };
  // Takes a reset, or a retire, which fences only the promises of its source.
  Arrival Raise(const Event& order, std::uint64_t order_id, const Stamp& stamp);

  // Removes the events that may be older than their group's reset or their source's retire, and
  // returns how many.
  std::size_t Sift(std::vector<Event>& events, const Stamp& stamp);

  // The stream has begun again, so its old sequence numbers mean nothing.
  void StartOver();

  // Unless `whole`, only the resets since the last call, which is not enough after a StartOver.
  // Which groups were heard of is left out, so after Restore a reset may be taken for late.
  void Save(std::string& out, bool whole);
  // Takes from the front of `in`. Throws wire::Damaged.
  void Restore(std::string_view& in);

 private:
  using ResetKey = std::pair<std::uint64_t, std::uint64_t>;  // Group and id.
  // When the groups that share a bucket last had events.
  struct Heard {
    void Note(const Stamp& stamp);
    [[nodiscard]] std::uint64_t LastFromOthersThan(std::uint64_t one) const {
      return sender == one ? others_sequence : sequence;
    }

    std::uint64_t sender = 0;
    std::uint64_t sequence = 0;
    std::uint64_t others_sequence = 0;  // From any other sender.
  };
  static constexpr int kBucketBits = 18;
  static constexpr std::size_t kPromiseBuckets = 1 << 15;

  Heard& HeardOf(std::uint64_t group) {
    if (heard_.empty()) heard_.resize(std::size_t{1} << kBucketBits);
    return heard_[group * 0x9E3779B97F4A7C15 >> (64 - kBucketBits)];
  }
  Heard& PromisesOf(std::uint64_t subject) {
    if (promises_.empty()) promises_.resize(kPromiseBuckets);
    return promises_[subject % kPromiseBuckets];
  }
  // A reset's group, or what stands for one.
  static std::uint64_t SubjectOf(const Event& order);
  static std::uint64_t SubjectOfRetiring(const Event& promise, bool everywhere);
  [[nodiscard]] bool MayBeOld(const Event& event, const Stamp& stamp) const;
  [[nodiscard]] bool MayBeOld(std::uint64_t group, const Stamp& stamp) const;
  void Remember(const ResetKey& key, const Stamp& stamp);
  void ForgetOldest();

  std::map<std::uint64_t, Stamp> fences_;  // Each group's last reset.
  std::set<ResetKey> resets_;
  std::deque<std::pair<ResetKey, Stamp>> by_age_;  // Sequence 0 is of an earlier stream.
  std::size_t unsaved_resets_ = 0;
  std::uint64_t newest_sequence_ = 0;
  std::uint64_t forgotten_sequence_ = 0;
  std::vector<Heard> heard_;     // By bucket: 6 MiB, from the first event on.
  std::vector<Heard> promises_;  // The same for the subjects of retires.
  Heard heard_of_any_;
  Heard heard_before_restore_;
};

}  // namespace qtree::nats

#endif  // QTREE_NATS_FENCES_H_
