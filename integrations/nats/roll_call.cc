#include "nats/roll_call.h"

#include <algorithm>
#include <optional>
#include <string_view>
#include <utility>

#include "base/wire.h"

namespace qtree::nats {
namespace {

constexpr std::chrono::milliseconds kCallPeriod(50);
// In which to hear for the first time from those that are running.
constexpr std::chrono::milliseconds kGatheringTime(1000);

// The answer to a call to all is this version, the role, and the id and the sequence as u64.
// A publisher that has no producers adds a zero.
constexpr char kAnswerVersion = 1;
constexpr std::size_t kAnswerBytes = 18;
// A question is one of these and the order's subject. Its answer is the version and the objection.
constexpr char kAboutRetire = 1;
constexpr char kAboutResolve = 2;

std::string RollCallSubject(const Connection& connection, const std::string& whom) {
  return "qtree-roll-call." + connection.stream() + "." + whom;
}

}  // namespace

Attendance::Attendance(Connection& connection, Role role, std::uint64_t id,
                       internal::EventSink* sink)
    : link_(connection.link()),
      role_(role),
      id_(id),
      calls_by_name_(link_.Subscribe(RollCallSubject(connection, std::to_string(id)))),
      calls_to_all_(link_.Subscribe(RollCallSubject(connection, "all"))),
      sink_(sink),
      questions_(sink != nullptr ? link_.Subscribe(RollCallSubject(connection, "ask")) : 0) {}

void Attendance::Answer(std::uint64_t sequence, bool has_producers) {
  while (const std::optional<Mail> call = link_.Take(calls_by_name_)) {
    if (!call->reply_to.empty()) link_.Send(std::string(call->reply_to), "", "here");
  }
  while (const std::optional<Mail> call = link_.Take(calls_to_all_)) {
    std::string answer = {kAnswerVersion, static_cast<char>(role_)};
    wire::PutFixed(answer, id_, 8);
    wire::PutFixed(answer, sequence, 8);
    if (!has_producers) answer += '\0';
    if (!call->reply_to.empty()) link_.Send(std::string(call->reply_to), "", answer);
  }
  if (sink_ == nullptr) return;
  while (const std::optional<Mail> call = link_.Take(questions_)) {
    if (call->reply_to.empty() || call->bytes.empty()) continue;
    const std::string subject(call->bytes.substr(1));
    const auto order = call->bytes[0] == kAboutRetire ? internal::Order::Retire(subject, {})
                                                      : internal::Order::Resolve(subject, {});
    link_.Send(std::string(call->reply_to), "", kAnswerVersion + sink_->Objection(order));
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

Lookout::Lookout(Connection& connection)
    : connection_(connection), replies_(connection.link().Subscribe(reply_subject_)) {}

void Lookout::KeepUp() {
  Link& link = connection_.link();
  while (const std::optional<Mail> reply = link.Take(replies_)) {
    const std::string_view answer = reply->bytes;
    if (answer.size() < kAnswerBytes || answer[1] != static_cast<char>(Role::kPublisher)) continue;
    if (!answer.substr(kAnswerBytes).starts_with('\0')) NoteProducer();
  }
  if (Link::Clock::now() < next_call_) return;
  next_call_ = Link::Clock::now() + kPeriod;
  ++unanswered_calls_;
  link.Send(RollCallSubject(connection_, "all"), reply_subject_, "");
}

void Lookout::NoteProducer() {
  next_call_ = Link::Clock::now() + kPeriod;
  unanswered_calls_ = 0;
}

Muster::Muster(Connection& connection)
    : connection_(connection), replies_(connection.link().Subscribe(reply_subject_)) {}

std::size_t Muster::Await(Role role, std::uint64_t sequence, std::chrono::milliseconds patience) {
  Link::Clock::time_point moved_at = Link::Clock::now();
  const auto gathered_at = members_.empty() ? moved_at + kGatheringTime : moved_at;
  while (true) {
    if (Call(sequence)) moved_at = Link::Clock::now();
    const Link::Clock::time_point now = Link::Clock::now();
    // One that has fallen silent has probably ended.
    const auto behind = std::ranges::count_if(members_, [&](const auto& entry) {
      const Member& member = entry.second;
      return member.role == role && member.sequence < sequence &&
             now < member.heard_at + kReplyLimit;
    });
    if (now >= gathered_at && (behind == 0 || now >= moved_at + patience)) {
      return static_cast<std::size_t>(behind);
    }
  }
}

std::optional<std::string> Muster::Ask(const internal::Order& order) {
  Link& link = connection_.link();
  const std::string reply_subject = Link::NewReplyPrefix() + "ask";
  const Link::Inbox replies = link.Subscribe(reply_subject);
  link.Send(RollCallSubject(connection_, "ask"), reply_subject,
            (order.event ? kAboutRetire : kAboutResolve) + order.subject);
  std::optional<std::string> objection;
  for (const auto& [id, member] : members_) {
    if (member.role != Role::kChecker) continue;
    const std::optional<Mail> reply = link.Await(replies, Link::Clock::now() + kReplyLimit);
    if (!reply || !reply->bytes.starts_with(kAnswerVersion)) break;
    objection = reply->bytes.substr(1);
    if (objection->empty()) break;
  }
  return objection;
}

bool Muster::Call(std::uint64_t sequence) {
  Link& link = connection_.link();
  link.Send(RollCallSubject(connection_, "all"), reply_subject_, "");
  bool moved = false;
  const Link::Clock::time_point end = Link::Clock::now() + kCallPeriod;
  while (const std::optional<Mail> reply = link.Await(replies_, end)) {
    std::string_view answer = reply->bytes;
    if (answer.size() < kAnswerBytes || wire::GetFixed(answer, 1) != kAnswerVersion) continue;
    const auto role = static_cast<Role>(wire::GetFixed(answer, 1));
    const std::uint64_t id = wire::GetFixed(answer, 8);
    if (members_.size() == kMaxMembers && !members_.contains(id)) continue;
    const Member now = {role, wire::GetFixed(answer, 8), Link::Clock::now()};
    const Member before = std::exchange(members_[id], now);
    moved |= before.sequence < std::min(sequence, now.sequence);
  }
  return moved;
}

}  // namespace qtree::nats
