#include <array>
#include <random>
#include <string>
#include <tuple>
#include <utility>
#include <vector>

#include "trace/fast_path_oracle.h"
#include "trace/samples.h"

namespace qtree::trace {
namespace {

const std::string kAddLine = R"({"op":"add","source":"7","round":[3,2],"parent":[1,0],"value":5})";

Collected ReadAs(Protocol protocol, const std::string& text) {
  return CollectBytes(text, {.protocol = protocol});
}

std::uint64_t DigestOfJson(const std::string& value) {
  const Collected run = ReadAs(Protocol::kPaxos, R"({"op":"apply","value":)" + value + "}\n");
  EXPECT_EQ(run.error, "");
  return run.events.at(0).value;
}

TEST(Jsonl, EveryOpIsReadAsDocumented) {
  const Collected run = Collect({.paths = {DataPath("formats/v1.jsonl")}});
  const std::vector<Event> expected = {Event::Base().InInstance(6),
                                       Event::Lead({1, 1}).From(1),
                                       Event::Add({1, 1}, kRoot, UINT64_MAX).InInstance(7).From(1),
                                       Event::Commit({1, 1}).InInstance(7).From(2),
                                       Event::Apply(kRoot, UINT64_MAX).InInstance(7).From(1),
                                       Event::State(kRoot, 0).InGroup(9).InInstance(7).From(3),
                                       Event::Add({300, 0}, {2, 5}, {}).InGroup(9).InInstance(2)};
  EXPECT_EQ(run.protocol, Protocol::kMultiPaxos);
  EXPECT_EQ(run.events, expected);
  EXPECT_EQ(run.names, (std::vector<std::string>{"", "n1", "nœud", "3"}));
  EXPECT_EQ(run.positions, (std::vector<std::uint64_t>{2, 3, 4, 5, 7, 8, 10}));
  EXPECT_EQ(run.lost, 3U);
  EXPECT_TRUE(run.partial);
}

TEST(Jsonl, VersionTwoIsReadAsDocumented) {
  const Collected run = Collect({.paths = {DataPath("formats/v2.jsonl")}});
  std::vector<Event> expected = {Event::Base({1, 1}),
                                 Event::Vote({2, 0}, 7, {1, 1}).From(1),
                                 Event::Vote({2, 0}, 7).From(2),
                                 Event::Add({2, 2}, {1, 1}, UINT64_MAX).From(2),
                                 Event::Ack({2, 2}, 1).From(1),
                                 Event::Commit({2, 2}).From(2),
                                 Event::ApplyAfter({2, 2}, {1, 1}, UINT64_MAX).From(1),
                                 Event::Snapshot({2, 2}, 5).From(3),
                                 Event::Truncate({2, 3}).From(1),
                                 Event::Restart({2, 2}, 2).From(1),
                                 Event::Reset().InGroup(4)};
  for (Event& event : expected) event = event.Indexed();
  expected.push_back(Event::ApplyAfter({1, 1}, kRoot).InGroup(9).From(1));
  EXPECT_EQ(run.events, expected);
  EXPECT_EQ(run.lost, 3U);

  EXPECT_EQ(Collect({.paths = {DataPath("formats/v2-decree.jsonl")}}).events,
            (std::vector{Event::Add({3, 0}, kUnknownParent, 5).InInstance(UINT64_MAX),
                         Event::Vote({3, 1}, 5).InInstance(UINT64_MAX).From(1),
                         Event::Snapshot(kRoot).InInstance(7)}));
}

TEST(Jsonl, AQuorumIsSummedAndKeepsTheSetThatIsShort) {
  const std::pair<std::string, QuorumCount> cases[] = {
      {R"("voters":["a","b","b",3],"heard":["b"," b","3","learner"])", {3, 2}},
      {R"("Heard":[7,"b"],"voters":{"7":40,"b":"2","c":0,"d":1},"needs":41)", {43, 42, 41}},
      {R"("voters":"5","heard":2.0,"outgoing":[],"needs":null)", {5, 2}},
      {R"("voters":[1,2,3],"heard":[1,2,4],"outgoing":[1,4,5])", {3, 2}},
      {R"("voters":[1,2,3],"heard":[1],"outgoing":[4,5,6,7])", {3, 1}},
      {R"("voters":[1,2,3],"heard":[1],"needs":1,"outgoing":{"1":2,"4":2})", {4, 2, 0, true}}};
  const std::string start = R"({"op":"quorum","for":"Read","source":"n\u0031","round":[2,3],)";
  for (const auto& [fields, count] : cases) {
    const Collected run = ReadAs(Protocol::kRaft, start + fields + "}");
    EXPECT_EQ(run.events, std::vector{Event::Quorum(QuorumFor::kRead, {2, 3}, count).From(1)})
        << fields << run.error;
    EXPECT_EQ(run.names.back(), "n1");
  }
  const std::string two_of_three = start + R"("voters":[1],"heard":[1,2],"outgoing":[1,2,3]})";
  EXPECT_FALSE(ReadAs(Protocol::kPaxos, two_of_three).events.at(0).count().outgoing);
  EXPECT_TRUE(ReadAs(Protocol::kPbft, two_of_three).events.at(0).count().outgoing);
}

TEST(Jsonl, AChangeOfMembersIsJudgedAsItIsRead) {
  using enum VoterChange::Flaw;
  const std::pair<std::string, VoterChange> cases[] = {
      {R"("from":[[1,2,3]],"to":[["1","2","3","4","4"]])", {3, 4, kNone}},
      {R"("from":[[1,2,3]],"to":[[1,2,3],[4,5]])", {3, 5, kNone}},
      {R"("from":[[1,2,3]],"to":[[1,2,3,4,5]],"flaw":"none")", {3, 5, kQuorumsDisjoint}},
      {R"("from":[[1,2,3]],"to":[[1,2]],"previous":[2,2],"committed":[2,1])",
       {3, 2, kPreviousUncommitted}},
      {R"("from":[[1,2]],"to":[[1,2,3]],"previous":0,"committed":[1,2])",
       {2, 3, kBeforeFirstCommit}}};
  for (const auto& [fields, change] : cases) {
    const Collected run =
        ReadAs(Protocol::kRaft, R"({"op":"members","source":1,"round":[2,3],)" + fields + "}");
    EXPECT_EQ(run.events, std::vector{Event::Members({2, 3}, change).From(1)})
        << fields << run.error;
  }
}

TEST(Jsonl, EachHeaderSaysWhatIsIndexed) {
  const auto indexed = [](std::initializer_list<std::string_view> headers) {
    std::string text;
    for (const std::string_view header : headers) text += fmt::format("{}\n{}\n", header, kAddLine);
    std::string marks;
    for (const Event& event : ReadAs(Protocol::kRaft, text).events)
      marks += event.indexed() ? 'y' : 'n';
    return marks;
  };
  EXPECT_EQ(indexed({"", kIndexedHeader, kRaftHeader, R"({"qtree":2})", R"({"protocol":"raft"})"}),
            "nynyn");
  EXPECT_EQ(indexed({kIndexedHeader, R"({"qtree":1,"lost":1})", R"({"qtree":1,"partial":true})"}),
            "yyy");
  EXPECT_EQ(indexed({kRaftHeader, R"({"qtree":2,"lost":0})", R"({"qtree":2,"partial":false})"}),
            "nnn");
  EXPECT_EQ(indexed({R"({"qtree":2,"partial":true})"}), "y");
  EXPECT_EQ(ReadAs(Protocol::kPaxos, kIndexedHeader + kAddLine).events.at(0).instance, 0U);
}

TEST(Jsonl, FieldsThatAnOpDoesNotUseAreIgnored) {
  const std::tuple<Protocol, std::string, std::vector<std::string>> lines[] = {
      {Protocol::kRaft,
       R"("op":"add","round":2,"parent":1)",
       {"after", "last", "life", "for", "voters", "heard", "from", "to", "began"}},
      {Protocol::kRaft, R"("op":"reply","round":2)", {"value", "after", "for", "from"}},
      {Protocol::kPaxos, R"("op":"reply")", {"round", "value"}},
      {Protocol::kPaxos,
       R"("op":"quorum","for":"add","round":2,"voters":3,"heard":2)",
       {"parent", "value", "to", "ended"}},
      {Protocol::kRaft, R"("op":"commit","round":2)", {"parent", "after", "last", "life"}},
      {Protocol::kRaft, R"("op":"ack","round":2,"life":1)", {"parent", "value", "last"}},
      {Protocol::kRaft, R"("op":"restart","last":2,"life":1)", {"round", "value", "after"}},
      {Protocol::kRaft, R"("op":"reset")", {"round", "parent", "value"}},
      {Protocol::kZab, R"("op":"vote","round":2,"value":1)", {"last"}},
      {Protocol::kPaxos, R"("op":"apply","value":1)", {"round", "after"}}};
  for (const auto& [protocol, fields, unused] : lines) {
    const std::string start = kIndexedHeader + (R"({"source":"n",)" + fields);
    const Collected clean = ReadAs(protocol, start + "}\n");
    for (const std::string& key : unused) {
      for (const char* rubbish : {"7", "[1,2]", "-1", "NaN", R"("unknown")", "{}", "null"}) {
        const std::string member = fmt::format(R"(,"{}":{})", key, rubbish);
        for (const std::string& members : {member, member + member}) {
          const std::string text = fmt::format("{}{}}}\n", start, members);
          EXPECT_TRUE(SameRun(ReadAs(protocol, text), clean)) << text;
        }
      }
    }
  }
}

TEST(Jsonl, OnlyVersionOneMayHaveRubbishInAfter) {
  const std::string line = R"({"op":"apply","round":[1,2],"after":"lunch"})";
  EXPECT_EQ(CollectBytes(kRaftHeader + line).events, std::vector{Event::Apply({1, 2})});
  EXPECT_TRUE(Mentions(CollectBytes(kIndexedHeader + line).error, R"(trace:2: "after": 'lunch')"));
}

TEST(Jsonl, OtherSpellingsGiveTheSameEvent) {
  const Collected clean = CollectBytes(kRaftHeader + kAddLine + "\n");
  ASSERT_EQ(clean.events, std::vector{Event::Add({3, 2}, {1, 0}, 5).From(1)});
  for (
      const std::string line : {
          R"({"op": "add", "source": 7, "round": [3, 2], "parent": 1, "value": "5"})",
          R"({"value":5,"parent":"1","round":["3","02"],"source":"7","op":"add"})",
          R"( { " OP " : " Add " , "Source":" 7","ROUND":[ 3 , " 2 " ],"parent ":1,"value":5 } )",
          R"({"op":"add","source":7.0,"round":[3.0,2e0],"parent":"1.0","value":5.00})",
          R"({"\u006fp":"\u0061dd","source":"\u0037","round":[3,2],"parent":1,"value":5})",
          R"({"op":"add","source":7,"round":[3,2],"parent":1,"value":5,"group":null,"ts":1e999})",
          R"({"op":"add","source":7,"round":[3,2],"parent":1,"value":5,"a":NaN,"b":-Infinity})",
          R"({"op":"add","source":7,"round":[3,2],"parent":1,"value":5,"lost":9,"protocol":[]})",
          R"({"op":"add","source":7,"round":[3,2],"parent":1,"value":5,"x":{"op":"commit"}})",
          R"({"op":"add","source":7,"round":[3,2],"parent":1,"value":5,"x":999999999999999999999})",
      }) {
    EXPECT_TRUE(SameRun(CollectBytes(kRaftHeader + line + "\n"), clean)) << line;
  }
}

TEST(Jsonl, OtherLayoutsGiveTheSameRun) {
  const std::string header = R"({"qtree":1,"protocol":"raft"})";
  const std::string pretty =
      "{\n  \"op\": \"add\",\n  \"source\": \"7\",\n  \"round\": [\n    3,\n    2\n  ],\n"
      "  \"parent\": 1,\n  \"value\": 5\n}";
  const Collected clean = CollectBytes(header + "\n" + kAddLine + "\n" + kAddLine + "\n");
  ASSERT_EQ(clean.events.size(), 2U);
  for (const char* layout : {
           "{0}\n{1}\n{1}",                                 // No final newline.
           "{0}\r\n{1}\r\n{1}\r\n",                         // Windows.
           "\n \n{0}\n\n{1}\n\t\r\n{1}\n\n",                // Blank lines.
           "\xef\xbb\xbf{0}\n{1}\n\xef\xbb\xbf{0}\n{1}\n",  // Byte-order marks.
           "{0}\n{1}{0}\n{1}",                              // Joined without a newline.
           "{1}\n{0}\n{1}\n",                               // Only the second had a header.
           "{{\"QTREE\":\"1\",\"Protocol\":\" RAFT \"}}\n{1}\n{1}\n",
           "[{0},{1},{1}]",
           "[\n  {0},\n  {2},\n  {2}\n]\n",
           "{0}\n{2}\n{2}\n",
       }) {
    const std::string text = fmt::format(fmt::runtime(layout), header, kAddLine, pretty);
    EXPECT_TRUE(SameRun(CollectBytes(text), clean)) << text;
  }
  EXPECT_EQ(CollectBytes(header + "\n" + pretty + "\r\n\n" + kAddLine + "\n").positions,
            (std::vector<std::uint64_t>{2, 13}));
  EXPECT_EQ(CollectBytes(header + "\r" + kAddLine + "\r\r\n" + kAddLine + "\r").positions,
            (std::vector<std::uint64_t>{2, 3}));
}

TEST(Jsonl, ValuesAreTheirOwnDigestOrHashed) {
  EXPECT_EQ(DigestOfJson(R"("18446744073709551615")"), UINT64_MAX);
  EXPECT_EQ(DigestOfJson(R"("set x=1")"), Digest("set x=1"));
  EXPECT_EQ(DigestOfJson(R"("caf\u00e9")"), Digest("café"));
  EXPECT_EQ(DigestOfJson(R"("")"), Digest(""));
  EXPECT_EQ(DigestOfJson(R"("1e3")"), Digest("1e3"));  // May well be hexadecimal.
  EXPECT_EQ(DigestOfJson("18446744073709551616"), Digest("18446744073709551616"));
  EXPECT_EQ(DigestOfJson("-5.0"), Digest("-5"));
  EXPECT_EQ(DigestOfJson(R"({"a":1,"b":[2]})"), DigestOfJson(R"({ "b": [2.0], "a": 1 })"));
  EXPECT_NE(DigestOfJson(R"({"a":1,"b":2})"), DigestOfJson(R"({"a":2,"b":1})"));
  EXPECT_NE(DigestOfJson("[1,2]"), DigestOfJson("[2,1]"));
}

TEST(Jsonl, BadLinesAreRefusedWithLineAndCause) {
  const std::string quorum = R"({"op":"quorum","for":"add","source":1,"round":1,)";
  const std::string members = R"({"op":"members","source":1,"round":1,)";
  std::string crowd;
  for (int name = 0; name < 65536; ++name) crowd += "1,";
  const std::pair<std::string, std::string> bad_lines[] = {
      {R"({"op":"comit","round":1})", "unknown op 'comit'"},
      {R"({"op":"commit","round":-1})", "negative"},
      {R"({"op":"commit","round":1,"source":-1})", "negative"},
      {R"({"op":"commit","round":[1,18446744073709551616]})", "overflows"},
      {R"({"op":"commit","round":1.5})", "not a whole number"},
      {R"({"op":"commit","round":true})", "not a number"},
      {R"({"op":"commit","round":NaN})", "'NaN' is not a number"},
      {R"({"op":"commit","round":1,"value":NaN})", "write null"},
      {R"({"op":"commit","round":[1,2,3]})", "3 elements"},
      {R"({"op":"commit","round":1,"Round":2})", "\"round\" is given twice"},
      {R"({"op":"commit"})", "missing its \"round\""},
      {R"({"op":"apply","value":1})", "missing its \"round\""},
      {R"({"op":"add","round":1,"value":1})", "missing its \"parent\""},
      {R"({"op":"base"})", "\"instance\" or a \"round\""},
      {R"({"op":"lead","round":1})", "needs a source"},
      {R"({"op":"state","round":1})", "needs a value"},
      {R"({"op":"commit","round":0})", "count views from 1"},
      {R"({"op":"commit","round":1,"instance":4})", "instance must be 0"},
      {R"({"qtree":1,"protocol":"pbft"})", "headers disagree"},
      {R"({"qtree":1,"protocol":"epaxos"})", "use one of paxos"},
      {R"({"qtree":3})", "version 3"},
      {R"({"qtree":0})", "version 0"},
      {R"({"op":"commit","round":1,"instance":9223372036854775808})", "instance must be 0"},
      {R"({"op":"apply","round":2,"after":1,"instance":4611686018427387904})",
       "instance must be 0"},
      {R"({"op":"add","round":2,"parent":"unknown"})", "report the gap with a base"},
      {R"({"op":"add","round":2,"parent":"unknwon"})", "'unknwon' is not a number"},
      {R"({"op":"snapshot"})", "missing its \"round\""},
      {R"({"op":"vote","source":1,"round":1})", "missing its \"value\""},
      {R"({"op":"vote","source":1,"round":1,"value":null})", "needs a source and a value"},
      {R"({"op":"vote","round":1,"value":2})", "needs a source"},
      {R"({"op":"vote","source":1,"round":1,"value":2,"last":[1]})", "\"last\" must be"},
      {R"({"op":"ack","source":1,"round":1})", "missing its \"life\""},
      {R"({"op":"ack","source":1,"round":1,"life":-1})", "negative"},
      {R"({"op":"ack","source":1,"round":1,"life":1,"life":2})", "\"life\" is given twice"},
      {R"({"op":"restart","source":1,"round":1,"life":2})", "missing its \"last\""},
      {R"({"op":"restart","source":1,"last":null,"life":2})", "write 0 for an empty log"},
      {R"({"op":"truncate","round":1})", "needs a source"},
      {quorum + R"("voters":[],"heard":[]})", "no voters"},
      {quorum + R"("voters":{"a":0},"heard":["a"]})", "none with any weight"},
      {quorum + R"("voters":{"a":18446744073709551615,"b":1},"heard":[]})", "overflows"},
      {quorum + R"("voters":{"a":-1},"heard":[]})", "negative"},
      {quorum + R"("voters":{"a":1,"a":2},"heard":[]})", "two weights"},
      {quorum + R"("voters":[null],"heard":[]})", "neither a name nor a number"},
      {quorum + R"("voters":[1],"heard":[1],"needs":0})", "\"needs\" is 0"},
      {quorum + R"("voters":4294967296,"heard":1,"needs":4294967297})", "\"needs\" is more"},
      {quorum + R"("voters":3,"heard":4})", "\"heard\" is more"},
      {quorum + R"("voters":[1,2],"heard":2})", "unless both are summed"},
      {quorum + R"("voters":3,"heard":2,"outgoing":[1]})", "a quorum for each set"},
      {quorum + R"("voters":[1]})", "missing its \"heard\""},
      {quorum + R"("voters":1,"heard":1,"Heard":0})", "given twice"},
      {quorum + R"("heard":[],"voters":[)" + crowd + "1]}", "the limit of 65536"},
      {R"({"op":"quorum","for":"fun"})", "use one of add, commit, lead, read"},
      {R"({"op":"quorum","for":"add","round":1,"voters":1,"heard":1})", "needs a source"},
      {members + R"("from":[[1]]})", "missing its \"to\""},
      {members + R"("from":[[1]],"to":[[]]})", "\"to\" has no voters"},
      {members + R"("from":[1],"to":[[1]]})", "one or two lists"},
      {members + R"("from":3,"to":5})", "one or two lists"},
      {members + R"("from":[[1]],"to":[[1],[2],[3]]})", "one or two lists"},
      {members + R"("from":[[1]],"to":[[1]],"previous":1})", R"("previous" without "committed")"},
      {R"({"op":"reply","began":1,"ended":2})", "missing its \"round\""},
      {R"({"op":"reply","round":1,"ended":2})", R"("ended" without "began")"},
      {R"({"op":"reply","round":1,"began":3,"ended":2})", "ended before it began"},
      {R"({"qtree":1,"round":1})", "no \"op\""},
      {R"({"level":"info","protocol":"raft"})", "filter it first"},
      {R"({"tag":"trace","event":{"name":"InitState"}})", "--input etcd-trace"},
      {"[INFO] elected", "filter it first"},
      {R"({"op":"commit","round":1} trailing)", "expected a JSON object"},
      {R"({"op":"commit","round":1,)", "ends before its object"},
      {R"({"op":"comm)", "ends before its object"},
      {R"({"op":"commit","round":1,"x":nul})", "invalid JSON"},
      {R"({"op":"commit","round":1,"x":[1 2]})", "invalid JSON"},
      {R"({'op':'commit'})", "invalid JSON"},
      {"{\"op\":\"commit\",\"round\":1,\"source\":\"caf\xe9\"}", "not UTF-8"},
      {std::string(3, '\0'), "zero bytes"},
      {R"({"op":"lead","round":1,"source":")" + std::string(1025, 'n') + "\"}", "1,024 bytes"},
      {R"({"x":)" + std::string(100000, '['), "deeper than the limit of 256"},
  };
  for (const auto& [line, cause] : bad_lines) {
    const Collected run =
        CollectBytes(fmt::format("{}{}\n{}\n{}", kRaftHeader, kAddLine, line, kAddLine));
    EXPECT_TRUE(run.error.starts_with("trace:3: ")) << run.error;
    EXPECT_TRUE(Mentions(run.error, cause));
    EXPECT_FALSE(run.events.empty()) << "the good line before was dropped: " << run.error;
  }
  EXPECT_TRUE(Mentions(ReadAs(Protocol::kPaxos, R"({"op":"apply"})").error, "its \"value\""));
  EXPECT_TRUE(Mentions(ReadAs(Protocol::kZab, members + R"("from":[[1]],"to":[[1]]})").error,
                       "only raft has members"));
}

TEST(Jsonl, APipeMaySkipItsBadLines) {
  std::vector<std::string> errors;
  const ReadOptions options = {
      .on_bad_line = [&](const io::InputError& error) { errors.emplace_back(error.what()); }};
  const auto piped = [&options](const std::string& text) {
    std::array<int, 2> ends = {};
    EXPECT_EQ(pipe(ends.data()), 0);
    EXPECT_EQ(write(ends[1], text.data(), text.size()), std::ssize(text));
    ReadOptions read = options;
    read.paths = {fmt::format("/proc/self/fd/{}", ends[0])};
    // The reader must open the pipe while it still has a writer.
    read.should_stop = [&ends] {
      if (ends[1] >= 0) close(std::exchange(ends[1], -1));
      return false;
    };
    Collected run = Collect(read);
    read.should_stop();
    close(ends[0]);
    return run;
  };
  for (const std::string bad :
       {"[INFO] elected", R"({"level":"info"})", R"({"op":"add",)", R"({"op":"comm)",
        R"({"op":"commit"})", R"({"op":"commit","round":0})"}) {
    errors.clear();
    const Collected run =
        piped(fmt::format("{0}\n{1}{2}\n\n {0}\n{2}\n{0}\n", bad, kRaftHeader, kAddLine));
    EXPECT_EQ(run.error, "") << bad;
    EXPECT_EQ(run.positions, (std::vector<std::uint64_t>{3, 6})) << bad;
    EXPECT_EQ(run.lost, 3U) << bad;
    ASSERT_EQ(errors.size(), 3U) << bad;
    EXPECT_TRUE(Mentions(errors[1], ":5: "));
  }
  EXPECT_TRUE(Mentions(piped(kRaftHeader + std::string(R"({"qtree":3})")).error, "version 3"));
  EXPECT_TRUE(Mentions(CollectBytes(kRaftHeader + std::string("junk\n"), options).error, "junk"));
}

TEST(Jsonl, TheProtocolMustBeNamedAndTheFlagWins) {
  EXPECT_TRUE(Mentions(CollectBytes(kAddLine).error, "--protocol"));
  EXPECT_TRUE(Mentions(CollectBytes("").error, "--protocol"));
  const Collected run =
      ReadAs(Protocol::kPbft, kRaftHeader + std::string(R"({"protocol":"epaxos"})"));
  EXPECT_EQ(run.error, "");
  EXPECT_EQ(run.protocol, Protocol::kPbft);
}

TEST(Jsonl, ALastLineTornAnywhereMakesTheRunPartial) {
  const std::string last = R"({"op":"commit","source":"nœud\"}","round":[3,2],"x":{"y":[1]}})";
  for (std::size_t size = 1; size < last.size(); ++size) {
    for (const std::string& zeros : {std::string(), std::string(100, '\0')}) {
      const Collected run = CollectBytes(
          fmt::format("{}{}\n{}{}", kRaftHeader, kAddLine, last.substr(0, size), zeros));
      EXPECT_EQ(run.error, "");
      EXPECT_EQ(run.events.size(), 1U);
      EXPECT_TRUE(run.partial);
      EXPECT_TRUE(Mentions(run.warnings, ":3: the last line is torn"));
    }
  }
  EXPECT_TRUE(ReadAs(Protocol::kRaft, kAddLine + "\n" + std::string(4096, '\0')).partial);
  EXPECT_TRUE(ReadAs(Protocol::kRaft, "[" + kAddLine + ",\n").partial);
  EXPECT_TRUE(Mentions(ReadAs(Protocol::kRaft, "{\"op\":\"add\",\n").error, "trace:1: invalid"));
}

TEST(Jsonl, LongLinesAreReadUpToTheLimit) {
  const std::string value(3 << 20, 'v');
  EXPECT_EQ(DigestOfJson('"' + value + '"'), Digest(value));
  const Collected run =
      ReadAs(Protocol::kRaft, "\n{\"x\":\"" + std::string(io::kMaxLineBytes, 'v'));
  EXPECT_TRUE(Mentions(run.error, "trace:2: the line is longer than the limit of 16 MiB"));
}

TEST(Jsonl, LossesCannotAddUpToNothing) {
  const std::string half = "{\"qtree\":1,\"lost\":9223372036854775808}\n";
  EXPECT_GT(ReadAs(Protocol::kRaft, half + half).lost, 0U);
}

TEST(Jsonl, AnyChoiceOfFieldsMakesTheSameEventOnBothPaths) {
  const std::vector<std::vector<std::string>> choices = {
      {R"("op":"add")", R"("op":"commit")", R"("op":"apply")", R"("op":"state")"},
      {"", R"(,"round":[3,2])"},
      {"", R"(,"parent":[1,1])", R"(,"parent":null)"},
      {"", R"(,"value":5)", R"(,"value":null)"},
      {"", R"(,"group":6,"instance":7)", R"(,"group":6)", R"(,"after":[1,1])"}};
  std::vector<std::string> lines = {""};
  for (const std::vector<std::string>& choice : choices) {
    for (const std::string& line : std::exchange(lines, {})) {
      for (const std::string& field : choice) lines.push_back(line + field);
    }
  }
  for (const char* header : {kRaftHeader, kIndexedHeader, "{\"protocol\":\"paxos\"}\n"}) {
    // The first line names the source, and leaves its fields behind.
    const std::string start = header + kAddLine + "\n{";
    for (const std::string& line : lines) {
      const std::string rest = line + ",\"source\":\"7\"}\n";
      const std::string tabbed = "\t" + rest;
      EXPECT_TRUE(CollectBytes(start + rest).SameRunAs(CollectBytes(start + tabbed)))
          << header << line;
    }
  }
}

TEST(Jsonl, AnEscapeIsDecodedWhereverItLiesInATextOfAnyLength) {
  for (const std::string escape : {R"(\")", R"(\\\\)", R"(\u00e9)", R"(\ud83d\ude00)", "é"}) {
    const auto outcome = [&](std::size_t before, std::size_t after) {
      return TryFastPath(R"({"op":"apply","value":")" + std::string(before, 'a') + escape +
                         std::string(after, 'b') + R"("})");
    };
    for (std::size_t size = 0; size < 40 * 40; ++size) {
      ASSERT_EQ(outcome(size / 40, size % 40), FastPath::kAgrees) << escape << size;
    }
    for (std::size_t before = 4000; before < 4200; ++before) {
      ASSERT_NE(outcome(before, 1), FastPath::kDisagrees) << escape << before;
    }
  }
  EXPECT_EQ(TryFastPath(R"({"op":"apply","value":"\u00311"})"), FastPath::kDeclines);
  EXPECT_EQ(TryFastPath(R"({"op":"apply","value":"\u00311"null})"), FastPath::kDeclines);
}

TEST(Jsonl, TheFastPathAgreesWithSimdjson) {
  const std::string seeds[] = {
      kAddLine,
      R"({"op": "commit", "source": 10, "instance": "18446744073709551615", "ts": -1.25})",
      R"({"group":1,"op":"add","parent":null,"round":"4","value":"x y","ok":true,"Ip":"n"})",
      R"({"op":"state","value":"18446744073709551616","sourc":"","round":["1", 2]})",
      R"({"op":"lead","source":"nœud","round":12345678,"at":{"é":1, "b":"c"},"to":[1,null]})",
      R"({"op":"vote","source":"n","round":2,"value":"n0","last":[1,1],"after":null})",
      R"({"op":"restart","life":"7","last":0,"value":null,"parent":"unknown","after":[1,2]})",
      R"({"op":"add","source":"n\u0153ud \"1\"","round":1,"parent":0,"value":"{\"k\":\"a\\b\/\"}\r\n"})",
      R"({"op":"apply","value":"\ud83d\ude00 \u20AC\u0000 \u00e9é\t\b\f1","k\/":["\\",1]})",
      R"({"op":"commit","round":[1234567,123456789012345678],"value":"\u00311x"})"};
  constexpr std::string_view kAlphabet = "\"\\{}[]:, 0019.-eEnOpudD8c\t\r\x7f\xc2\xa0/";
  std::mt19937 random(1);
  int agreed = 0;
  for (const std::string& seed : seeds) {
    EXPECT_EQ(TryFastPath(seed), FastPath::kAgrees) << seed;
    for (int round = 0; round < 10000; ++round) {
      std::string line = seed;
      for (int edits = 1 + round % 2; edits > 0; --edits) {
        const std::size_t at = random() % line.size();
        const std::size_t removed = random() % 2;
        const std::size_t added = random() % 2;
        line.replace(at, removed, added, kAlphabet[random() % kAlphabet.size()]);
      }
      const FastPath outcome = TryFastPath(line);
      ASSERT_NE(outcome, FastPath::kDisagrees) << line;
      agreed += outcome == FastPath::kAgrees ? 1 : 0;
    }
  }
  EXPECT_GT(agreed, 5000);
}

}  // namespace
}  // namespace qtree::trace
