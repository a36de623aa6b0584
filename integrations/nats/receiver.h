// Turns a stream's messages into one partition's events, and accounts for every event that does not
// arrive. It needs the messages of its own shards, and those for every shard. It does no I/O.

#ifndef QTREE_NATS_RECEIVER_H_
#define QTREE_NATS_RECEIVER_H_

#include <cstddef>
#include <cstdint>
#include <map>
#include <set>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "base/event_sink.h"
#include "nats/arrivals.h"
#include "nats/fences.h"
#include "nats/message.h"

namespace qtree::nats {

class Receiver {
 public:
  static constexpr std::size_t kMaxPublishers = 65536;

  // The caller starts the sink, which must outlive this.
  Receiver(Protocol protocol, Partition partition, internal::EventSink& sink)
      : protocol_(protocol), partition_(partition), sink_(sink) {}

  // Any bytes at all. `sequence` is their place in the stream.
  void Take(std::string_view bytes, std::uint64_t sequence);

  // Messages are gone. That is one lost event until their publishers' totals tell how many.
  void NoteGap(const std::string& cause);
  // Those may have held a reset that a predecessor took, or that came while there was no checker.
  void NoteMissedReset();
  // The stream is to be read again from its start, and may be another one.
  void StartOver();

  // Those that have not closed, and whose rings no later forwarder has taken over.
  [[nodiscard]] std::set<std::uint64_t> OpenPublishers() const;
  // The last call. `absentees` are publishers that did not answer a roll call.
  void Finish(const std::set<std::uint64_t>& absentees);

  // Appends what a successor needs: all of it, or what has changed since the last call.
  void Save(std::string& out, bool whole);
  // Takes each of those in turn, from a whole one on. Throws wire::Damaged.
  void Restore(std::string_view in);

  void Warn(std::string_view message) { sink_.Warn(message); }
  [[nodiscard]] internal::EventSink& sink() const { return sink_; }

  // The size of OpenPublishers().
  [[nodiscard]] std::uint64_t open_publishers() const { return open_publishers_; }
  [[nodiscard]] Partition partition() const { return partition_; }
  [[nodiscard]] std::uint64_t malformed_messages() const { return malformed_messages_; }
  [[nodiscard]] std::uint64_t events_per_message() const { return events_per_message_; }

 private:
  // In place of a shard: the publisher's count of all its events.
  static constexpr std::uint8_t kAllEvents = kEveryShard + 1;

  struct Account {
    std::map<std::uint8_t, Arrivals> arrivals;  // By shard, or just kAllEvents.
    std::uint64_t origin = 0;
    std::uint64_t first_sequence = 0;
    std::uint64_t inherited = 0;
    std::uint64_t sent = 0;  // To any shard.
    std::uint64_t lost = 0;
    bool closed = false;
    bool settled = false;  // Its totals are in, so whatever else comes is a repeat.
    bool open = true;      // Neither closed, nor followed by another forwarder of its rings.
    bool unsaved = false;
  };
  struct Origin {
    std::uint64_t latest_publisher = 0;
    std::uint64_t accounted_events = 0;  // Sent or lost, by all of its forwarders.
    std::uint64_t since = 0;             // What is left in the rings is newer than this.
  };

  void DecodeEvents(const Message& message);
  void CheckFit(Protocol declared);
  // Whether the message's events are new.
  bool Book(const Message& message, Account& account);
  bool Cover(Arrivals& arrivals, std::uint64_t first, std::uint64_t count, std::uint64_t stored);
  void GiveUp(Account& account);
  Account* FindAccount(const Header& header, std::uint64_t sequence);
  bool MakeRoomForAccount();
  void Succeed(std::uint64_t origin_key, std::uint64_t publisher);
  void Retire(Account& account);
  void SaveAccount(std::string& out, const Account& account) const;
  Account RestoreAccount(std::string_view& in);
  void AdoptOrigin(std::uint64_t from, std::uint64_t to);
  void BookOrigin(const Header& header, std::uint64_t new_events);
  Stamp StampOf(const Message& message, const Account* account, std::uint64_t sequence);
  void HonourResets(const Header& header, const Stamp& stamp);
  void NoteLossOfUnknownSize(const std::string& cause);
  void NoteMissing(std::uint64_t events);

  const Protocol protocol_;
  const Partition partition_;
  internal::EventSink& sink_;

  std::map<std::uint64_t, Account> accounts_;
  std::map<std::uint64_t, Origin> origins_;
  std::size_t open_publishers_ = 0;
  std::size_t early_messages_ = 0;
  std::uint64_t gaps_ = 0;
  std::uint64_t unexplained_gaps_ = 0;  // Each already counted as one lost event.
  std::uint64_t malformed_messages_ = 0;
  bool partial_ = false;
  bool warned_of_misfit_ = false;
  bool deltas_suffice_ = true;  // Nothing has gone since the last Save.
  Fences fences_;
  bool warned_of_fence_ = false;

  std::vector<Event> events_;
  std::vector<SourceId> sources_;
  std::uint64_t delivered_events_ = 0;
  std::uint64_t events_per_message_ = 1;
};

}  // namespace qtree::nats

#endif  // QTREE_NATS_RECEIVER_H_
