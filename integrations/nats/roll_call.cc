#include "nats/roll_call.h"

#include <optional>
#include <string>

namespace qtree::nats {
namespace {

std::string RollCallSubject(const Connection& connection, const std::string& whom) {
  return "qtree-roll-call." + connection.stream() + "." + whom;
}

}  // namespace

Attendance::Attendance(Connection& connection, std::uint64_t id)
    : link_(connection.link()),
      calls_(link_.Subscribe(RollCallSubject(connection, std::to_string(id)))) {}

void Attendance::Answer() {
  while (const std::optional<Mail> call = link_.Take(calls_)) {
    if (!call->reply_to.empty()) link_.Send(std::string(call->reply_to), "", "here");
  }
}

std::set<std::uint64_t> Absentees(Connection& connection, std::set<std::uint64_t> publishers) {
  Link& link = connection.link();
  const std::string prefix = Link::NewReplyPrefix();
  const Link::Inbox replies = link.Subscribe(prefix + "*");
  for (const std::uint64_t publisher : publishers) {
    const std::string id = std::to_string(publisher);
    link.Send(RollCallSubject(connection, id), prefix + id, "");
  }
  for (std::size_t owed = publishers.size(); owed > 0; --owed) {
    const std::optional<Mail> reply = link.Await(replies, Link::Clock::now() + kReplyLimit);
    if (!reply) break;
    if (reply->bytes == "here") publishers.erase(reply->tag().value_or(0));
  }
  return publishers;
}

}  // namespace qtree::nats
