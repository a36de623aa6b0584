// Runs a function in a forked child, which sees this process's memory as it was at the fork.

#ifndef QTREE_CHECKPOINT_CHILD_H_
#define QTREE_CHECKPOINT_CHILD_H_

#include <sys/types.h>

#include <functional>
#include <optional>
#include <system_error>

namespace qtree::checkpoint {

class Child {
 public:
  // `work` may throw std::system_error. The child ends when the calling thread does.
  explicit Child(const std::function<void()>& work);
  Child(const Child&) = delete;
  Child& operator=(const Child&) = delete;
  // Kills a child that is still at work, and does not wait for it.
  ~Child();

  // Empty while it runs.
  std::optional<std::error_code> Outcome();

 private:
  pid_t pid_ = -1;
  std::optional<std::error_code> outcome_;
};

}  // namespace qtree::checkpoint

#endif  // QTREE_CHECKPOINT_CHILD_H_
