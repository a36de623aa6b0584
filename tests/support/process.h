// Runs the program, or any child, from a test.
//
//   const test::Outcome outcome = test::RunQtree({"check", "-"}, trace);
//
//   test::Process sidecar({test::QtreePath(), "monitor", "--shm", name});
//   ASSERT_TRUE(sidecar.WaitForOutput("VIOLATED"));
//   sidecar.Signal(SIGTERM);
//   EXPECT_EQ(sidecar.Wait().exit_code, 1);
//
// Link qtree_test_support, and add_dependencies on qtree_cli.

#ifndef QTREE_TESTS_SUPPORT_PROCESS_H_
#define QTREE_TESTS_SUPPORT_PROCESS_H_

#include <sys/types.h>

#include <chrono>
#include <functional>
#include <optional>
#include <ostream>
#include <string>
#include <string_view>
#include <vector>

namespace qtree::test {

// Only there so that a hang ends: far longer than anything takes on a busy machine.
inline constexpr std::chrono::seconds kPatience{120};

// Polls until `condition` holds. False if it never did.
bool Eventually(const std::function<bool()>& condition, std::chrono::seconds patience = kPatience);

inline bool Contains(std::string_view text, std::string_view part) {
  return text.find(part) != std::string_view::npos;
}

struct Outcome {
  int exit_code = 0;  // 128 + N after signal N.
  std::string out;
  std::string err;
};

std::ostream& operator<<(std::ostream& stream, const Outcome& outcome);

struct ProcessOptions {
  std::vector<std::string> environment = {};  // "NAME=value", on top of this process's.
  std::string out_path = {};                  // An existing file or device, instead of capturing.
  std::string err_path = {};
};

// Standard input is a pipe. Output is kept in memory, so the child never blocks on it.
class Process {
 public:
  // The first argument is the program, looked up in PATH. Throws if it cannot be started.
  explicit Process(std::vector<std::string> arguments, const ProcessOptions& options = {});
  Process(const Process&) = delete;
  Process& operator=(const Process&) = delete;
  // Kills a child that is still running.
  ~Process();

  [[nodiscard]] pid_t pid() const { return pid_; }
  bool Running();
  // Does nothing once the child has been reaped, since its id may be in use again.
  void Signal(int signal);

  // False if the child has closed its standard input.
  bool Write(std::string_view bytes);
  void CloseInput();

  // So far.
  [[nodiscard]] std::string out() const;
  [[nodiscard]] std::string err() const;
  // Waits for `text` on either stream. False if the child ends without printing it.
  bool WaitForOutput(std::string_view text);

  // Closes standard input and waits. A child that outlasts `patience` is killed.
  Outcome Wait(std::chrono::seconds patience = kPatience);

 private:
  void Reap(int flags);

  pid_t pid_ = -1;
  int in_ = -1;
  int out_ = -1;
  int err_ = -1;
  std::optional<int> exit_code_;
};

std::string QtreePath();

Outcome RunCommand(std::vector<std::string> arguments, std::string_view input = {},
                   const ProcessOptions& options = {});
Outcome RunQtree(std::vector<std::string> arguments, std::string_view input = {},
                 const ProcessOptions& options = {});

}  // namespace qtree::test

#endif  // QTREE_TESTS_SUPPORT_PROCESS_H_
