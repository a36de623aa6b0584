#include <string>
#include <vector>

#include "io/byte_stream.h"
#include "io/file_source.h"
#include "trace/samples.h"

namespace qtree::trace {
namespace {

std::string Through(const std::vector<std::string>& command, const std::string& bytes) {
  const test::Outcome outcome = test::RunCommand(command, bytes);
  EXPECT_EQ(outcome.exit_code, 0) << outcome;
  return outcome.out;
}

std::string Recoded(const std::string& encoding, const std::string& text) {
  return Through({"iconv", "-f", "UTF-8", "-t", encoding}, text);
}

class Encodings : public testing::Test {
 protected:
  // The smallest buffers, so that characters and frames straddle them.
  static Collected Read(const std::string& bytes) {
    return CollectBytes(bytes, {.memory_bytes = 0});
  }

  const std::string first_ = kRaftHeader + LeaderLines(1, 1200);
  const std::string second_ = RaftLine("apply", "节点🌳", 1) + LeaderLines(1201, 1300);
  const std::string text_ = first_ + second_;
  const Collected clean_ = CollectBytes(text_);
};

TEST_F(Encodings, WideTextIsReadWithOrWithoutAMark) {
  ASSERT_EQ(clean_.events.size(), 2601U);
  for (const char* encoding : {"UTF-16LE", "UTF-16BE", "UTF-32LE", "UTF-32BE"}) {
    const std::string mark = Recoded(encoding, "\xef\xbb\xbf");
    const std::string wide = Recoded(encoding, text_);
    EXPECT_TRUE(SameRun(Read(wide), clean_)) << encoding;
    EXPECT_TRUE(SameRun(Read(mark + wide), clean_)) << encoding;
    EXPECT_TRUE(Read(wide.substr(0, wide.size() - 1)).partial) << encoding;
  }
  const std::string lone_surrogate = Recoded("UTF-16LE", kRaftHeader) + "\x01\xdc\x01\xdc";
  EXPECT_EQ(Read(lone_surrogate).error, "trace:2: the text is not valid UTF-16LE");
}

TEST_F(Encodings, CompressedFilesAreReadAlsoWhenJoined) {
  for (const std::string tool : {"gzip", "zstd"}) {
    EXPECT_TRUE(SameRun(Read(Through({tool}, text_)), clean_)) << tool;
    EXPECT_TRUE(SameRun(Read(Through({tool}, first_) + Through({tool}, second_)), clean_)) << tool;
    EXPECT_TRUE(SameRun(Read(Through({tool}, Recoded("UTF-16", text_))), clean_)) << tool;
  }
}

TEST_F(Encodings, ACutCompressedFileIsPartialAndADamagedOneIsRefused) {
  for (const std::string tool : {"gzip", "zstd"}) {
    std::string packed = Through({tool}, text_);
    for (const std::size_t missing : {1, 9, 200}) {
      const Collected run = Read(packed.substr(0, packed.size() - missing));
      EXPECT_EQ(run.error, "");
      EXPECT_TRUE(run.partial);
      EXPECT_TRUE(Mentions(run.warnings, "cut short"));
    }
    packed.back() ^= 1;
    EXPECT_TRUE(Mentions(Read(packed).error, tool + " data is damaged"));
  }
}

TEST_F(Encodings, AZstdWindowMustFitTheBudget) {
  const std::string packed = Through({"zstd", "--long=25"}, text_);
  EXPECT_TRUE(SameRun(CollectBytes(packed), clean_));
  EXPECT_TRUE(Mentions(CollectBytes(packed, {.memory_bytes = 16 << 20}).error, "raise --memory"));
}

TEST(Archives, AreRefusedWithTheRemedy) {
  EXPECT_TRUE(Mentions(CollectBytes("\xfd\x37zXZ...").error, "xz -dc"));
  EXPECT_TRUE(Mentions(CollectBytes("PK\x03\x04...").error, "unpack"));
  const std::string tar = Through({"tar", "-cz", "-C", DataPath("formats"), "v1.jsonl"}, "");
  EXPECT_TRUE(Mentions(CollectBytes(tar).error, "tar archive"));
}

TEST(ByteStreams, GiveLinesOfAnyLength) {
  const std::string long_line(1000, 'x');
  const MemoryFile file("a\r\n\n" + long_line + "\nlast");
  io::ByteStream bytes(io::OpenFileSource(file.path(), false), 64);
  std::vector<std::string> lines;
  for (std::string_view line; bytes.NextLine(line) == io::Flow::kMore;) lines.emplace_back(line);
  EXPECT_EQ(lines, (std::vector<std::string>{"a", "", long_line, "last"}));
}

}  // namespace
}  // namespace qtree::trace
