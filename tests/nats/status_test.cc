#include <gtest/gtest.h>

#include <string>

#include "nats/commands.h"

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

}  // namespace
}  // namespace qtree::test
