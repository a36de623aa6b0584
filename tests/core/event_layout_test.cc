// The words of an event, against the fields that the compiler lays out.

#include "qtree/internal/event_layout.h"

#include <gtest/gtest.h>

#include <bit>
#include <cstdint>

#include "qtree/internal/packed_event.h"

namespace qtree::internal {
namespace {

TEST(EventLayoutTest, EachBitOfTheLastWordBelongsToTheSameFieldEverywhere) {
  for (int bit = 0; bit < 64; ++bit) {
    SCOPED_TRACE(bit);
    const std::uint64_t word = std::uint64_t{1} << bit;
    const EventWords words = {1, 2, 3, 4, 5, 6, 7, word};
    const auto event = std::bit_cast<Event>(words);
    const Op op = event.op;
    const SourceId source = event.source;

    EXPECT_EQ(Origin::Word(op, event.has_value, source, event.position), word);
    EXPECT_EQ(Origin::Reissued(word, 5, 9), Origin::Word(op, event.has_value, 5, 9));
    EXPECT_EQ(Origin::OpOf(word), op);
    EXPECT_EQ(Origin::SourceOf(word), source);
    EXPECT_EQ(Origin::LowHalfOf(event) & Origin::kAllButPosition, event.position == 0 ? word : 0);
    const Origin origin = Origin::Of(event);
    EXPECT_EQ(Origin::Word(origin.op, origin.has_value, origin.source, origin.position), word);

    alignas(PackedEvent) Event copy;
    Pack(event, 0).CopyTo(&copy);
    EXPECT_EQ(std::bit_cast<EventWords>(copy), words);
  }
}

}  // namespace
}  // namespace qtree::internal
