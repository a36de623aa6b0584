// The example's server, with faults to plant in it.
//
//   libraft_faulty_server DIRECTORY ID ADDRESS...
//
// It answers each line of standard input with one line; see Obey.

#include <fcntl.h>
#include <unistd.h>

#include <csignal>
#include <cstdint>
#include <deque>
#include <exception>
#include <iostream>
#include <set>
#include <sstream>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

#include "libraft/example/server.h"

namespace qtree::libraft {
namespace {

// It stands between libraft and the observer, so what it does to a message is libraft's own
// mistake.
class FaultyServer : public MonitoredServer {
 public:
  FaultyServer(uv_loop_t& loop, const std::string& directory, raft_id id,
               const std::vector<std::string>& addresses)
      : MonitoredServer(loop, directory, id, addresses), addresses_(addresses) {
    self = this;
    raft_.io->start = [](raft_io* io, unsigned ms, raft_io_tick_cb tick, raft_io_recv_cb receive) {
      self->receive_ = receive;
      return self->io_.start(io, ms, tick,
                             [](raft_io*, raft_message* got) { self->Receive(*got); });
    };
    raft_.io->send = [](raft_io* io, raft_io_send* request, const raft_message* message,
                        raft_io_send_cb done) {
      if (self->cut_.contains(message->server_id)) return int{RAFT_NOCONNECTION};
      return self->io_.send(io, request, message, done);
    };
    raft_set_snapshot_threshold(&raft_, 50);
    raft_set_snapshot_trailing(&raft_, 50);
    replica_.Start();
  }

  void Turn() {
    ExchangeBulletins();
    if (campaigning_) replica_.Campaign();
    if (raft_.state == RAFT_LEADER) campaigning_ = false;
  }

  std::string Obey(const std::string& line) {
    std::istringstream in(line);
    std::string command;
    std::uint64_t number = 0;
    in >> command >> number;
    if (command == "leads") return raft_.state == RAFT_LEADER ? "yes" : "no";
    if (command == "applied") return std::to_string(raft_.last_applied);
    if (command == "last") return std::to_string(raft_last_index(&raft_));
    if (command == "report") return ReportAsJson(monitor_.Current());
    if (command == "alarms") return Alarms();
    Act(command, number);
    return "done";
  }

 private:
  void Act(const std::string& command, std::uint64_t number) {
    if (command == "campaign") {
      campaigning_ = true;
    } else if (command == "write") {
      for (; number > 0; --number) Require(Write(uv_hrtime()) ? 0 : RAFT_NOTLEADER, "write");
    } else if (command == "read") {
      Require(Read() ? 0 : RAFT_NOTLEADER, "read");
    } else if (command == "make-learner") {
      Require(raft_assign(&raft_, &changes_.emplace_back(), number, RAFT_STANDBY, nullptr),
              "assign");
    } else if (command == "send-bulletin") {
      monitor_.Flush();
      channel_.SendToOthers(monitor_.Bulletin());
    } else if (command == "cut") {  // Bulletins still pass.
      cut_.insert(number);
    } else {
      Misbehave(command, number);
    }
  }

  void Misbehave(const std::string& command, raft_id id) {
    if (command == "imagine-ack-from") {
      AcknowledgeAs(id, {raft_.current_term, 0, raft_last_index(&raft_)});
    } else if (command == "count-all-acks-for") {
      counted_for_ = id;
    } else if (command == "forget-change") {
      raft_.configuration_uncommitted_index = 0;
      raft_.leader_state.change = nullptr;
    } else if (command == "read-without-asking") {
      const std::uint64_t now = uv_hrtime();
      RaftAdapter(producer_).Replied(raft_.current_term, raft_.last_applied, now, now);
    } else if (command == "write-without-waiting") {
      const Register::Answer answer = Reply();
      replica_.machine().Write(raft_, uv_hrtime());
      answer();
    } else if (command == "corrupt-next-entry") {
      corrupt_from_ = raft_last_index(&raft_) + 1;
    } else {
      throw std::invalid_argument("unknown command " + command);
    }
  }

  void Receive(raft_message& message) {
    // As in a transfer. Nobody's timer runs out here, so a voter would keep its old leader for
    // ever.
    if (message.type == RAFT_IO_REQUEST_VOTE) message.request_vote.disrupt_leader = true;
    if (message.type == RAFT_IO_APPEND_ENTRIES && message.append_entries.n_entries > 0 &&
        message.append_entries.prev_log_index + 1 == corrupt_from_) {
      *static_cast<char*>(message.append_entries.entries[0].buf.base) ^= 1;
    }
    if (message.type == RAFT_IO_APPEND_ENTRIES_RESULT && counted_for_ != 0) {
      AcknowledgeAs(counted_for_, message.append_entries_result);
    }
    receive_(raft_.io, &message);
  }

  void AcknowledgeAs(raft_id id, const raft_append_entries_result& result) {
    raft_message message = {};
    message.type = RAFT_IO_APPEND_ENTRIES_RESULT;
    message.server_id = id;
    message.server_address = addresses_.at(id - 1).c_str();
    message.append_entries_result = result;
    receive_(raft_.io, &message);
  }

  // Each broken rule, and then each culprit: "short-quorum by n1".
  std::string Alarms() {
    const Report report = monitor_.Current();
    std::string text;
    for (const auto& [rule, count] : report.counters.violations_by_rule) {
      text.append(text.empty() ? "" : " ").append(Name(rule));
    }
    std::set<std::string> culprits;
    for (const Incident& each : report.incidents) {
      culprits.insert(each.culprits.begin(), each.culprits.end());
    }
    for (const std::string& culprit : culprits) text += " by " + culprit;
    return text;
  }

  static inline FaultyServer* self = nullptr;  // Every `data` field is taken.

  const std::vector<std::string> addresses_;
  raft& raft_ = replica_.server();
  const raft_io io_ = *raft_.io;
  raft_io_recv_cb receive_ = nullptr;
  std::deque<raft_change> changes_;
  std::set<raft_id> cut_;
  raft_id counted_for_ = 0;
  raft_index corrupt_from_ = 0;
  bool campaigning_ = false;
};

// Until it is killed, or its input ends.
[[noreturn]] void Serve(uv_loop_t& loop, const std::vector<std::string>& arguments) {
  FaultyServer server(loop, arguments.at(0), std::stoull(arguments.at(1)),
                      {arguments.begin() + 2, arguments.end()});
  fcntl(STDIN_FILENO, F_SETFL, O_NONBLOCK);
  for (std::string line;; uv_run(&loop, UV_RUN_ONCE)) {
    server.Turn();
    char next = 0;
    ssize_t count = 0;
    while ((count = read(STDIN_FILENO, &next, 1)) == 1 && next != '\n') line += next;
    if (count == 0) _exit(0);
    if (next != '\n') continue;
    std::string answer = server.Obey(std::exchange(line, ""));
    if (!answer.ends_with('\n')) answer += '\n';
    std::cout << answer << std::flush;
  }
}

}  // namespace
}  // namespace qtree::libraft

int main(int argc, char** argv) {
  std::signal(SIGPIPE, SIG_IGN);
  try {
    qtree::libraft::Serve(*uv_default_loop(), {argv + 1, argv + argc});
  } catch (const std::exception& error) {
    std::cerr << "libraft_faulty_server: " << error.what() << '\n';
    return 2;
  }
}
