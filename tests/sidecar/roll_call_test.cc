#include "live/status/roll_call.h"

#include <gtest/gtest.h>

#include <map>
#include <random>
#include <string>
#include <vector>

#include "base/model.h"

namespace qtree::live {
namespace {

using std::chrono::seconds;

Event ApplyBy(SourceId source, std::uint64_t group = 0) {
  return Event::Apply({1, 1}).From(source).InGroup(group);
}

class RollCallTest : public testing::Test {
 protected:
  RollCallTest() {
    for (int id = 1; id < 7000; ++id) collector_.Source("n" + std::to_string(id));
  }

  Roll Take() { return call_.Take(collector_); }

  // The same events come once in each `period`.
  void Repeat(int times, const std::vector<Event>& events, seconds period = seconds(1)) {
    while (times-- > 0) {
      call_.SetTime(now_ += period);
      call_.Accept(events);
      Take();
    }
  }

  internal::Collector collector_{{.protocol = Protocol::kRaft}};
  Instant now_ = Instant(std::chrono::hours(1));
  RollCall call_{Protocol::kRaft, now_};
};

TEST_F(RollCallTest, ALeaderThatAnotherNamesIsNotHeard) {
  Repeat(1, {ApplyBy(1), internal::HearsayLead({2}).From(2)});
  EXPECT_EQ(Take().sources.size(), 1U);
}

TEST_F(RollCallTest, SiftingMissesNoResetAndNoSourcesLastEvent) {
  std::mt19937_64 random(1);
  std::map<std::string, std::array<std::optional<Event>, 3>> expected;
  std::uint64_t resets = 0;
  for (int batch = 0; batch < 60; ++batch) {
    std::vector<Event> events;
    std::vector<Event> expected_resets;
    for (std::uint64_t left = 1 + random() % 700; left > 0; --left) {
      const Round round = {1, 1 + random() % 20};
      const std::array kinds = {Event::Add(round, {1, round.minor - 1}, 7),
                                Event::Commit(round),
                                Event::Apply(round),
                                Event::ApplyAfter(round, kRoot),
                                Event::Vote({2}, 1, round),
                                Event::Ack(round, 1),
                                Event::Reset()};
      // These sources share their marks.
      const auto source = static_cast<SourceId>(1 + random() % 3 + 128 * (random() % 2));
      const Event event = kinds[random() % kinds.size()].From(source).InGroup(random() % 5);
      events.push_back(event);
      if (event.kind() == Kind::kReset) expected_resets.push_back(event);
      if (event.kind() > Kind::kApply) continue;
      expected["n" + std::to_string(source)][static_cast<int>(event.kind())] = event;
    }
    ASSERT_TRUE(std::ranges::equal(call_.Accept(events), expected_resets));
    resets += expected_resets.size();
    for (const Roll::Source& source : Take().sources) {
      ASSERT_TRUE(source.latest == expected[source.name]) << source.name << " in batch " << batch;
    }
  }
  const Roll roll = Take();
  EXPECT_EQ(roll.sources.size(), 6);
  EXPECT_EQ(roll.resets_seen, resets);
  EXPECT_EQ(roll.resets.size(), RollCall::kMaxResets);
}

TEST_F(RollCallTest, AnInvalidEventIsNeitherProgressNorAReset) {
  Repeat(1, {Event::Commit(kRoot).From(1), Event::Reset().InInstance(3)});
  const Roll roll = Take();
  EXPECT_EQ(roll.resets_seen, 0);
  ASSERT_EQ(roll.sources.size(), 1);
  EXPECT_EQ(roll.sources[0].heard_at, now_);
  EXPECT_FALSE(roll.sources[0].latest[1]);
}

TEST_F(RollCallTest, PassingSourcesGiveWayToNewOnesButASilentOneDoesNot) {
  Repeat(1, {ApplyBy(1), ApplyBy(2)});
  collector_.watch().Recall({internal::Fact::Kind::kMember, Event().From(2), {70}});
  SourceId id = 2;
  for (int wave = 0; wave < 6; ++wave) {
    std::vector<Event> events;
    while (events.size() < 1024) {
      ++id;
      events.push_back(ApplyBy(id, id));
    }
    Repeat(1, events);
  }
  const Roll roll = Take();
  EXPECT_LE(roll.sources.size(), RollCall::kMaxSources);
  EXPECT_EQ(std::ranges::count(roll.sources, "n" + std::to_string(id - 9), &Roll::Source::name), 1);
  EXPECT_EQ(roll.sources[0].name, "n2");
  EXPECT_TRUE(roll.sources[0].is_silent());
}

}  // namespace
}  // namespace qtree::live
