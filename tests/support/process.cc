#include "support/process.h"

#include <fcntl.h>
#include <spawn.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <csignal>
#include <system_error>
#include <thread>
#include <utility>

namespace qtree::test {
namespace {

int Checked(int result, const std::string& what) {
  if (result < 0) throw std::system_error(errno, std::generic_category(), what);
  return result;
}

int OpenCapture() {
  const int descriptor = Checked(memfd_create("output", MFD_CLOEXEC), "memfd_create");
  Checked(fcntl(descriptor, F_SETFL, O_APPEND), "fcntl");
  return descriptor;
}

std::string ReadCapture(int descriptor) {
  std::string text;
  std::array<char, 16384> chunk;
  while (true) {
    const ssize_t bytes =
        pread(descriptor, chunk.data(), chunk.size(), static_cast<off_t>(text.size()));
    if (bytes <= 0) return text;
    text.append(chunk.data(), bytes);
  }
}

std::vector<char*> PointersTo(std::vector<std::string>& strings) {
  std::vector<char*> pointers(strings.size() + 1);
  std::transform(strings.begin(), strings.end(), pointers.begin(),
                 [](std::string& text) { return text.data(); });
  return pointers;
}

std::vector<std::string> EnvironmentWith(const std::vector<std::string>& overrides) {
  std::vector<std::string> all = overrides;
  for (char** entry = environ; *entry != nullptr; ++entry) {
    const std::string_view setting = *entry;
    const auto same_name = [&](const std::string& other) {
      return other.starts_with(setting.substr(0, setting.find('=') + 1));
    };
    if (std::none_of(overrides.begin(), overrides.end(), same_name)) all.emplace_back(setting);
  }
  return all;
}

}  // namespace

bool Eventually(const std::function<bool()>& condition, std::chrono::seconds patience) {
  const auto deadline = std::chrono::steady_clock::now() + patience;
  for (int pause_ms = 1; !condition(); pause_ms = std::min(pause_ms + 1, 25)) {
    if (std::chrono::steady_clock::now() > deadline) return false;
    std::this_thread::sleep_for(std::chrono::milliseconds(pause_ms));
  }
  return true;
}

std::ostream& operator<<(std::ostream& stream, const Outcome& outcome) {
  return stream << "exit code " << outcome.exit_code << "\nstdout:\n"
                << outcome.out << "\nstderr:\n"
                << outcome.err;
}

Process::Process(std::vector<std::string> arguments, const ProcessOptions& options)
    : out_(OpenCapture()), err_(OpenCapture()) {
  std::signal(SIGPIPE, SIG_IGN);  // The child may exit without reading its input.
  std::array<int, 2> ends = {};
  Checked(pipe2(ends.data(), O_CLOEXEC), "pipe2");
  in_ = ends[1];

  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  posix_spawn_file_actions_adddup2(&actions, ends[0], STDIN_FILENO);
  const auto redirect = [&](int target, int capture, const std::string& path) {
    if (path.empty()) return posix_spawn_file_actions_adddup2(&actions, capture, target);
    return posix_spawn_file_actions_addopen(&actions, target, path.c_str(), O_WRONLY | O_NOCTTY, 0);
  };
  redirect(STDOUT_FILENO, out_, options.out_path);
  redirect(STDERR_FILENO, err_, options.err_path);

  // The child starts as from a shell, whatever this process ignores or blocks.
  posix_spawnattr_t attributes;
  posix_spawnattr_init(&attributes);
  sigset_t signals;
  sigemptyset(&signals);
  posix_spawnattr_setsigmask(&attributes, &signals);
  sigfillset(&signals);
  posix_spawnattr_setsigdefault(&attributes, &signals);
  posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF);

  std::vector<std::string> environment = EnvironmentWith(options.environment);
  const int error = posix_spawnp(&pid_, arguments.at(0).c_str(), &actions, &attributes,
                                 PointersTo(arguments).data(), PointersTo(environment).data());
  posix_spawnattr_destroy(&attributes);
  posix_spawn_file_actions_destroy(&actions);
  close(ends[0]);
  if (error != 0) {
    for (const int descriptor : {in_, out_, err_}) close(descriptor);
    throw std::system_error(error, std::generic_category(), "cannot run " + arguments[0]);
  }
}

Process::~Process() {
  Signal(SIGKILL);
  Reap(0);
  CloseInput();
  close(out_);
  close(err_);
}

bool Process::Running() {
  Reap(WNOHANG);
  return !exit_code_;
}

void Process::Signal(int signal) {
  if (!exit_code_) kill(pid_, signal);
}

bool Process::Write(std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t written = write(in_, bytes.data(), bytes.size());
    if (written < 0 && errno != EINTR) return false;
    if (written > 0) bytes.remove_prefix(written);
  }
  return true;
}

void Process::CloseInput() {
  if (in_ >= 0) close(std::exchange(in_, -1));
}

std::string Process::out() const { return ReadCapture(out_); }

std::string Process::err() const { return ReadCapture(err_); }

bool Process::WaitForOutput(std::string_view text) {
  const auto printed = [&] { return Contains(out(), text) || Contains(err(), text); };
  Eventually([&] { return printed() || !Running(); });
  return printed();
}

Outcome Process::Wait(std::chrono::seconds patience) {
  CloseInput();
  if (!Eventually([&] { return !Running(); }, patience)) Signal(SIGKILL);
  Reap(0);
  return {*exit_code_, out(), err()};
}

void Process::Reap(int flags) {
  while (!exit_code_) {
    int status = 0;
    const pid_t reaped = waitpid(pid_, &status, flags);
    if (reaped == 0) return;
    if (reaped > 0) exit_code_ = WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
    if (reaped < 0 && errno != EINTR) exit_code_ = -1;
  }
}

std::string QtreePath() { return QTREE_BIN_DIR "/qtree"; }

Outcome RunCommand(std::vector<std::string> arguments, std::string_view input,
                   const ProcessOptions& options) {
  Process process(std::move(arguments), options);
  process.Write(input);
  return process.Wait();
}

Outcome RunQtree(std::vector<std::string> arguments, std::string_view input,
                 const ProcessOptions& options) {
  arguments.insert(arguments.begin(), QtreePath());
  return RunCommand(std::move(arguments), input, options);
}

}  // namespace qtree::test
