#include "checkpoint/child.h"

#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>
#include <new>

namespace qtree::checkpoint {
namespace {

// Its exit code is an errno.
[[noreturn]] void RunInChild(pid_t parent, const std::function<void()>& work) noexcept {
  // The monitor's locks, sockets and output must end when it does.
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  if (getppid() != parent) _exit(ECANCELED);
  closefrom(0);
  try {
    work();
  } catch (const std::system_error& error) {
    _exit(error.code().value());
  } catch (const std::bad_alloc&) {
    _exit(ENOMEM);
  }
  _exit(0);
}

}  // namespace

Child::Child(const std::function<void()>& work) {
  std::signal(SIGCHLD, SIG_DFL);  // If it were ignored, the exit code would be lost.
  const pid_t parent = getpid();
  pid_ = fork();
  if (pid_ < 0) outcome_.emplace(errno, std::generic_category());
  if (pid_ == 0) RunInChild(parent, work);
}

Child::~Child() {
  if (!Outcome()) kill(pid_, SIGKILL);
}

std::optional<std::error_code> Child::Outcome() {
  if (outcome_) return outcome_;
  int status = 0;
  const pid_t ended = waitpid(pid_, &status, WNOHANG);
  if (ended == 0) return std::nullopt;
  const bool exited = ended == pid_ && WIFEXITED(status);
  return outcome_.emplace(exited ? WEXITSTATUS(status) : ECANCELED, std::generic_category());
}

}  // namespace qtree::checkpoint
