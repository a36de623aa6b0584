// Chromium, for the tests of pages. It is driven through its DevTools pipe.
//
//   test::Browser browser;
//   browser.Open("http://127.0.0.1:9464/", test::Browser::kPhone);
//   EXPECT_TRUE(browser.Comes("document.title.startsWith('alarm')"));

#ifndef QTREE_TESTS_SUPPORT_BROWSER_H_
#define QTREE_TESTS_SUPPORT_BROWSER_H_

#include <gtest/gtest.h>
#include <unistd.h>

#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

#include "base/concat.h"
#include "base/text.h"
#include "support/files.h"
#include "support/process.h"

namespace qtree::test {

inline bool IsInstalled(const std::string& program) {
  return RunCommand({"sh", "-c", "command -v " + program}).exit_code == 0;
}

class Browser {
 public:
  static constexpr std::uint64_t kDesktop = 1200;  // Pixels wide.
  static constexpr std::uint64_t kPhone = 390;

  Browser() : process_(Command(profile_)) {
    const std::string tab = Call("Target.createTarget", R"("url":"about:blank")");
    const std::string session =
        Call("Target.attachToTarget", Member(tab, "targetId") + R"(,"flatten":true)");
    session_ = Member(session, "sessionId") + ",";
  }
  Browser(const Browser&) = delete;
  Browser& operator=(const Browser&) = delete;
  // It leaves when its pipe closes, and only then is done with the profile.
  ~Browser() { process_.Wait(); }

  void Open(const std::string& url, std::uint64_t width = kDesktop) {
    Call("Emulation.setDeviceMetricsOverride",
         internal::Concat(R"("height":800,"deviceScaleFactor":1,"mobile":false,"width":)", width));
    Run("window.isOld = true");
    Call("Page.navigate", R"("url":)" + Json(url));
    if (!Comes("!window.isOld && document.readyState == 'complete'"))
      throw std::runtime_error("cannot open " + url);
  }

  // The value of a script, as JSON. It awaits a promise, and `$` finds an element.
  std::string Run(std::string_view script) {
    const std::string whole =
        internal::Concat("var $ = selector => document.querySelector(selector);", script);
    std::string reply =
        Call("Runtime.evaluate",
             R"("returnByValue":true,"awaitPromise":true,"expression":)" + Json(whole));
    const std::size_t start = reply.find(R"("value":)");
    if (start == reply.npos || Contains(reply, R"("exceptionDetails")")) return reply;
    return reply.substr(start + 8, reply.rfind("}}") - start - 8);
  }
  testing::AssertionResult Holds(std::string_view condition) {
    const std::string value = Run(condition);
    return testing::AssertionResult(value == "true") << condition << " gives " << value;
  }
  testing::AssertionResult Comes(std::string_view condition) {
    if (Eventually([&] { return Run(condition) == "true"; })) return testing::AssertionSuccess();
    return Holds(condition) << " in " << Text();
  }
  // What a reader sees.
  std::string Text() { return Run("document.body.innerText"); }

  // Nothing needs scrolling sideways, and no word lies beyond the screen's edge.
  testing::AssertionResult FitsItsWidth() {
    return Holds(R"js([...document.querySelectorAll("html, body *:not(svg *)")].find(each =>
        each.checkVisibility() && (each.getBoundingClientRect().right > innerWidth ||
                                   each.clientWidth > 0 && each.scrollWidth > each.clientWidth + 1)
        )?.outerHTML ?? true)js");
  }

  // Errors of scripts, bad SVG and refused requests.
  [[nodiscard]] bool has_complained() const { return Contains(process_.err(), ":CONSOLE"); }

 private:
  static std::vector<std::string> Command(const TempDir& profile) {
    std::vector<std::string> command = {"sh",
                                        "-c",
                                        R"(exec "$0" "$@" 3<&0 4>&1 1>&2 0</dev/null)",
                                        "chromium",
                                        "--headless",
                                        "--remote-debugging-pipe",
                                        "--disable-gpu",
                                        "--disable-quic",
                                        "--no-first-run",
                                        "--disable-background-networking",
                                        "--disable-component-update",
                                        "--disable-sync",
                                        "--no-proxy-server",
                                        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
                                        "--user-data-dir=" + profile.path(),
                                        "--enable-logging=stderr"};
    if (geteuid() == 0) command.emplace_back("--no-sandbox");
    return command;
  }

  static std::string Json(std::string_view text) {
    std::string json;
    internal::AppendJsonString(json, text);
    return json;
  }

  // One whose value is a plain string, with its name.
  static std::string Member(const std::string& reply, const std::string& name) {
    const std::size_t start = reply.find('"' + name + R"(":")");
    return reply.substr(start, reply.find('"', start + name.size() + 4) + 1 - start);
  }

  // Each message ends with a zero byte.
  std::string Call(std::string_view method, const std::string& parameters) {
    const std::string head = internal::Concat(R"({"id":)", ++calls_, ",");
    process_.Write(internal::Concat(head, session_, R"("method":")", method, R"(","params":{)",
                                    parameters, "}}") +
                   '\0');
    std::string reply;
    Eventually([&] {
      const std::string out = process_.out();
      const std::size_t start = out.find(head);
      const std::size_t end = out.find('\0', start);
      if (end != out.npos) reply = out.substr(start, end - start);
      return !reply.empty() || !process_.Running();
    });
    if (reply.empty()) throw std::runtime_error("chromium does not answer: " + process_.err());
    return reply;
  }

  TempDir profile_;
  Process process_;
  std::string session_;  // As a member of a message.
  std::uint64_t calls_ = 0;
};

}  // namespace qtree::test

#endif  // QTREE_TESTS_SUPPORT_BROWSER_H_
