// Runs tasks in order on a thread of its own, so that a disk or a reader that stalls holds up
// nothing else. A task may outlive this, so it owns all that it uses. It must not throw.

#ifndef QTREE_IO_BACKGROUND_H_
#define QTREE_IO_BACKGROUND_H_

#include <chrono>
#include <cstddef>
#include <functional>
#include <memory>

namespace qtree::io {

class Background {
 public:
  static constexpr std::chrono::seconds kPatience{5};

  Background();
  Background(const Background&) = delete;
  Background& operator=(const Background&) = delete;
  // Flushes. A thread that is stuck is left behind.
  ~Background();

  // `bytes` is what the task holds. It is for the caller to bound held_bytes().
  void Post(std::function<void()> task, std::size_t bytes = 0);

  // False once a task has taken kPatience.
  bool Flush();

  [[nodiscard]] bool idle() const;
  [[nodiscard]] std::size_t held_bytes() const;

 private:
  struct Shared;
  const std::shared_ptr<Shared> shared_;
};

}  // namespace qtree::io

#endif  // QTREE_IO_BACKGROUND_H_
