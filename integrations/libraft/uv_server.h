// A libraft server on its libuv back end: real sockets and a real disk.

#ifndef QTREE_INTEGRATIONS_LIBRAFT_UV_SERVER_H_
#define QTREE_INTEGRATIONS_LIBRAFT_UV_SERVER_H_

#include <uv.h>

#include <cstdint>
#include <string>
#include <vector>

#include "libraft/register.h"

extern "C" {
#include <raft/uv.h>
}

namespace qtree::libraft {

// It calls an election only after Campaign, and never steps down for want of replies. So a busy
// machine causes no change of leader.
class UvServer {
 public:
  // Server `id` listens on addresses[id - 1]. An empty directory is bootstrapped.
  UvServer(uv_loop_t& loop, const std::string& directory, raft_id id,
           const std::vector<std::string>& addresses);
  UvServer(const UvServer&) = delete;
  UvServer& operator=(const UvServer&) = delete;
  // Runs the loop until the server has closed.
  ~UvServer();

  void Start();
  // Stands for election unless it leads. Call it on each turn of the loop.
  void Campaign();
  // A leader whose earlier writes are all answered proposes this many more.
  void Load(unsigned writes);

  raft& server() { return server_; }
  Register& machine() { return register_; }
  [[nodiscard]] const Register::State& state() const { return register_.state(); }

 private:
  uv_loop_t& loop_;
  Register register_;
  raft_uv_transport transport_ = {};
  raft_io io_ = {};
  raft server_ = {};
  std::uint64_t last_value_;
  bool closed_ = false;
};

}  // namespace qtree::libraft

#endif  // QTREE_INTEGRATIONS_LIBRAFT_UV_SERVER_H_
