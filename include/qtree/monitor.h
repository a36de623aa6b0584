// Checks events from any number of threads, on worker threads of its own.
//
//   qtree::Monitor monitor({.protocol = qtree::Protocol::kRaft, .on_violation = Page});
//   qtree::Producer producer = monitor.NewProducer("n1");  // One per thread.
//   producer.Emit(qtree::Event::Commit({term, index}));
//   const qtree::Report report = monitor.Finish();
//
// The monitor never prints, exits or aborts, and its threads take no signals. Its threads do not
// survive fork(): in a child every call returns at once, and events count as lost in the parent.

#ifndef QTREE_MONITOR_H_
#define QTREE_MONITOR_H_

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "qtree/event.h"
#include "qtree/internal/packed_event.h"
#include "qtree/internal/pen.h"
#include "qtree/internal/range.h"
#include "qtree/options.h"
#include "qtree/report.h"

namespace qtree {

namespace internal {
class Outlet;
class Runtime;
}  // namespace internal

// One thread's way in. It may move between threads, but two must not use it at once. Destroying it
// loses nothing, and it may outlive its monitor.
class Producer {
 public:
  Producer(Producer&& other) noexcept;
  Producer& operator=(Producer&& other) noexcept;
  ~Producer();

  // Takes no lock and does not allocate. Report a step before sending the message that it stands
  // for. False means that an event was dropped: see Options::when_full and Monitor::Finish.
  //
  // Only a reset or a retire waits for the workers, so that it comes after all that any producer
  // has emitted and before all that they will.
  bool Emit(const Event& event) noexcept {
    if (event.op == internal::kTaggedOp) [[unlikely]] {
      const Event copy = event;  // So that `event` can stay in registers.
      return Emit({&copy, 1});
    }
    const internal::PackedEvent packed = internal::Pack(event, source_);
    if (pen_->TryWrite(packed)) [[likely]]
      return pen_->worker_is_awake() || Announce();
    return Send(packed.tree, packed.round, packed.parent, packed.rest);
  }
  bool Emit(std::span<const Event> events) noexcept;
  // Not part of the API: for the adapters' batches.
  bool EmitRange(const internal::Range& range) noexcept;

 private:
  friend class Monitor;
  Producer(std::shared_ptr<internal::Runtime> runtime, internal::Outlet* outlet,
           SourceId source) noexcept;

  bool Send(internal::WordPair tree, internal::WordPair round, internal::WordPair parent,
            internal::WordPair rest) noexcept;
  bool Announce() noexcept;

  std::shared_ptr<internal::Runtime> runtime_;
  internal::Outlet* outlet_;
  internal::Pen* pen_;
  SourceId source_;
};

// Every method is thread-safe, and may be called from the violation callback.
class Monitor {
 public:
  // Throws std::invalid_argument for options out of range.
  explicit Monitor(Options options);
  Monitor(const Monitor&) = delete;
  Monitor& operator=(const Monitor&) = delete;
  ~Monitor();

  // `source` names the replica. Producers with equal names are one source.
  Producer NewProducer(std::string_view source = {});

  // The id for Event::From, for a producer that speaks for several replicas. This and NewProducer
  // throw std::length_error once the names fill an eighth of the memory budget.
  SourceId Source(std::string_view name);

  // Events went missing on the way here, so the run cannot be `safe`.
  void NoteLost(std::uint64_t events) noexcept;
  // Withdraws Options::complete, for an input that may have been cut short.
  void MarkPartial() noexcept;

  // Returns once every event emitted and bulletin received before the call is checked, and its
  // callbacks have run. It waits at most five seconds for callbacks.
  void Flush();

  [[nodiscard]] Counters counters() const;

  // The report so far, on all that was emitted before the call. Checking goes on, but each worker
  // in turn pauses for a pass over its groups and open obligations.
  Report Current();

  // A partial trace in JSON Lines, for `qtree check --html`: the last Options::recent_events that
  // each worker checked, and the first witnesses of its last incidents, up to their group's reset.
  std::string RecentTrace();

  // Marks an incident as dealt with, after all that was emitted before the call. Nothing is erased,
  // and a further violation opens it again. The id "all" stands for every incident. False if no
  // incident has the id. A comment is cut to 512 bytes.
  bool Resolve(std::string_view id, std::string_view comment = {});

  // Emits Event::Retire for this source, in one group or in all. It throws as Source does.
  void Retire(std::string_view source, std::optional<std::uint64_t> group = std::nullopt);

  // What this monitor has seen of a group, in at most 512 bytes, for the monitors of the other
  // replicas. Send one to each about every 100 ms. It covers what had been checked just after the
  // last call, and all that was emitted before the last Flush.
  //
  // These three only copy bytes, and a thread of the monitor's does the work. With more than 64
  // groups to a worker, call one before the first Flush, or the first bulletin is made on the spot.
  std::string Bulletin(std::uint64_t group = 0);
  // The same for as many groups as fit in `max_bytes`, which should be from 512 to 1 MiB. Groups
  // that have changed go first, and each group has its turn.
  std::string Bulletins(std::size_t max_bytes);
  // Takes what either gave a peer. False, with no effect, if it is damaged or of another protocol.
  // Bulletins may be lost, late, repeated or out of order. They are trusted as their sender is.
  bool Receive(std::string_view bulletin);

  // Flushes, stops the workers and judges what is still missing. Later events are dropped, and one
  // emitted during the call may go uncounted. No callback starts after it returns, and it waits for
  // one that is running.
  Report Finish();

 private:
  std::shared_ptr<internal::Runtime> runtime_;
};

}  // namespace qtree

#endif  // QTREE_MONITOR_H_
