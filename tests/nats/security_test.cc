// Credentials, TLS, and brokers that turn qtree down.

#include <gtest/gtest.h>

#include <string>
#include <system_error>

#include "nats/commands.h"
#include "nats/relay.h"

namespace qtree::test {
namespace {

// Every password and token here, right or wrong, has "hunter" in it.
void ExpectQuietly(const Outcome& outcome, int exit_code, std::string_view message = "") {
  EXPECT_EQ(outcome.exit_code, exit_code) << outcome;
  EXPECT_TRUE(Contains(outcome.err, message)) << outcome;
  EXPECT_FALSE(Contains(outcome.out + outcome.err, "hunter")) << outcome;
}

TEST(Security, APasswordComesFromAFileTheEnvironmentOrTheUrlAndIsNeverShown) {
  const std::string password = R"(hunter2"\,@:)";
  NatsServer server({"-js", "--user", "ann", "--pass", password});
  const TempDir files;
  const Flags in_url = {"--nats", "nats://ann:" + password + "@" + server.address()};
  const Flags in_file = {"--nats-user", "ann", "--nats-password-file",
                         files.Write("password", password + "\n")};
  ExpectQuietly(EmitTo(server, kFirstEntry, in_url), 0);
  ExpectQuietly(EmitTo(server, kFirstEntry, in_file), 0);
  ExpectQuietly(EmitTo(server, kFirstEntry, {}, {{"NATS_USER=ann", "NATS_PASSWORD=" + password}}),
                0);

  const ShmName host;
  const Flags wrong = {"--nats", "nats://ann:hunter3@" + server.address()};
  ExpectQuietly(EmitTo(server, kFirstEntry), 2, "Authorization");
  ExpectQuietly(EmitTo(server, kFirstEntry, wrong), 2, "Authorization");
  ExpectQuietly(StreamMonitor(server, wrong).Wait(), 2, "Authorization");
  ExpectQuietly(Forwarder(server, host, wrong).Wait(), 2, "Authorization");
  ExpectQuietly(EmitTo(server, kFirstEntry, {"--nats-token-file", files.Path("hunter2")}), 2,
                "--nats-token-file: cannot open");
  ExpectQuietly(EmitTo(server, kFirstEntry, {"--nats-creds", files.Write("creds", "hunter2")}), 2);
  ExpectQuietly(StreamMonitor(server, {wrong[1]}).Wait(), 2, "not expected");

  // Nor in the metrics, or in the warnings of an outage.
  Flags with_metrics = in_url;
  with_metrics.insert(with_metrics.end(), {"--metrics", "0"});
  StreamMonitor monitor(server, with_metrics);
  Forwarder forwarder(server, host, in_url);
  ASSERT_TRUE(AwaitMetric(monitor, "qtree_events_total 6"));
  EXPECT_FALSE(Contains(Scrape(monitor), "hunter"));
  ASSERT_TRUE(forwarder.WaitForOutput("qtree: forwarding"));
  server.Kill();
  ASSERT_TRUE(monitor.WaitForOutput("cannot read") && forwarder.WaitForOutput("cannot publish"));
  server.Start();
  ExpectQuietly(forwarder.Stop(), 0);
  monitor.Signal(SIGTERM);
  ASSERT_TRUE(monitor.WaitForOutput(R"("verdict":"safe")"));
  EXPECT_FALSE(Contains(monitor.out() + monitor.err(), "hunter"));
}

TEST(Security, SoDoesAToken) {
  const NatsServer server({"-js", "--auth", "hunter2"});
  const TempDir files;
  ExpectQuietly(EmitTo(server, kFirstEntry, {"--nats", "nats://hunter2@" + server.address()}), 0);
  ExpectQuietly(EmitTo(server, kFirstEntry, {"--nats-token-file", files.Write("t", "hunter2")}), 0);
  ExpectQuietly(EmitTo(server, kFirstEntry, {}, {{"NATS_TOKEN=hunter2"}}), 0);
  ExpectQuietly(EmitTo(server, kFirstEntry, {}, {{"NATS_TOKEN=hunter3"}}), 2, "Authorization");
}

TEST(Security, TlsVerifiesBothSides) {
  const TempDir files;
  const auto certify = [&](const std::string& name, const std::string& subject) {
    return RunCommand({"openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt",
                       "ec_paramgen_curve:P-256", "-nodes", "-subj", "/CN=" + name, "-addext",
                       "subjectAltName=" + subject, "-keyout", files.Path(name + ".key"), "-out",
                       files.Path(name)});
  };
  try {
    ASSERT_EQ(certify("broker", "IP:127.0.0.1").exit_code, 0);
  } catch (const std::system_error&) {
    GTEST_SKIP() << "openssl is not installed";
  }
  ASSERT_EQ(certify("other", "DNS:other.invalid").exit_code, 0);
  const auto serving = [&](const std::string& name) {
    return Flags{"-js",         "--tlsverify",
                 "--tlscert",   files.Path(name),
                 "--tlskey",    files.Path(name + ".key"),
                 "--tlscacert", files.Path("other")};
  };
  const auto trusting = [&](const std::string& name) {
    return Flags{"--nats-ca",         files.Path(name), "--nats-cert",
                 files.Path("other"), "--nats-key",     files.Path("other.key")};
  };

  const NatsServer server(serving("broker"));
  ExpectQuietly(EmitTo(server, kFirstEntry, trusting("broker")), 0);
  ExpectQuietly(CheckStream(server, trusting("broker")), 0);
  {
    // Half a record holds up the client's read, which is on the checker's own thread.
    Relay relay(server.port());
    Flags flags = trusting("broker");
    flags.insert(flags.end(), {"--nats", relay.url(), "--metrics", "0"});
    StreamMonitor monitor(server, flags);
    ASSERT_TRUE(AwaitMetric(monitor, "qtree_events_total 2"));
    relay.MuteAfter(3);
    EXPECT_TRUE(monitor.WaitForOutput("reached stream s")) << monitor.err();
  }
  ExpectQuietly(EmitTo(server, kFirstEntry, trusting("other")), 2, "SSL");
  ExpectQuietly(EmitTo(server, kFirstEntry), 2, "cannot use");
  ExpectQuietly(EmitTo(server, kFirstEntry, {"--nats-ca", files.Path("broker"), "--patience", "1"}),
                2);
  ExpectQuietly(EmitTo(NatsServer(serving("other")), kFirstEntry, trusting("other")), 2, "SSL");
  const NatsServer plain;
  ExpectQuietly(EmitTo(plain, kFirstEntry, {"--nats", "tls://" + plain.address()}), 2,
                "cannot use");
}

TEST(Security, ABrokerThatCannotServeSaysWhy) {
  ExpectQuietly(EmitTo(NatsServer(Flags{}), kFirstEntry, {"--patience", "1"}), 2,
                "JetStream is not enabled");
  ExpectQuietly(EmitTo(NatsServer(), kFirstEntry, {"--stream-max-size", "9000T"}), 2,
                "try a smaller --stream-max-size");
}

TEST(Security, ThePermissionsOfTheFirstReleaseAreEnough) {
  const TempDir files;
  const NatsServer server({"-js", "-c", files.Write("users", R"(
    authorization { users: [
      {user: writer, password: hunter2, permissions: {
        publish: ["$JS.API.STREAM.INFO.s", "$JS.API.STREAM.CREATE.s", "qtree.s.>", "_INBOX.>"],
        subscribe: ["_INBOX.>", "qtree-roll-call.s.*"]}},
      {user: reader, password: hunter2, permissions: {
        publish: ["$JS.API.STREAM.INFO.s", "$JS.API.CONSUMER.CREATE.s",
                  "$JS.API.CONSUMER.MSG.NEXT.s.*", "qtree-roll-call.s.*"],
        subscribe: "_INBOX.>"}}] })")});
  const auto as = [&](const std::string& user) {
    return "nats://" + user + ":hunter2@" + server.address();
  };
  ExpectQuietly(EmitTo(server, kFirstEntry, {"--nats", as("writer")}), 0);
  ExpectQuietly(CheckStream(server, {"--nats", as("reader"), "--partition", "0/2"}), 0);
}

TEST(Security, AMonitorThatMayNotReadSaysWhyAndEnds) {
  const TempDir files;
  const NatsServer small_pulls(
      {"-js", "-c", files.Write("pulls", "jetstream { limits { max_request_batch: 1 } }")});
  ExpectQuietly(StreamMonitor(small_pulls).Wait(), 2, "Exceeded MaxRequestBatch");

  const NatsServer denying({"-js", "-c", files.Write("deny", R"(
    authorization { users: [{user: ann, password: hunter2,
                             permissions: {publish: {deny: "$JS.API.CONSUMER.MSG.NEXT.>"}}}] })")});
  ExpectQuietly(
      StreamMonitor(denying, {"--nats", "nats://ann:hunter2@" + denying.address()}).Wait(), 2,
      "Permissions Violation");
}

}  // namespace
}  // namespace qtree::test
