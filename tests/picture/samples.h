// Traces for the tests of pictures.

#ifndef QTREE_TESTS_PICTURE_SAMPLES_H_
#define QTREE_TESTS_PICTURE_SAMPLES_H_

#include <cstdint>
#include <cstdlib>
#include <span>
#include <string>
#include <vector>

#include "formats/jsonl/writer.h"
#include "qtree/event.h"

namespace qtree::test {

inline std::string OldTermCommitPath() {
  return QTREE_SOURCE_DIR "/tests/data/traces/libraft-old-term-commit.jsonl";
}

inline std::string CasePath(const std::string& name) {
  return QTREE_SOURCE_DIR "/tests/data/cases/" + name + ".jsonl";
}

// For each protocol. QTREE_PICTURE_SEEDS asks for a longer campaign.
inline std::uint64_t SeedCount(std::uint64_t quick) {
  const char* const count = std::getenv("QTREE_PICTURE_SEEDS");
  return count != nullptr ? std::stoull(count) : quick;
}

// A Raft leader adds the entries from `first` to `last`, and may commit and apply each.
inline void AppendEntries(std::vector<Event>& events, Round parent, Round last, bool commit) {
  for (Round round = {last.major, parent.minor + 1}; round <= last; ++round.minor) {
    events.push_back(Event::Add(round, parent, round.major * 1'000'000 + round.minor));
    if (commit) events.insert(events.end(), {Event::Commit(round), Event::Apply(round)});
    parent = round;
  }
}

inline void WriteTrace(const std::string& path, Protocol protocol, std::span<const Event> events) {
  formats::JsonlWriter writer(path);
  writer.Start(protocol);
  writer.Accept(events);
  writer.Close();
}

}  // namespace qtree::test

#endif  // QTREE_TESTS_PICTURE_SAMPLES_H_
