// What the tests of rings and of the sidecar share.

#ifndef QTREE_TESTS_SHM_FIXTURES_H_
#define QTREE_TESTS_SHM_FIXTURES_H_

#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <cstdint>
#include <filesystem>
#include <fstream>
#include <functional>
#include <iterator>
#include <optional>
#include <random>
#include <string>
#include <vector>

#include "base/event_sink.h"
#include "qtree/event.h"
#include "shm/file.h"

namespace qtree::test {

// A --shm name that nobody else uses. Its files go when it does.
class ShmName {
 public:
  ShmName() : name_("test-" + std::to_string(getpid()) + "-" + std::to_string(Random())) {}
  ShmName(const ShmName&) = delete;
  ShmName& operator=(const ShmName&) = delete;
  ~ShmName() { RemoveFiles(); }

  void RemoveFiles() const {
    for (const std::string& path : Files()) std::filesystem::remove(path);
  }

  [[nodiscard]] const std::string& get() const { return name_; }

  [[nodiscard]] std::vector<std::string> Files(std::string_view suffix = "") const {
    std::vector<std::string> paths;
    for (const auto& entry : std::filesystem::directory_iterator(shm::kDirectory)) {
      const std::string file = entry.path().filename();
      if (file.starts_with("qtree." + name_ + ".") && file.ends_with(suffix)) {
        paths.push_back(entry.path());
      }
    }
    return paths;
  }
  [[nodiscard]] std::string FirstRing() const { return Files(".ring").at(0); }

 private:
  static unsigned Random() { return std::random_device()(); }

  std::string name_;
};

// Runs `body` in a forked process, whose exit code is what it returns.
class Child {
 public:
  explicit Child(const std::function<int()>& body) : pid_(fork()) {
    if (pid_ < 0) shm::ThrowErrno("cannot fork");
    if (pid_ == 0) Run(body);
  }
  Child(const Child&) = delete;
  Child& operator=(const Child&) = delete;
  ~Child() { Kill(); }

  [[nodiscard]] pid_t pid() const { return pid_; }

  // The exit code, or 128 + the signal.
  int Wait() {
    int status = 0;
    if (!exit_code_ && waitpid(pid_, &status, 0) == pid_) {
      exit_code_ = WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
    }
    return exit_code_.value_or(-1);
  }

  void Kill() {
    if (!exit_code_) kill(pid_, SIGKILL);
    Wait();
  }

 private:
  [[noreturn]] static void Run(const std::function<int()>& body) noexcept {
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    _exit(body());
  }

  pid_t pid_;
  std::optional<int> exit_code_;
};

inline constexpr int kKilled = 128 + SIGKILL;

// Event n, from 0, of a safe Raft run: each entry is added, committed and applied.
inline Event SafeRaftEvent(std::uint64_t n) {
  const auto round = [](std::uint64_t index) {
    return index == 0 ? kRoot : Round{1 + index / 1000, index};
  };
  const std::uint64_t index = n / 3 + 1;
  if (n % 3 == 0) return Event::Add(round(index), round(index - 1), index * 31);
  return n % 3 == 1 ? Event::Commit(round(index)) : Event::Apply(round(index), index * 31);
}

inline std::vector<Event> SafeRaftRun(std::uint64_t first, std::uint64_t end) {
  std::vector<Event> events;
  for (std::uint64_t n = first; n < end; ++n) events.push_back(SafeRaftEvent(n));
  return events;
}

// One of each kind but a reset, with each mark.
// The stored samples of version 2 hold these.
inline std::vector<Event> EarlierRaftKinds() {
  return {Event::Base({1, 1}),
          Event::Lead({2}).Indexed(),
          Event::Vote({2}, 5),
          Event::Vote({3}, 5, {1, 1}).Indexed(),
          Event::Add({2, 2}, {1, 1}, 77).Indexed(),
          Event::Ack({2, 2}, 1).Indexed(),
          Event::Commit({2, 2}).Indexed(),
          Event::Apply({2, 2}, 77),
          Event::ApplyAfter({2, 2}, {1, 1}, 77).Indexed(),
          Event::State({2, 2}, UINT64_MAX),
          Event::Snapshot({2, 2}, UINT64_MAX),
          Event::Truncate({2, 3}),
          Event::Restart({2, 2}, 2)};
}

inline std::vector<Event> EveryRaftKind() {
  std::vector<Event> events = EarlierRaftKinds();
  events.insert(events.end(), {Event::Quorum(QuorumFor::kCommit, {2, 2}, {5, 4, 3, true}),
                               Event::Members({2, 3}, {3, 4}).Indexed(), Event::Reply({2, 2}),
                               Event::Reply({2, 2}, 8, 9).Indexed()});
  return events;
}

// Equality overlooks some marks.
inline std::vector<bool> IndexedMarks(const std::vector<Event>& events) {
  std::vector<bool> marks;
  marks.reserve(events.size());
  for (const Event& event : events) marks.push_back(event.indexed());
  return marks;
}

inline std::string Contents(const std::string& path) {
  std::ifstream file(path, std::ios::binary);
  return {std::istreambuf_iterator<char>(file), {}};
}

template <typename T>
void Poke(const std::string& path, std::size_t offset, const T& value) {
  if (pwrite(shm::File(path).descriptor(), &value, sizeof(T), static_cast<off_t>(offset)) < 0) {
    shm::ThrowErrno("cannot write " + path);
  }
}

// Keeps all that it is told. Events lose their positions and sources, which are kept beside them.
struct Collector : internal::EventSink {
  void Start(Protocol /*protocol*/) override { started = true; }
  SourceId Source(std::string_view name) override {
    names.emplace_back(name);
    return static_cast<SourceId>(names.size() - 1);
  }
  void Accept(std::span<const Event> batch) override {
    for (const Event& event : batch) {
      events.push_back(event.From(0).At(0));
      sources.push_back(names.at(event.source));
      last_position = event.position;
    }
  }
  void NoteLost(std::uint64_t count) override { lost += count; }
  void MarkPartial() override { partial = true; }
  void Warn(std::string_view message) override { warnings.append(message).append("\n"); }

  [[nodiscard]] bool Warned(std::string_view part) const {
    return warnings.find(part) != std::string::npos;
  }

  bool started = false;
  std::vector<std::string> names = {""};
  std::vector<Event> events;
  std::vector<std::string> sources;
  std::uint64_t last_position = 0;
  std::uint64_t lost = 0;
  bool partial = false;
  std::string warnings;
};

}  // namespace qtree::test

#endif  // QTREE_TESTS_SHM_FIXTURES_H_
