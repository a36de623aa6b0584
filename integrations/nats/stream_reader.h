// Feeds a Receiver the messages of its partition, in order, through outages of the broker, and
// tells it of any that the broker may have discarded unread.
//
//   StreamReader reader(broker, receiver);
//   while (!stopping) reader.Poll();
//   reader.Drain();
//   reader.Finish();

#ifndef QTREE_NATS_STREAM_READER_H_
#define QTREE_NATS_STREAM_READER_H_

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <set>
#include <string>
#include <string_view>

#include "nats/broker.h"
#include "nats/connection.h"
#include "nats/receiver.h"
#include "nats/roll_call.h"
#include "nats/stream_cursor.h"

namespace qtree::nats {

class StreamReader {
 public:
  // Throws BrokerError if the broker refuses, or stays away for longer than its patience. The
  // receiver hears nothing before the first Poll. Both arguments must outlive this.
  StreamReader(const Broker& broker, Receiver& receiver);

  // Passes on the next message, or waits a moment for one. Throws Refusal if the broker will not
  // let it read, and never has.
  void Poll();

  // Reads all that was stored before the call, and finds out which publishers are gone.
  void Drain();
  // After Drain: settles the receiver's accounts.
  void Finish();

  // As for live::Input.
  std::string Bookmark(bool whole);
  void Resume(std::string_view bookmark);
  void ResumeBehind();

  [[nodiscard]] bool connected() const { return outage_cause_.empty(); }
  [[nodiscard]] bool is_deserted() const { return lookout_ && lookout_->sees_nobody(); }
  [[nodiscard]] std::uint64_t messages_behind() const { return messages_behind_; }

 private:
  using Clock = std::chrono::steady_clock;

  struct Position {
    std::uint64_t passed = 0;   // Each message of ours up to here was read, or is gone.
    std::uint64_t audited = 0;  // Up to here, it is known whether any is gone.
    std::uint64_t holes = 0;    // In the stream, at that audit.
    // The last message read. Its time tells it from one that has since taken its number.
    std::uint64_t anchor = 0;
    std::uint64_t anchor_time = 0;
  };

  void Connect();
  void Disconnect();
  void NoteService();
  void NoteOutage(const BrokerError& error, std::chrono::milliseconds pause);
  void OpenCursor();
  void Survey();
  void Audit(const Extent& extent);
  void Take(const Delivery& delivery);
  bool PassTo(std::uint64_t sequence);
  void NoteDiscarded(std::uint64_t before_sequence);
  void StartOver();
  void DoubtGroupsIfCatchingUp();
  bool ReadToEnd();

  const Broker& broker_;
  Receiver& receiver_;
  const bool filtered_;
  const std::uint64_t id_;
  Position position_;
  // After a restart: the stream's last message then, or the largest number until that is known.
  std::optional<std::uint64_t> catches_up_at_;
  std::uint64_t messages_behind_ = 0;

  std::optional<Connection> connection_;
  std::optional<Attendance> attendance_;
  std::optional<Lookout> lookout_;
  std::optional<StreamCursor> cursor_;
  std::uint64_t cursor_start_ = 0;
  bool awaits_anchor_ = false;
  Clock::time_point surveyed_at_;
  Clock::time_point moved_at_;
  std::optional<std::uint64_t> end_;  // As the first survey since it was cleared found it.

  bool ever_served_ = false;
  std::size_t outages_ = 0;
  std::string outage_cause_;
  Clock::time_point retry_at_;
  std::optional<Clock::time_point> too_short_since_;

  bool drained_ = false;
  std::set<std::uint64_t> absentees_;
};

}  // namespace qtree::nats

#endif  // QTREE_NATS_STREAM_READER_H_
