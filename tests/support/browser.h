// Chromium, for the tests of pages.

#ifndef QTREE_TESTS_SUPPORT_BROWSER_H_
#define QTREE_TESTS_SUPPORT_BROWSER_H_

#include <unistd.h>

#include <string>
#include <vector>

#include "support/files.h"
#include "support/process.h"

namespace qtree::test {

inline bool IsInstalled(const std::string& program) {
  return RunCommand({"sh", "-c", "command -v " + program}).exit_code == 0;
}

// Standard output is the document, and standard error has the page's console.
inline Outcome Browse(const std::string& url, const std::string& flag) {
  const TempDir profile;
  std::vector<std::string> command = {"chromium",
                                      "--headless",
                                      "--disable-gpu",
                                      "--disable-quic",
                                      "--no-first-run",
                                      "--disable-background-networking",
                                      "--disable-component-update",
                                      "--disable-sync",
                                      "--no-proxy-server",
                                      "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
                                      "--user-data-dir=" + profile.path(),
                                      "--enable-logging=stderr",
                                      "--dump-dom",
                                      flag,
                                      url};
  if (geteuid() == 0) command.insert(command.begin() + 1, "--no-sandbox");
  return RunCommand(command);
}

}  // namespace qtree::test

#endif  // QTREE_TESTS_SUPPORT_BROWSER_H_
