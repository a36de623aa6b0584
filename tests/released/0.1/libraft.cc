// A user's program, written against version 0.1: a libraft cluster with an emitter of its own.

#include <qtree/libraft.h>
#include <qtree/qtree.h>

#include <cstdio>
#include <deque>
#include <string>

extern "C" {
#include <raft/fixture.h>
}

namespace {

struct Scribe {
  void Emit(const qtree::Event& event) {
    line.append(qtree::Name(event.op)).append(event.group == 7 && event.instance == 0 ? " " : "? ");
  }
  std::string line;
};

}  // namespace

int main() {
  qtree::Monitor monitor({.protocol = qtree::Protocol::kRaft});
  qtree::Producer followers = monitor.NewProducer("followers");  // One name for two servers.
  Scribe leader;

  raft_fsm fsm = {};
  fsm.version = 1;
  fsm.apply = [](raft_fsm*, const raft_buffer*, void**) { return 0; };
  raft_fixture fixture = {};
  raft_fixture_initialize(&fixture);
  for (int i = 0; i < 3; ++i) raft_fixture_grow(&fixture, &fsm);
  raft_configuration voters;
  raft_fixture_configuration(&fixture, 3, &voters);
  raft_fixture_bootstrap(&fixture, &voters);
  raft_configuration_close(&voters);

  std::deque<qtree::LibraftObserver> observers;
  observers.emplace_back(*raft_fixture_get(&fixture, 0), leader, 7);
  observers.emplace_back(*raft_fixture_get(&fixture, 1), followers);
  observers.emplace_back(*raft_fixture_get(&fixture, 2), followers);
  raft_fixture_start(&fixture);
  raft_fixture_elect(&fixture, 0);
  const raft_buffer command = {raft_calloc(1, 8), 8};
  struct raft_apply request = {};
  raft_apply(raft_fixture_get(&fixture, 0), &request, &command, 1, nullptr);
  raft_fixture_step_until_applied(&fixture, 3, 2, 10'000);
  raft_fixture_close(&fixture);

  std::puts(leader.line.c_str());
  const bool safe = monitor.Finish().verdict == qtree::Verdict::kSafe;
  return safe && leader.line == "base lead add commit apply " ? 0 : 1;
}
