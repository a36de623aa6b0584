// Checks what one thread feeds it, on that thread or on workers. Either way the callback runs on
// the feeding thread, from within these calls.

#ifndef QTREE_RUNTIME_ENGINE_H_
#define QTREE_RUNTIME_ENGINE_H_

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "bulletin/correspondent.h"
#include "check/shard.h"
#include "qtree/options.h"
#include "report/collector.h"
#include "runtime/recent_events.h"

namespace qtree::internal {

class Engine {
 public:
  using ShardsUser = std::function<void(std::span<Shard* const>)>;

  // One worker is the feeding thread itself, which saves a queue.
  static std::unique_ptr<Engine> Create(Options options);
  virtual ~Engine() = default;

  virtual Collector& collector() = 0;
  virtual void Check(std::span<const Event> events) noexcept = 0;
  virtual void CheckRange(const Range& range) noexcept {
    range.Spell([this](std::span<const Event> events) { Check(events); });
  }
  // Call it often, with a time that never goes back.
  virtual void KeepUp(std::chrono::seconds now) noexcept = 0;
  // Returns once all that Check has had is checked, and its callbacks have run.
  virtual void Flush() {}
  // They may lag behind Check.
  virtual Counters counters() = 0;

  // The shards have checked everything, and stand still until `use` returns.
  virtual void WithShards(const ShardsUser& use) = 0;

  // Makes it a running monitor, which keeps its collector's Watch informed.
  void StartWatch();

  // Takes time in proportion to the groups and obligations.
  Report ReportSoFar();
  Report ReportSoFar(Survey& survey);  // For a caller who wants more of it than a report has.
  // Ends the input and judges what is still missing. Later events count as lost.
  virtual Report Finish() = 0;

  // As for a Checker.
  std::string Bulletin(std::uint64_t group);
  std::string Bulletins(std::size_t max_bytes);
  bool Receive(std::string_view bulletins);
  // Our last events may conflict with what peers have said. Finish calls this too.
  void FinishCorrespondence();

 protected:
  // Runs the callback, for a finding that has started an incident.
  virtual void Announce(const Finding& finding) = 0;
  virtual void KeepWitnesses(const Finding& /*finding*/) {}
  virtual bool MayCorrespond() const { return true; }

 private:
  bulletin::Mailbox& mailbox();
  void Correspond(
      bulletin::Correspondent::Cover cover = bulletin::Correspondent::Cover::kWhatWasAsked);

  std::optional<bulletin::Correspondent> correspondent_;
};

class LocalEngine : public Engine {
 public:
  explicit LocalEngine(Options options);

  Collector& collector() final { return collector_; }
  void Check(std::span<const Event> events) noexcept final;
  void CheckRange(const Range& range) noexcept final;
  void KeepUp(std::chrono::seconds now) noexcept final;
  Counters counters() final;
  void WithShards(const ShardsUser& use) final;
  Report Finish() final;

  // The callback may call both.
  Report Current();
  std::string RecentTrace() const;

 private:
  void CheckAll(const auto& events) noexcept;
  void Announce(const Finding& finding) final;
  void KeepWitnesses(const Finding& finding) final { recent_.KeepWitnesses(finding); }
  bool MayCorrespond() const final { return !in_callback_; }

  Collector collector_;
  const std::function<void(const Violation&)> on_violation_;
  RecentEvents recent_;
  const std::unique_ptr<Shard> shard_;
  std::optional<std::chrono::seconds> start_;
  bool in_callback_ = false;
  bool finished_ = false;
};

}  // namespace qtree::internal

#endif  // QTREE_RUNTIME_ENGINE_H_
