// Questions to the processes that use a stream. They go through the broker, and are not stored.

#ifndef QTREE_NATS_ROLL_CALL_H_
#define QTREE_NATS_ROLL_CALL_H_

#include <cstdint>
#include <set>

#include "nats/connection.h"

namespace qtree::nats {

// The answering side.
class Attendance {
 public:
  // `connection` must outlive this.
  Attendance(Connection& connection, std::uint64_t id);

  // Answers the calls that the link has read.
  void Answer();

 private:
  Link& link_;
  const Link::Inbox calls_;
};

// Tells the publishers that are gone from those that are only quiet.
std::set<std::uint64_t> Absentees(Connection& connection, std::set<std::uint64_t> publishers);

}  // namespace qtree::nats

#endif  // QTREE_NATS_ROLL_CALL_H_
