// What the flags mean. Nothing here connects to anything.

#include <gtest/gtest.h>

#include <stdexcept>
#include <string>

#include "cli/broker_flags.h"
#include "nats/broker.h"
#include "nats/message.h"
#include "support/process.h"

namespace qtree::nats {
namespace {

Broker BrokerAt(const std::string& url) { return Broker({.url = url, .stream = "s"}); }

TEST(Settings, AUrlIsSplitFromItsSecret) {
  const struct {
    const char* url;
    const char* shown;
    const char* user_password_token;
  } cases[] = {
      {"nats://u:p@a:1", "nats://a:1", "u|p|"},
      {"nats://t@a/", "nats://a:4222", "||t"},
      {"u:p@a,b:2", "nats://a:4222,nats://b:2", "u|p|"},
      {"tls://u:p@[::1]:5,tls://u:p@b", "tls://[::1]:5,tls://b:4222", "u|p|"},
      {"nats://u:12,x@y:/z@a", "nats://a:4222", "u|12,x@y:/z|"},
      {"nats://u:p%40%zz%4@a", "nats://a:4222", "u|p@%zz%4|"},
  };
  for (const auto& each : cases) {
    const Broker broker = BrokerAt(each.url);
    EXPECT_EQ(broker.Describe(), std::string("stream s at ") + each.shown);
    EXPECT_EQ(broker.user + "|" + broker.password + "|" + broker.token, each.user_password_token);
  }
}

// The client would fill in the first few with its default, localhost.
TEST(Settings, AUrlWithoutAHostIsRefusedAndNotRepeated) {
  for (const char* url :
       {"", " ", "nats://", "nats://:4222", ":4222", "a,", ",a", "nats://[]", "[",
        "nats://u:hunter2@", "nats://u:hunter2", "nats://u:hunter2@a:0", "nats://u:hunter2@a:65536",
        "http://a/hunter2", "nats://a?hunter2", "nats://hunter2@a,nats://other@b"}) {
    try {
      ADD_FAILURE() << url << " was read as " << BrokerAt(url).Describe();
    } catch (const std::invalid_argument& error) {
      EXPECT_TRUE(test::Contains(error.what(), "--nats")) << error.what();
      EXPECT_FALSE(test::Contains(error.what(), "hunter2")) << error.what();
    }
  }
}

TEST(Settings, OtherMistakesAreRefused) {
  for (const char* stream : {"", "a.b", "a b", "*", ">"}) {
    EXPECT_THROW(Broker({.url = "a", .stream = stream}), std::invalid_argument) << stream;
  }
  EXPECT_THROW(Broker({.url = "a", .stream = "s", .stream_max_bytes = 0}), std::invalid_argument);
  EXPECT_THROW(Broker({.url = "a", .stream = "s", .key_path = "k"}), std::invalid_argument);
  EXPECT_THROW(Broker({.url = "a", .stream = "s", .stream_replicas = 0}), std::invalid_argument);
  EXPECT_THROW(Broker({.url = "a", .stream = "s", .domain = "a.b"}), std::invalid_argument);
  for (const char* text : {"", "1", "1/1", "0/0", "0/65", "-1/2", "0/2x", "/2"}) {
    EXPECT_THROW(Partition::Parse(text), std::invalid_argument) << text;
  }
  EXPECT_EQ(Partition::Parse("63/64").index, 63U);
  EXPECT_THROW(cli::ChoosesBroker({}, ""), std::invalid_argument);
  EXPECT_THROW(cli::ChoosesBroker({.url = "a"}, "name"), std::invalid_argument);
}

}  // namespace
}  // namespace qtree::nats
