#include "io/text.h"

#include <gtest/gtest.h>

#include "base/text.h"
#include "formats/whole_number.h"

namespace qtree::trace {
namespace {

TEST(Text, PrintableKeepsLettersAndSpellsOutControls) {
  EXPECT_EQ(internal::Printable("nœud 节点 🌳"), "nœud 节点 🌳");
  EXPECT_EQ(internal::Printable("\x1b[2J\r\n"), R"(\x1b[2J\x0d\x0a)");
  EXPECT_EQ(internal::Printable("\xc2\x9b \xe2\x80\xa8"), R"(\u009b \u2028)");
  EXPECT_EQ(internal::Printable("\xff \xc0\x80 \xed\xa0\x80 \xe2\x80"),
            R"(\xff \xc0\x80 \xed\xa0\x80 \xe2\x80)");
}

TEST(Text, JsonStringsAreAlwaysValid) {
  std::string out;
  io::AppendJsonString(out, "é\"\\\n\xff");
  EXPECT_EQ(out, R"("é\"\\\u000a\\xff")");
}

TEST(Text, ProtocolNamesAreMatchedLeniently) {
  for (const char* name : {"multi-paxos", " Multi_Paxos\t", "MULTIPAXOS", "multi paxos\xc2\xa0"}) {
    EXPECT_EQ(io::MatchProtocol(name), Protocol::kMultiPaxos) << name;
  }
  EXPECT_FALSE(io::MatchProtocol("multi"));
}

TEST(Text, CountsReadWell) {
  EXPECT_EQ(io::Counted(1, "event"), "1 event");
  EXPECT_EQ(io::Counted(999, "event"), "999 events");
  EXPECT_EQ(io::Counted(1234567, "event"), "1,234,567 events");
}

TEST(WholeNumbers, AreReadExactly) {
  const std::pair<const char*, std::uint64_t> numbers[] = {{"3", 3},
                                                           {"3.000", 3},
                                                           {"0.03e2", 3},
                                                           {"300E-2", 3},
                                                           {"1e+06", 1000000},
                                                           {"-0.0", 0},
                                                           {"0e999999999999", 0},
                                                           {"9007199254740993.0", 9007199254740993},
                                                           {"0018446744073709551615", UINT64_MAX}};
  for (const auto& [text, value] : numbers) {
    EXPECT_EQ(formats::ParseWholeNumber(text).fault, formats::WholeNumber::Fault::kNone) << text;
    EXPECT_EQ(formats::ParseWholeNumber(text).value, value) << text;
  }
}

TEST(WholeNumbers, AreRefusedWithTheCause) {
  using enum formats::WholeNumber::Fault;
  const std::pair<const char*, formats::WholeNumber::Fault> faults[] = {
      {"", kNotANumber},   {"1.", kNotANumber},
      {"1e", kNotANumber}, {"0x10", kNotANumber},
      {"-1", kNegative},   {"1.0000000000000000001", kFraction},
      {"1e-1", kFraction}, {"18446744073709551616", kTooLarge},
      {"1e20", kTooLarge}, {"1.2345678901234567e18", kRounded}};
  for (const auto& [text, fault] : faults)
    EXPECT_EQ(formats::ParseWholeNumber(text).fault, fault) << text;
}

}  // namespace
}  // namespace qtree::trace
