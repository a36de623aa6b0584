// Brokers of several servers, all on 127.0.0.1.

#include <gtest/gtest.h>

#include <algorithm>
#include <deque>
#include <string>

#include "nats/commands.h"
#include "nats/relay.h"
#include "support/loopback.h"

namespace qtree::test {
namespace {

TEST(JetStreamCluster, LosesItsLeaderAndNoEvent) {
  const Listener nobody;  // Each server must name a route, though the first has no peer yet.
  std::deque<NatsServer> servers;
  std::string urls;
  for (const char* name : {"a", "b", "c"}) {
    const std::string seed =
        servers.empty() ? nobody.address() : "127.0.0.1:" + servers[0].PortFor("route");
    servers.emplace_back(Flags{"-js", "--server_name", name, "--cluster_name", "test", "--cluster",
                               "nats://127.0.0.1:-1", "--routes", "nats://" + seed});
    urls += "," + servers.back().url();
  }
  const auto await_log = [&](const std::string& text) {
    const auto logged = [&](const NatsServer& server) { return Contains(server.log(), text); };
    EXPECT_TRUE(Eventually([&] { return std::ranges::any_of(servers, logged); })) << text;
    return std::ranges::find_if(servers, logged);
  };
  await_log("new metadata leader");
  // It waits until the leader has heard from all three.
  const Outcome first = EmitTo(servers[0], kFirstEntry, {"--stream-replicas", "3"});
  ASSERT_EQ(first.exit_code, 0) << first;
  const auto leader = await_log("new stream leader");
  ASSERT_NE(leader, servers.end());

  // All start on the server that will die.
  const Flags flags = {"--nats", leader->url() + urls, "--patience", "100"};
  const auto checking = [&](const std::string& share) {
    Flags all = flags;
    all.insert(all.end(), {"--complete", "--metrics", "0", "--partition", share});
    return all;
  };
  StreamMonitor whole(*leader, checking("0/1"));
  StreamMonitor half(*leader, checking("0/2"));
  const ShmName host;
  Forwarder forwarder(*leader, host, flags);
  ASSERT_TRUE(AwaitMetric(whole, "qtree_events_total 2") &&
              AwaitMetric(half, "qtree_events_total 2"));
  constexpr std::uint64_t kEvents = 30'000;
  {
    RingProducer ring({.name = host.get(),
                       .capacity_events = 4096,
                       .when_full = WhenFull::kWait,
                       .patience = kPatience});
    for (std::uint64_t n = 0; n < kEvents; ++n) {
      if (n == kEvents / 2) leader->Kill();
      ASSERT_TRUE(ring.Emit(SafeRaftEvent(n / 10).InGroup(1 + n % 10))) << forwarder.err();
    }
  }
  EXPECT_EQ(forwarder.Stop().exit_code, 0);
  half.Signal(SIGTERM);
  const Outcome outcome = whole.Stop();
  EXPECT_EQ(outcome.exit_code, 0) << outcome;
  EXPECT_EQ(Reported(outcome, "events"), kEvents + 2);
  const Outcome share = half.Wait();
  EXPECT_EQ(share.exit_code, 0) << share;
}

TEST(JetStreamDomain, IsReachedFromALeafThatHasItsOwn) {
  const TempDir files;
  NatsServer hub({"-js", "-c", files.Write("hub", R"(
    server_name: hub
    jetstream { domain: hub }
    leafnodes { host: 127.0.0.1, port: -1 })")});
  const NatsServer leaf({"-js", "-c",
                         files.Write("leaf", R"(
    server_name: leaf
    jetstream { domain: leaf }
    leafnodes { remotes: [{url: "nats://127.0.0.1:)" +
                                                 hub.PortFor("leafnode") + R"("}] })")});
  ASSERT_EQ(CheckStream(hub).exit_code, 3);  // That makes the stream.
  const Flags in_hub = {"--nats-domain", "hub"};
  ASSERT_EQ(EmitTo(leaf, kFirstEntry, in_hub).exit_code, 0);  // It waits for the servers to meet.
  EXPECT_EQ(Reported(CheckStream(hub), "events"), 2U);
  EXPECT_EQ(Reported(CheckStream(leaf, in_hub), "events"), 2U);
  EXPECT_EQ(Reported(CheckStream(leaf), "events"), 0U);

  const Outcome lost = EmitTo(leaf, kFirstEntry, {"--nats-domain", "nowhere", "--patience", "1"});
  EXPECT_EQ(lost.exit_code, 2);
  EXPECT_TRUE(Contains(lost.err, "no server has the JetStream domain nowhere")) << lost;
}

TEST(JetStreamDomain, AForwarderWaitsForAHubThatIsAway) {
  const TempDir files;
  const std::string address = FreeLoopbackAddresses(1)[0];
  const NatsServer leaf(
      {"-c", files.Write("leaf", "leafnodes { remotes: [{url: 'nats://" + address + "'}] }")});
  const ShmName host;
  Forwarder forwarder(leaf, host, {"--nats-domain", "hub"});
  ASSERT_TRUE(forwarder.WaitForOutput("or its server is away")) << forwarder.err();
  ASSERT_TRUE(RingProducer({.name = host.get()}).Emit(SafeRaftEvent(0)));

  const NatsServer hub({"-js", "-c", files.Write("hub", R"(
    jetstream { domain: hub }
    leafnodes { listen: ")" + address + R"(" })")});
  ASSERT_TRUE(forwarder.WaitForOutput("reached stream s")) << forwarder.err();
  EXPECT_EQ(forwarder.Stop().exit_code, 0);
  EXPECT_EQ(Reported(CheckStream(hub), "events"), 1U);
}

}  // namespace
}  // namespace qtree::test
