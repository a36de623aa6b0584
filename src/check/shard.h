// The checker proper: a share of the trees, within a memory limit. One thread, no I/O, no clock.

#ifndef QTREE_CHECK_SHARD_H_
#define QTREE_CHECK_SHARD_H_

#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string_view>
#include <utility>
#include <vector>

#include "base/sharding.h"
#include "check/account/census.h"
#include "check/account/finding.h"
#include "check/account/retirements.h"
#include "check/attendance.h"
#include "check/informant.h"
#include "qtree/event.h"
#include "qtree/internal/range.h"

namespace qtree::internal {

struct ShardOptions {
  Protocol protocol = Protocol::kPaxos;
  bool strict = false;
  Sharding sharding = {};
  std::uint32_t index = 0;
  // Two fifths of this may go on the groups themselves.
  std::size_t memory_bytes = 0;
  std::function<void(const Finding&)> on_finding = nullptr;
};

struct ShardCounters {
  std::uint64_t events = 0;
  std::uint64_t invalid = 0;
  std::uint64_t unchecked = 0;
  std::uint64_t unresolved = 0;
  std::uint64_t oldest_unresolved_seconds = 0;
  std::size_t memory_bytes = 0;
  std::string_view first_invalid;
};

// What the shards have seen, and what still waits. Each adds its own part.
struct Survey {
  static constexpr std::size_t kMaxWaiting = 10;

  struct Wait {
    Rule rule;
    Event event;
    std::uint32_t age_seconds;
  };

  // A group in which something has gone unchecked.
  struct Blemish {
    std::uint64_t group;
    std::uint32_t age_seconds;  // Since the last time.
  };

  // The inputs. Obligations this old may be due to a loss, and so say nothing of the replicas. So
  // may those that began up to `settle_seconds` after an event of their group went unchecked.
  std::uint32_t excused_age_seconds = UINT32_MAX;
  std::uint32_t settle_seconds = 0;
  std::optional<std::uint64_t> excused_position;  // And those up to here, whatever their age.
  std::optional<std::uint64_t> only_group;

  Tick now = 0;
  Census census;
  std::vector<std::uint64_t> groups;  // Several shards may name one.
  std::uint64_t forgotten_groups = 0;
  std::optional<std::uint64_t> rival_group;  // See LogRules::CheckLeap.
  std::vector<Wait> waiting;                 // The oldest first.
  std::optional<Wait> oldest_unexcused;
  std::vector<Blemish> blemishes;    // Several shards may name one group.
  std::optional<Place> last_commit;  // The highest of `only_group`.
};

class Shard {
 public:
  static std::unique_ptr<Shard> Create(ShardOptions options);
  virtual ~Shard() = default;

  virtual void Check(std::span<const Event> events) noexcept = 0;
  virtual void Check(const Range& range) noexcept = 0;

  // For the end of an input that is known to be complete.
  virtual void ReportAbsences() noexcept = 0;

  // Takes time in proportion to the groups and obligations.
  virtual void AddTo(Survey& survey) const = 0;

  // What is left of ShardOptions::memory_bytes once queues and reports have taken their part.
  virtual void SetMemoryLimit(std::size_t bytes) noexcept = 0;
  virtual void SetTime(std::uint32_t seconds) noexcept = 0;
  // `listener` hears every source anew, and must outlast the other calls.
  virtual void ReportTo(Listener& listener) noexcept = 0;

  // States all that it knows, for a checkpoint.
  virtual void Recite(FactSink& sink) const = 0;
  // For a new shard. Give it everything that each old one recited, in order, and it takes its own
  // share. False for a fact that is not known here or makes no sense.
  virtual void Recall(std::span<const Event> events) noexcept = 0;
  virtual bool Recall(const Fact& fact) noexcept = 0;
  // One that they reported. A later event may yet clear its culprit.
  virtual void Recall(const Finding& finding) noexcept = 0;
  virtual void FinishRecall() noexcept = 0;

  // For bulletins. The informant lasts until the next call that is not const. There is none for a
  // group that is not live.
  virtual const Informant* Consult(std::uint64_t group) noexcept = 0;
  // From now on. Otherwise it keeps the sums of values only while it has few groups.
  virtual void KeepEveryGroupsSums() = 0;
  // For such a group.
  virtual bool MayHaveHad(std::uint64_t group) const = 0;
  // Appends each live group, with its Informant::version plus the total of retirements.
  virtual void ListGroups(std::vector<std::pair<std::uint64_t, std::uint64_t>>& groups) const = 0;

  virtual const Retirements& retirements() const = 0;
  virtual Tick now() const = 0;
  virtual ShardCounters counters() const noexcept = 0;

  // For tests: one of its own invariants that does not hold, or empty. It looks at everything.
  virtual std::string_view BrokenInvariant() const = 0;
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_SHARD_H_
