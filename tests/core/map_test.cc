#include "check/memory/map.h"

#include <gtest/gtest.h>

#include <array>
#include <cstdint>
#include <map>
#include <memory>
#include <random>

namespace qtree::internal {
namespace {

// So large that a block has four, and a few thousand need an index of the index.
struct BulkyValue {
  std::unique_ptr<std::uint64_t> number;
  std::array<char, 256> padding = {};
};
using BulkyMap = Map<std::uint64_t, BulkyValue>;
using ModelMap = std::map<std::uint64_t, std::uint64_t>;

void ExpectSamePlace(const BulkyMap& map, BulkyMap::const_iterator place, const ModelMap& model,
                     ModelMap::const_iterator expected) {
  ASSERT_EQ(place == map.end(), expected == model.end());
  ASSERT_EQ(place == map.begin(), expected == model.begin());
  if (expected != model.end()) {
    ASSERT_EQ(place->first, expected->first);
    ASSERT_EQ(*place->second.number, expected->second);
  }
  if (expected != model.begin()) {
    ASSERT_EQ(std::prev(place)->first, std::prev(expected)->first);
  }
}

TEST(MapTest, AgreesWithTheStandardMapAndFreesAll) {
  for (std::uint64_t seed = 0; seed < 24; ++seed) {
    SCOPED_TRACE(seed);
    std::mt19937_64 random(seed);
    ShardMeter meter(1 << 20);
    BulkyMap map(meter);
    ModelMap model;
    const std::uint64_t keys = seed % 2 == 0 ? 40 : 4000;
    for (std::uint64_t step = 0; step < 6000; ++step) {
      const std::array choices = {random() % keys, step + random() % 4, 6000 - step};
      const std::uint64_t key = choices[seed % 3];
      const bool grows = random() % 8 < (step % 3000 < 2000 ? 7U : 1U);
      if (grows) {
        const auto [place, is_new] =
            map.try_emplace(key, BulkyValue{std::make_unique<std::uint64_t>(step)});
        ASSERT_EQ(is_new, model.try_emplace(key, step).second);
        ExpectSamePlace(map, place, model, model.find(key));
      } else if (const std::uint64_t from = random() % 6000 % keys; random() % 200 == 0) {
        map.EraseThrough(from);
        model.erase(model.begin(), model.upper_bound(from));
      } else if (model.lower_bound(from) != model.end()) {
        const auto next = map.erase(map.lower_bound(from));
        ExpectSamePlace(map, next, model, model.erase(model.lower_bound(from)));
      }
      ASSERT_EQ(map.size(), model.size());
      ExpectSamePlace(map, map.lower_bound(key), model, model.lower_bound(key));
      ExpectSamePlace(map, map.upper_bound(key), model, model.upper_bound(key));
      ASSERT_FALSE(HasFatalFailure());
    }
    auto expected = model.begin();
    for (const auto& [key, value] : map) ASSERT_EQ(key, expected++->first);
    map.EraseIf([](const auto&) { return true; });
    EXPECT_EQ(meter.bytes(), 0U);
  }
}

TEST(MapTest, GivesBackTheRoomOfScatteredErasures) {
  ShardMeter meter(1 << 20);
  Map<std::uint64_t, std::uint64_t> map(meter);
  for (std::uint64_t key = 0; key < 64'000; ++key) map[key] = key;
  EXPECT_LT(meter.bytes(), map.size() * 18);
  map.EraseIf([](const auto& entry) { return entry.first % 64 != 0; });
  EXPECT_LT(meter.bytes(), map.size() * 48);
}

}  // namespace
}  // namespace qtree::internal
