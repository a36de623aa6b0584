#include "live/status/roll_call.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <map>
#include <random>
#include <string>
#include <vector>

#include "base/model.h"

namespace qtree::live {
namespace {

using std::chrono::seconds;
using testing::ElementsAre;
using testing::IsEmpty;

Event ApplyBy(SourceId source, std::uint64_t group = 0) {
  return Event::Apply({1, 1}).From(source).InGroup(group);
}

class RollCallTest : public testing::Test {
 protected:
  Roll Take() {
    return call_.Take([](SourceId id) { return id == 0 ? "" : "n" + std::to_string(id); });
  }

  // The same events come once in each `period`.
  void Repeat(int times, const std::vector<Event>& events, seconds period = seconds(1)) {
    while (times-- > 0) {
      call_.SetTime(now_ += period);
      call_.Accept(events);
      Take();
    }
  }

  std::vector<std::string> Silent() {
    std::vector<std::string> names;
    for (const Roll::Source& source : Take().sources) {
      if (source.is_silent()) names.push_back(source.name);
    }
    return names;
  }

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

TEST_F(RollCallTest, AReplicaIsSilentFromAMinuteAfterItsLastEventUntilItsNext) {
  Repeat(1, {ApplyBy(1), ApplyBy(2), ApplyBy(3)});
  Repeat(59, {ApplyBy(1), ApplyBy(2)});
  EXPECT_THAT(Silent(), IsEmpty());
  Repeat(1, {ApplyBy(1), ApplyBy(2)});
  EXPECT_THAT(Silent(), ElementsAre("n3"));
  EXPECT_EQ(Take().sources[0].name, "n3");
  Repeat(1, {ApplyBy(3)});
  EXPECT_THAT(Silent(), IsEmpty());
}

TEST_F(RollCallTest, AnIdleClusterIsNotSilentBesideABusyOneNorAsItWakes) {
  Repeat(1, {ApplyBy(1, 7), ApplyBy(2, 7)});
  Repeat(100, {ApplyBy(3, 8), ApplyBy(4, 8), ApplyBy(0, 7)}, seconds(30));
  Repeat(1, {ApplyBy(1, 7)});
  EXPECT_THAT(Silent(), IsEmpty());
}

TEST_F(RollCallTest, TheReplicasThatAResetReplacedAreNotMissed) {
  Repeat(1, {ApplyBy(1), ApplyBy(2)});
  Repeat(70, {ApplyBy(1)});
  ASSERT_THAT(Silent(), ElementsAre("n2"));
  Repeat(1, {Event::Reset()});
  Repeat(1, {ApplyBy(3), ApplyBy(4)});
  Repeat(70, {ApplyBy(3)});
  EXPECT_THAT(Silent(), ElementsAre("n4"));
}

TEST_F(RollCallTest, ASilentReplicaIsForgottenAfterADay) {
  Repeat(1, {ApplyBy(1), ApplyBy(2), ApplyBy(3, 9)});
  Repeat(24, {ApplyBy(1)}, seconds(3600));
  EXPECT_THAT(Silent(), ElementsAre("n2"));
  Repeat(1, {ApplyBy(1)});
  EXPECT_THAT(Silent(), IsEmpty());
  EXPECT_EQ(Take().sources.size(), 2);
}

TEST_F(RollCallTest, ASilentReplicaIsFoundAmongManyGroups) {
  std::mt19937_64 random(1);
  for (int second = 0; second < 150; ++second) {
    for (int upkeep = 0; upkeep < 4; ++upkeep) {
      call_.SetTime(now_ += std::chrono::milliseconds(250));
      std::vector<Event> events(512);
      for (Event& event : events) {
        const auto source = static_cast<SourceId>(1 + random() % (second == 0 ? 3 : 2));
        event = ApplyBy(source, random() % 100'000);
      }
      call_.Accept(events);
    }
    Take();
  }
  EXPECT_THAT(Silent(), ElementsAre("n3"));
}

TEST_F(RollCallTest, PassingSourcesGiveWayToNewOnesButASilentOneDoesNot) {
  Repeat(1, {ApplyBy(1), ApplyBy(2)});
  Repeat(70, {ApplyBy(1)});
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
  EXPECT_THAT(Silent(), ElementsAre("n2"));
}

}  // namespace
}  // namespace qtree::live
