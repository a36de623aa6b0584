#include "sim/clients.h"

#include <algorithm>

namespace qtree::sim {
namespace {

constexpr Time kClockError = 3;
constexpr Time kLease = 30;
// The leader and the follower each read a clock twice.
constexpr Time kTrustedLease = kLease - 4 * kClockError;

}  // namespace

Clients::Clients(Host& host, bool uses_leases) : host_(host), uses_leases_(uses_leases) {
  GrantLease();  // It may have granted one just before it crashed.
}

// Ahead of or behind the others, and now and then stepped either way.
Time Clients::Clock() {
  if (host_.random().Percent(10)) skew_ = host_.random().Between(-kClockError, kClockError);
  return 2 * kClockError + host_.now() + skew_;
}

std::uint64_t Clients::Earliest() { return Clock() - kClockError; }
std::uint64_t Clients::Latest() { return Clock() + kClockError; }

void Clients::GrantLease() {
  if (uses_leases_) lease_granted_until_ = std::max(lease_granted_until_, Clock() + kLease);
}

bool Clients::HonoursLease() { return uses_leases_ && Clock() < lease_granted_until_; }

void Clients::BeginLeading() {
  beats_sent_at_.clear();
  answered_ = {};
  reads_.clear();
}

Beat Clients::NextBeat() {
  beats_sent_at_.push_back(Clock());
  return beat();
}

void Clients::Heard(NodeId follower, Beat beat) {
  if (beat > this->beat()) return;  // Only a bug lets a replica lead one term twice.
  answered_[follower] = std::max(answered_[follower], beat);
  for (Read& read : reads_) read.heard_since.Add(follower);
}

Votes Clients::WhoAnswered(Beat first) const {
  return Votes::Where([&](NodeId node) { return answered_[node] >= first; });
}

Votes Clients::WhoAnsweredSince(Time clock) const {
  return Votes::Where([&](NodeId node) {
    return answered_[node] > 0 && beats_sent_at_[answered_[node] - 1] > clock;
  });
}

Value Clients::TakeWrite() {
  const Value command = host_.NewCommand();
  writes_[command] = Earliest();
  return command;
}

std::optional<Clients::Answer> Clients::AnswerWrite(Value command) {
  const auto write = writes_.extract(command);
  if (!write) return std::nullopt;
  host_.Record(Stat::kWritesAnswered);
  return Answer{write.mapped(), Latest()};
}

void Clients::TakeRead() {
  reads_.push_back({Earliest(), beat() + 1, {}});
  reads_.back().heard_since.Add(host_.id());
}

std::optional<Clients::Answer> Clients::AnswerRead(const QuorumTest& is_quorum) {
  if (reads_.empty()) return std::nullopt;
  const Read read = reads_.front();
  const auto holds_lease = [&](Time length) {
    return uses_leases_ && is_quorum(WhoAnsweredSince(Clock() - length));
  };
  const bool is_leased =
      holds_lease(kTrustedLease) || (holds_lease(10 * kLease) && host_.Acts(kLeaseOutlivesLeader));
  if (!is_leased && !is_quorum(WhoAnswered(read.next_beat)) &&
      !(is_quorum(read.heard_since) && host_.Acts(kOlderHeartbeatCounted))) {
    return std::nullopt;
  }
  reads_.pop_front();
  host_.Record(is_leased ? Stat::kLeaseReads : Stat::kConfirmedReads);
  return Answer{read.began, Latest(), is_leased ? std::nullopt : std::optional(read.next_beat)};
}

}  // namespace qtree::sim
