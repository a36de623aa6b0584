#include "nats/forwarder.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstdint>
#include <deque>
#include <exception>
#include <fstream>
#include <system_error>
#include <tuple>
#include <utility>

#include "io/console.h"
#include "shm/file.h"
#include "shm/pacer.h"
#include "shm/ring_set.h"

namespace qtree::nats {
namespace {

// Read from the rings, and not yet stored. A successor may send this many again.
constexpr std::uint64_t kWindowEvents = 131072;

// Not a runtime_error, which a RingSet would blame on a ring.
class Stalled : public std::exception {};

// Rings last until the host restarts or their /dev/shm is unmounted, and so do these numbers.
Upstream UpstreamOf(const std::string& shm_name) {
  std::string boot;
  std::ifstream("/proc/sys/kernel/random/boot_id") >> boot;
  // Mounts differ in their devices while they last, and in their ids even afterwards.
  struct stat status = {};
  struct statvfs mount = {};
  stat(shm::kDirectory, &status);
  statvfs(shm::kDirectory, &mount);
  const std::array<std::uint64_t, 3> volume = {status.st_dev, status.st_ino, mount.f_fsid};
  return {.origin = Digest(boot + shm_name) | 1,
          .volume = Digest(std::as_bytes(std::span(volume))),
          .holds_reset = [paths = shm::Paths(shm_name)] {
            try {
              return !shm::Listing(paths).notes.empty();
            } catch (const std::system_error&) {
              return false;
            }
          }};
}

// A partition gets only some of a forwarder's messages, so it cannot tell how far one that was
// killed had got. Each therefore keeps its totals beside the rings, for its successor to publish.
// Without them a partition counts a loss, so a failure here is not worth stopping for.
class WillFile {
 public:
  explicit WillFile(const shm::Paths& paths) : path_(paths.Will()) {}

  [[nodiscard]] std::string Read() const {
    std::string bytes(kMaxMessageBytes, '\0');
    try {
      const ssize_t size = pread(shm::File(path_).descriptor(), bytes.data(), bytes.size(), 0);
      bytes.resize(std::max<ssize_t>(size, 0));
    } catch (const std::system_error&) {
      bytes.clear();
    }
    return bytes;
  }

  // It is less than a page, so a kill cannot tear it.
  void Write(std::string_view bytes) const {
    try {
      const shm::File file(path_, O_CREAT);
      std::ignore = pwrite(file.descriptor(), bytes.data(), bytes.size(), 0);
      std::ignore = ftruncate(file.descriptor(), std::ssize(bytes));
    } catch (const std::system_error&) {  // NOLINT(bugprone-empty-catch)
    }
  }

  void Remove() const { unlink(path_.c_str()); }

 private:
  const std::string path_;
};

// One spell of holding the rings. It throws Stalled once the broker has stored nothing for as long
// as `patience`.
class Tenure final : private internal::EventSink {
 public:
  Tenure(Publisher& publisher, std::chrono::seconds patience, const std::string& name)
      : publisher_(publisher), outbox_(publisher.outbox()), patience_(patience), name_(name) {}

  // Whether the farewell was stored, after all that the rings held at the stop.
  bool Run(Protocol protocol, const std::atomic<bool>& stop) {
    shm::RingSet rings(name_, protocol, *this, shm::Keeping::kAll);
    rings_ = &rings;
    while (!stop) Step();
    rings.Drain();
    Secure();
    rings.Close();
    if (!publisher_.Close(/*rings_gone=*/!shm::Exists(paths_.Ledger()))) return false;
    will_.Remove();
    return true;
  }

 private:
  using Clock = std::chrono::steady_clock;

  // What can be done once the broker has stored `ticket`.
  struct Round {
    Ticket ticket = 0;
    shm::Bookmark bookmark;
    std::uint64_t read = 0;
    std::uint64_t since = 0;
    std::string will;  // Empty if it has not changed.
  };

  void Step() {
    // What is read during an outage may be sent twice. One event is enough to time it by.
    const std::uint64_t window = outbox_.connected() ? kWindowEvents : 1;
    const std::uint64_t sequence = outbox_.stream_sequence();
    const std::size_t delivered = rings_->Poll(window - std::min(window, read_ - freed_));
    const std::uint64_t backlog = rings_->stats().backlog_events;
    outbox_.set_has_producers(rings_->stats().rings > 0);
    read_ += delivered;
    if (backlog == 0) emptied_at_sequence_ = sequence;
    if (publisher_.ripe()) Seal();
    FreeWhatIsStored();

    if (outbox_.empty() || outbox_.stored_ticket() != stored_ticket_) {
      stored_ticket_ = outbox_.stored_ticket();
      progress_at_ = Clock::now();
    } else if (Clock::now() - progress_at_ >= patience_) {
      throw Stalled();
    }
    if (delivered != 0 && backlog != 0) return;
    if (rounds_.empty() || !outbox_.connected()) return pacer_.Rest(delivered, 0);
    pacer_ = {};
    // A producer that has just been given room will soon have filled it.
    const bool is_busy = Clock::now() - progress_at_ < std::chrono::milliseconds(2);
    outbox_.AwaitStored(rounds_.front().ticket, std::chrono::microseconds(is_busy ? 100 : 1000));
  }

  void Seal() {
    const Ticket ticket = publisher_.Seal();
    const bool changed = std::exchange(sealed_ticket_, ticket) != ticket;
    rounds_.push_back(
        {ticket, rings_->Mark(), read_, emptied_at_sequence_, changed ? publisher_.Will() : ""});
  }

  void FreeWhatIsStored() {
    // A busy broker stores several rounds at once, and only the last will is worth a write.
    const Ticket stored_ticket = outbox_.stored_ticket();
    std::size_t stored = 0;
    std::string_view will;
    for (; stored < rounds_.size() && rounds_[stored].ticket <= stored_ticket; ++stored) {
      if (!rounds_[stored].will.empty()) will = rounds_[stored].will;
    }
    if (!will.empty()) will_.Write(will);

    for (; stored > 0; --stored, rounds_.pop_front()) {
      const Round& round = rounds_.front();
      rings_->Confirm(round.bookmark);
      freed_ = round.read;
      // Only now, since a successor's events are taken to be no older than this.
      if (round.since != 0) publisher_.SetSince(round.since);
    }
  }

  void Secure() {
    Seal();
    AwaitStored();
    FreeWhatIsStored();
  }

  void AwaitStored() {
    if (!publisher_.Flush(patience_)) throw Stalled();
  }

  void Start(Protocol protocol) override {
    publisher_.SendWill(will_.Read());
    publisher_.Start(protocol);
    AwaitStored();
    sealed_ticket_ = outbox_.stored_ticket();
  }

  SourceId Source(std::string_view name) override { return publisher_.Source(name); }

  void Accept(std::span<const Event> events) override {
    // A successor must find no event from before a reset that is in the stream.
    if (rings_->reset_id() != 0) Secure();
    if (!outbox_.AwaitRoom(patience_)) throw Stalled();
    publisher_.Publish(events, rings_->reset_id());
  }

  // To a RingSet, what an earlier reader took is lost. Here it is likely to be in the stream, so
  // the checkers are left to judge. Those are the only losses that its constructor reports.
  void NoteLost(std::uint64_t events) override {
    if (rings_ == nullptr || rings_->stats().missed_events > inherited_events_) {
      publisher_.SetInherited(inherited_events_ += events);
    } else {
      publisher_.NoteLost(events);
    }
  }

  void MarkPartial() override { publisher_.MarkPartial(); }

  void Warn(std::string_view message) override {
    if (!message.starts_with("resuming:")) io::PrintWarning(message);
  }

  Publisher& publisher_;
  Outbox& outbox_;
  const std::chrono::seconds patience_;
  const std::string& name_;
  const shm::Paths paths_{name_};
  const WillFile will_{paths_};
  shm::RingSet* rings_ = nullptr;
  shm::Pacer pacer_;
  std::deque<Round> rounds_;  // Each but the first has thousands of the window's events.
  std::uint64_t read_ = 0;    // Events.
  std::uint64_t freed_ = 0;
  std::uint64_t inherited_events_ = 0;
  std::uint64_t emptied_at_sequence_ = 0;  // All that was reported before it has been read.
  Ticket sealed_ticket_ = 0;
  Ticket stored_ticket_ = 0;
  Clock::time_point progress_at_;
};

}  // namespace

Forwarder::Forwarder(const Broker& broker, std::string shm_name, Protocol protocol)
    : patience_(broker.patience),
      shm_name_(std::move(shm_name)),
      protocol_(protocol),
      publisher_(broker, UpstreamOf(shm_name_)) {}

bool Forwarder::Run(const std::atomic<bool>& stop) {
  while (true) {
    try {
      return Tenure(publisher_, patience_, shm_name_).Run(protocol_, stop);
    } catch (const Stalled&) {
      // A producer that waits for room does so for as long as someone holds its ring.
      io::PrintWarning(
          "letting go of the rings until the broker is back; once they are full, "
          "their producers drop and count");
    }
    while (!publisher_.Flush(kReconnectPeriod)) {
      if (stop) return false;
    }
  }
}

}  // namespace qtree::nats
