#include <gtest/gtest.h>

#include <cstdint>
#include <vector>

#include "adapters/recorder.h"
#include "qtree/adapters.h"

namespace qtree::test {
namespace {

// `reply` passes a position, and any times, to an adapter. `third` is its event for position 3.
template <typename Reply>
void ExpectReplies(Protocol protocol, Event third, Reply reply) {
  SCOPED_TRACE(Name(protocol));
  Recorder out = {.source = 1};
  reply(out, 3U);
  EXPECT_EQ(out.events.at(0).Indexed(false), third.From(1));
  reply(out, 4U, 10U, 20U);
  reply(out, 3U, 20U, 30U);
  EXPECT_NE(out.Outcome(protocol), "stale-reply");
  reply(out, 3U, 21U, 30U);
  EXPECT_EQ(out.Outcome(protocol), "stale-reply");
}

TEST(Replies, EveryAdapterReportsThemWithAndWithoutTimes) {
  using enum Protocol;
  const Event in_slot = Event::Reply(kRoot).InInstance(3);
  ExpectReplies(kRaft, Event::Reply({2, 3}),
                [](Recorder& out, auto... rest) { RaftAdapter(out).Replied(2, rest...); });
  ExpectReplies(kZab, Event::Reply({2, 3}), [](Recorder& out, auto counter, auto... times) {
    ZabAdapter(out).Replied((2ULL << 32) + counter, times...);
  });
  ExpectReplies(kHotStuff, Event::Reply({4, 0}),
                [](Recorder& out, auto... all) { HotStuffAdapter(out).Replied(all...); });
  ExpectReplies(kFastPaxos, in_slot,
                [](Recorder& out, auto... all) { FastPaxosAdapter(out).Replied(all...); });
  ExpectReplies(kPbft, in_slot,
                [](Recorder& out, auto... all) { PbftAdapter(out).Replied(all...); });
  ExpectReplies(kTendermint, in_slot,
                [](Recorder& out, auto... all) { TendermintAdapter(out).Replied(all...); });
}

TEST(Replies, AZxidThatOpensAnEpochIsInNoHistory) {
  Recorder out;
  ZabAdapter(out).Replied(2ULL << 32);
  ZabAdapter(out).Replied(2ULL << 32, 10, 20);
  EXPECT_TRUE(out.events.empty());
}

}  // namespace
}  // namespace qtree::test
