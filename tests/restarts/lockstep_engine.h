// Several workers' shards, checked in turn on the feeding thread so that a run can be repeated.

#ifndef QTREE_TESTS_RESTARTS_LOCKSTEP_ENGINE_H_
#define QTREE_TESTS_RESTARTS_LOCKSTEP_ENGINE_H_

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "base/model.h"
#include "runtime/engine.h"

namespace qtree::test::restarts {

// Like real workers, they lag: events wait until the next KeepUp or Flush.
class LockstepEngine final : public internal::Engine {
 public:
  explicit LockstepEngine(const Options& options)
      : sharding_{static_cast<std::uint32_t>(options.workers), internal::IsLog(options.protocol)},
        collector_(options),
        queues_(options.workers) {
    const auto on_finding = [this, alarm = options.on_violation](const internal::Finding& found) {
      if (collector_.Add(found)) collector_.Deliver(found, alarm);
    };
    for (std::uint32_t index = 0; index < sharding_.count; ++index) {
      owned_.push_back(
          internal::Shard::Create({.protocol = options.protocol,
                                   .sharding = sharding_,
                                   .index = index,
                                   .memory_bytes = collector_.budget().total() / sharding_.count,
                                   .on_finding = on_finding}));
      shards_.push_back(owned_.back().get());
    }
  }

  internal::Collector& collector() override { return collector_; }

  void Check(std::span<const Event> events) noexcept override {
    for (const Event& event : events) {
      if (sharding_.GoesToAll(event)) {
        for (std::vector<Event>& queue : queues_) queue.push_back(event);
      } else {
        queues_[sharding_.Owner(event.op, event.group, event.instance)].push_back(event);
      }
    }
  }

  void KeepUp(std::chrono::seconds now) noexcept override {
    const auto seconds = static_cast<std::uint32_t>(now.count());
    for (internal::Shard* shard : shards_) shard->SetTime(seconds);
    Work(turns_++ % shards_.size());
  }

  void Flush() override {
    for (std::size_t index = 0; index < shards_.size(); ++index) Work(index);
  }

  Counters counters() override {
    std::vector<internal::ShardCounters> counts;
    counts.reserve(shards_.size());
    for (const internal::Shard* shard : shards_) counts.push_back(shard->counters());
    return collector_.Count(counts);
  }

  void WithShards(const ShardsUser& use) override {
    Flush();
    use(shards_);
  }

  Report Finish() override {
    Flush();
    proven_ = collector_.findings();
    if (collector_.IsComplete(counters())) {
      for (internal::Shard* shard : shards_) shard->ReportAbsences();
    }
    return ReportSoFar();
  }

  // After Finish: the findings without the absences, which are never stored.
  [[nodiscard]] const internal::Collector::Findings& proven() const { return proven_; }

 private:
  void Announce(const internal::Finding& /*finding*/) override {}  // It is given no bulletins.

  void Work(std::size_t index) {
    constexpr std::size_t kBatchEvents = 256;
    for (std::span<const Event> left = queues_[index]; !left.empty();) {
      const auto batch = left.first(std::min(left.size(), kBatchEvents));
      shards_[index]->Check(batch);
      shards_[index]->SetMemoryLimit(collector_.budget().for_trees() / sharding_.count);
      left = left.subspan(batch.size());
    }
    queues_[index].clear();
  }

  const internal::Sharding sharding_;
  internal::Collector collector_;
  std::vector<std::vector<Event>> queues_;
  std::vector<std::unique_ptr<internal::Shard>> owned_;
  std::vector<internal::Shard*> shards_;
  std::size_t turns_ = 0;
  internal::Collector::Findings proven_;
};

}  // namespace qtree::test::restarts

#endif  // QTREE_TESTS_RESTARTS_LOCKSTEP_ENGINE_H_
