#include "libraft/register.h"

#include <cstring>
#include <memory>
#include <stdexcept>
#include <string>
#include <utility>

namespace qtree::libraft {
namespace {

// libraft frees what it is given. The base is null if memory ran out.
template <typename T>
raft_buffer CopyForRaft(const T& value) {
  const raft_buffer buffer = {raft_malloc(sizeof value), sizeof value};
  if (buffer.base != nullptr) std::memcpy(buffer.base, &value, sizeof value);
  return buffer;
}

}  // namespace

void Require(int status, const char* what) {
  if (status != 0) throw std::runtime_error(std::string(what) + ": " + raft_strerror(status));
}

Register::Register() {
  fsm_.version = 1;
  fsm_.data = &state_;
  fsm_.apply = Apply;
  fsm_.snapshot = Snapshot;
  fsm_.restore = Restore;
}

template <typename Request, typename Submit>
bool Register::Propose(Answer answer, Submit submit) {
  struct Pending : Request {
    Register* owner;
    Answer answer;
  };
  const auto answered = [](Request* request, int status, auto... /*result*/) {
    const std::unique_ptr<Pending> done(static_cast<Pending*>(request));
    --done->owner->pending_;
    if (status == 0 && done->answer) done->answer();
  };
  auto* const request = new Pending{{}, this, std::move(answer)};
  if (submit(request, answered) != 0) {
    delete request;
    return false;
  }
  ++pending_;
  return true;
}

bool Register::Write(raft& server, std::uint64_t value, Answer answer) {
  const raft_buffer command = CopyForRaft(value);
  if (command.base == nullptr) return false;
  const bool proposed =
      Propose<struct raft_apply>(std::move(answer), [&](auto* request, raft_apply_cb answered) {
        return raft_apply(&server, request, &command, 1, answered);
      });
  if (!proposed) raft_free(command.base);
  return proposed;
}

bool Register::Read(raft& server, Answer answer) {
  return Propose<struct raft_barrier>(std::move(answer),
                                      [&](auto* request, raft_barrier_cb answered) {
                                        return raft_barrier(&server, request, answered);
                                      });
}

int Register::Apply(raft_fsm* fsm, const raft_buffer* command, void** result) {
  State& state = *static_cast<State*>(fsm->data);
  if (command->len != sizeof state.x) return RAFT_MALFORMED;
  std::memcpy(&state.x, command->base, sizeof state.x);
  ++state.writes;
  state.history = (state.history ^ state.x) * 0x100000001b3;
  *result = nullptr;
  return 0;
}

int Register::Snapshot(raft_fsm* fsm, raft_buffer** buffers, unsigned* count) {
  const raft_buffer state = CopyForRaft(*static_cast<State*>(fsm->data));
  if (state.base == nullptr) return RAFT_NOMEM;
  *buffers = static_cast<raft_buffer*>(CopyForRaft(state).base);
  if (*buffers == nullptr) {
    raft_free(state.base);
    return RAFT_NOMEM;
  }
  *count = 1;
  return 0;
}

int Register::Restore(raft_fsm* fsm, raft_buffer* buffer) {
  if (buffer->len != sizeof(State)) return RAFT_MALFORMED;
  std::memcpy(fsm->data, buffer->base, sizeof(State));
  raft_free(buffer->base);
  return 0;
}

}  // namespace qtree::libraft
