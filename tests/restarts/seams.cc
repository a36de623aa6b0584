// Where the monitor's own code, as it is built for the program, meets the Host.
//
// The linker sends calls of each function in CMakeLists.txt to __wrap_NAME, and __real_NAME is the
// original. Background and Child are defined here, so their own objects are left out.

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdarg>
#include <ctime>
#include <string_view>
#include <system_error>

#include "checkpoint/child.h"
#include "io/background.h"
#include "restarts/host.h"
#include "shm/file.h"

namespace qtree::test::restarts {
namespace {

Host& TheHost() { return *Host::current; }

template <typename PathOrDescriptor>
bool IsOnDisk(PathOrDescriptor file) {
  return Host::current != nullptr && TheHost().disk.Has(file);
}

// Sets errno.
bool Fails() {
  errno = TheHost().ReachDisk() ? TheHost().disk.Refusal() : EIO;
  return errno != 0;
}

}  // namespace

#define QTREE_SEAM(Result, Name, symbol, ...)           \
  Result Real##Name(__VA_ARGS__) asm("__real_" symbol); \
  Result Name(__VA_ARGS__) asm("__wrap_" symbol);       \
  Result Name(__VA_ARGS__)

QTREE_SEAM(Time, Now, "_ZNSt6chrono3_V212steady_clock3nowEv", void) {
  return Host::current != nullptr ? TheHost().now : RealNow();
}

QTREE_SEAM(int, Sleep, "nanosleep", const timespec* span, timespec* left) {
  if (Host::current == nullptr) return RealSleep(span, left);
  TheHost().Sleep(std::chrono::seconds(span->tv_sec) + std::chrono::nanoseconds(span->tv_nsec));
  return 0;
}

// The ids of rings set the order in which they are read.
QTREE_SEAM(ssize_t, Random, "getrandom", char* bytes, std::size_t size, unsigned flags) {
  if (Host::current == nullptr) return RealRandom(bytes, size, flags);
  std::generate_n(bytes, size, [] { return static_cast<char>(TheHost().dice.Any()); });
  return static_cast<ssize_t>(size);
}

// Other programs change /dev/shm when they please, so here it has always just changed.
QTREE_SEAM(int, Status, "stat", const char* path, struct stat* status) {
  const int result = RealStatus(path, status);
  if (Host::current != nullptr && std::string_view(path) == shm::kDirectory) {
    status->st_size = 0;
    status->st_mtim = {0, TheHost().now.time_since_epoch().count()};
  }
  return result;
}

QTREE_SEAM(ssize_t, Print, "write", int descriptor, const char* bytes, std::size_t size) {
  if (Host::current == nullptr || descriptor > STDERR_FILENO) {
    return RealPrint(descriptor, bytes, size);
  }
  TheHost().output.append(bytes, size);
  return static_cast<ssize_t>(size);
}

QTREE_SEAM(int, Open, "open", const char* path, int flags, ...) {
  const bool creates = (flags & O_CREAT) != 0;
  std::va_list rest;
  va_start(rest, flags);
  const mode_t mode = creates ? va_arg(rest, mode_t) : 0;
  va_end(rest);
  if (creates && IsOnDisk(path) && Fails()) return -1;
  const int descriptor = RealOpen(path, flags, mode);
  if (descriptor >= 0 && Host::current != nullptr) TheHost().disk.Opened(descriptor, path);
  if ((flags & O_TRUNC) != 0 && IsOnDisk(descriptor)) TheHost().disk.Truncated(descriptor, 0);
  return descriptor;
}

QTREE_SEAM(ssize_t, Write, "pwrite", int descriptor, const char* bytes, std::size_t size,
           off_t offset) {
  if (!IsOnDisk(descriptor)) return RealWrite(descriptor, bytes, size, offset);
  errno = TheHost().ReachDisk() ? TheHost().disk.RefusalToWrite(descriptor, offset + size) : EIO;
  if (errno != 0) return -1;
  if (offset != 0 && TheHost().dice.OneIn(8)) size = 1 + TheHost().dice.Below(size);
  TheHost().disk.Wrote(descriptor, offset, {bytes, size});
  return RealWrite(descriptor, bytes, size, offset);
}

QTREE_SEAM(int, Truncate, "ftruncate", int descriptor, off_t size) {
  if (IsOnDisk(descriptor)) {
    if (Fails()) return -1;
    TheHost().disk.Truncated(descriptor, size);
  }
  return RealTruncate(descriptor, size);
}

QTREE_SEAM(int, Sync, "fsync", int descriptor) {
  if (Host::current == nullptr) return RealSync(descriptor);
  if (!IsOnDisk(descriptor)) {
    TheHost().disk.SyncedElsewhere(descriptor);
    return 0;
  }
  if (Fails()) return -1;
  TheHost().disk.Synced(descriptor);
  return 0;
}

QTREE_SEAM(int, SyncData, "fdatasync", int descriptor) { return Sync(descriptor); }

QTREE_SEAM(int, Rename, "rename", const char* from, const char* to) {
  if (!IsOnDisk(from)) return RealRename(from, to);
  if (Fails() || RealRename(from, to) != 0) return -1;
  TheHost().disk.Renamed(from, to);
  return 0;
}

QTREE_SEAM(int, Remove, "unlink", const char* path) {
  if (!IsOnDisk(path)) return RealRemove(path);
  if (Fails() || RealRemove(path) != 0) return -1;
  TheHost().disk.Removed(path);
  return 0;
}

// NOLINTNEXTLINE(performance-unnecessary-value-param): it stands for Engine::Create.
QTREE_SEAM(std::unique_ptr<internal::Engine>, NewEngine,
           "_ZN5qtree8internal6Engine6CreateENS_7OptionsE", Options options) {
  auto engine = std::make_unique<LockstepEngine>(options);
  TheHost().engine = engine.get();
  return engine;
}

}  // namespace qtree::test::restarts

namespace qtree::io {

using test::restarts::TheHost;

struct Background::Shared : test::restarts::Thread {};

Background::Background() : shared_(std::make_shared<Shared>()) {
  TheHost().threads.push_back(shared_.get());
}

Background::~Background() {
  Flush();
  std::erase(TheHost().threads, shared_.get());
}

void Background::Post(std::function<void()> task, std::size_t bytes) {
  shared_->tasks.push_back({std::move(task), bytes});
}

bool Background::Flush() { return TheHost().FinishTasks(*shared_); }
bool Background::idle() const { return shared_->tasks.empty(); }

std::size_t Background::held_bytes() const {
  std::size_t bytes = 0;
  for (const auto& task : shared_->tasks) bytes += task.bytes;
  return bytes;
}

}  // namespace qtree::io

namespace qtree::checkpoint {

// It works at once, while memory is as at the fork, and is heard from later.
Child::Child(const std::function<void()>& work) : outcome_(std::error_code()) {
  try {
    work();
  } catch (const std::system_error& error) {
    outcome_ = error.code();
  }
}

Child::~Child() { static_cast<void>(pid_); }

std::optional<std::error_code> Child::Outcome() {
  return test::restarts::TheHost().Dawdles() ? std::nullopt : outcome_;
}

}  // namespace qtree::checkpoint
