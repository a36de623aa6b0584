// Runs a reader of members' files in this process.

#ifndef QTREE_TESTS_SUPPORT_MEMBER_RUN_H_
#define QTREE_TESTS_SUPPORT_MEMBER_RUN_H_

#include <gtest/gtest.h>

#include <algorithm>
#include <chrono>
#include <filesystem>
#include <functional>
#include <map>
#include <string>
#include <vector>

#include "support/files.h"
#include "support/process.h"
#include "trace/check.h"
#include "trace/collected.h"

namespace qtree::test {

struct Checked {
  // The error; or the verdict, with the first rule broken or else `notice` if it was given.
  [[nodiscard]] std::string Says(std::string_view notice = "") const {
    if (!error.empty()) return error;
    std::string text(Name(report.verdict));
    if (!report.violations.empty()) return text.append(" ").append(Name(report.violations[0].rule));
    for (const Notice& found : report.notices) {
      if (found.kind == notice) text += ' ' + found.kind;
    }
    return text;
  }

  Report report;
  std::string warnings;
  std::string error;
};

inline Checked CheckMembers(formats::FormatMaker format, const std::vector<std::string>& paths) {
  Checked checked;
  try {
    checked.report =
        trace::CheckTraces({.read = {.paths = paths, .formats = {formats::JsonlFormat, format}},
                            .on_warning = [&](std::string_view text) { checked.warnings += text; }})
            .report;
  } catch (const io::InputError& error) {
    checked.error = error.what();
  }
  return checked;
}

// Repeated, between the reader's batches, until it returns true.
using FollowStep = std::function<bool(const trace::Collected&)>;

inline trace::Collected FollowMember(trace::ReadOptions options,
                                     const std::vector<FollowStep>& steps) {
  trace::Collected seen;
  auto step = steps.begin();
  const auto deadline = std::chrono::steady_clock::now() + kPatience;
  options.follow = true;
  options.should_stop = [&] {
    while (step != steps.end() && (*step)(seen)) ++step;
    return step == steps.end() || std::chrono::steady_clock::now() > deadline;
  };
  trace::ReadTraces(options, seen);
  EXPECT_EQ(step - steps.begin(), std::ssize(steps)) << "steps done; " << seen.warnings;
  return seen;
}

// From any source, in any group, and with any value.
inline bool Saw(const trace::Collected& seen, const Event& wanted) {
  return std::ranges::any_of(seen.events, [&](const Event& event) {
    return event.op == wanted.op && event.instance == wanted.instance &&
           event.round == wanted.round && event.parent == wanted.parent;
  });
}

inline FollowStep Await(const Event& wanted) {
  return [wanted](const trace::Collected& seen) { return Saw(seen, wanted); };
}

inline FollowStep Do(const std::function<void()>& action) {
  return [action](const trace::Collected& /*seen*/) {
    action();
    return true;
  };
}

// Directories that real members wrote, unpacked from tests/SUITE/ARCHIVE.tar.zst.
class Recorded {
 public:
  explicit Recorded(const std::string& suite, const std::string& archive = "samples") {
    const Outcome outcome =
        RunCommand({"tar", "--zstd", "--no-same-owner", "-C", directory_.path(), "-xf",
                    QTREE_SOURCE_DIR "/tests/" + suite + "/" + archive + ".tar.zst"});
    EXPECT_EQ(outcome.exit_code, 0) << outcome;
  }

  // In order of name.
  [[nodiscard]] std::vector<std::string> Members(std::string_view sample) const {
    std::vector<std::string> paths;
    for (const auto& entry : std::filesystem::directory_iterator(directory_.Path(sample))) {
      paths.push_back(entry.path());
    }
    std::ranges::sort(paths);
    return paths;
  }

  [[nodiscard]] std::map<std::string, std::string> Contents() const {
    return ReadDirectory(directory_.path());
  }

 private:
  TempDir directory_;
};

}  // namespace qtree::test

#endif  // QTREE_TESTS_SUPPORT_MEMBER_RUN_H_
