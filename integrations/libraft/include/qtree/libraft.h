// Reports what an unmodified libraft server does, to a monitor or a ring.
//
//   raft_init(&server, &io, &fsm, id, address);
//   qtree::LibraftObserver observer(server, producer, group, life);  // Or a ring.
//   raft_start(&server);
//
// Create it between raft_init and raft_start. It and the emitter must last until the callback of
// raft_close has run. It emits on the thread of the server's event loop, and allocates only
// when its server changes the voters.
// Written for libraft 0.15, whose log is a public struct. Link with qtree::libraft.

#ifndef QTREE_LIBRAFT_H_
#define QTREE_LIBRAFT_H_

#include <cstdint>
#include <optional>

#include "qtree/event.h"
#include "qtree/internal/refuse.h"
#include "qtree/libraft/reporter.h"

namespace qtree {

// libraft has no hooks, so this stands between it and the host's raft_io and raft_fsm.
class LibraftObserver {
 public:
  // `life` grows at each start of this server, and must outlast a lost disk: a clock that never
  // steps back, or a counter that is kept elsewhere. With it, quorums, changes of voters, votes,
  // acks, restarts, truncations and gaps between applies are reported too, so the emitter must name
  // this server alone. Without it, every event is of one of the six Ops.
  // Throws std::logic_error if the server has started, or has an observer already.
  template <Emitter E>
  LibraftObserver(raft& server, E& emitter, std::uint64_t group = 0,
                  std::optional<std::uint64_t> life = std::nullopt)
      : emitter_(emitter),
        reporter_(server, emitter_, group, life),
        io_(*server.io),
        fsm_(*server.fsm) {
    if (server.state != RAFT_UNAVAILABLE) {
      internal::Refuse("create the LibraftObserver before calling raft_start");
    }
    if (io_.append == Append) internal::Refuse("this server has a LibraftObserver already");
    proxy_.version = fsm_.version;
    proxy_.data = fsm_.data;
    proxy_.apply = Apply;
    if (fsm_.snapshot != nullptr) proxy_.snapshot = Snapshot;
    if (fsm_.restore != nullptr) proxy_.restore = Restore;
    if (fsm_.version >= 2 && fsm_.snapshot_finalize != nullptr) proxy_.snapshot_finalize = Finalize;
    if (fsm_.version >= 3 && fsm_.snapshot_async != nullptr) proxy_.snapshot_async = SnapshotAsync;
    proxy_.observer = this;
    server.fsm = &proxy_;
    server.io->start = Start;
    server.io->append = Append;
    server.io->truncate = Truncate;
    server.io->send = Send;
  }
  LibraftObserver(const LibraftObserver&) = delete;
  LibraftObserver& operator=(const LibraftObserver&) = delete;

  // libraft 0.15 commits an older term's entry by counting copies, which is a short quorum and can
  // happen at any change of leader. After this call it raises an alarm only once it does harm.
  void TolerateOldTermCommits() { reporter_.TolerateOldTermCommits(); }

 private:
  // Every `data` field is taken, by libraft or by the host, so callbacks find the observer here.
  struct FsmProxy : raft_fsm {
    LibraftObserver* observer;
  };

  static LibraftObserver& Of(raft_fsm* fsm) { return *static_cast<FsmProxy*>(fsm)->observer; }
  static LibraftObserver& Of(raft_io* io) { return Of(static_cast<raft*>(io->data)->fsm); }

  // libraft calls this once it has loaded the log.
  static int Start(raft_io* io, unsigned tick_ms, raft_io_tick_cb tick, raft_io_recv_cb receive) {
    LibraftObserver& self = Of(io);
    self.tick_ = tick;
    self.receive_ = receive;
    self.reporter_.Start();
    return self.io_.start(io, tick_ms, Tick, Receive);
  }

  static void Tick(raft_io* io) {
    LibraftObserver& self = Of(io);
    self.reporter_.Update();  // A commit must be seen in the role that made it.
    self.tick_(io);
  }

  static void Receive(raft_io* io, raft_message* message) {
    LibraftObserver& self = Of(io);
    self.reporter_.Receiving(*message);
    self.receive_(io, message);
    self.reporter_.Update();
  }

  static int Append(raft_io* io, raft_io_append* request, const raft_entry* entries, unsigned count,
                    raft_io_append_cb done) {
    LibraftObserver& self = Of(io);
    const int status = self.io_.append(io, request, entries, count, done);
    // A refused entry is discarded unsent, and its index is used again.
    if (status == 0) self.reporter_.Appended(count);
    return status;
  }

  // libraft cuts the disk's log first, so the entry is still in memory.
  static int Truncate(raft_io* io, raft_index index) {
    LibraftObserver& self = Of(io);
    const int status = self.io_.truncate(io, index);
    if (status == 0) self.reporter_.Truncated(index);
    return status;
  }

  static int Send(raft_io* io, raft_io_send* request, const raft_message* message,
                  raft_io_send_cb done) {
    LibraftObserver& self = Of(io);
    self.reporter_.Update();
    return self.io_.send(io, request, message, done);
  }

  static int Apply(raft_fsm* fsm, const raft_buffer* command, void** result) {
    LibraftObserver& self = Of(fsm);
    self.reporter_.Executing();  // Before a client hears of it.
    const int status = self.fsm_.apply(&self.fsm_, command, result);
    if (status == 0) self.reporter_.Executed();  // Otherwise libraft tries it again.
    return status;
  }

  static int Snapshot(raft_fsm* fsm, raft_buffer** buffers, unsigned* count) {
    LibraftObserver& self = Of(fsm);
    self.reporter_.Update();  // The entries are about to go.
    return self.fsm_.snapshot(&self.fsm_, buffers, count);
  }

  static int Restore(raft_fsm* fsm, raft_buffer* buffer) {
    raft_fsm& host = Of(fsm).fsm_;
    return host.restore(&host, buffer);
  }

  static int Finalize(raft_fsm* fsm, raft_buffer** buffers, unsigned* count) {
    raft_fsm& host = Of(fsm).fsm_;
    return host.snapshot_finalize(&host, buffers, count);
  }

  static int SnapshotAsync(raft_fsm* fsm, raft_buffer** buffers, unsigned* count) {
    raft_fsm& host = Of(fsm).fsm_;
    return host.snapshot_async(&host, buffers, count);
  }

  internal::AnyEmitter emitter_;
  internal::LibraftReporter reporter_;
  const raft_io io_;  // A copy, for the host's own functions.
  raft_fsm& fsm_;
  FsmProxy proxy_ = {};
  raft_io_tick_cb tick_ = nullptr;
  raft_io_recv_cb receive_ = nullptr;
};

}  // namespace qtree

#endif  // QTREE_LIBRAFT_H_
