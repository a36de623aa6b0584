// Three sidecars, as on three hosts, that all have the same list of peers.

#ifndef QTREE_TESTS_SIDECAR_TRIO_H_
#define QTREE_TESTS_SIDECAR_TRIO_H_

#include <gtest/gtest.h>

#include <array>
#include <cstddef>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "sidecar/sidecar.h"
#include "support/loopback.h"

namespace qtree::test {

class Trio {
 public:
  static constexpr std::size_t kSize = 3;

  void Start(std::size_t i, std::vector<std::string> flags = {}) {
    flags.insert(flags.end(), {"--metrics", addresses_[i]});
    for (const std::string& peer : addresses_) flags.insert(flags.end(), {"--peer", peer});
    sidecars_[i].emplace(names_[i], flags).AwaitReady();
  }
  void StartAll(const std::vector<std::string>& flags = {}) {
    for (std::size_t i = 0; i < kSize; ++i) Start(i, flags);
  }

  Sidecar& operator[](std::size_t i) { return sidecars_[i].value(); }
  [[nodiscard]] const std::string& address(std::size_t i) const { return addresses_[i]; }
  [[nodiscard]] std::string ring(std::size_t i) const { return names_[i].get(); }

  // Gives a member's files to its own sidecar, with `qtree emit`.
  void Read(std::size_t i, const std::string& input, const std::string& directory) const {
    const Outcome outcome = RunQtree({"emit", "--shm", ring(i), "--input", input, directory});
    EXPECT_EQ(outcome.exit_code, 0) << outcome;
  }

  // Waits until its status has `part` that many times.
  [[nodiscard]] testing::AssertionResult Shows(std::size_t i, std::string_view part,
                                               std::size_t times = 1) const {
    std::string status;
    const bool shows = Eventually([&] {
      status = RunQtree({"status", addresses_[i], "--format", "json"}).out;
      std::size_t count = 0;
      for (std::size_t at = 0; (at = status.find(part, at)) != status.npos; ++at) ++count;
      return count >= times;
    });
    return testing::AssertionResult(shows) << part << " in " << status;
  }

  // Each has compared values with both others, and found nothing.
  void ExpectAgreement() const {
    for (std::size_t i = 0; i < kSize; ++i) EXPECT_TRUE(Shows(i, R"("compared_through":[)", 2));
    for (std::size_t i = 0; i < kSize; ++i) EXPECT_TRUE(Shows(i, R"("violations":[])"));
  }
  void ExpectAlarms() {
    for (std::size_t i = 0; i < kSize; ++i) {
      EXPECT_TRUE((*this)[i].WaitForOutput(R"("rule":)")) << i << ": " << (*this)[i].err();
    }
  }

 private:
  const std::vector<std::string> addresses_ = FreeLoopbackAddresses(kSize);
  std::array<ShmName, kSize> names_;
  std::array<std::optional<Sidecar>, kSize> sidecars_;
};

}  // namespace qtree::test

#endif  // QTREE_TESTS_SIDECAR_TRIO_H_
