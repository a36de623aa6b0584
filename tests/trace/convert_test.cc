#include <filesystem>
#include <string>

#include "trace/samples.h"

namespace qtree::trace {
namespace {

using test::RunQtree;

TEST(Convert, GoesThereAndBack) {
  const test::TempDir directory;
  const std::string binary = directory.Path("run.qtr");
  ASSERT_EQ(RunQtree({"convert", DataPath("formats/v1.jsonl"), binary}).exit_code, 0);
  EXPECT_EQ(test::ReadFile(binary), test::ReadFile(DataPath("formats/v1.qtr")));
  EXPECT_EQ(RunQtree({"convert", binary}).out, test::ReadFile(DataPath("formats/v1.jsonl")));
}

TEST(Convert, ACutInputStaysPartial) {
  const std::string torn = kRaftHeader + RaftLine("commit", "n1", 1) + "{\"op\":\"ad";
  const test::Outcome binary = RunQtree({"convert", "--to", "binary", "-"}, torn);
  EXPECT_TRUE(Mentions(binary.err, "warning: -:3: the last line is torn"));
  const test::Outcome text = RunQtree({"convert", "-"}, binary.out);
  EXPECT_EQ(RunQtree({"check", "-"}, binary.out).exit_code, 3);
  EXPECT_EQ(RunQtree({"check", "-"}, text.out).exit_code, 3);
}

TEST(Convert, AFailureLosesNothing) {
  const test::TempDir directory;
  const std::string bad = kRaftHeader + LeaderLines(1, 1) + "nonsense\n";
  const std::string output = directory.Write("out.jsonl", kRaftHeader);
  EXPECT_EQ(RunQtree({"convert", "-", output}, bad).exit_code, 2);
  EXPECT_EQ(RunQtree({"convert", output, output}).exit_code, 2);
  EXPECT_EQ(test::ReadFile(output), kRaftHeader);
  EXPECT_EQ(std::distance(std::filesystem::directory_iterator(directory.path()), {}), 1);
  EXPECT_TRUE(CollectBytes(RunQtree({"convert", "-"}, bad).out).partial);

  const test::Outcome full = RunQtree({"convert", output, "/dev/full"});
  EXPECT_EQ(full.exit_code, 2);
  EXPECT_TRUE(Mentions(full.err, "No space left"));
}

}  // namespace
}  // namespace qtree::trace
