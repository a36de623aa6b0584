// Describes a subcommand. Only main.cc includes CLI11: a file that declares three flags compiles
// seven times faster without it.

#ifndef QTREE_CLI_COMMAND_H_
#define QTREE_CLI_COMMAND_H_

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <variant>
#include <vector>

#include "qtree/event.h"
#include "qtree/report.h"

namespace qtree::cli {

inline constexpr int kExitError = 2;

constexpr int ExitCode(Verdict verdict) {
  switch (verdict) {
    case Verdict::kSafe:
      return 0;
    case Verdict::kViolated:
      return 1;
    case Verdict::kInconclusive:
      return 3;
  }
  return kExitError;
}

// Written as 4096, 64M or 2G.
struct ByteSize {
  std::size_t* bytes;
};

struct Flag {
  std::string name;  // "--memory", or "FILE" for a positional argument.
  std::variant<bool*, std::uint64_t*, ByteSize, std::string*, std::vector<std::string>*,
               std::optional<Protocol>*, std::optional<std::uint64_t>*>
      target;
  std::string value_name;  // "SIZE"; empty for a switch or a positional argument.
  std::string help;
  bool required = false;
  std::vector<std::string> choices = {};  // For a string; empty allows any.
};

struct Usage {
  std::string name;
  std::string summary;
  std::string example;
  std::vector<Flag> flags;
};

class Command {
 public:
  virtual ~Command() = default;

  // The flags point into this object.
  virtual Usage Describe() = 0;
  // Returns the exit code. An exception is printed as an error, with exit code 2.
  virtual int Run() = 0;
};

}  // namespace qtree::cli

#endif  // QTREE_CLI_COMMAND_H_
