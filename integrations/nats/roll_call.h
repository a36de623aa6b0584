// Questions to the processes that use a stream. They go through the broker, and are not stored.

#ifndef QTREE_NATS_ROLL_CALL_H_
#define QTREE_NATS_ROLL_CALL_H_

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <map>
#include <optional>
#include <set>
#include <string>

#include "base/event_sink.h"
#include "nats/connection.h"

namespace qtree::nats {

enum class Role : char { kPublisher = 'p', kChecker = 'c' };

// The answering side.
class Attendance {
 public:
  // Both must outlive this. A checker's sink is asked about orders.
  Attendance(Connection& connection, Role role, std::uint64_t id,
             internal::EventSink* sink = nullptr);

  // Answers the calls that the link has read. A checker has read the stream up to `sequence`. A
  // publisher has heard that it is that long, and has stored all that was reported before then.
  void Answer(std::uint64_t sequence, bool has_producers = true);

 private:
  Link& link_;
  const Role role_;
  const std::uint64_t id_;
  const Link::Inbox calls_by_name_;
  const Link::Inbox calls_to_all_;
  internal::EventSink* const sink_;
  const Link::Inbox questions_;  // Only with a sink.
};

// Tells the publishers that are gone from those that are only quiet.
std::set<std::uint64_t> Absentees(Connection& connection, std::set<std::uint64_t> publishers);

// Finds out, without waiting, whether a quiet stream has any producer left. A publisher that is
// killed never closes, and a forwarder outlives the servers whose rings it reads.
class Lookout {
 public:
  // `connection` must outlive this.
  explicit Lookout(Connection& connection);

  // Call it often.
  void KeepUp();
  void NoteProducer();
  [[nodiscard]] bool sees_nobody() const { return unanswered_calls_ > kReplyLimit / kPeriod; }

 private:
  static constexpr std::chrono::seconds kPeriod{1};

  Connection& connection_;
  const std::string reply_subject_ = Link::NewReplyPrefix() + "lookout";
  const Link::Inbox replies_;
  Link::Clock::time_point next_call_ = Link::Clock::now() + kPeriod;
  int unanswered_calls_ = 0;
};

// Waits for whoever is running. Nobody knows them all, so it goes by who answers.
class Muster {
 public:
  // `connection` must outlive this.
  explicit Muster(Connection& connection);

  // Returns how many have stayed short of `sequence`, once none has moved for `patience`.
  std::size_t Await(Role role, std::uint64_t sequence, std::chrono::milliseconds patience);
  // Asks the checkers that have answered what they would object to a retire or a resolve. The text
  // is empty if any would take it, since each may have only a share. None if none says.
  std::optional<std::string> Ask(const internal::Order& order);

 private:
  struct Member {
    Role role = Role::kPublisher;
    std::uint64_t sequence = 0;
    Link::Clock::time_point heard_at = {};
  };
  static constexpr std::size_t kMaxMembers = 65536;

  // Whether one that was short of `sequence` has moved.
  bool Call(std::uint64_t sequence);

  Connection& connection_;
  const std::string reply_subject_ = Link::NewReplyPrefix() + "muster";
  const Link::Inbox replies_;
  std::map<std::uint64_t, Member> members_;
};

}  // namespace qtree::nats

#endif  // QTREE_NATS_ROLL_CALL_H_
