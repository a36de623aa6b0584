#include <gtest/gtest.h>

#include <optional>
#include <string>

#include "nats/commands.h"
#include "support/browser.h"

namespace qtree::test {
namespace {

TEST(StreamStatus, AMonitorThatIsCutOffIsUnhealthyAndNotSafeUntilTheBrokerReturns) {
  NatsServer server;
  ASSERT_EQ(EmitTo(server, kFirstEntry).exit_code, 0);
  StreamMonitor monitor(server, {"--metrics", "0"});
  const auto comes_to = [&](const char* health, int exit_code) {
    return Eventually([&] {
      return Contains(ReplyTo(PortOf(monitor), "GET /healthz HTTP/1.0\r\n\r\n"), health) &&
             RunQtree({"status", std::to_string(PortOf(monitor))}).exit_code == exit_code;
    });
  };
  ASSERT_TRUE(comes_to(" 200 ", 0));
  server.Kill();
  EXPECT_TRUE(comes_to(" 503 ", 3));
  server.Start();
  EXPECT_TRUE(comes_to(" 200 ", 0));
}

TEST(StreamStatus, AnOpenPageShowsABannerWhileTheBrokerIsLost) {
  if (!IsInstalled("chromium")) GTEST_SKIP() << "chromium is not on PATH";
  NatsServer server;
  ASSERT_EQ(EmitTo(server, kFirstEntry).exit_code, 0);
  StreamMonitor monitor(server, {"--metrics", "0"});
  Browser browser;
  browser.Open("http://127.0.0.1:" + std::to_string(PortOf(monitor)), Browser::kPhone);
  ASSERT_TRUE(browser.Comes("!$('.banner')"));
  server.Kill();
  EXPECT_TRUE(browser.Comes("$('.banner')?.innerText.includes('cannot read from the broker')"));
  EXPECT_TRUE(browser.Holds("document.title.startsWith('impaired') && $('#gone').hidden"));
  EXPECT_TRUE(browser.FitsItsWidth());
  server.Start();
  EXPECT_TRUE(browser.Comes("!$('.banner')"));
}

TEST(StreamStatus, ItIsImpairedOnceOnlyAnIdleForwarderAndAKilledPublisherAreLeft) {
  NatsServer server;
  const ShmName name;
  const ShmName other_name;
  StreamMonitor monitor(server, {"--metrics", "0"});
  Forwarder forwarder(server, name);
  Forwarder killed(server, other_name);
  std::optional<RingProducer> n1(RingOptions{.name = name.get(), .source = "n1"});
  RingProducer n2({.name = other_name.get(), .source = "n2"});
  n1->Emit(Event::Base());
  n2.Emit(Event::Base());
  ASSERT_TRUE(AwaitMetric(monitor, "qtree_events_total 2"));
  const std::string watching = R"(qtree_standing{standing="watching"} 1)";
  EXPECT_TRUE(AwaitMetric(monitor, watching));

  killed.Signal(SIGKILL);
  n1.reset();
  EXPECT_TRUE(AwaitMetric(monitor, R"(qtree_impaired{reason="unattached"} 1)"));
  n1.emplace(RingOptions{.name = name.get(), .source = "n1"});  // It reports nothing.
  EXPECT_TRUE(AwaitMetric(monitor, watching));
}

}  // namespace
}  // namespace qtree::test
