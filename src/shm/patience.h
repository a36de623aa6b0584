// A bounded wait on a host's thread. It counts its own naps, since the host may have frozen the
// clock, as simulators do.

#ifndef QTREE_SHM_PATIENCE_H_
#define QTREE_SHM_PATIENCE_H_

#include <algorithm>
#include <chrono>
#include <thread>

namespace qtree::shm {

class Patience {
 public:
  explicit Patience(std::chrono::milliseconds limit) : limit_(limit) {}

  [[nodiscard]] bool exhausted() const {
    return std::chrono::floor<std::chrono::milliseconds>(slept_) >= limit_;
  }

  void Nap() {
    std::this_thread::sleep_for(nap_);
    slept_ += nap_;
    // Slowly, so that it oversleeps by a small part of its wait.
    nap_ = std::min(nap_ + nap_ / 4, kLongestNap);
  }

  void Renew() { slept_ = {}; }

  // Naps until `condition` holds. False if patience runs out first.
  template <typename Condition>
  bool Await(Condition condition) {
    for (; !condition(); Nap()) {
      if (exhausted()) return false;
    }
    return true;
  }

 private:
  static constexpr std::chrono::microseconds kLongestNap{2000};

  const std::chrono::milliseconds limit_;
  std::chrono::microseconds slept_{0};
  std::chrono::microseconds nap_{20};
};

}  // namespace qtree::shm

#endif  // QTREE_SHM_PATIENCE_H_
