// A user's program, written against version 1.0: a libraft cluster whose servers have lives.

#include <qtree/libraft.h>
#include <qtree/qtree.h>

#include <cstdio>
#include <deque>
#include <string>

extern "C" {
#include <raft/fixture.h>
}

namespace {

// Passes every event on, and writes down those of the kinds that it knows.
struct Scribe {
  void Emit(const qtree::Event& event) {
    producer.Emit(event);
    const qtree::Kind kind = event.kind();
    if (kind > qtree::Kind::kReset) return;
    line += qtree::Name(kind);
    if (kind == qtree::Kind::kAck || kind == qtree::Kind::kRestart) {
      line += "=" + std::to_string(event.life());
    }
    if (event.after()) line += ">" + std::to_string(event.after()->minor);
    line += event.group == 7 ? " " : "? ";
  }
  qtree::Producer producer;
  std::string line = {};
};

}  // namespace

int main() {
  qtree::Monitor monitor({.protocol = qtree::Protocol::kRaft});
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

  std::deque<Scribe> scribes;
  std::deque<qtree::LibraftObserver> observers;
  for (unsigned i = 0; i < 3; ++i) {
    scribes.push_back({monitor.NewProducer("n" + std::to_string(i))});
    observers.emplace_back(*raft_fixture_get(&fixture, i), scribes.back(), 7, /*life=*/9);
  }
  raft_fixture_start(&fixture);
  raft_fixture_elect(&fixture, 0);
  const raft_buffer command = {raft_calloc(1, 8), 8};
  struct raft_apply request = {};
  raft_apply(raft_fixture_get(&fixture, 0), &request, &command, 1, nullptr);
  raft_fixture_step_until_applied(&fixture, 3, 2, 10'000);
  raft_fixture_close(&fixture);

  const std::string& leader = scribes[0].line;
  std::puts(leader.c_str());
  const bool safe = monitor.Finish().verdict == qtree::Verdict::kSafe;
  return safe && leader == "base restart=9 vote lead add ack=9 commit apply>1 " ? 0 : 1;
}
