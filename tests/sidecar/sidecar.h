// A running `qtree monitor`, for tests.

#ifndef QTREE_TESTS_SIDECAR_SIDECAR_H_
#define QTREE_TESTS_SIDECAR_SIDECAR_H_

#include <csignal>
#include <cstdint>
#include <stdexcept>
#include <string>
#include <vector>

#include "shm/fixtures.h"
#include "support/process.h"

namespace qtree::test {

class Sidecar : public Process {
 public:
  // Raft and JSON, unless `flags` say otherwise.
  explicit Sidecar(const ShmName& name, const std::vector<std::string>& flags = {},
                   const ProcessOptions& options = {})
      : Process(Arguments(name, flags), options) {}

  void AwaitReady() {
    if (!WaitForOutput("qtree: monitoring")) throw std::runtime_error("no sidecar: " + err());
  }

  Outcome Stop(int signal = SIGTERM) {
    AwaitReady();
    Signal(signal);
    return Wait();
  }

 private:
  static std::vector<std::string> Arguments(const ShmName& name,
                                            const std::vector<std::string>& flags) {
    std::vector<std::string> all = {QtreePath(),  "monitor", "--shm",    name.get(),
                                    "--protocol", "raft",    "--format", "json"};
    all.insert(all.end(), flags.begin(), flags.end());
    return all;
  }
};

// A number in the JSON report.
inline std::uint64_t Reported(const Outcome& outcome, const std::string& field) {
  const std::string key = '"' + field + "\":";
  const std::size_t found = outcome.out.rfind(key);
  if (found == std::string::npos) throw std::runtime_error("no " + key + " in " + outcome.out);
  return std::stoull(outcome.out.substr(found + key.size()));
}

}  // namespace qtree::test

#endif  // QTREE_TESTS_SIDECAR_SIDECAR_H_
