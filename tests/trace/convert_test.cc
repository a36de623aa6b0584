#include <filesystem>
#include <sstream>
#include <string>
#include <vector>

#include "formats/jsonl/writer.h"
#include "trace/samples.h"

namespace qtree::trace {
namespace {

using test::RunQtree;

TEST(Convert, GoesThereAndBack) {
  const test::TempDir directory;
  const std::string binary = directory.Path("run.qtr");
  for (const std::string name : {"v1", "v2", "v2-decree", "v2-counts", "v2-decree-counts"}) {
    const std::string text = DataPath("formats/" + name + ".jsonl");
    ASSERT_EQ(RunQtree({"convert", text, binary}).exit_code, 0);
    EXPECT_EQ(RunQtree({"convert", binary}).out, test::ReadFile(text));
  }
}

// The versions of the headers that these events are written under, with a dot for each event.
std::string Versions(const std::vector<Event>& events, bool all_indexed = false) {
  const MemoryFile file;
  formats::JsonlWriter writer(file.path());
  all_indexed ? writer.StartIndexed(Protocol::kRaft) : writer.Start(Protocol::kRaft);
  writer.Accept(events);
  writer.Close();
  std::string versions;
  std::istringstream lines(test::ReadFile(file.path()));
  for (std::string line; std::getline(lines, line);) {
    versions += line.starts_with(R"({"qtree":)") ? line[9] : '.';
  }
  return versions;
}

TEST(Convert, AGroupIsIndexedFromItsFirstMarkToItsReset) {
  const Event add = Event::Add({1, 1}, kRoot, {});
  const Event commit = Event::Commit({1, 1}).Indexed();
  EXPECT_EQ(Versions({}), "1");
  EXPECT_EQ(Versions({commit, add, commit}), "2...");
  EXPECT_EQ(Versions({add, commit, add.InGroup(1), add}), "1.2.1.2.");
  EXPECT_EQ(Versions({commit, Event::Reset().Indexed(), add}), "2..1.");
  EXPECT_EQ(Versions({add, add.InGroup(1)}, /*all_indexed=*/true), "2..");
}

TEST(Convert, ACutInputStaysPartial) {
  const std::string torn = kRaftHeader + RaftLine("commit", "n1", 1) + "{\"op\":\"ad";
  const test::Outcome binary = RunQtree({"convert", "--to", "binary", "-"}, torn);
  EXPECT_TRUE(Mentions(binary.err, "warning: -:3: the last line is torn"));
  const test::Outcome text = RunQtree({"convert", "-"}, binary.out);
  EXPECT_EQ(RunQtree({"check", "-"}, binary.out).exit_code, 3);
  EXPECT_EQ(RunQtree({"check", "-"}, text.out).exit_code, 3);
}

TEST(Convert, ABadFirstLineIsReportedWithItsCause) {
  EXPECT_TRUE(Mentions(RunQtree({"convert", "-"}, "# run 7\n").err, "-:1: expected a JSON object"));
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
