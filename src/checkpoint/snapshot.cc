#include "checkpoint/snapshot.h"

#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>
#include <functional>
#include <span>
#include <vector>

#include "checkpoint/block_file.h"
#include "checkpoint/records.h"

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

SnapshotJob::SnapshotJob(internal::Engine& engine, Protocol protocol, const std::string& path,
                         std::uint64_t id) {
  std::signal(SIGCHLD, SIG_DFL);  // If it were ignored, the exit code would be lost.
  engine.WithShards([&](std::span<internal::Shard* const> shards) {
    // Copied first, since another thread may hold the collector's locks at the fork.
    const std::vector<std::string> names = engine.collector().names();
    const internal::Collector::Findings findings = engine.collector().findings();
    const pid_t parent = getpid();
    child_ = fork();
    if (child_ < 0) outcome_.emplace(errno, std::generic_category());
    if (child_ != 0) return;
    RunInChild(parent, [&] {
      BlockFile file = BlockFile::Create(path, id);
      RecordWriter writer(protocol, [&](const Block& block) { file.Append(block); });
      for (const std::string& name : names) writer.NoteName(name);
      writer.NoteFindings(findings);
      for (const internal::Shard* shard : shards) shard->Recite(writer);
      writer.Flush();
      file.Sync();
    });
  });
}

SnapshotJob::~SnapshotJob() {
  if (!Outcome()) kill(child_, SIGKILL);
}

std::optional<std::error_code> SnapshotJob::Outcome() {
  if (outcome_) return outcome_;
  int status = 0;
  const pid_t ended = waitpid(child_, &status, WNOHANG);
  if (ended == 0) return std::nullopt;
  const bool exited = ended == child_ && WIFEXITED(status);
  return outcome_.emplace(exited ? WEXITSTATUS(status) : ECANCELED, std::generic_category());
}

}  // namespace qtree::checkpoint
