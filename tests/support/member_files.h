// A fixture that runs `qtree check` on members' files.

#ifndef QTREE_TESTS_SUPPORT_MEMBER_FILES_H_
#define QTREE_TESTS_SUPPORT_MEMBER_FILES_H_

#include <gtest/gtest.h>

#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "support/files.h"
#include "support/process.h"

namespace qtree::test {

class MemberFilesTest : public testing::Test {
 protected:
  static constexpr int kSafe = 0;
  static constexpr int kViolated = 1;
  static constexpr int kError = 2;
  static constexpr int kInconclusive = 3;

  explicit MemberFilesTest(std::string input) : input_(std::move(input)) {}

  // `text` may be on either stream.
  testing::AssertionResult Gives(int exit_code, std::string_view text = {}) {
    std::vector<std::string> command = {"check", "--input", input_};
    command.insert(command.end(), members_.begin(), members_.end());
    const Outcome outcome = RunQtree(command);
    if (outcome.exit_code == exit_code && Contains(outcome.out + outcome.err, text)) {
      return testing::AssertionSuccess();
    }
    return testing::AssertionFailure() << outcome;
  }

  TempDir directory_;
  std::vector<std::string> members_;

 private:
  std::string input_;
};

}  // namespace qtree::test

#endif  // QTREE_TESTS_SUPPORT_MEMBER_FILES_H_
