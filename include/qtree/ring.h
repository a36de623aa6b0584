// Sends events to a sidecar (`qtree monitor --shm NAME`) through a ring in shared memory.
//
//   qtree::RingProducer ring({.name = "orders", .source = "n1"});  // One per thread.
//   ring.Emit(qtree::Event::Commit({term, index}));
//
// Either side may start first, and either may crash: what Emit has accepted outlives this process.
// Link with qtree::ring, which needs none of the checker's libraries. Linux only.

#ifndef QTREE_RING_H_
#define QTREE_RING_H_

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "qtree/event.h"
#include "qtree/internal/packed_event.h"
#include "qtree/internal/range.h"
#include "qtree/options.h"

namespace qtree {

struct RingOptions {
  // The sidecar's --shm: up to 128 letters, digits, '.', '_' and '-'.
  std::string name = {};

  // Names the replica. Producers with equal names are one source, in whatever process.
  std::string source = {};

  // If set, a sidecar that checks by other rules refuses the ring rather than misjudge it.
  std::optional<Protocol> protocol = std::nullopt;

  // At 64 bytes each; rounded up to a power of two, and at most 2^24. Larger rings ride out longer
  // stalls and restarts of the sidecar.
  std::size_t capacity_events = 65536;

  WhenFull when_full = WhenFull::kDrop;

  // kWait waits for as long as a sidecar holds the ring, and this long for one to arrive. After
  // that it drops, without waiting, until a sidecar reads again.
  std::chrono::milliseconds patience = std::chrono::seconds(1);

  // Room for the names of sources, at 8 bytes each plus their length. At most 8 MiB.
  std::size_t names_bytes = 65536;

  // Permissions of the ring, whatever the umask. The sidecar needs to read and write it.
  unsigned mode = 0600;
};

// One thread's ring. It may move between threads, but two must not use it at once, except through a
// SharedProducer. If the process ends without destroying it, the run counts as partial. A forked
// child that uses it gets a ring of its own at its first call.
class RingProducer {
 public:
  // Reserves all of the ring's memory. Throws std::system_error if it cannot, as when /dev/shm is
  // full, and std::invalid_argument for options out of range.
  explicit RingProducer(const RingOptions& options);
  RingProducer(RingProducer&&) noexcept;
  RingProducer& operator=(RingProducer&&) noexcept;
  ~RingProducer();

  // Takes no lock, does not allocate, and makes no system call unless it waits. Report a step
  // before sending the message that it stands for. False means that an event was dropped and
  // counted: the ring was full, or its source is not from this ring. Event::At is not carried.
  //
  // Only a reset or a retire makes system calls, to come after all that any ring of this name holds
  // and before all that they will. It needs no room in the ring.
  bool Emit(const Event& event) noexcept {
    if (event.kind() == Kind::kReset || event.kind() == Kind::kRetire) [[unlikely]] {
      const Event bare =
          event.kind() == Kind::kReset ? Event::Reset() : Event::Retire(event.in_every_group());
      const Event order = bare.InGroup(event.group).InInstance(event.instance).From(event.source);
      return Emit({&order, 1});  // Not `event`, so that it can stay in registers.
    }
    const internal::PackedEvent packed = internal::Pack(event, 0);
    return Send(packed.tree, packed.round, packed.parent, packed.rest);
  }
  bool Emit(std::span<const Event> events) noexcept;
  // Not part of the API: for the adapters' batches.
  bool EmitRange(const internal::Range& range) noexcept;

  // The id for Event::From, for a producer that speaks for several replicas. It is good for this
  // ring only. Throws std::length_error once RingOptions::names_bytes is used up.
  SourceId Source(std::string_view name);

  // Events went missing on the way here, so the run cannot be `safe`.
  void NoteLost(std::uint64_t events) noexcept;
  // Withdraws the sidecar's --complete, for an input that may have been cut short.
  void MarkPartial() noexcept;

  // Events dropped or noted as lost so far.
  [[nodiscard]] std::uint64_t lost() const noexcept;

 private:
  class Impl;

  bool Send(internal::WordPair tree, internal::WordPair round, internal::WordPair parent,
            internal::WordPair rest) noexcept;

  std::unique_ptr<Impl> impl_;
};

inline constexpr std::chrono::seconds kResetPatience(5);

// Resets a group after all that the rings of `name` hold, and returns once their sidecar has taken
// the reset, or their forwarder has stored it. Call it between stopping the old replicas and
// starting the new ones.
//
// It waits `patience` for an answer, and then withdraws the reset and throws std::runtime_error. It
// throws too, and says so, if a reset that was accepted takes as long again.
void ResetGroup(std::string_view name, std::uint64_t group,
                std::chrono::milliseconds patience = kResetPatience);

}  // namespace qtree

#endif  // QTREE_RING_H_
