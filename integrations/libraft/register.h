// The replicated state of the example clusters: one number, x, and the commands that set it.

#ifndef QTREE_INTEGRATIONS_LIBRAFT_REGISTER_H_
#define QTREE_INTEGRATIONS_LIBRAFT_REGISTER_H_

#include <cstdint>
#include <functional>

extern "C" {
#include <raft.h>
}

namespace qtree::libraft {

// Throws std::runtime_error for one of libraft's error codes.
void Require(int status, const char* what);

class Register {
 public:
  struct State {
    std::uint64_t x = 0;
    std::uint64_t writes = 0;
    std::uint64_t history = 0;  // A hash of every write, in order.

    friend bool operator==(const State&, const State&) = default;
  };

  // Called once a request has taken effect, and never if it fails.
  using Answer = std::function<void()>;

  Register();
  Register(const Register&) = delete;
  Register& operator=(const Register&) = delete;

  raft_fsm& fsm() { return fsm_; }
  [[nodiscard]] const State& state() const { return state_; }

  // Proposes "x = value" through `server`, which runs this register. False if it refuses.
  bool Write(raft& server, std::uint64_t value, Answer answer = nullptr);
  // The same for a barrier, after which the state is safe to read.
  bool Read(raft& server, Answer answer);
  // Requests proposed and not yet answered.
  [[nodiscard]] unsigned pending() const { return pending_; }

 private:
  template <typename Request, typename Submit>
  bool Propose(Answer answer, Submit submit);

  static int Apply(raft_fsm* fsm, const raft_buffer* command, void** result);
  static int Snapshot(raft_fsm* fsm, raft_buffer** buffers, unsigned* count);
  static int Restore(raft_fsm* fsm, raft_buffer* buffer);

  raft_fsm fsm_ = {};
  State state_;
  unsigned pending_ = 0;
};

}  // namespace qtree::libraft

#endif  // QTREE_INTEGRATIONS_LIBRAFT_REGISTER_H_
