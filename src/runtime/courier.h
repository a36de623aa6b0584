// A Monitor's bulletins. The host's calls only visit a mailbox, and a thread of its own does the
// work. That starts with the first call, so a host that has no use for bulletins has none.

#ifndef QTREE_RUNTIME_COURIER_H_
#define QTREE_RUNTIME_COURIER_H_

#include <atomic>
#include <condition_variable>
#include <cstddef>
#include <cstdint>
#include <mutex>
#include <string>
#include <string_view>
#include <thread>

#include "bulletin/correspondent.h"

namespace qtree::internal {

class Courier {
 public:
  Courier(Collector& collector, bulletin::Correspondent::Borrow borrow,
          bulletin::Judge::Announce announce);
  ~Courier() { Stop(); }

  std::string Bulletin(std::uint64_t group);
  std::string Bulletins(std::size_t max_bytes);
  bool Receive(std::string_view bulletins);

  // Both follow a flush of the workers. The first returns once all that has been received is
  // judged. After the second, bulletins also cover all that has been checked.
  void JudgeReceived();
  void Flush();
  // Ends the thread. Calls must not overlap.
  void Stop();

 private:
  using Cover = bulletin::Correspondent::Cover;

  void Work(Cover cover);
  void SettleFlushes();
  void Wake();
  void Run();

  std::mutex work_mutex_;
  bulletin::Correspondent correspondent_;

  std::atomic<bool> in_use_ = false;
  // Until it is in use, a flush may only leave word that it was made: once there are many groups,
  // or no worker is left to wait for.
  std::atomic<bool> defers_flushes_ = false;
  std::atomic<std::uint64_t> flushes_owed_ = 0;
  std::atomic<std::uint64_t> flushes_settled_ = 0;

  std::mutex mutex_;
  std::condition_variable woken_;
  bool has_work_ = false;
  bool stopping_ = false;
  std::thread thread_;
};

}  // namespace qtree::internal

#endif  // QTREE_RUNTIME_COURIER_H_
